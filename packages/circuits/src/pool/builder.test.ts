import { MINUTE, onAbort, SECOND, sleep, TorError } from "@tearless/base";
import { toHex } from "@tearless/crypto";
import { chooseHandshake, Link } from "@tearless/protocol";
import { beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { verifyBundle } from "../../../directory/src/bundle.ts";
import { EXIT, makeBundle, makeDirectory, makeRelay, network } from "../../../directory/src/testing/directories.ts";
import { GuardFirstHop } from "../first-hop/guard-first-hop.ts";
import { GuardManager } from "../first-hop/guard-manager.ts";
import { LinkManager } from "../links/links.ts";
import { WEB } from "../path/choose.ts";
import { parsePath } from "../path/constraints.ts";
import { jsonStore } from "../testing/json-store.ts";
import { directory, firstHop, never, pass, relays, useFakeTime, watch } from "../testing/scripted-circuits.ts";
import { TrackedCircuit } from "../tunnel/tracked-circuit.ts";
import { BuildTimeout } from "./build-timeout.ts";
import { CircuitBuilder } from "./builder.ts";
import { ManualCircuits } from "./manual.ts";

vi.mock("@tearless/protocol", async (original) => ({
  ...(await original()),
  chooseHandshake: vi.fn(async () => undefined),
}));
useFakeTime();

const destroyed = (reason) => new TorError("circuit-destroyed", "Destroyed.", { reason });
const FOREVER = Number.POSITIVE_INFINITY;
let store;
let closing;
let timeout;
let links;
let builder;
/** The circuits that got a first hop, the reports, and what the next dial fails with. */
let begun;
let reports;
let dialErrors;
/** For each circuit in turn: how long its last hop takes, or the error that it meets. The last entry repeats. */
let script;
/** The fingerprint of a relay that cannot be reached. */
let dead;

beforeEach(() => {
  [store, closing, begun, reports, dialErrors, script] = [jsonStore(), new AbortController(), [], [], [], [0]];
  dead = undefined;
  links = {
    pad() {},
    async createCircuit() {
      closing.signal.throwIfAborted();
      if (dialErrors.length > 0) throw dialErrors.shift();
      const startedAt = performance.now();
      const { far, circuit } = await firstHop();
      const step = script[begun.push(circuit) - 1] ?? script.at(-1);
      const extend = circuit.extend.bind(circuit);
      const closed = new AbortController();
      void circuit.closed.then((error) => closed.abort(error));
      onAbort(closing.signal, (reason) => circuit.close(reason));
      circuit.extend = async (specifiers, _, signal) => {
        if (step instanceof Error) throw step;
        if (toHex(specifiers[1].value).toUpperCase() === dead) throw destroyed("CONNECTFAILED");
        const stop = onAbort(signal, (reason) => circuit.close(reason));
        if (circuit.hops.length === 2 && step > 0) await sleep(Math.min(step, 2 ** 30), closed.signal);
        stop();
        return extend(specifiers, far.handshake(), signal);
      };
      return { circuit, startedAt };
    },
  };
  timeout = new BuildTimeout(store.storage());
  const guards = new GuardManager({ storage: store.storage(), clock: Date.now });
  const report = (info) => reports.push(info);
  const atGuard = new GuardFirstHop({ guards, links, network, guardRules: [] });
  builder = new CircuitBuilder({ firstHop: atGuard, timeout, testing: false, signal: closing.signal, report });
});

const build = (request) => watch(builder.build(directory, { target: WEB, ...request }));
const open = () => begun.map(({ isOpen }) => isOpen);
const learn = (time) => Array.from({ length: 100 }, () => timeout.noteTime(time));

test("a circuit is reported hop by hop, timed, and confirms its guard", async () => {
  script = [700];
  const outcome = build();
  await pass(700);
  const { value } = outcome;
  value.retire();
  await pass();
  const steps = reports.map(({ state, relays }) => `${state} ${relays.length}`);
  expect(steps).toEqual(["building 1", "building 2", "building 3", "open 3", "closed 3"]);
  expect(store.read("build-times").times).toEqual([700]);
  expect(store.read("guards").guards[0]).toMatchObject({
    fingerprint: value.path[0].fingerprint,
    confirmedAt: expect.any(Number),
  });
  expect(vi.getTimerCount()).toBe(0);
});

test("the consensus's parameters reach every hop's handshake, and the padding of the link", async () => {
  const { createCircuit: scripted } = links;
  const real = new LinkManager({ clock: Date.now, signal: closing.signal });
  links.pad = (...given) => real.pad(...given);
  links.createCircuit = (_, handshake) => handshake().then(scripted);
  const enablePadding = vi.spyOn(Link.prototype, "enablePadding").mockReturnValue();
  onTestFinished(() => enablePadding.mockRestore());
  chooseHandshake.mockClear();
  const own = await makeDirectory(relays, { header: ["params cc_cwnd_init=200 nf_ito_low=77"] });

  const outcome = watch(builder.build(own, { target: WEB, length: 2 }));
  await pass();
  watch(builder.extend(outcome.value, own.describe(own.status(relays[0].fingerprint)), own));
  await pass();
  const windows = chooseHandshake.mock.calls.map(([, parameter]) => parameter("cc_cwnd_init", 124, 31, 10_000));
  expect(windows).toEqual([200, 200, 200]);
  expect(enablePadding.mock.contexts).toEqual([begun[0].link]);
  expect(enablePadding.mock.calls[0][0]("nf_ito_low", 1500, 0, 60_000)).toBe(77);
});

describe("with two relays' microdescriptors withheld", async () => {
  const unflagged = makeRelay(30, { flags: "Fast Running Stable Valid", lines: ["p accept 443"] });
  const listed = [...relays, unflagged];
  const whole = makeBundle(listed);
  const microdescriptors = whole.microdescriptors.filter((_, index) => index !== 29 && index !== 30);
  const lacking = await verifyBundle({ ...whole, microdescriptors }, network, Date.now());
  const named = (...indexes) => ({ fingerprints: indexes.map((index) => listed[index].fingerprint) });

  test.each([
    ["the only exit", { exit: named(29) }, "directory-incomplete"],
    ["one of two exits", { exit: named(28, 29) }, "directory-incomplete"],
    ["one of two middles", { middle: named(28, 29) }, "directory-incomplete"],
    ["the only exit, which lacks the flag", { exit: named(30) }, "directory-incomplete"],
    ["one of four exits", { exit: named(26, 27, 28, 29) }, undefined],
    ["an exit without the flag, beside one with it", { exit: named(28, 30) }, undefined],
    ["no relay, since none obeys", { exit: { flags: ["Unheard"] } }, "no-path"],
  ])("a build that lacks %s", async (_, path, code) => {
    const outcome = watch(builder.build(lacking, { target: WEB, rules: parsePath(path) }));
    await pass();
    expect([outcome.error?.code, begun.length]).toEqual([code, code ? 0 : 1]);
  });

  test("a circuit is built without the exit that it lacks, but not extended to it", async () => {
    const circuits = new ManualCircuits({
      builder,
      rules: parsePath({ exit: named(28, 29) }),
      testing: false,
      directory: async () => lacking,
      build: (request) => builder.build(lacking, request),
    });
    const built = watch(circuits.run({ action: "build", hops: 2 }));
    await pass();
    const extended = watch(circuits.run({ action: "extend", id: built.value.id, relay: { port: 443 } }));
    await pass();
    expect(extended.error.code).toBe("directory-incomplete");
  });
});

test("an impossible path fails before any guard is drawn or dialled", async () => {
  const outcome = build({ target: { port: 1, ipv6: false } });
  await pass();
  expect([outcome.error.message, begun, store.records.size]).toEqual(["No exit relay allows port 1.", [], 0]);
});

test.each([destroyed("CONNECTFAILED"), new TorError("tls-truncated", ""), new TorError("bridge-unreachable", "")])(
  "a path that fails with $code is followed by another",
  async (error) => {
    script = [error, 0];
    const outcome = build();
    await pass();
    expect([outcome.value.circuit === begun[1], open()]).toEqual([true, [false, true]]);
  },
);

test("a guard that kills every circuit gets six, stays the guard, and is not confirmed", async () => {
  script = [destroyed("DESTROYED")];
  const outcome = build();
  await pass(10 * MINUTE);
  expect([outcome.error, open()]).toEqual([script[0], Array(6).fill(false)]);
  expect(new Set(reports.map(({ relays }) => relays[0].fingerprint)).size).toBe(1);
  expect(store.text("guards")).not.toContain("confirmedAt");
});

describe("when the only other exit is the guard, an exit that fails twice", async () => {
  const both = makeRelay(0, { ...EXIT, flags: "Exit Fast Guard Running Stable V2Dir Valid" });
  const [guard, middle, exit] = [makeRelay(1), makeRelay(2), makeRelay(3, EXIT)];
  const small = await makeDirectory([both, guard, middle, exit]);
  const named = (...list) => ({ fingerprints: list.map(({ fingerprint }) => fingerprint) });
  async function buildThrough(...guards) {
    dead = exit.fingerprint;
    const rules = parsePath({ guard: named(...guards), middle: named(middle) });
    const outcome = watch(builder.build(small, { target: WEB, rules }));
    await pass();
    return outcome;
  }

  test("makes way for the next guard", async () => {
    const { value } = await buildThrough(both, guard);
    expect(named(...value.path)).toEqual(named(guard, middle, both));
    expect(open()).toEqual([false, false, true]);
  });

  test("is tried to the end if no other guard is allowed", async () => {
    const { error } = await buildThrough(both);
    expect([error.reason, begun.length]).toEqual(["CONNECTFAILED", 6]);
  });
});

test("a guard that is overloaded is asked again, and a dead bridge is not", async () => {
  dialErrors = [destroyed("RESOURCELIMIT"), new TorError("bridge-unreachable", ""), destroyed("NONE")];
  const outcome = build();
  await pass(MINUTE);
  expect([outcome.error.code, dialErrors.length]).toEqual(["bridge-unreachable", 1]);
});

test.each([
  [
    [12_000, 1000],
    [false, true],
  ],
  [
    [12_000, 5000],
    [true, false],
  ],
])("with no timeout learned, a second is begun after 10 s, and the earlier wins (%j)", async (times, kept) => {
  script = times;
  const outcome = build();
  await pass(10 * SECOND - 1);
  expect(begun).toHaveLength(1);
  await pass(MINUTE);
  expect([open(), begun.indexOf(outcome.value.circuit)]).toEqual([kept, kept.indexOf(true)]);
});

test("a circuit that passes the learned timeout is timed, but not used", async () => {
  learn(1000);
  script = [1100, 900];
  const outcome = build();
  await pass(1899);
  expect([outcome, open()]).toEqual([{}, [false, true]]);
  await pass(1);
  expect(outcome.value.circuit).toBe(begun[1]);
  expect(store.read("build-times").times).toEqual(expect.arrayContaining([1100, 900]));
});

test("the timeout grows with the square of the length", async () => {
  learn(1000);
  script = [FOREVER];
  build({ length: 5 });
  await pass(2499);
  expect(begun).toHaveLength(1);
  await pass(1);
  expect(begun).toHaveLength(2);
});

test("on a network that has become slow circuits still come, and the timeout is forgotten", async () => {
  learn(100);
  script = [3000];
  for (let round = 0; round < 3; round++) {
    const outcome = build();
    await pass(MINUTE);
    expect(outcome.value.isRetired).toBe(false);
  }
  expect([begun.length, open().filter(Boolean).length]).toEqual([18, 3]);
  expect(timeout.limits((_, fallback) => fallback).timeout).toBeUndefined();
});

test("circuits that never finish are abandoned after a minute each", async () => {
  script = [FOREVER];
  const outcome = build();
  await pass(110 * SECOND);
  expect([outcome.error.code, open(), vi.getTimerCount()]).toEqual(["timeout", Array(6).fill(false), 0]);
});

test("closing fails a build with several attempts at once, and leaves no timer", async () => {
  script = [FOREVER];
  const outcome = build();
  await pass(25 * SECOND);
  closing.abort(new TorError("client-closed", ""));
  await pass();
  expect([outcome.error.code, open(), vi.getTimerCount()]).toEqual(["client-closed", [false, false, false], 0]);
});

describe("a circuit of the caller's own", () => {
  const ids = (from, to) => relays.slice(from, to).map(({ fingerprint }) => fingerprint);

  function manual(path) {
    const circuits = new ManualCircuits({
      builder,
      rules: parsePath(path),
      testing: false,
      directory: async () => directory,
      build: (request) => builder.build(directory, request),
    });
    const run = (action, fields) => circuits.run({ action, id: 1, ...fields }).catch(({ code }) => code);
    const stream = () =>
      circuits
        .source(1)
        .use({}, never, () => "allowed")
        .catch(({ code }) => code);
    return { circuits, run, stream };
  }

  test.each([1, 2, 3, 8])("has %i different hops", async (hops) => {
    const { relays } = await manual().run("build", { hops });
    expect(new Set(relays.map(({ fingerprint }) => fingerprint)).size).toBe(hops);
  });

  test.each([
    { hops: 0 },
    { hops: 9 },
    { hops: "3" },
    { hops: 2, path: { exit: {} } },
    { hops: 1, path: { middle: {} } },
  ])("is refused for %j", async (fields) =>
    expect([await manual().run("build", fields), begun]).toEqual(["bad-argument", []]),
  );

  test("keeps its own exclusions and the client's when it is extended", async () => {
    const { run } = manual({ exclude: ids(10, 11) });
    await run("build", { hops: 1, path: { exclude: ids(11, 12) } });
    expect(await run("extend", { relay: { fingerprints: ids(10, 12) } })).toBe("no-path");
    expect((await run("extend", { relay: { fingerprints: ids(10, 13) } })).relays[1].nickname).toBe("relay12");
  });

  test("carries no stream while a hop stands where the client's constraints forbid it", async () => {
    const { run, stream } = manual({ exit: { exclude: ids(10, 11) }, middle: { exclude: ids(11, 12) } });
    const outcomes = [];
    await run("build", { hops: 1 });
    for (const relay of [{ fingerprints: ids(10, 11) }, { fingerprints: ids(11, 12), port: 80 }, { port: 80 }]) {
      outcomes.push(await stream());
      await run("extend", { relay });
    }
    expect([...outcomes, await stream()]).toEqual(["no-path", "no-path", "allowed", "no-path"]);
  });

  test("takes no stream after a new identity, and can still be destroyed under those that it has", async () => {
    const { circuits, run, stream } = manual();
    await run("build");
    await circuits.source(1).use({}, never, (circuit) => circuit.hold(new Promise(() => {})));
    circuits.retireAll();
    expect([await stream(), open()]).toEqual(["circuit-destroyed", [true]]);
    expect([(await run("destroy")).state, open()]).toEqual(["closed", [false]]);
  });
});

test("a relay that could not be reached is not drawn again for the same circuit", async () => {
  const rules = parsePath({ middle: { fingerprints: relays.slice(-2).map(({ fingerprint }) => fingerprint) } });
  const dead = [];
  vi.spyOn(TrackedCircuit.prototype, "extend").mockImplementation(async (relay) => {
    dead.push(relay.fingerprint);
    throw destroyed("CONNECTFAILED");
  });
  onTestFinished(() => void vi.restoreAllMocks());
  for (let round = 0; round < 20; round++) {
    build({ rules });
    await pass();
    expect(new Set(dead.splice(0).slice(0, 2)).size).toBe(2);
  }
});
