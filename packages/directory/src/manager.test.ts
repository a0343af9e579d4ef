import { concat, DAY, deferred, HOUR, MINUTE, TorError } from "@tearless/base";
import { Transports } from "@tearless/circuits";
import { Client } from "@tearless/client";
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { memoryStore } from "../../base/src/testing/memory-store.ts";
import { makeAuthority } from "../../netdoc/src/testing/made-up-directory.ts";
import { decodeBundle, encodeBundle } from "./bundle.ts";
import { DirectoryCache } from "./cache.ts";
import { fallbacksOf } from "./download.ts";
import { DirectoryManager } from "./manager.ts";
import { NetworkStorage } from "./storage.ts";
import { bytesOf, EXIT, makeBundle, makeRelay, network, torrc } from "./testing/directories.ts";
import { digestsOf, FakeCache } from "./testing/fake-cache.ts";

const START = Math.floor(Date.now() / HOUR) * HOUR;
const relays = (count, first = 0) =>
  Array.from({ length: count }, (_, index) => makeRelay(first + index, index % 4 === 0 ? EXIT : {}));
/** The directory that came so many hours after the start. */
const at = (hours, listed = relays(20), options = {}) =>
  makeBundle(listed, { validAfter: START + hours * HOUR, ...options });
const lacking = (bundle, count) => ({ ...bundle, microdescriptors: bundle.microdescriptors.slice(count) });
const down = (code) => () => Promise.reject(new TorError(code, "It is down."));
const closed = new TorError("client-closed", "Closed.");

beforeEach(() => void vi.useFakeTimers({ now: START, toFake: ["Date", "setTimeout", "clearTimeout"] }));
afterEach(() => void vi.useRealTimers());

/** WebCrypto takes real time, during which the faked time stands still. */
async function until(isSo) {
  while (!isSo()) await new Promise(setImmediate);
}

/** `guard` serves refreshes, and `fallback` a bootstrap. The test may change `world` at any time. */
function start({ bundle = undefined, served = bundle ?? at(0), store = memoryStore(), role = "client" } = {}) {
  const closing = new AbortController();
  onTestFinished(() => closing.abort(closed));
  const [guard, fallback] = [new FakeCache(served), new FakeCache(served)];
  const world = {
    ...{ bundle, guard, fallback, store, changes: [], errors: [] },
    openGuard: vi.fn(() => guard.open()),
    openFallback: vi.fn(() => fallback.open()),
    fetchBundle: vi.fn(async () => world.bundle && encodeBundle(world.bundle)),
    close: () => closing.abort(closed),
    hoursHeld: async () => ((await world.manager.current()).consensus.validAfter - START) / HOUR,
    /** Lets the timer start a round, and waits for the end of that. */
    async nextRound() {
      vi.advanceTimersToNextTimer();
      await world.manager.refresh();
    },
    /** As after a sleep: no timer has fired. */
    jumpTo: (hours) => vi.setSystemTime(START + hours * HOUR),
    manager: new DirectoryManager({
      network,
      role,
      clock: () => Date.now(),
      bundles: new Transports([{ fetchBundle: () => world.fetchBundle() }]),
      cache: new DirectoryCache(new NetworkStorage(store, network), network),
      signal: closing.signal,
      relays: {
        bootstrapRelays: () => fallbacksOf(network).map(() => () => world.openFallback()),
        directoryCircuit: () => world.openGuard(),
      },
      onError: (error) => world.errors.push(error.code),
    }),
  };
  world.manager.onChange(({ consensus }, source) =>
    world.changes.push(`${(consensus.validAfter - START) / HOUR} ${source}`),
  );
  return world;
}

/** With the first round over, and its directory stored. */
async function started(options) {
  const world = start(options);
  await world.manager.current();
  await world.manager.refresh();
  return world;
}

async function storeWith(bundle) {
  const store = memoryStore();
  await new NetworkStorage(store, network).put("directory", encodeBundle(bundle));
  return store;
}

const stored = async (store) => decodeBundle(await new NetworkStorage(store, network).get("directory"));

