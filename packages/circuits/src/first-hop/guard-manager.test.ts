import { DAY, deferred, HOUR, MINUTE, SECOND, TorError } from "@tearless/base";
import { beforeEach, describe, expect, test, vi } from "vitest";
import { verifyBundle } from "../../../directory/src/bundle.ts";
import { makeBundle, makeDirectory, makeRelay, network, seeded } from "../../../directory/src/testing/directories.ts";
import { parsePath } from "../path/constraints.ts";
import { jsonStore } from "../testing/json-store.ts";
import { GuardManager, GuardReachability } from "./guard-manager.ts";

const relays = Array.from({ length: 400 }, (_, index) => makeRelay(index));
const everyone = await makeDirectory(relays);
const without = (...gone) => makeDirectory(relays.filter(({ fingerprint }) => !gone.includes(fingerprint)));
const withParameters = (text) => makeDirectory(relays, { header: [`params ${text}`] });
const blocked = () => new TorError("relay-unreachable", "Blocked.");

let store;
let now;
let seed;
beforeEach(() => {
  [store, now, seed] = [jsonStore(), Date.now(), 0];
});

const stored = () => store.read("guards").guards;
const sample = () => stored().map(({ fingerprint }) => fingerprint);

/** Makes the stored sample so much older. */
function age(time) {
  store.write(
    "guards",
    JSON.stringify(store.read("guards"), (key, value) => (/(At|Since)$/.test(key) ? value - time : value)),
  );
}

/** One load of a page. `build` gives the guard that was used, or the error's code. */
function visit(behindPeer = false) {
  const guards = new GuardManager({
    storage: store.storage(),
    clock: () => now,
    random: seeded(++seed * 7919),
    behindPeer,
  });
  const dialled = [];
  async function build({ directory = everyone, dial = () => {}, guard, purpose = "traffic", suits = () => true } = {}) {
    const rules = parsePath({ guard }).guard;
    const plan = ({ fingerprint }) => (suits(fingerprint) ? fingerprint : undefined);
    const noneSuits = () => new TorError("no-path", "None suits.");
    try {
      const { used } = await guards.use({ directory, purpose, rules, plan, noneSuits }, async (used) => {
        dialled.push(used);
        const error = await dial(used);
        if (error) throw error;
        return { used, close() {} };
      });
      if (purpose === "traffic") await guards.confirm(directory, used, rules);
      return used;
    } catch (error) {
      return error.code ?? Promise.reject(error);
    }
  }
  const used = async (options) => {
    const all = new Set();
    for (let count = 0; count < 40; count++) all.add(await build(options));
    return all;
  };
  return { build, used, dialled };
}
const blocking = (...guards) => ({ dial: (guard) => guards.includes(guard) && blocked() });

