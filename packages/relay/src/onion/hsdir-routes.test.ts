import { DAY, HOUR } from "@tearless/base";
import { fromByteString, randomBytes, toBase64, toByteString } from "@tearless/crypto";
import { DocumentStore, postDocument, requestDocument } from "@tearless/directory";
import { OnionIdentity, writeOnionDescriptor } from "@tearless/netdoc/onion";
import { afterEach, expect, test, vi } from "vitest";
import { serveDirectory } from "../directory/serve.ts";
import { never } from "../testing/rig.ts";
import { onionRig } from "./testing/onion-rig.ts";

const period = { number: 20_000, length: 1440, sharedRandomSince: 0 };
const newService = async () => (await OnionIdentity.fromSeed(randomBytes(32))).blind(period);
const service = await newService();
const descriptor = (changes = {}) =>
  writeOnionDescriptor({ identity: service, revisionCounter: 1n, now: Date.now(), introductionPoints: [], ...changes });
const post = async (circuit, bytes) => (await postDocument(circuit, "/tor/hs/3/publish", bytes, never)).status;
const get = (circuit, key = toBase64(service.blindedKey).slice(0, 43)) =>
  requestDocument(circuit, { path: `/tor/hs/3/${key}`, limit: 50_000 }, never);
afterEach(() => void vi.useRealTimers());

/** All three routers share one cache of documents, as on the embedded network. */
async function open(options = {}) {
  const documents = new DocumentStore();
  const network = onionRig({
    ...options,
    serveDirectory: (stream, peer, routes) => serveDirectory(stream, { documents, clock: Date.now, peer, routes }),
  });
  return { network, circuit: await network.client() };
}

test("serves what was published under its blinded key, and only at that relay", async () => {
  const { network, circuit } = await open();
  const bytes = await descriptor();
  expect(await get(circuit)).toBeUndefined();
  expect(await post(await network.service(), bytes.slice())).toBe(200);
  expect([await get(circuit), await get(circuit, toBase64(service.blindedKey))]).toEqual([bytes, bytes]);
  for (const key of [toBase64(randomBytes(32)), "short", "*".repeat(43)])
    expect(await get(circuit, key)).toBeUndefined();
  expect(await get(await network.beyond())).toBeUndefined();
  const events = { descriptorStored: 1, descriptorServed: 2, descriptorMissing: 2 };
  expect(network.stats().onion).toMatchObject({ descriptors: 1, descriptorBytes: bytes.length + 512, events });
});

test("answers 503 on a first hop", async () => {
  const { network, circuit } = await open();
  const direct = await network.direct();
  expect([await post(direct, await descriptor()), await post(circuit, await descriptor())]).toEqual([503, 200]);
  await expect(get(direct)).rejects.toThrow("503");
});

test("takes only a higher revision, also beyond 53 bits", async () => {
  const { circuit } = await open();
  const all = await Promise.all([0n, 1n, 1n, 0n].map((step) => descriptor({ revisionCounter: 2n ** 60n + step })));
  const statuses = [];
  for (const bytes of all) statuses.push(await post(circuit, bytes.slice()));
  expect([statuses, await get(circuit)]).toEqual([[200, 200, 400, 400], all[1]]);
});

test("refuses one that is altered, forged, expired, cut short or empty, and keeps what it has", async () => {
  const { network, circuit } = await open();
  const held = await descriptor();
  await post(circuit, held.slice());
  const forger = { ...service, signer: { ...(await newService()).signer, publicKey: service.blindedKey } };
  const bad = [
    fromByteString(toByteString(held).replace("revision-counter 1", "revision-counter 2")),
    await descriptor({ revisionCounter: 2n, identity: forger }),
    await descriptor({ revisionCounter: 2n, now: Date.now() - 4 * DAY }),
    (await descriptor({ revisionCounter: 2n })).slice(0, -20),
    new Uint8Array(0),
  ];
  for (const bytes of bad) expect(await post(circuit, bytes)).toBe(400);
  expect([await get(circuit), network.stats().onion.events.descriptorRefused]).toEqual([held, 5]);
});

test("takes only what is under the consensus's size", async () => {
  const [bytes, parameters] = [await descriptor(), {}];
  const { circuit } = await open({ parameters });
  const statuses = [];
  for (const margin of [-1, 0, 1]) {
    Object.assign(parameters, { HSV3MaxDescriptorSize: bytes.length + margin });
    statuses.push(await post(circuit, bytes.slice()));
  }
  expect(statuses).toEqual([400, 400, 200]);
});

test("keeps it for the three hours that it states", async () => {
  vi.useFakeTimers({ toFake: ["Date"] });
  const { circuit } = await open();
  await post(circuit, await descriptor());
  vi.advanceTimersByTime(3 * HOUR - 1);
  expect(await get(circuit)).toBeDefined();
  vi.advanceTimersByTime(1);
  expect(await get(circuit)).toBeUndefined();
});

test("without the role, it takes nothing", async () => {
  const { circuit } = await open({ settings: { onionRoles: ["introduction", "rendezvous"] } });
  expect([await post(circuit, await descriptor()), await get(circuit)]).toEqual([400, undefined]);
});