describe("bootstrap", () => {
  test("needs no relay with a whole bundle, and no bundle on the next visit", async () => {
    const first = await started({ bundle: at(0) });
    const second = await started({ bundle: at(0), store: first.store });
    expect([first.changes, second.changes]).toEqual([["0 bundle"], ["0 storage"]]);
    for (const unused of [first.openFallback, first.openGuard, second.fetchBundle, second.openGuard]) {
      expect(unused).not.toHaveBeenCalled();
    }
  });

  test.each([
    ["as it came, if it is in order", () => ({}), true],
    ["anew, if it is out of order", (whole) => ({ microdescriptors: whole.microdescriptors.toReversed() }), false],
    [
      "anew, if a relay had to complete it",
      (whole) => ({ microdescriptors: whole.microdescriptors.slice(0, -1) }),
      false,
    ],
    [
      "anew, if it has a stranger's certificate",
      (whole) => ({ certificates: concat(whole.certificates, bytesOf(makeAuthority().certificate)) }),
      false,
    ],
  ])("stores a bundle %s", async (_, change, isSame) => {
    const whole = at(
      0,
      relays(20).sort((first, second) => first.fingerprint.localeCompare(second.fingerprint)),
    );
    const bytes = encodeBundle({ ...whole, ...change(whole) });
    const world = start({ served: whole });
    world.fetchBundle.mockResolvedValue(bytes);
    const put = vi.spyOn(world.store, "put");
    await world.manager.refresh();
    expect(put.mock.calls.find(([key]) => key.endsWith("/directory"))[1] === bytes).toBe(isSame);

    const next = await started({ store: world.store });
    const directory = await next.manager.current();
    expect(next.changes).toEqual(["0 storage"]);
    expect(directory.consensus.relays.filter((status) => directory.describe(status))).toHaveLength(20);
  });

  test("without a bundle asks a relay for every microdescriptor, 500 at a time", async () => {
    const served = at(0, relays(1100));
    const { changes, fallback, manager } = await started({ served });
    expect(changes).toEqual(["0 relay"]);
    expect(fallback.microdescriptorRequests.map(({ length }) => length)).toEqual([500, 500, 100]);
    expect(fallback.microdescriptorRequests.flat()).toEqual(digestsOf(served).sort());
    expect((await manager.current()).missingDigests()).toEqual([]);
    expect(fallback.openCircuits).toBe(0);
  });

  test("asks a relay for just what the bundle lacks", async () => {
    const { fallback } = await started({ bundle: lacking(at(0), 2), served: at(0) });
    expect(fallback.microdescriptorRequests).toEqual([digestsOf(at(0)).slice(0, 2).sort()]);
    expect(fallback.consensusRequests).toEqual([]);
  });

  test("never takes a bundle that lacks a relay from a bridge that blocks the asking", async () => {
    const world = start({ bundle: lacking(at(0), 1) });
    world.openFallback = down("relay-unreachable");
    for (const _ of [1, 2])
      await expect(world.manager.current()).rejects.toMatchObject({ code: "directory-unavailable" });
    expect([world.changes, world.store.records.size]).toEqual([[], 0]);
  });

  test("asks a further relay when one holds microdescriptors back", async () => {
    const world = start();
    const stingy = Object.assign(new FakeCache(at(0)), { withheld: digestsOf(at(0)).slice(0, 1) });
    world.openFallback.mockImplementationOnce(() => stingy.open());
    expect((await world.manager.current()).missingDigests()).toEqual([]);
    expect(world.fallback.microdescriptorRequests).toEqual([stingy.withheld]);
  });

  test("fails with too few microdescriptors, and the next call tries again", async () => {
    const world = start({ served: lacking(at(0), 10) });
    await expect(world.manager.current()).rejects.toMatchObject({ code: "directory-incomplete" });
    world.fallback.bundle = at(0);
    expect(await world.hoursHeld()).toBe(0);
  });

  test("a required protocol that we lack is named, and no relay is dialled", async () => {
    const bundle = at(0, relays(20), { header: ["required-client-protocols Cons=2 Link=4 Relay=2,40"] });
    const transport = { dial: vi.fn(), fetchBundle: async () => encodeBundle(bundle) };
    const client = new Client({ network: torrc }, { clock: Date.now, transports: [transport] }, () => {});
    onTestFinished(() => client.close());
    await expect(client.ready()).rejects.toMatchObject({
      code: "protocol-unsupported",
      message: expect.stringContaining("Relay=40"),
    });
    expect(transport.dial).not.toHaveBeenCalled();
  });
});