describe("the sample", () => {
  test("has 20 guards, dated up to 12 days back, and the first is used and confirmed", async () => {
    expect(await visit().used()).toEqual(new Set([sample()[0]]));
    expect(new Set(sample()).size).toBe(20);
    const ages = stored().map(({ addedAt }) => (now - addedAt) / DAY);
    expect([Math.min(...ages) >= 0, Math.max(...ages) <= 12, new Set(ages).size]).toEqual([true, true, 20]);
    expect(stored().map(({ confirmedAt }) => confirmedAt < now)).toEqual([true, ...Array(19).fill(false)]);
  });

  test("is in the order of drawing, so the first guard is chosen by weight", async () => {
    const heavy = makeRelay(0, { bandwidth: 29_000 });
    const directory = await makeDirectory([heavy, ...relays.slice(1, 30)]);
    let count = 0;
    for (let round = 0; round < 400; round++) {
      store = jsonStore();
      if ((await visit().build({ directory })) === heavy.fingerprint) count++;
    }
    expect(Math.abs(count - 200)).toBeLessThan(35);
  });

  test.each([
    [10, 10],
    [50, 20],
    [150, 30],
    [400, 60],
  ])("of %i guards grows to %i at most", async (count, most) => {
    const directory = await makeDirectory(relays.slice(0, count));
    expect(await visit().build({ directory, guard: { flags: ["Unheard"] } })).toBe("no-path");
    expect(sample()).toHaveLength(most);
  });

  test("is read once for a circuit through a guard that is confirmed", async () => {
    await visit().build();
    const get = vi.spyOn(store, "get");
    await visit().build();
    expect(get).toHaveBeenCalledOnce();
  });

  test("stays the same over reloads", async () => {
    const first = await visit().build();
    const before = store.text("guards");
    for (let count = 0; count < 5; count++) expect(await visit().build()).toBe(first);
    expect(store.text("guards")).toBe(before);
  });

  test("passes over an unlisted guard, and takes it back when it is listed again", async () => {
    const first = await visit().build();
    expect(await visit().build({ directory: await without(first) })).toBe(sample()[1]);
    expect([stored()[0].unlistedSince < now, sample().length]).toEqual([true, 21]);
    expect(await visit().build()).toBe(first);
    expect(stored()[0].unlistedSince).toBeUndefined();
  });

  test("counts a relay that has lost its Guard flag as unlisted", async () => {
    const first = await visit().build();
    const demoted = relays.map((each) =>
      each.fingerprint === first ? { ...each, flags: "Fast Running Valid" } : each,
    );
    expect(await visit().build({ directory: await makeDirectory(demoted) })).toBe(sample()[1]);
    expect(stored()[0].unlistedSince).toBeLessThan(now);
  });

  test("drops a guard that has been unlisted for 20 days", async () => {
    const first = await visit().build();
    const directory = await without(first);
    await visit().build({ directory });
    age(20 * DAY - (now - stored()[0].unlistedSince));
    await visit().build({ directory });
    expect(sample()).toContain(first);
    age(1);
    await visit().build({ directory });
    expect(sample()).not.toContain(first);
  });

  test.each([
    [119, undefined, true],
    [121, undefined, false],
    [121, 59, true],
    [121, 61, false],
    [119, 100, false],
    [70, 61, false],
  ])("keeps a guard added %i and confirmed %s days ago: %s", async (added, confirmed, isKept) => {
    const guard = { fingerprint: relays[7].fingerprint, addedAt: now - added * DAY };
    store.write("guards", { version: 1, guards: [{ ...guard, confirmedAt: confirmed && now - confirmed * DAY }] });
    await visit().build();
    expect(stored().some(({ addedAt }) => addedAt === guard.addedAt)).toBe(isKept);
  });

  test("loses nothing to a clock that is far ahead of the consensus", async () => {
    const first = await visit().build();
    now += 400 * DAY;
    expect(await visit().build()).toBe(first);
  });
});

describe("primary guards", () => {
  test("the first three serve the directory, which confirms none", async () => {
    expect(await visit().used({ purpose: "directory" })).toEqual(new Set(sample().slice(0, 3)));
    expect(store.text("guards")).not.toContain("confirmedAt");
  });

  test("two carry traffic where the consensus says so, and one that does not suit brings in no third", async () => {
    const directory = await withParameters("guard-n-primary-guards-to-use=2");
    expect(await visit().used({ directory })).toEqual(new Set(sample().slice(0, 2)));
    expect(await visit().used({ directory, suits: (guard) => guard !== sample()[0] })).toEqual(new Set([sample()[1]]));
  });

  test("one that fails is left for ten minutes, and then is first again, even if it was never confirmed", async () => {
    const { build } = visit();
    const second = await build({ dial: (guard) => guard === sample()[0] && blocked() });
    now += 10 * MINUTE - 1;
    expect([second, await build()]).toEqual([sample()[1], sample()[1]]);
    now += 1;
    expect(await build()).toBe(sample()[0]);
  });

  test("a guard that is confirmed takes the place of one that is not", async () => {
    await visit().build();
    const [first, second, third, fourth] = sample();
    expect(await visit().build(blocking(first, second, third))).toBe(fourth);
    expect(await visit().used({ purpose: "directory" })).toEqual(new Set([first, second, fourth]));
  });

  test("they get another chance if the network may have been down, also from calls side by side", async () => {
    await visit().build();
    const { build, dialled } = visit();
    const online = deferred();
    const dial = (guard) => {
      if (dialled.filter((each) => each === sample()[3]).length === 2) return online.resolve();
      return guard === sample()[3] ? online.promise : blocked();
    };
    expect(await Promise.all([build({ dial }), build({ dial })])).toEqual([sample()[0], sample()[0]]);
    expect(stored()[3]).toMatchObject({ exploredAt: now });
    expect(stored()[3].confirmedAt).toBeUndefined();
  });

  test("neither of two that share the traffic is used while the other's microdescriptor is withheld", async () => {
    await visit().build();
    const bundle = makeBundle(relays, { header: ["params guard-n-primary-guards-to-use=2"] });
    const microdescriptors = bundle.microdescriptors.filter((_, index) => relays[index].fingerprint !== sample()[1]);
    const directory = await verifyBundle({ ...bundle, microdescriptors }, network, now);
    expect(await visit().used({ directory })).toEqual(new Set(["directory-incomplete"]));
  });

  test("one whose microdescriptor is withheld is waited for, and still serves the directory", async () => {
    const first = await visit().build();
    const bundle = makeBundle(relays);
    const microdescriptors = bundle.microdescriptors.filter((_, index) => relays[index].fingerprint !== first);
    const directory = await verifyBundle({ ...bundle, microdescriptors }, network, now);
    const { build, used, dialled } = visit();
    expect([await build({ directory }), dialled]).toEqual(["directory-incomplete", []]);
    expect(await used({ directory, purpose: "directory" })).toContain(first);
  });
});

