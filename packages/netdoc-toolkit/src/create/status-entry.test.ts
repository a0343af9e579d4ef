import { expect, test } from "vitest";
import { sharedData } from "../../../netdoc/src/testing/shared-data.ts";
import { RELAY } from "../descriptors/testing/outcomes.ts";
import { createDescriptors, parseDocument, parseDocuments, statusEntryOf } from "../index.ts";

const entriesOf = (bytes: Uint8Array) =>
  Promise.all(parseDocuments(bytes, { type: "server-descriptor" }).map(statusEntryOf));

test("the weight is the lesser of the average and the observed, in kilobytes, up to 10 MB", async () => {
  const { keys, extraInfo } = await createDescriptors(RELAY);
  const weigh = async (average: number, observed: number) => {
    const { server } = await createDescriptors({ ...RELAY, keys, bandwidth: { average, burst: 1, observed } });
    return (await statusEntryOf(server)).bandwidth;
  };
  expect([await weigh(2999, 9000), await weigh(9000, 3000), await weigh(2e7, 2e7)]).toEqual([2, 3, 10_000]);
  await expect(statusEntryOf(extraInfo as never)).rejects.toMatchObject({ code: "bad-argument" });
});

test("agrees with C tor's votes", async (context) => {
  const ours = await entriesOf(sharedData(context, "testnet-0.4.9/cached-descriptors.new"));
  const votes = parseDocuments(sharedData(context, "testnet-0.4.9/v3-status-votes"), { type: "network-status-vote-3" });
  const theirs = votes.flatMap(({ relays }) => relays);
  expect(theirs.length).toBeGreaterThan(6);
  for (const { microdescriptorDigests, stats, ...entry } of theirs) {
    expect(ours).toContainEqual({ ...entry, flags: [] });
  }
});

test("agrees with a public consensus, but for what the authorities judge", async (context) => {
  const ours = await entriesOf(sharedData(context, "2020-02-29/server-descriptors"));
  const consensus = parseDocument(sharedData(context, "2020-02-29/consensus-ns"), {
    type: "network-status-consensus-3",
  });
  const listed = new Map(consensus.relays.map((entry) => [entry.descriptorDigest, entry]));
  const common = ours.filter(({ descriptorDigest }) => listed.has(descriptorDigest));
  expect(common.length).toBeGreaterThan(100);
  for (const { flags, bandwidth, isUnmeasured, ed25519Identity, protocols, orAddresses, ...entry } of common) {
    expect(listed.get(entry.descriptorDigest)).toMatchObject({ ...entry, ...(protocols && { protocols }) });
  }
});
