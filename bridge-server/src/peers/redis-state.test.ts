import { concat, MINUTE, SECOND } from "@tearless/base";
import { fromHex, utf8 } from "@tearless/crypto";
import { expect, onTestFinished, test, vi } from "vitest";
import { startRedis } from "../../../e2e/src/redis.ts";
import { startFakeBridge } from "../../../packages/peer/src/testing/fake-bridge.ts";
import { provingKeys } from "../../../packages/peer/src/testing/proving-keys.ts";
import { peerBridge, peersOf } from "../testing/peer-rig.ts";
import { eventually, temporaryFolder } from "../testing/rig.ts";
import { RedisLink } from "./redis-link.ts";
import { openRedisState } from "./redis-state.ts";
import { LEASE } from "./registry.ts";

async function rig() {
  const redis = await startRedis();
  onTestFinished(redis.stop);
  return {
    redis,
    bridge: (options = {}) => peerBridge({ ...options, peers: { redis: redis.url, ...options.peers } }),
    async state(options = {}) {
      const state = await openRedisState({ url: redis.url, clock: Date.now, onDown() {}, ...options });
      onTestFinished(state.close);
      return state;
    },
    async command(...words) {
      const link = new RedisLink(redis.url, { async restore() {}, onUp() {}, onDown() {} });
      await link.open();
      return link.command(...words).finally(() => link.close());
    },
  };
}

const record = (text) => ({ value: utf8(text), expires: Date.now() + 10 * MINUTE });

test("two bridges connect their peers, fail clearly without Redis, and recover when it restarts empty", async () => {
  const { redis, bridge } = await rig();
  const [a, b] = await Promise.all([bridge(), bridge()]);
  const { listKey } = a;
  const [atA, atB, leaver] = await Promise.all([a, b, b].map((each) => each.enlist({ listKey })));
  const { router } = await a.list();
  const expectOne = async (bridges, peers) => {
    for (const each of bridges) {
      await eventually(each.listed).toEqual(peers.map((peer) => peer.fingerprint).sort());
      expect([each.listKey, await each.list()]).toMatchObject([listKey, { router, isRouterAPoint: false }]);
      for (const peer of peers) expect(await each.ask(peer, "x")).toBe("heard x");
    }
  };
  await expectOne([a, b], [atA, atB, leaver]);

  await redis.stop();
  await eventually(() => a.metric("peer_state_up")).toBe(0);
  const down = { code: "bridge-busy", message: expect.stringContaining("Redis") };
  for (const attempt of [a.list, a.enlist, () => a.ask(atB, "x")]) await expect(attempt()).rejects.toMatchObject(down);
  leaver.leave();

  await redis.start();
  await expectOne([a, b], [atA, atB]);
  const late = await bridge();
  await expectOne([late, a], [atA, atB, await late.enlist({ listKey })]);
  expect([atA.changes, atB.changes]).toEqual([[], []]);
  await Promise.all([b.close(), late.close()]);
  await expectOne([a], [atA]);
});

test("counts an address's peers, and replaces a peer, across bridges", async () => {
  const { bridge } = await rig();
  const [a, b] = await Promise.all([0, 1].map(() => bridge({ limits: { peersPerAddress: 1 } })));
  const [keys, old] = await Promise.all([provingKeys(), a.bare()]);
  await old.enlist(keys);
  await eventually(b.listed).toEqual([keys.fingerprint]);
  await expect(b.enlist()).rejects.toThrow("This address has as many relays");
  const moved = await b.enlist({ keys });
  expect(await old.messages.receive()).toEqual({ type: "refused", reason: "replaced" });
  expect(await a.ask(moved, "x")).toBe("heard x");
});