test.each([
  [0, 10 * MINUTE, HOUR],
  [4 * HOUR, 10 * MINUTE, HOUR],
  [6 * HOUR, 90 * MINUTE, 4 * HOUR],
  [3.5 * DAY, 90 * MINUTE, 4 * HOUR],
  [4 * DAY, 4 * HOUR, 18 * HOUR],
  [6 * DAY, 4 * HOUR, 18 * HOUR],
  [7 * DAY, 9 * HOUR, 36 * HOUR],
])("after %i ms of failures a primary guard rests for %i ms, and another for %i ms", (failing, primary, other) => {
  const reachability = new GuardReachability();
  reachability.noteFailure("A", 0);
  reachability.noteFailure("A", failing);
  const around = (isPrimary, pause) =>
    [-1, 0].map((off) => reachability.isWorthTrying("A", isPrimary, failing + pause + off));
  expect([...around(true, primary), ...around(false, other)]).toEqual([false, true, false, true]);
  reachability.noteSuccess("A");
  reachability.noteFailure("A", failing);
  expect(around(true, 10 * MINUTE)).toEqual([false, true]);
});

describe("no guard is burnt", () => {
  test.each([
    ["a dead bridge, or a device that is offline", new TorError("bridge-unreachable", "")],
    ["a machine without a route", new TorError("offline", "")],
    ["a busy bridge", new TorError("bridge-busy", "")],
    ["a bridge that refuses the page", new TorError("bridge-refused", "")],
    ["a wrong clock", new TorError("clock-skew", "")],
    ["a guard that declines one circuit", new TorError("circuit-destroyed", "", { reason: "RESOURCELIMIT" })],
  ])("by %s", async (_, error) => {
    const first = await visit().build();
    const before = store.text("guards");
    const { build, used, dialled } = visit();
    expect(await used({ dial: () => error })).toEqual(new Set([error.code]));
    expect([await build(), new Set(dialled), store.text("guards")]).toEqual([first, new Set([first]), before]);
  });

  test("by a device that goes offline in the middle of a handshake", async () => {
    const { build } = visit();
    const first = await build();
    const dial = (guard) => (guard === first ? blocked() : new TorError("bridge-unreachable", ""));
    expect([await build({ dial }), await build()]).toEqual(["bridge-unreachable", first]);
  });
});

describe("a bridge that blocks guards", () => {
  async function reloads(count, dial) {
    const dialled = new Set();
    for (let reload = 0; reload < count; reload++) {
      const page = visit();
      await Promise.all([page.build({ dial }), page.build({ dial, purpose: "directory" })]);
      await page.build({ dial });
      for (const guard of page.dialled) dialled.add(guard);
      age(3 * HOUR);
    }
    return dialled;
  }

  test("reaches six in 50 reloads, and the first is used again when it stops", async () => {
    expect(await reloads(50, blocked)).toEqual(new Set(sample().slice(0, 6)));
    const { build } = visit();
    expect([await build({ dial: blocked }), await build()]).toEqual(["guards-unreachable", sample()[0]]);
  });

  test("does not reach the ones it likes, if they are not among the six", async () => {
    expect((await reloads(50, (guard) => sample().indexOf(guard) < 6 && blocked())).size).toBe(6);
  });

  test("gains no more by letting each through once, so that it is confirmed", async () => {
    await visit().build();
    const dial = (guard) => stored().find(({ fingerprint }) => fingerprint === guard).confirmedAt && blocked();
    expect(await reloads(50, dial)).toEqual(new Set(sample().slice(0, 6)));
  });

  test("reaches three more after seven days", async () => {
    await visit().build({ dial: blocked });
    age(7 * DAY - 1);
    expect((await reloads(1, blocked)).size).toBe(6);
    expect((await reloads(5, blocked)).size).toBe(9);
  });

  test("cannot keep one call going by being slow", async () => {
    const { build, dialled } = visit();
    const dial = () => {
      now += 11 * MINUTE;
      return dialled.length < 50 && blocked();
    };
    expect([await build({ dial }), dialled.length]).toEqual(["guards-unreachable", 6]);
  });

  test("is named as tampering if it answers for a guard", async () => {
    const dial = (guard) => (guard === sample()[1] ? new TorError("relay-identity", "") : blocked());
    expect(await visit().build({ dial })).toBe("relay-identity");
  });
});

