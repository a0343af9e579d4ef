import { DAY, HOUR, MINUTE, TorError } from "@tearless/base";
import { serveDirectory } from "@tearless/relay";
import { afterEach, beforeAll, expect, test, vi } from "vitest";
import { makeAuthority } from "../../../netdoc/src/testing/made-up-directory.ts";
import {
  bytesOf,
  circuitTo,
  describeRelay,
  makeKeys,
  makeRelay,
  network,
  publish,
  START,
} from "../../../relay/src/directory/testing/made-up-cache.ts";
import { DocumentStore } from "./document-store.ts";
import { mirrorDocuments } from "./mirror.ts";

/** The mirror's pauses end when a test says so. Deadlines and turns use other functions. */
const pauses = vi.hoisted(() => []);
vi.mock("@tearless/base", async (original) => {
  const base = await original();
  const sleep = (milliseconds, signal) =>
    signal
      ? base.abortable(new Promise((end) => pauses.push({ milliseconds, end })), signal)
      : base.sleep(milliseconds);
  return { ...base, sleep };
});

const relays = [1, 2, 3, 4].map((index) => makeRelay(index));
let descriptors;
let stop;

beforeAll(async () => {
  descriptors = [await describeRelay(await makeKeys())];
});
afterEach(() => stop());

async function start(published, options = {}) {
  const state = {
    now: START,
    source: new DocumentStore(),
    documents: new DocumentStore(),
    asked: [],
    requests: [],
    open: 0,
    failures: 0,
    warnings: [],
    ...options,
  };
  await publish(state.source, published);
  const controller = new AbortController();
  const clock = () => state.now;
  async function open({ fingerprint }) {
    state.asked.push(fingerprint);
    if (state.failures-- > 0) throw new TorError("relay-unreachable", "It is down.");
    state.open++;
    const serve = (stream) =>
      serveDirectory(stream, { documents: state.source, own: () => undefined, clock, routes: state.routes });
    return circuitTo(
      serve,
      (text) => state.requests.push(text),
      () => state.open--,
    );
  }
  const log = (level, message) => level === "warn" && state.warnings.push(message);
  const running = mirrorDocuments({
    documents: state.documents,
    network,
    open,
    clock,
    log,
    signal: controller.signal,
    isBridge: state.isBridge,
  });
  stop = async () => {
    controller.abort();
    await running;
    pauses.length = 0;
    expect(state.open).toBe(0);
  };
  const paused = () => vi.waitUntil(() => pauses[0], { timeout: 20_000, interval: 2 });
  state.pause = (await paused()).milliseconds;
  state.nextRound = async () => {
    state.now += Math.ceil(state.pause);
    state.requests.length = state.asked.length = 0;
    pauses.shift().end();
    state.pause = (await paused()).milliseconds;
  };
  state.untilAsked = async () => {
    do await state.nextRound();
    while (state.asked.length === 0);
  };
  return state;
}

const missing = (store) => ["microdesc", "ns"].flatMap((flavour) => store.descriptors(flavour).missing());

test("fetches everything from an authority, and then by diff only what is new, on a cache's schedule", async () => {
  const state = await start({ relays: relays.slice(1), descriptors }, { failures: 2 });
  const { documents, source } = state;
  expect(state.asked.toSorted()).toEqual(network.authorities.map(({ fingerprint }) => fingerprint).sort());
  expect(documents.descriptors("ns").get(descriptors[0].digest)).toEqual(descriptors[0].bytes);
  expect([missing(documents), documents.certificates.length, state.warnings]).toEqual([[], 3, []]);

  await publish(source, { validAfter: START + HOUR, relays, descriptors });
  await state.untilAsked();
  expect(state.now - START).toBeGreaterThanOrEqual(62 * MINUTE);
  expect(state.now - START).toBeLessThan(93 * MINUTE);
  expect(state.requests).toEqual([
    expect.stringMatching(/consensus-microdesc\/.*X-Or-Diff-From-Consensus/s),
    expect.stringMatching(/^GET \/tor\/micro\/d\/[^-]{43}\.z /),
    expect.stringMatching(/consensus\/.*X-Or-Diff-From-Consensus/s),
  ]);
  expect([documents.consensus.bytes, documents.fullConsensus.bytes]).toEqual([
    source.consensus.bytes,
    source.fullConsensus.bytes,
  ]);
});

