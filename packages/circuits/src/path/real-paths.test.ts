import { expect, test, vi } from "vitest";
import { seeded } from "../../../directory/src/testing/directories.ts";
import { sharedData } from "../../../netdoc/src/testing/shared-data.ts";
import { GuardSample } from "../first-hop/guard-sample.ts";
import { pathFrom } from "./choose.ts";
import { allows, completeNetwork } from "./testing/real-network.ts";

const TARGETS = [
  { port: 443, ipv6: false },
  { port: 80, ipv6: false },
  { port: 22, ipv6: false },
  { port: 443, ipv6: true },
];
const POSITIONS = ["guard", "middle", "exit"];
/** The positions whose relays are known when each is drawn. */
const EARLIER = [[], [0, 2], [0]];
/** A fit is refused when its chi-square is this many standard deviations from its mean. */
const MAX_DEVIATIONS = 4;

// Whichever test runs first draws the paths.
vi.setConfig({ testTimeout: 180_000 });
let prepared;
async function prepare(context) {
  const text = (name) => Buffer.from(sharedData(context, `2026-02-22/${name}`)).toString("latin1");
  const documents = [text("consensus-microdesc"), text("microdescs")];
  prepared ??= completeNetwork(...documents).then((network) => ({ ...network, paths: drawPaths(network, 100_000) }));
  return prepared;
}

/** Each is the first path of a new client, as three indexes. The targets take turns. */
function drawPaths({ directory, now, relays }, count, testing = false) {
  const random = seeded(20260222);
  const indexes = new Map(relays.map(({ fingerprint }, index) => [fingerprint, index]));
  return Array.from({ length: count }, (_, turn) => {
    const sample = new GuardSample(undefined, directory, now, random);
    sample.fill(() => true);
    const context = { directory, testing, target: TARGETS[turn % TARGETS.length], random };
    return pathFrom(context, directory.status(sample.primary()[0]), 3).map(({ fingerprint }) =>
      indexes.get(fingerprint),
    );
  });
}

/** path-spec, "Path selection and constraints", and guard-spec. Indexed by target, position and relay. */
function eligibility({ relays }) {
  const mayStand = ({ flags, descriptor }, position, target) => {
    const needed = ["Running", "Valid", "Fast", ...(target.port === 22 ? ["Stable"] : [])];
    if (position === "guard") needed.push("Guard", "Stable", "V2Dir");
    if (!needed.every((flag) => flags.includes(flag))) return false;
    if (position !== "middle" && flags.includes("MiddleOnly")) return false;
    return position !== "exit" || (!flags.includes("BadExit") && allows(descriptor, target));
  };
  return TARGETS.map((target) => POSITIONS.map((position) => relays.map((relay) => mayStand(relay, position, target))));
}

function breaches(network, paths) {
  const eligible = eligibility(network);
  const { kin } = network;
  return paths.filter(([guard, middle, exit], turn) => {
    const isRelated = kin[guard].has(middle) || kin[guard].has(exit) || kin[middle].has(exit);
    return isRelated || ![guard, middle, exit].every((relay, hop) => eligible[turn % TARGETS.length][hop][relay]);
  });
}

function specifiedWeight({ flags, bandwidth }, hop, weights) {
  const [isGuard, isExit] = [flags.includes("Guard"), flags.includes("Exit") && !flags.includes("BadExit")];
  const kind = isGuard && isExit ? "d" : isGuard ? "g" : isExit ? "e" : "m";
  return bandwidth * weights[`W${"gme"[hop]}${kind}`] * (flags.includes("V2Dir") ? weights[`W${kind}b`] / 10_000 : 1);
}

/** How often each relay should stand at `hop`: on each path, its share among the relays that the earlier hops leave. */
function expectedCounts(network, hop, weights = network.weights) {
  const { relays, paths, kin } = network;
  const expected = new Float64Array(relays.length);
  for (const [targetIndex, eligible] of eligibility(network).entries()) {
    const weight = Float64Array.from(relays, (relay, index) =>
      eligible[hop][index] ? specifiedWeight(relay, hop, weights) : 0,
    );
    const total = weight.reduce((sum, each) => sum + each);
    let scale = 0;
    for (let turn = targetIndex; turn < paths.length; turn += TARGETS.length) {
      const [first = new Set(), second = []] = EARLIER[hop].map((other) => kin[paths[turn][other]]);
      const barred = [...first];
      for (const index of second) if (!first.has(index)) barred.push(index);
      const left = barred.reduce((sum, index) => sum - weight[index], total);
      scale += 1 / left;
      for (const index of barred) expected[index] -= weight[index] / left;
    }
    for (const index of relays.keys()) expected[index] += weight[index] * scale;
  }
  return expected;
}

/** Pearson's chi-square, in standard deviations from its mean. Relays are pooled, by rank, until `least` are expected. */
function deviation({ paths }, hop, expected, least) {
  const seen = new Float64Array(expected.length);
  for (const path of paths) seen[path[hop]]++;
  let [chiSquare, freedom, binSeen, binExpected] = [0, -1, 0, 0];
  for (const index of [...expected.keys()].sort((first, second) => expected[first] - expected[second])) {
    binSeen += seen[index];
    binExpected += expected[index];
    if (binExpected < least) continue;
    chiSquare += (binSeen - binExpected) ** 2 / binExpected;
    [freedom, binSeen, binExpected] = [freedom + 1, 0, 0];
  }
  return Math.abs(chiSquare - freedom) / Math.sqrt(2 * freedom);
}

/** Small bins show a fault in single relays, and large ones a slight fault in many. */
function misfit(network, hop, weights) {
  const expected = expectedCounts(network, hop, weights);
  return Math.max(...[10, 1000].map((least) => deviation(network, hop, expected, least)));
}

test("100,000 paths through a real consensus break no rule", async (context) => {
  const network = await prepare(context);
  expect([network.relays.length, network.relays.filter(({ isReal }) => isReal).length]).toEqual([9678, 450]);
  expect(network.paths).toHaveLength(100_000);
  expect(breaches(network, network.paths)).toEqual([]);
});

test("the checker finds paths that ignore subnets, or that run backwards", async (context) => {
  const network = await prepare(context);
  expect(breaches(network, drawPaths(network, 2000, true))).not.toEqual([]);
  const backwards = network.paths.slice(0, 100).map((path) => path.toReversed());
  expect(breaches(network, backwards).length).toBeGreaterThan(50);
});

test.for([0, 1, 2])("the relays at hop %i fit the specified weights", async (hop, context) => {
  expect(misfit(await prepare(context), hop)).toBeLessThan(MAX_DEVIATIONS);
});

test.for([
  [0, "Wgd"],
  [1, "Wmg"],
  [2, "Wed"],
])("the relays at hop %i do not fit if %s is a quarter less", async ([hop, name], context) => {
  const network = await prepare(context);
  const weights = { ...network.weights, [name]: network.weights[name] * 0.75 };
  expect(misfit(network, hop, weights)).toBeGreaterThan(MAX_DEVIATIONS);
});
