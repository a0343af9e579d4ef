import { MINUTE, sleep, TorError } from "@tearless/base";
import { ed25519FromSeed, randomBytes, toHex } from "@tearless/crypto";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { madeUpPeer } from "../testing/fake-bridge.ts";
import { peerEndpoint } from "./endpoint.ts";
import { signList, verifyList } from "./list.ts";
import { openMembership } from "./membership.ts";

const NOW = Date.UTC(2030, 0);
const [signer, otherSigner] = await Promise.all([0, 1].map(() => ed25519FromSeed(randomBytes(32))));
const [router, ...peers] = Array.from({ length: 4 }, () => madeUpPeer());
const { signal } = new AbortController();
const INVALID = { code: "peer-list-invalid" };

function signed(changes = {}, key = signer) {
  return signList({ validAfter: NOW, router, peers, isRouterAPoint: true, ...changes }, key);
}

/** A membership whose bridge serves `stage.list`, at the time `stage.now`. */
function staged(list, listKey?: string) {
  const life = new AbortController();
  onTestFinished(() => life.abort());
  const stage = { list, now: NOW, asked: 0, life };
  const get = async () => {
    stage.asked++;
    return stage.list;
  };
  const membership = openMembership({ bridges: [{ get }], clock: () => stage.now, listKey, signal: life.signal });
  return Object.assign(stage, { membership, fresh: () => membership.list(signal, { fresh: true }) });
}

afterEach(() => vi.useRealTimers());

test("takes an endpoint from the fingerprint's first 44 bits, and never port 0", () => {
  expect(peerEndpoint("1020304".padEnd(40, "F"))).toEqual({ host: "241.2.3.4", port: 65535 });
  expect(peerEndpoint("0".repeat(40))).toEqual({ host: "240.0.0.0", port: 1 });
});

test("finds peers and the router by fingerprint and by endpoint", async () => {
  const { list } = await verifyList(await signed(), signer.publicKey, NOW);
  expect(list).toMatchObject({ validAfter: NOW, router, peers, isRouterAPoint: true });
  for (const peer of [router, ...peers])
    expect([list.peer(peer.fingerprint), list.at(peer.ipv4)]).toEqual([peer, peer]);
  expect(list.peer(router.fingerprint.slice(0, 11).padEnd(40, "0"))).toBeUndefined();
});

test("refuses a list with any byte changed, or cut short", async () => {
  const bytes = await signed({ peers: [peers[0]] });
  for (let index = 0; index < bytes.length; index++) {
    await expect(verifyList(bytes.with(index, bytes[index] ^ 1), undefined, NOW)).rejects.toMatchObject(INVALID);
    await expect(verifyList(bytes.subarray(0, index), undefined, NOW)).rejects.toMatchObject(INVALID);
  }
});

test("refuses two peers at one endpoint", async () => {
  const twin = madeUpPeer(router.fingerprint.slice(0, 11).padEnd(40, "0"));
  await expect(verifyList(await signed({ peers: [twin] }), undefined, NOW)).rejects.toThrow("one endpoint");
});

test("allows a clock that is ten minutes off, and names one that is further", async () => {
  const at = async (minutes) => verifyList(await signed(), undefined, NOW + minutes * MINUTE);
  await Promise.all([at(-10), at(15)]);
  await expect(at(-11)).rejects.toMatchObject({ code: "clock-skew" });
  await expect(at(16)).rejects.toMatchObject({ ...INVALID, message: expect.stringMatching(/expired.*clock is ahead/) });
});

test("follows a bridge to a new key only if none is pinned", async () => {
  const [free, pinned] = [staged(signed()), staged(signed(), toHex(signer.publicKey).toUpperCase())];
  for (const stage of [free, pinned]) {
    await stage.fresh();
    stage.list = signed({ validAfter: NOW - 1, peers: [] }, otherSigner);
  }
  expect((await free.fresh()).peers).toEqual([]);
  await expect(pinned.fresh()).rejects.toThrow("another key than the pinned one");
  expect(pinned.membership.current.peers).toEqual(peers);
  expect(() => staged(signed(), "abc")).toThrow("64 hexadecimal digits");
});

test("never goes back to an older list", async () => {
  const stage = staged(signed());
  await stage.fresh();
  const onChange = vi.fn();
  stage.membership.onChange(onChange);
  stage.list = signed({ validAfter: NOW - 1, peers: [] });
  expect((await stage.fresh()).peers).toEqual(peers);
  expect(onChange).not.toHaveBeenCalled();
  stage.list = signed({ validAfter: NOW + 1, peers: [] });
  expect((await stage.fresh()).peers).toEqual([]);
  expect(onChange).toHaveBeenCalledOnce();
});

test("uses its list while the bridge fails, until that expires", async () => {
  const stage = staged(signed());
  await stage.fresh();
  stage.list = sleep(0).then(() => Promise.reject(new TorError("bridge-busy", "Busy.")));
  stage.now += MINUTE;
  expect((await stage.membership.list(signal)).peers).toEqual(peers);
  await expect(stage.fresh()).rejects.toMatchObject({ code: "bridge-busy" });
  stage.now += 15 * MINUTE;
  await expect(stage.membership.list(signal)).rejects.toMatchObject({ code: "bridge-busy" });
});

test("shares fetches, bounds their rate, refreshes by itself, and leaves no timer", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] });
  const stage = staged(await signed());
  await Promise.all(Array.from({ length: 8 }, stage.fresh));
  await stage.membership.list(signal);
  expect(stage.asked).toBe(1);
  while (stage.asked < 64) await stage.fresh();
  const held = stage.fresh();
  await vi.advanceTimersByTimeAsync(200);
  expect(stage.asked).toBe(64);
  await vi.advanceTimersByTimeAsync(100);
  await held;
  await vi.advanceTimersByTimeAsync(MINUTE);
  expect(stage.asked).toBe(66);
  await stage.fresh();
  stage.life.abort();
  expect(vi.getTimerCount()).toBe(0);
});