test("a bridge asks later, and keeps to one listed cache", async () => {
  const state = await start({ relays }, { isBridge: true });
  const asked = [];
  for (let round = 0; round < 5; round++) {
    const held = state.documents.consensus.validAfter;
    await publish(state.source, { validAfter: held + 2 * HOUR, relays });
    await state.untilAsked();
    expect(state.now - held).toBeGreaterThanOrEqual(105 * MINUTE);
    asked.push(...state.asked);
  }
  expect(new Set(asked).size).toBe(1);
  expect(relays.map(({ fingerprint }) => fingerprint)).toContain(asked[0]);
});

const many = Array.from({ length: 60 }, (_, index) => makeRelay(index, { bandwidth: index < 57 ? 0 : 1000 }));
const listed = (asked) => new Set(asked.filter((each) => many.some(({ fingerprint }) => fingerprint === each)));

async function askedInRounds(state, rounds) {
  const asked = [];
  for (let round = 0; round < rounds; round++) {
    await state.untilAsked();
    asked.push(...state.asked);
  }
  return listed(asked);
}

test("a bridge draws its caches by weight, and keeps them through an outage", async () => {
  const state = await start({ relays: many }, { isBridge: true });
  state.failures = Number.POSITIVE_INFINITY;
  expect(await askedInRounds(state, 8)).toEqual(listed(many.slice(57).map(({ fingerprint }) => fingerprint)));
});

test("a bridge shows itself to three caches and no more while none has a new consensus", async () => {
  const state = await start({ relays: many.map((relay) => ({ ...relay, bandwidth: 1 })) }, { isBridge: true });
  expect((await askedInRounds(state, 20)).size).toBe(3);
});

test("a bridge replaces a cache that is no longer a guard", async () => {
  const state = await start({ relays }, { isBridge: true });
  const [first] = await askedInRounds(state, 1);
  const demoted = relays.map((relay) => (relay.fingerprint === first ? { ...relay, flags: "Running Valid" } : relay));
  await publish(state.source, { validAfter: START + 2 * HOUR, relays: demoted });
  await askedInRounds(state, 1);
  state.failures = Number.POSITIVE_INFINITY;
  const asked = await askedInRounds(state, 1);
  expect([asked.size, asked.has(first)]).toEqual([3, false]);
});

test.each(["microdesc", "ns"])("never serves a %s consensus that other authorities signed", async (flavour) => {
  const text = (await publish(new DocumentStore(), { signers: [makeAuthority({ expires: START + DAY })] }))[flavour];
  const answer = () => ({ status: 200, body: { length: 1, documents: [bytesOf(text)] } });
  const routes = [{ method: "GET", path: flavour === "ns" ? /consensus\// : /consensus-microdesc/, answer }];
  const state = await start({ relays }, { routes });
  await state.nextRound();
  expect(state.documents.served(flavour)).toBeUndefined();
  expect(state.warnings).toEqual([expect.stringContaining("signed by 0 of the 3")]);
  state.routes = [];
  await state.nextRound();
  expect(state.documents.served(flavour).consensus.validAfter).toBe(START);
});

test("asks again for descriptors that came wrong, before the next consensus is due", async () => {
  const answer = () => ({
    status: 200,
    body: { length: 1, documents: [bytesOf("onion-key\nntor-onion-key forged\n")] },
  });
  const state = await start({ relays }, { routes: [{ method: "GET", path: /micro\/d/, answer }] });
  expect(missing(state.documents)).toHaveLength(4);
  state.routes = [];
  await state.nextRound();
  expect(state.now - START).toBeLessThan(2 * MINUTE);
  expect([missing(state.documents), state.requests.length]).toEqual([[], 1]);
});