describe("upkeep", () => {
  test.each([
    ["client", 105, 171],
    ["cache", 62, 92],
  ])("a %s's timer asks its cache between %d and %d minutes into each consensus", async (role, earliest, latest) => {
    const world = await started({ bundle: at(0), role });
    for (let held = 0; held < 12; ) {
      const next = held + (role === "client" ? 2 : 1);
      world.guard.bundle = at(next);
      world.guard.consensusRequests.length = 0;
      // The timer alone starts each round. It wakes at least hourly.
      while (world.guard.consensusRequests.length === 0) {
        expect(vi.getTimerCount()).toBe(1);
        await world.nextRound();
      }
      const minutes = (world.guard.consensusRequests[0].at - START - held * HOUR) / MINUTE;
      expect(minutes).toBeGreaterThanOrEqual(earliest);
      expect(minutes).toBeLessThanOrEqual(latest);
      held = await world.hoursHeld();
      expect(held).toBe(next);
    }
    expect(world.fetchBundle).toHaveBeenCalledOnce();
  });

  test("applies a diff, asks for all the new microdescriptors and no other, and stores the result", async () => {
    const world = await started({ bundle: at(0) });
    const next = at(2, [...relays(17), ...relays(5, 100)]);
    Object.assign(world.guard, { bundle: next, earlier: [at(0)] });
    world.jumpTo(2.9);
    await world.manager.refresh();
    expect(world.changes).toEqual(["0 bundle", "2 diff"]);
    expect(world.guard.microdescriptorRequests).toEqual([digestsOf(next).slice(17).sort()]);
    expect(digestsOf(await stored(world.store)).sort()).toEqual(digestsOf(next).sort());
  });

  test.each([
    ["gives another text", (diff) => diff.replace("Bandwidth=1000", "Bandwidth=9000")],
    ["cannot be read", (diff) => diff.replace("1,$d", "1,$x")],
  ])("falls back to the whole consensus when a diff %s", async (_, alterDiff) => {
    const world = await started({ bundle: at(0) });
    Object.assign(world.guard, { bundle: at(2), earlier: [at(0)], alterDiff });
    world.jumpTo(2.9);
    await world.manager.refresh();
    expect(world.guard.consensusRequests.map(({ wantsDiff }) => wantsDiff)).toEqual([true, false]);
    expect(world.changes).toEqual(["0 bundle", "2 relay"]);
  });

  test("asks again for microdescriptors that the cache did not have", async () => {
    const world = await started({ bundle: at(0) });
    const next = at(2, relays(22));
    Object.assign(world.guard, { bundle: next, withheld: digestsOf(next).slice(21) });
    world.jumpTo(2.9);
    await world.manager.refresh();
    world.guard.withheld = [];
    await world.nextRound();
    expect(world.guard.microdescriptorRequests.at(-1)).toEqual(digestsOf(next).slice(21));
    expect(world.guard.consensusRequests).toHaveLength(1);
    expect((await stored(world.store)).microdescriptors).toHaveLength(22);
  });

  test("keeps its directory when a newer consensus comes without its microdescriptors", async () => {
    const world = await started({ bundle: at(0) });
    world.guard.bundle = lacking(at(2, relays(20, 100)), 15);
    world.jumpTo(2.9);
    await world.manager.refresh();
    expect([await world.hoursHeld(), world.errors]).toEqual([0, ["directory-incomplete"]]);
  });

  test.each([
    ["fails", (world) => world.openGuard.mockImplementation(down("guards-unreachable"))],
    ["has nothing newer", () => {}],
    ["offers an older consensus", (world) => Object.assign(world.guard, { bundle: at(-1) })],
  ])("neither spins nor stops while the guard %s", async (_, misbehave) => {
    const world = await started({ bundle: at(0) });
    misbehave(world);
    world.jumpTo(2.9);
    for (let round = 0; round < 20; round++) await world.nextRound();
    expect(world.openGuard).toHaveBeenCalledTimes(20);
    expect(Date.now() - START).toBeGreaterThan(4 * HOUR);
    expect(Date.now() - START).toBeLessThan(12 * HOUR);
    expect(world.changes).toEqual(["0 bundle"]);
  });

  test("after hours of sleep, a call gets the old directory at once and starts the refresh", async () => {
    const world = await started({ bundle: at(0) });
    world.guard.bundle = at(8);
    world.jumpTo(8);
    expect(await world.hoursHeld()).toBe(0);
    await until(() => world.changes.length === 2);
    expect(world.changes[1]).toBe("8 relay");
  });

  test("after days of sleep, a call is not failed by a refresh from before", async () => {
    const world = await started({ bundle: at(0) });
    const dial = deferred();
    world.openGuard.mockReturnValue(dial.promise);
    world.fetchBundle.mockImplementationOnce(down("bridge-unreachable"));
    world.jumpTo(2.9);
    void world.manager.refresh();
    await until(() => world.openGuard.mock.calls.length > 0);
    world.jumpTo(72);
    world.bundle = at(72);
    const held = world.hoursHeld();
    dial.reject(new TorError("bridge-unreachable", "Lost."));
    expect(await held).toBe(72);
  });

  test("leaves no timer when it is closed, even while it waits for another tab", async () => {
    const [first, second] = [await started({ bundle: at(0) }), start()];
    const lock = vi.spyOn(second.store, "lock").mockReturnValue(new Promise(() => {}));
    const waiting = second.manager.current();
    await until(() => lock.mock.calls.length > 0);
    first.close();
    second.close();
    await expect(waiting).rejects.toBe(closed);
    expect(vi.getTimerCount()).toBe(0);
  });
});

