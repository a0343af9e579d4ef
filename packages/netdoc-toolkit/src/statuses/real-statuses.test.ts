import { expect, test } from "vitest";
import { sharedData } from "../../../netdoc/src/testing/shared-data.ts";
import { digestsOf, parseDocument, parseDocuments, verifyDocument } from "../index.ts";

async function tally(document, options) {
  const counts = {};
  for (const { name, status } of await verifyDocument(document, { at: document.validAfter, ...options })) {
    counts[`${name} ${status}`] = (counts[`${name} ${status}`] ?? 0) + 1;
  }
  return counts;
}

test.for([
  ["2026-01-19/consensus-microdesc-1800", 9875, { "signature good": 9 }],
  ["2026-01-19/consensus-microdesc-2000", 9873, { "signature good": 9 }],
  ["2026-02-22/consensus-microdesc", 9678, { "signature good": 6, "signature unchecked": 3 }],
])("%s has %i relays, and a majority by January's certificates", async ([file, relays, signatures], context) => {
  const consensus = parseDocument(sharedData(context, file));
  const related = parseDocuments(sharedData(context, "2026-01-19/certs"));
  expect(consensus.relays).toHaveLength(relays);
  expect(await tally(consensus, { related })).toEqual({ ...signatures, "majority good": 1, "validity good": 1 });
});

test("February's consensus lists all 450 microdescriptors", async (context) => {
  const { relays } = parseDocument(sharedData(context, "2026-02-22/consensus-microdesc"));
  const listed = new Set(relays.map(({ microdescriptorDigest }) => microdescriptorDigest));
  const digests = await Promise.all(parseDocuments(sharedData(context, "2026-02-22/microdescs")).map(digestsOf));
  expect(digests.filter(({ sha256 }) => listed.has(sha256))).toHaveLength(450);
});

test("reading the full flavour's entries in one step gives what reading them by line does", (context) => {
  const text = Buffer.from(sharedData(context, "2020-02-29/consensus-ns")).toString();
  const printed = (input) => parseDocument(input).relays.map((relay) => JSON.stringify(relay));
  const usual = printed(text);
  expect(printed(text.replaceAll("\nr ", "\nr  ")).map((relay, index) => relay === usual[index] || relay)).toEqual(
    usual.map(() => true),
  );
});

test("a test network's votes and consensuses hold", async (context) => {
  const read = (file) => parseDocuments(sharedData(context, `testnet-0.4.9/${file}`));
  const related = read("cached-certs");
  const network = related
    .map(({ fingerprint: id }) => `DirAuthority a orport=1 v3ident=${id} 192.0.2.1:80 ${id}\n`)
    .join("");
  const documents = ["v3-status-votes", "cached-consensus", "cached-microdesc-consensus"].flatMap(read);
  expect(documents).toHaveLength(6);
  for (const document of documents) {
    const outcomes = Object.keys(await tally(document, { related, network }));
    expect(outcomes).toContain("signature good");
    expect(outcomes.filter((each) => !each.endsWith(" good"))).toEqual([]);
  }
});

test("a cropped vote has a good certificate and a bad signature", async (context) => {
  const counts = await tally(parseDocument(sharedData(context, "samples/metrics_vote")), {});
  expect(counts).toMatchObject({ "certificate-signature good": 1, "signature bad": 1 });
});