describe("constraints", () => {
  test("a flag gives the first guard of the sample that has it", async () => {
    await visit().build();
    const flagged = [sample()[5], sample()[9]];
    const withFlag = (relay) =>
      makeRelay(relays.indexOf(relay), { flags: `${relay.flags} HSDir`.split(" ").sort().join(" ") });
    const directory = await makeDirectory(
      relays.map((each) => (flagged.includes(each.fingerprint) ? withFlag(each) : each)),
    );
    expect(await visit().build({ directory, guard: { flags: ["HSDir"] } })).toBe(flagged[0]);
  });

  test("an excluded guard is passed over for that call alone", async () => {
    const { build } = visit();
    const first = await build();
    expect([await build({ guard: { exclude: [first] } }), await build()]).toEqual([sample()[1], first]);
  });

  test("named guards are tried in the caller's order, with no other, and leave the sample alone", async () => {
    await visit().build();
    const before = store.text("guards");
    const fingerprints = [sample()[9], sample()[8]];
    const { build, dialled } = visit();
    expect(await build({ guard: { fingerprints }, ...blocking(fingerprints[0]) })).toBe(fingerprints[1]);
    expect(await build({ guard: { fingerprints }, dial: blocked })).toBe("guards-unreachable");
    expect(await build({ guard: { fingerprints: ["0".repeat(40)] } })).toBe("no-path");
    expect([new Set(dialled), store.text("guards")]).toEqual([new Set(fingerprints), before]);
  });
});

describe("the store", () => {
  test("gives clients that start at the same moment one guard", async () => {
    const used = await Promise.all([visit(), visit(), visit()].map(({ build }) => build()));
    expect(used).toEqual(Array(3).fill(sample()[0]));
  });

  test("shows a running client what another has confirmed", async () => {
    const { build, used } = visit();
    await build();
    const fourth = await visit().build(blocking(...sample().slice(0, 3)));
    expect(await used({ purpose: "directory" })).toContain(fourth);
  });

  test.each(["", "{", "null", "7", '{"version":1,"guards":7}', '{"version":{"valueOf":1,"toString":1}}'])(
    "is rebuilt if it holds %j, from memory where there is any",
    async (damage) => {
      store.write("guards", damage);
      const { build } = visit();
      const first = await build();
      const before = store.text("guards");
      store.write("guards", damage);
      expect([await build(), sample()[0], store.text("guards")]).toEqual([first, first, before]);
    },
  );

  test("keeps the entries that are whole", async () => {
    const whole = { fingerprint: relays[7].fingerprint, addedAt: now };
    const other = { ...whole, fingerprint: relays[8].fingerprint };
    const broken = [null, 5, { ...whole, fingerprint: { toString: 1 } }, { ...other, confirmedAt: "x" }];
    store.write("guards", { version: 1, guards: [...broken, whole, whole] });
    expect([await visit().build(), new Set(sample()).size, sample().length]).toEqual([whole.fingerprint, 20, 20]);
  });

  test("is left alone if a later release wrote it", async () => {
    store.write("guards", '{"version":2}');
    expect([(await visit().used()).size, store.text("guards")]).toEqual([1, '{"version":2}']);
  });

  test.each(["get", "put", "lock"])("may fail in %s, and the client keeps its guard", async (call) => {
    store[call] = () => Promise.reject(new Error("Broken."));
    expect([...(await visit().used())]).toEqual([expect.stringMatching(/^[0-9A-F]{40}$/)]);
  });

  test("is used without its lock if another client never gives that back", async ({ onTestFinished }) => {
    const first = await visit().build();
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    await store.lock("public/guards");
    const building = visit().build();
    await vi.advanceTimersByTimeAsync(10 * SECOND);
    expect(await building).toBe(first);
  });
});

describe("behind a peer", () => {
  test("claims that every guard is down lead to the primary guards alone", async () => {
    const { build, dialled } = visit(true);
    for (let count = 0; count < 5; count++) expect(await build({ dial: blocked })).toBe("guards-unreachable");
    expect(new Set(dialled)).toEqual(new Set(sample().slice(0, 3)));
    expect(stored().filter(({ exploredAt }) => exploredAt)).toEqual([]);
  });

  test.each(["peer-unreachable", "ice-failed", "too-few-peers"])("%s counts against no guard", async (code) => {
    const { build, dialled } = visit(true);
    expect(await build({ dial: () => new TorError(code, "The peer failed.") })).toBe(code);
    await build();
    expect(dialled).toEqual([sample()[0], sample()[0]]);
  });
});
