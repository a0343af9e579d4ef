import { DAY, MINUTE, SECOND } from "@tearless/base";
import { randomBytes, utf8 } from "@tearless/crypto";
import { peerOf } from "@tearless/peer/signalling";
import { prove } from "@tearless/peer/wire";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { madeUpPeer, startFakeBridge } from "../../../packages/peer/src/testing/fake-bridge.ts";
import { provingKeys } from "../../../packages/peer/src/testing/proving-keys.ts";
import { peersOf, untilTestEnds } from "../testing/peer-rig.ts";

const refused = (reason) => ({ type: "refused", reason });

async function inMemory(options = {}) {
  const fake = await startFakeBridge(options);
  onTestFinished(fake.close);
  const from = (address) => peersOf(fake.bridgeFrom(address));
  return { fake, from, ...from("here") };
}

afterEach(() => vi.useRealTimers());

test("lists nobody under a key that they do not hold", async () => {
  const { bare, listed } = await inMemory();
  const [own, other, expired] = await Promise.all([provingKeys(), provingKeys(), provingKeys(Date.now() - 2 * DAY)]);
  const wrong = [
    { ...own, ed25519Identity: other.ed25519Identity },
    { ...own, ed25519Identity: other.ed25519Identity, signingCertificate: other.signingCertificate },
    { ...own, onionKeys: other.onionKeys },
    expired,
  ];
  for (const keys of wrong) expect(await (await bare()).enlist(keys)).toEqual(refused("proof"));

  const { messages, hello } = await bare();
  const proof = await prove(own, hello);
  // All else is right, but the RSA signature is another key's.
  proof.set((await prove({ ...own, rsaIdentity: other.rsaIdentity }, hello)).subarray(-256, -128), proof.length - 256);
  messages.send({ type: "enlist", proof });
  expect(await messages.receive()).toEqual(refused("proof"));
  expect(await listed()).toEqual([]);
  expect(await (await bare()).enlist(own)).toEqual({ type: "listed" });
});

test("takes a proof only for its own challenge and list key", async () => {
  const { bare } = await inMemory();
  const [keys, first, second] = await Promise.all([provingKeys(), bare(), bare()]);
  expect(await second.enlist(keys, first.hello)).toEqual(refused("proof"));
  expect(await first.enlist(keys, { ...first.hello, listKey: randomBytes(32) })).toEqual(refused("proof"));
});

test("refuses an endpoint that a peer or the router has", async () => {
  const { fake, bare } = await inMemory();
  const [keys, routerKeys] = await Promise.all([provingKeys(), provingKeys()]);
  fake.signalling.registry.admit(madeUpPeer(keys.fingerprint.slice(0, 11).padEnd(40, "0")), "00".repeat(8), {});
  fake.router.peer = () => peerOf(routerKeys);
  for (const each of [keys, routerKeys]) expect(await (await bare()).enlist(each)).toEqual(refused("collision"));
});

test("lets a peer's new connection replace its old one, even at the limits", async () => {
  const { bare, listed } = await inMemory({ limits: { peers: 1, peersPerAddress: 1 } });
  const [keys, old, next] = await Promise.all([provingKeys(), bare(), bare()]);
  await old.enlist(keys);
  expect(await next.enlist(keys)).toEqual({ type: "listed" });
  expect(await old.messages.receive()).toEqual(refused("replaced"));
  expect(await listed()).toEqual([keys.fingerprint]);
});

test("limits peers for each address and in all, and frees the place of one that leaves", async () => {
  const { from, listed } = await inMemory({ limits: { peers: 2, peersPerAddress: 1 } });
  const first = await from("a").enlist();
  await expect(from("a").enlist()).rejects.toThrow("This address has as many relays");
  await from("b").enlist();
  await expect(from("c").enlist()).rejects.toThrow("list is full");
  first.leave();
  await expect.poll(listed, { timeout: 20_000 }).toHaveLength(1);
  await from("a").enlist();
});

test("tells a callee nothing of its callers but their texts", async () => {
  const { bare, from } = await inMemory();
  const [keys, callee] = await Promise.all([provingKeys(), bare()]);
  await callee.enlist(keys);
  for (const [call, address] of ["a", "b"].entries()) {
    const caller = await from(address).call(keys);
    caller.send("offer");
    caller.close();
    const heard = [await callee.messages.receive(), await callee.messages.receive(), await callee.messages.receive()];
    expect(heard).toEqual([
      { type: "ring", call },
      { type: "text", call, text: utf8("offer") },
      { type: "hang-up", call },
    ]);
  }
});