test("drops the peers of a bridge that crashed when their lease ends", async () => {
  const { state } = await rig();
  let ahead = 0;
  const crashing = await startFakeBridge({ state: await state() });
  const staying = await startFakeBridge({ state: await state(), clock: () => Date.now() + ahead });
  onTestFinished(() => Promise.all([crashing.close(), staying.close()]).then(() => {}));
  const peer = await peersOf(crashing.bridgeFrom("a")).enlist();
  const { listed, ask } = peersOf(staying.bridgeFrom("b"));
  await eventually(listed).toEqual([peer.fingerprint]);
  await crashing.state.close();
  await eventually(() => staying.state.send(crashing.signalling.registry.bridge, utf8(""))).toBe(false);
  await expect(ask(peer, "x")).rejects.toMatchObject({ code: "peer-unreachable" });
  ahead = LEASE;
  expect(await listed()).toEqual([]);
});

test("shares records, keeps the last write through a restart, and bounds them in Redis too", async () => {
  const { redis, state, command } = await rig();
  const states = await Promise.all([state(), state()]);
  const [first, second] = await Promise.all(states.map((each) => each.records("things", 2000)));
  const onChange = vi.fn();
  second.onChange(onChange);
  for (let count = 0; count < 20; count++) await first.put(`k${count}`, record("old"));
  await eventually(() => onChange.mock.calls.length).toBe(20);
  await second.put("k19", record("new"));
  await eventually(async () => (await command("KEYS", "*things*")).length).toBe(5);

  await redis.stop();
  await eventually(() => states.some((each) => each.isUp)).toBe(false);
  await expect(first.put("lost", record(""))).rejects.toMatchObject({ code: "bridge-busy" });
  await redis.start();
  await eventually(() => states.every((each) => each.isUp)).toBe(true);
  const third = await (await state()).records("things", 2000);
  expect([third.entries().length, third.get("k19").value, third.get("k0")]).toEqual([5, utf8("new"), undefined]);
});

test("reads a secret and a record of format 1", async () => {
  const { state, command } = await rig();
  await command("SET", "tearless:1:0:secret:name", "value");
  const entry = `${"ab".repeat(20)}${"01".repeat(32)}${"02".repeat(32)}${"03".repeat(8)}0000000003e8`;
  await command("SET", "tearless:1:0:listed:0123456789abcdef", "00000000000000019000000000000000");
  await command("APPEND", "tearless:1:0:listed:0123456789abcdef", fromHex(entry));
  const fake = await startFakeBridge({ state: await state() });
  onTestFinished(fake.close);
  expect(await fake.state.secret("name", expect.unreachable)).toEqual(utf8("value"));
  const peer = { ed25519Identity: fromHex("01".repeat(32)), ntorKey: fromHex("02".repeat(32)) };
  expect(fake.signalling.registry.find("AB".repeat(20))).toMatchObject({ bridge: "0123456789abcdef", peer });
});

test("stays down while Redis has another key", async () => {
  const { state, command } = await rig();
  const onDown = vi.fn();
  const own = await state({ onDown });
  await own.secret("key", async () => utf8("own"));
  await command("SET", "tearless:1:0:secret:key", "other");
  await command("CLIENT", "KILL", "TYPE", "normal");
  await eventually(() => onDown.mock.lastCall?.[0].code).toBe("keys-damaged");
  expect(own.isUp).toBe(false);
  await command("FLUSHDB");
  await eventually(() => own.isUp).toBe(true);
});

test("keeps databases apart, and gives an empty one the key of its data directory", async () => {
  const { redis, bridge } = await rig();
  const dataDirectory = temporaryFolder();
  const first = await bridge({ peers: { dataDirectory } });
  await first.close();
  const second = await bridge({ peers: { dataDirectory, redis: `${redis.url}/1` } });
  const other = await bridge({ peers: { redis: `${redis.url}/2` } });
  await second.enlist({ listKey: first.listKey });
  expect(await other.listed()).toEqual([]);
  await second.close();
  await expect(bridge({ peers: { dataDirectory, redis: `${redis.url}/2` } })).rejects.toThrow("Redis has another key");
});

test("does not start without Redis, and keeps the password out of its errors", async () => {
  const { redis, bridge } = await rig();
  const failure = (url) => bridge({ peers: { redis: url } }).catch((error) => `${error.stack} ${error.cause}`);
  const wrong = await failure(redis.url.replace("@", "x@"));
  await redis.stop();
  const absent = await failure(redis.url);
  expect([wrong, absent]).toEqual([expect.stringContaining("WRONGPASS"), expect.stringContaining("ECONNREFUSED")]);
  expect(wrong + absent).not.toContain(redis.password);
});

