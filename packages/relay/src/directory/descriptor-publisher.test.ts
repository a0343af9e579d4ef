import { HOUR, MINUTE, SECOND } from "@tearless/base";
import { toByteString } from "@tearless/crypto";
import { DocumentStore } from "@tearless/directory";
import { afterEach, beforeAll, expect, test, vi } from "vitest";
import { DescriptorPublisher } from "./descriptor-publisher.ts";
import { serveDirectory } from "./serve.ts";
import { circuitTo, makeKeys, makeRelay, network, publish, START, settings } from "./testing/made-up-cache.ts";

let keys;
let otherKeys;
let controller;

beforeAll(async () => {
  [keys, otherKeys] = await Promise.all([makeKeys(), makeKeys()]);
});
afterEach(async () => {
  controller.abort();
  await vi.advanceTimersByTimeAsync(0);
  expect(vi.getTimerCount()).toBe(0);
  vi.useRealTimers();
});

async function start(changes = {}, statuses = []) {
  vi.useFakeTimers({ now: START });
  controller = new AbortController();
  const state = { keys, bytes: 0, documents: new DocumentStore(), uploads: [], warnings: [], open: 0 };
  async function open({ fingerprint }) {
    const answer = ({ body }) => {
      state.uploads.push({ fingerprint, text: toByteString(body) });
      return { status: statuses.shift() ?? 200, reason: "Because" };
    };
    const routes = [{ method: "POST", path: /^\/tor\/$/, maxBodySize: 20_000, answer }];
    state.open++;
    return circuitTo(
      (stream) => serveDirectory(stream, { documents: state.documents, clock: Date.now, routes }),
      () => {},
      () => state.open--,
    );
  }
  const publisher = new DescriptorPublisher({
    settings: { ...settings, network: { ...network, testing: false }, ...changes },
    keys: () => state.keys,
    documents: state.documents,
    stats: () => ({ bytesRead: state.bytes, bytesWritten: state.bytes }),
    open,
    clock: () => Date.now(),
    signal: controller.signal,
    log: (level, message) => level === "warn" && state.warnings.push(message),
  });
  let last = await publisher.refresh();
  /** Whether a new descriptor is made at this time. */
  const changesAt = async (time) => {
    vi.setSystemTime(START + time);
    const before = last;
    last = await publisher.refresh();
    return last !== before;
  };
  await vi.advanceTimersByTimeAsync(0);
  return Object.assign(state, { publisher, changesAt });
}

test("signs anew after 18 hours, and when the clock was set back", async () => {
  const { changesAt, publisher } = await start();
  expect([await changesAt(18 * HOUR - 1), await changesAt(18 * HOUR), await changesAt(HOUR)]).toEqual([
    false,
    true,
    true,
  ]);
  expect(publisher.current().published).toBe(START + HOUR);
});

test("signs anew, with a later date, when a key in it or the TAP parameter changes", async () => {
  const state = await start();
  state.keys = { ...keys, link: otherKeys.link };
  expect(await state.changesAt(0)).toBe(false);
  state.keys = { ...keys, onionKeys: otherKeys.onionKeys, onionKeySigner: otherKeys.onionKeySigner };
  expect(await state.changesAt(0)).toBe(true);
  expect(state.publisher.current()).toMatchObject({
    published: START + SECOND,
    ntorKey: otherKeys.onionKeys[0].publicKey,
  });
  state.keys = { ...state.keys, signingCertificate: otherKeys.signingCertificate };
  expect(await state.changesAt(0)).toBe(true);
  await publish(state.documents, { header: ["params publish-dummy-tap-key=0"] });
  expect([await state.changesAt(0), await state.changesAt(0)]).toEqual([true, false]);
});

test("states its first bandwidth at once, and a doubling after three hours", async () => {
  const state = await start();
  const carry = async (bytes) => {
    state.bytes += bytes;
    await vi.advanceTimersByTimeAsync(10 * SECOND);
    return (await state.publisher.refresh()).bandwidth.observed;
  };
  expect([await carry(10_000), await carry(50_000)]).toEqual([1000, 1000]);
  await state.changesAt(3 * HOUR + MINUTE);
  expect(state.publisher.current().bandwidth.observed).toBe(5000);
});

test.each([
  ["leaves it out", undefined, true],
  ["calls it stale", "Running StaleDesc", true],
  ["lists it", "Running", false],
])("90 minutes on, a consensus that %s", async (_, flags, isAnew) => {
  const state = await start({ publishes: true });
  await publish(state.documents, {
    validAfter: START + HOUR,
    relays: flags ? [makeRelay(1, { fingerprint: keys.fingerprint, flags })] : [],
  });
  expect([await state.changesAt(89 * MINUTE), await state.changesAt(90 * MINUTE)]).toEqual([false, isAnew]);
});

test("uploads to each authority, again after a failure, and not again after a refusal", async () => {
  const state = await start({ publishes: true }, [200, 503, 400]);
  await vi.advanceTimersByTimeAsync(10 * MINUTE);
  const { bytes, extraInfo } = state.publisher.current();
  const [first, second, third] = network.authorities.map(({ fingerprint }) => fingerprint);
  const text = toByteString(bytes) + toByteString(extraInfo);
  expect(state.uploads).toEqual([first, second, third, second].map((fingerprint) => ({ fingerprint, text })));
  expect(state.warnings).toEqual([`Authority ${third} refused this relay's descriptor: "Because"`]);
  expect(state.open).toBe(0);
});

test("a newer descriptor ends the retries of the one before", async () => {
  const state = await start({ publishes: true }, [503, 503, 503]);
  await state.changesAt(18 * HOUR);
  await vi.advanceTimersByTimeAsync(10 * MINUTE);
  expect(state.uploads.map(({ text }) => text.includes("published 2026-01-01 18"))).toEqual([
    false,
    false,
    false,
    true,
    true,
    true,
  ]);
});

test.each([[{ publishes: false }], [{ publishes: true, isBridge: true }]])(
  "uploads nothing with %j",
  async (changes) => {
    const state = await start(changes);
    expect(await state.changesAt(18 * HOUR)).toBe(true);
    await vi.advanceTimersByTimeAsync(MINUTE);
    expect(state.uploads).toEqual([]);
  },
);

test("is no longer published once the consensus requires a protocol that the relay lacks", async () => {
  const state = await start({ publishes: true });
  await publish(state.documents, { header: ["required-relay-protocols Link=4-5 Relay=2,40"] });
  expect(state.uploads.splice(0)).toHaveLength(3);
  expect(await state.changesAt(18 * HOUR)).toBe(true);
  await vi.advanceTimersByTimeAsync(0);
  expect([state.uploads, state.warnings]).toEqual([[], [expect.stringContaining("requires Relay=40.")]]);
});