test("limits the calls of an address, at once and in a minute", async () => {
  vi.useFakeTimers({ toFake: ["performance"] });
  const { enlist, call, ask, from } = await inMemory({ limits: { callsPerAddress: 1, callRatePerAddress: 2 } });
  const peer = await enlist();
  const open = await call(peer);
  await expect(ask(peer, "x")).rejects.toMatchObject({ code: "bridge-busy" });
  open.close();
  expect(await from("other").ask(peer, "x")).toBe("heard x");
  expect(await ask(peer, "x")).toBe("heard x");
  await expect(ask(peer, "x")).rejects.toThrow("too many calls");
});

test("says that a callee is busy after 64 calls, or when it does not read", async () => {
  const { bare, call } = await inMemory();
  for (const [calls, text] of [
    [64, ""],
    [32, "x".repeat(16_000)],
  ]) {
    const keys = await provingKeys();
    await (await bare()).enlist(keys);
    for (let count = 0; count < calls; count++) (await call(keys)).send(text);
    await expect((await call(keys)).receive()).rejects.toThrow("The peer has too many calls");
  }
});

test.each([
  ["texts", 64, 1],
  ["bytes", 4, 16_384],
])("hangs up on a caller who passes the limit of %s, and keeps the callee", async (_, allowed, size) => {
  const { bare, listed } = await inMemory();
  const [keys, callee, caller] = await Promise.all([provingKeys(), bare(), bare()]);
  await callee.enlist(keys);
  caller.messages.send({ type: "dial", callee: keys.fingerprint });
  for (let sent = 0; sent <= allowed; sent++) caller.messages.send({ type: "text", call: 0, text: randomBytes(size) });
  let texts = 0;
  for (let heard = await callee.messages.receive(); heard.type !== "hang-up"; heard = await callee.messages.receive()) {
    if (heard.type === "text") texts++;
  }
  expect(texts).toBe(allowed);
  expect(await listed()).toEqual([keys.fingerprint]);
});

test.each([
  ["an oversized message", [255, 255]],
  ["an empty message", [0, 0]],
  ["an unknown type", [0, 1, 99]],
  ["a message that only bridges send", [0, 1, 2]],
  ["a short fingerprint", [0, 2, 3, 1]],
])("refuses %s", async (_, bytes) => {
  const { stream, messages } = await (await inMemory()).bare();
  await stream.write(Uint8Array.from(bytes));
  expect([await messages.receive(), await messages.receive()]).toEqual([refused("protocol"), undefined]);
});

test("ends a connection that says nothing, and a call after a minute", async () => {
  const { bare } = await inMemory();
  const [keys, callee] = await Promise.all([provingKeys(), bare()]);
  await callee.enlist(keys);
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  const [silent, caller] = await Promise.all([bare(), bare()]);
  caller.messages.send({ type: "dial", callee: keys.fingerprint });
  await callee.messages.receive();
  await vi.advanceTimersByTimeAsync(20 * SECOND);
  expect(await silent.messages.receive()).toEqual(refused("timeout"));
  await vi.advanceTimersByTimeAsync(MINUTE);
  expect(await caller.messages.receive()).toEqual(refused("timeout"));
  expect(await callee.messages.receive()).toEqual({ type: "hang-up", call: 0 });
});

test("signs one list for all who ask, until it changes or ages", async () => {
  let now = Date.now();
  const { fake, enlist } = await inMemory({ clock: () => now });
  const first = await fake.signalling.list();
  expect(await fake.signalling.list()).toBe(first);
  await enlist();
  const second = await fake.signalling.list();
  expect(second.length).toBe(first.length + 84);
  now += MINUTE;
  const [third, fourth] = await Promise.all([fake.signalling.list(), fake.signalling.list()]);
  expect(third).not.toEqual(second);
  expect(fourth).toBe(third);
});

test("lists a new onion key", async () => {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  const { enlist, list } = await inMemory();
  const [peer, { onionKeys, onionKeySigner }] = await Promise.all([enlist(), provingKeys()]);
  peer.keys = { ...peer.keys, onionKeys, onionKeySigner };
  vi.advanceTimersByTime(MINUTE);
  await vi.waitFor(() => expect(peer.changes).toEqual([false, true]), 20_000);
  expect((await list()).peers).toEqual([peerOf(peer.keys)]);
});

test("lists a peer again whose connection died unnoticed", async () => {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  const { fake, membership, listed } = await inMemory();
  const [keys, own, onListed] = [await provingKeys(), membership(), vi.fn()];
  const { signal } = untilTestEnds();
  const admit = vi.spyOn(fake.signalling.registry, "admit");
  await own.enlist({ keys: () => keys, onCall() {}, onListed }, signal);
  fake.signalling.registry.remove(admit.mock.results[0].value);
  await own.list(signal, { fresh: true });
  vi.advanceTimersByTime(MINUTE);
  await vi.waitFor(() => expect(onListed.mock.calls).toEqual([[false], [true]]), 20_000);
  expect(await listed()).toEqual([keys.fingerprint]);
});