test("a Redis that hangs counts as down after 10 s, and is used again once it answers", async () => {
  const { state, command } = await rig();
  const onDown = vi.fn();
  const own = await state({ onDown });
  await own.secret("key", async () => utf8("own"));
  const things = await own.records("things", 2000);
  await command("CLIENT", "PAUSE", String(10 * MINUTE), "WRITE");
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  const hung = things.put("first", record(""));
  vi.advanceTimersByTime(10 * SECOND);
  vi.useRealTimers();
  await expect(hung).rejects.toMatchObject({ code: "bridge-busy", message: expect.stringContaining("No answer") });
  expect([own.isUp, await own.send("anyone", utf8("")), onDown.mock.calls.length]).toEqual([false, false, 1]);
  await command("CLIENT", "UNPAUSE");
  await eventually(() => own.isUp).toBe(true);
  expect(await command("EXISTS", "tearless:1:0:things:first")).toBe(1);
});

test("ignores a record whose numbers Redis would not take back", async () => {
  const { state, command } = await rig();
  await command("SET", "tearless:1:0:things:expiry", `${"1".padStart(16, "0")}${"Infinity".padEnd(16)}`);
  await command("SET", "tearless:1:0:things:stamp", `${"Infinity".padEnd(16)}${"9".padEnd(16, "0")}`);
  await command("SET", "tearless:1:0:things:short", `${"1".padStart(16, "0")}9e15`);
  expect((await (await state()).records("things", 2000)).entries()).toEqual([]);
});

test("believes neither a page from the far future nor a lease that is too long", async () => {
  const { state } = await rig();
  const [keys, tables] = await Promise.all([provingKeys(), (await state()).records("listed", 2000)]);
  const table = (fingerprint, since) => ({ ...record(""), value: fromHex(`${fingerprint}${"01".repeat(72)}${since}`) });
  await tables.put("00".repeat(8), table(keys.fingerprint, "ff".repeat(6)));
  await tables.put("11".repeat(8), table("AB".repeat(20), "00".repeat(6)));
  let now = Date.now();
  const fake = await startFakeBridge({ state: await state(), clock: () => now });
  onTestFinished(fake.close);
  expect(await (await peersOf(fake.bridgeFrom("a")).bare()).enlist(keys)).toEqual({ type: "listed" });
  expect(fake.signalling.registry.peers()).toHaveLength(2);
  now += LEASE;
  expect(fake.signalling.registry.peers()).toMatchObject([{ fingerprint: keys.fingerprint }]);
});

test("too long a text from Redis ends its call, and the callee stays listed", async () => {
  const { state } = await rig();
  const [fake, other, keys] = await Promise.all([startFakeBridge({ state: await state() }), state(), provingKeys()]);
  onTestFinished(fake.close);
  const { enlist, messages } = await peersOf(fake.bridgeFrom("a")).bare();
  await enlist(keys);
  const send = (kind, body) =>
    other.send(fake.signalling.registry.bridge, concat(new Uint8Array(26).with(0, kind), body));
  await send(0, fromHex(keys.fingerprint));
  await send(1, new Uint8Array(20_000));
  expect([await messages.receive(), await messages.receive()]).toMatchObject([{ type: "ring" }, { type: "hang-up" }]);
  expect(fake.signalling.registry.size).toBe(1);
});

test.each(["list-key", "router-onion-key"])("names a damaged %s in Redis, and does not store it", async (name) => {
  const { bridge, command } = await rig();
  const options = { peers: { dataDirectory: temporaryFolder() } };
  await command("SET", `tearless:1:0:secret:${name}`, "short");
  await expect(bridge(options)).rejects.toMatchObject({ code: "keys-damaged", message: expect.stringContaining(name) });
  await command("DEL", `tearless:1:0:secret:${name}`);
  expect(await (await bridge(options)).listed()).toEqual([]);
});