describe("a stored directory", () => {
  test("that is past its time is used once a guard answers, and renewed through that guard", async () => {
    const world = await started({ store: await storeWith(at(-10)), bundle: at(0) });
    expect(world.changes).toEqual(["-10 storage", "0 relay"]);
    expect(world.fetchBundle).not.toHaveBeenCalled();
  });

  test.each([
    ["a bundle", at(0), "0 bundle"],
    ["a fallback's", undefined, "0 relay"],
  ])("whose guards are all gone gives way to %s", async (_, bundle, change) => {
    const world = start({ store: await storeWith(at(-10, relays(20, 100))), bundle });
    world.openGuard = down("guards-unreachable");
    expect(await world.hoursHeld()).toBe(0);
    expect(world.changes).toEqual([change]);
  });

  test("that lacks most microdescriptors is completed by the first call", async () => {
    const world = await started({ store: await storeWith(lacking(at(0), 15)), served: at(0) });
    expect(world.fallback.microdescriptorRequests).toEqual([digestsOf(at(0)).slice(0, 15).sort()]);
    expect((await stored(world.store)).microdescriptors).toHaveLength(20);
  });

  test("that has expired still serves as a base for a diff, and for its microdescriptors", async () => {
    const world = start({ store: await storeWith(at(-48, relays(8))), served: at(0) });
    world.fallback.earlier = [at(-48, relays(8))];
    await world.manager.current();
    expect(world.changes).toEqual(["0 diff"]);
    expect(world.fallback.microdescriptorRequests).toEqual([digestsOf(at(0)).slice(8).sort()]);
  });

  test("is never replaced by an older bundle", async () => {
    const world = start({ store: await storeWith(at(-10)), bundle: at(-20), served: at(0) });
    world.openGuard = down("guards-unreachable");
    await world.manager.current();
    expect(world.changes).toEqual(["0 relay"]);
  });

  const edited = (bytes, before, after) => bytesOf(Buffer.from(bytes).toString("latin1").replace(before, after));
  test.each([
    ["a forged consensus", (bytes) => edited(bytes, "Bandwidth=1000", "Bandwidth=9000")],
    ["a forged microdescriptor", (bytes) => edited(bytes, "accept 80,443", "accept 81,443")],
    ["its end cut off", (bytes) => bytes.slice(0, -1)],
    ["text for bytes", () => "tearless-directory"],
  ])("with %s is replaced", async (_, damage) => {
    const { store } = await started({ bundle: at(0) });
    const [key, whole] = [...store.records].find(([name]) => name.endsWith("/directory"));
    store.records.set(key, damage(whole));
    expect((await started({ bundle: at(0), store })).changes).toEqual(["0 bundle"]);
    expect(store.records.get(key)).toEqual(whole);
  });

  test("is still renewed when its head claims a consensus from the future", async () => {
    const world = await started({ bundle: at(0) });
    const storage = new NetworkStorage(world.store, network);
    await storage.putJson("directory-head", { version: 1, validAfter: START + 100 * DAY, missing: 0 });
    world.guard.bundle = at(2);
    world.jumpTo(2.9);
    await world.manager.refresh();
    expect(await storage.getJson("directory-head")).toMatchObject({
      version: 1,
      validAfter: START + 2 * HOUR,
      missing: 0,
    });
  });
});

