import { deferred, HOUR, MINUTE, SECOND, TorError } from "@tearless/base";
import { beforeEach, describe, expect, test, vi } from "vitest";
import { EXIT, makeDirectory, makeRelay } from "../../../directory/src/testing/directories.ts";
import { parsePath } from "../path/constraints.ts";
import { never, pass, relays, scriptedPool, useFakeTime, watch } from "../testing/scripted-circuits.ts";
import { makeIsolationKey } from "../tunnel/isolation.ts";

useFakeTime();
let world;
beforeEach(() => {
  world = scriptedPool();
});

const keyOf = (isolation) => makeIsolationKey({}, { isolation });
const ask = (fields, signal = never) =>
  world.pool.use(
    { host: "a.example", port: 443, ipv6: false, isolationKey: keyOf(""), ...fields },
    signal,
    (circuit) => circuit,
  );
async function get(fields) {
  const circuit = await ask(fields);
  await pass();
  return circuit;
}

test("streams share a circuit only if host and isolation key are the same, also when they come at once", async () => {
  const needs = [
    {},
    {},
    { host: "b.a.example" },
    { isolationKey: keyOf("x") },
    { isolationKey: keyOf("x") },
    { host: "b.a.example", isolationKey: keyOf("x") },
  ];
  const circuits = await Promise.all(needs.map((need) => ask(need)));
  expect(circuits.map((circuit) => circuits.indexOf(circuit))).toEqual([0, 0, 2, 3, 3, 5]);
  expect([world.requests.length, (await get({ port: 80 })).id]).toEqual([4, circuits[0].id]);
});

test("a port that the site's exit does not allow gets another circuit", async () => {
  const web = await get({ rules: parsePath({ exit: { fingerprints: [relays[20].fingerprint] } }) });
  const mail = await get({ port: 25 });
  expect([mail.id === web.id, mail.last.ipv4Policy.allows(25)]).toEqual([false, true]);
});

describe.each([
  ["a preemptive circuit", () => world.pool.prepare().then(() => pass())],
  ["the site's circuit", () => get()],
])("%s for the web", (_, prepare) => {
  /** The light relays are the only ones that fit the later stream, so no circuit for the web has them all. */
  const withLight = async (heavy, light) => {
    const exits = (first, fields) => [0, 1, 2].map((index) => makeRelay(first + index, { ...EXIT, ...fields }));
    const listed = [...relays.slice(0, 10), ...exits(10, { bandwidth: 1e9, ...heavy }), ...exits(20, light)];
    world = scriptedPool(await makeDirectory(listed));
    await prepare();
    return [...world.built];
  };

  test("does not serve a long-lived port if a relay of it is not Stable", async () => {
    const lines = ["p accept 22,443"];
    const earlier = await withLight({ flags: "Exit Fast Running V2Dir Valid", lines }, { lines });
    const circuit = await get({ port: 22 });
    expect(earlier.map(({ last }) => last.ipv4Policy.allows(22))).toContain(true);
    expect([earlier.includes(circuit), circuit.path.every(({ flags }) => flags.has("Stable"))]).toEqual([false, true]);
  });

  test("does not serve an IPv6 address if its exit has no policy for that", async () => {
    const earlier = await withLight({}, { lines: ["p accept 443", "p6 accept 443"] });
    const circuit = await get({ ipv6: true });
    expect([earlier.includes(circuit), circuit.last.ipv6Policy.allows(443)]).toEqual([false, true]);
  });
});