describe("two clients on one store", () => {
  test("download once, at the start and at a refresh", async () => {
    const store = memoryStore();
    const worlds = await Promise.all([1, 2].map(() => started({ bundle: at(0), served: at(2), store })));
    worlds[0].jumpTo(2.9);
    await Promise.all(worlds.map(({ manager }) => manager.refresh()));
    expect(worlds.flatMap(({ changes }) => changes).sort()).toEqual(["0 bundle", "0 storage", "2 relay", "2 storage"]);
    expect(worlds.flatMap(({ fetchBundle }) => fetchBundle.mock.calls)).toHaveLength(1);
    expect(worlds.flatMap(({ guard }) => guard.consensusRequests)).toHaveLength(1);
  });

  test("do not wait for ever for one that is stuck, which later does not store its older directory", async () => {
    const store = memoryStore();
    const [stuck, other] = [start({ store }), start({ store, bundle: at(0) })];
    const late = deferred();
    stuck.fetchBundle.mockReturnValue(late.promise);
    const round = stuck.manager.refresh();
    await until(() => stuck.fetchBundle.mock.calls.length > 0);
    const lock = vi.spyOn(store, "lock");
    const otherRound = other.manager.refresh();
    await until(() => lock.mock.calls.length > 0);
    vi.advanceTimersToNextTimer();
    await otherRound;
    late.resolve(encodeBundle(at(-1)));
    await round;
    expect([stuck.changes, other.changes]).toEqual([["-1 bundle"], ["0 bundle"]]);
    expect((await stored(store)).consensus).toEqual(at(0).consensus);
  });
});

describe("the clock", () => {
  test.each([
    [48, /48 h ahead of/],
    [-48, /48 h behind/],
  ])("is named when two relays find it %d h off, and once it is set all is well", async (hours, message) => {
    const world = start({ bundle: at(0), store: await storeWith(at(0)) });
    world.jumpTo(hours);
    world.fallback.clockSkew = hours * HOUR;
    await expect(world.manager.current()).rejects.toMatchObject({
      code: "clock-skew",
      message: expect.stringMatching(message),
    });
    expect(world.openFallback).toHaveBeenCalledTimes(2);
    expect(vi.getTimerCount()).toBe(0);
    world.jumpTo(0);
    expect(await world.hoursHeld()).toBe(0);
  });

  test("is not blamed on the word of one relay, when the bridge blocks the others", async () => {
    const world = start();
    const liar = Object.assign(new FakeCache(at(-48)), { clockSkew: 48 * HOUR });
    world.openFallback.mockImplementation(down("relay-unreachable")).mockImplementationOnce(() => liar.open());
    await expect(world.manager.current()).rejects.toMatchObject({ code: "directory-unavailable" });
  });

  test("is not blamed for a bridge's expired bundle", async () => {
    expect((await started({ bundle: at(-48), served: at(0) })).changes).toEqual(["0 relay"]);
  });

  test("that is behind does not let a bridge replay what fits it", async () => {
    const world = start({ store: await storeWith(at(0)), bundle: at(-48), served: at(0) });
    world.jumpTo(-48);
    world.fallback.clockSkew = -48 * HOUR;
    await expect(world.manager.current()).rejects.toMatchObject({ code: "clock-skew" });
  });
});