describe("retirement", () => {
  test("comes ten minutes after the first stream, and waits for the last to end", async () => {
    await world.pool.prepare();
    await pass(9 * MINUTE);
    const first = await get();
    const stream = deferred();
    first.hold(stream.promise);
    await pass(10 * MINUTE - 1);
    expect((await get()).id).toBe(first.id);
    await pass(1);
    expect([first.isRetired, first.circuit.isOpen, (await get()).id === first.id]).toEqual([true, true, false]);
    stream.resolve();
    await pass();
    expect(first.circuit.isOpen).toBe(false);
  });

  test("comes by the clock, if timers stood still", async () => {
    const first = await get();
    vi.setSystemTime(Date.now() + 10 * MINUTE);
    expect([first.isRetired, (await get()).id === first.id, first.circuit.isOpen]).toEqual([false, false, false]);
  });

  test("takes the circuit that was used longest ago when 128 are in use", async () => {
    const circuits = [];
    for (let count = 0; count < 128; count++) circuits.push(await get({ isolationKey: keyOf(`${count}`) }));
    await get({ isolationKey: keyOf("0") });
    await get({ isolationKey: keyOf("one more") });
    expect(circuits.filter(({ isRetired }) => isRetired).map(({ id }) => id)).toEqual([circuits[1].id]);
  });

  test("of all takes the preemptive circuits too, and builds new ones for the web alone", async () => {
    await get({ port: 25 });
    const before = world.open();
    world.pool.retireAll();
    await pass();
    expect(before.map(({ circuit }) => circuit.isOpen)).toEqual([false, false, false]);
    expect(world.requests.slice(3).map(({ target }) => target.port)).toEqual([443, 443]);
  });
});

describe("preemptive circuits", () => {
  test("two are ready for the web, serve a stream at once, and are replaced", async () => {
    await world.pool.prepare();
    await pass();
    const ready = world.preemptive().map(({ id }) => id);
    world.buildTime = SECOND;
    expect([ready.length, ready.includes((await get()).id), world.preemptive().length]).toEqual([2, true, 1]);
    await pass(SECOND);
    expect(world.preemptive()).toHaveLength(2);
  });

  test("one that is on its way is waited for", async () => {
    world.buildTime = SECOND;
    void world.pool.prepare();
    await pass(SECOND - 1);
    const outcome = watch(ask());
    await pass(1);
    expect(outcome.value.id).toBe(0);
  });

  test("follow the ports that were used, and are four at most", async () => {
    await get({ port: 25 });
    expect(world.preemptive().map(({ last }) => last.ipv4Policy.allows(25))).toEqual([true, true]);
    world.buildTime = SECOND;
    for (let port = 6000; port < 6010; port++) watch(ask({ host: `${port}.example`, port }));
    await pass(MINUTE);
    expect(world.preemptive().length).toSatisfy((count) => count >= 2 && count <= 4);
  });

  test("do not serve a call with constraints of its own, or one that their exit has failed", async () => {
    await world.pool.prepare();
    await pass();
    const ready = world.preemptive();
    const constrained = await get({ isolationKey: keyOf("own"), rules: parsePath({}) });
    const retried = await get({ avoid: ready.map(({ last }) => last.fingerprint) });
    expect([constrained.id, retried.id]).toEqual([2, 3]);
  });

  test("close within an hour, and an idle client then has no circuit and no timer", async () => {
    await get();
    await pass(30 * MINUTE - 1);
    expect(world.preemptive()).toHaveLength(2);
    await pass(HOUR / 2 + 1);
    expect([world.open().length, world.requests.length, vi.getTimerCount()]).toEqual([0, 3, 0]);
  });

  test("that fail or are destroyed are not rebuilt until the next call", async () => {
    await get();
    for (const { circuit } of world.preemptive()) circuit.close();
    await pass(MINUTE);
    world.failure = new TorError("timeout", "");
    world.pool.retireAll();
    await pass(HOUR);
    expect([world.requests.length, vi.getTimerCount()]).toEqual([5, 0]);
  });
});

test("a failed build fails all who wait for it, and the next call tries again", async () => {
  world.failure = new TorError("timeout", "");
  const outcomes = [watch(ask()), watch(ask())];
  await pass();
  expect([...outcomes.map(({ error }) => error.code), world.requests.length]).toEqual(["timeout", "timeout", 1]);
  world.failure = undefined;
  expect((await get()).isRetired).toBe(false);
});

test("eight are built at once, and none for calls that gave up before their turn", async () => {
  world.buildTime = SECOND;
  const giving = new AbortController();
  const rules = parsePath({});
  for (let count = 0; count < 100; count++) watch(ask({ isolationKey: keyOf(`${count}`), rules }, giving.signal));
  const patient = watch(ask({ isolationKey: keyOf("50"), rules }));
  await pass();
  expect(world.requests).toHaveLength(8);
  giving.abort();
  await pass(MINUTE);
  expect([world.requests.length, patient.value.isRetired]).toEqual([9, false]);
});
