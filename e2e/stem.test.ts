/** The toolkit against Debian's python3-stem, field by field: on real documents, and on what the test network writes. */

import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { digestsOf, parseDocument, parseDocuments, verifyDocument } from "@tearless/netdoc/toolkit";
import { describe, expect, inject, test, vi } from "vitest";
import { Comparison } from "./src/stem/compare.ts";
import { readWithStem } from "./src/stem/read.ts";
import { VIEWS } from "./src/stem/views.ts";

const DATA = fileURLToPath(new URL("../../shared/data", import.meta.url));

/** Every other file there is compared. */
const NOT_DOCUMENTS = ["README.md", "samples/consdiff-diff1.txt"];

async function compare(bytes, views = VIEWS) {
  const stem = await readWithStem(bytes);
  const documents = parseDocuments(bytes);
  expect(documents.length).toBeGreaterThan(0);
  expect(documents.length).toBe(stem.documents.length);
  const comparison = new Comparison();
  for (const [index, theirs] of stem.documents.entries()) {
    const ours = { ...documents[index], digests: await digestsOf(documents[index]) };
    comparison.objects(ours, theirs, views[theirs.$class] ?? {}, `${theirs.$class} ${index}`);
  }
  return comparison;
}

async function expectAgreement(bytes, { annotate }) {
  const { failures, explained, agreed } = await compare(bytes);
  expect(failures).toEqual([]);
  expect(agreed).toBeGreaterThan(0);
  await annotate(`${agreed} values agree.`);
  for (const [reason, count] of explained) await annotate(`${count} differ: ${reason}`);
}

describe.concurrent("the test network", () => {
  const network = inject("network");
  const authorities = network.nodes.filter(({ role }) => role === "authority");
  const get = async (path, { dirPort } = authorities[0]) => {
    const response = await fetch(`http://127.0.0.1:${dirPort}/tor/${path}`);
    const bytes = new Uint8Array(await response.arrayBuffer());
    if (!response.ok) throw new Error(`The authority answered ${response.status} for ${path}.`);
    return bytes;
  };
  const statuses = async (bytes, ...others) => {
    const document = parseDocument(bytes);
    const related = [...parseDocuments(await get("keys/all")), ...others];
    const checks = await verifyDocument(document, { related, network: network.torrc, at: document.validAfter });
    return new Set(checks.map(({ name, status }) => `${name} ${status}`));
  };

  test("agrees on detached signatures, which hold and name the pending consensus", async (context) => {
    // An authority has them only for the last four seconds of each period.
    const [bytes, consensus] = await vi.waitFor(
      async () => {
        const signatures = await get("status-vote/next/consensus-signatures");
        const pending = parseDocument(await get("status-vote/next/consensus"));
        expect(parseDocument(signatures).validAfter).toEqual(pending.validAfter);
        return [signatures, pending];
      },
      { timeout: 100_000, interval: 250 },
    );
    await expectAgreement(bytes, context);
    // The other flavour is not served until it is current.
    expect(await statuses(bytes, consensus)).toEqual(
      new Set(["signature good", "consensus-digest good", "consensus-digest unchecked"]),
    );
  });

  test.for(["consensus", "consensus-microdesc"])("agrees on the %s, which a majority signed", async (name, context) => {
    const bytes = await get(`status-vote/current/${name}`);
    await expectAgreement(bytes, context);
    expect(await statuses(bytes)).toEqual(new Set(["signature good", "majority good", "validity good"]));
  });

  test("agrees on the votes, which pass every check", async (context) => {
    // C tor replaces this file in one step.
    const bytes = readFileSync(join(authorities[0].directory, "v3-status-votes"));
    await expectAgreement(bytes, context);
    for (const vote of parseDocuments(bytes)) {
      const checks = await verifyDocument(vote, { network: network.torrc, at: vote.validAfter });
      expect(checks.filter(({ status }) => status !== "good")).toEqual([]);
      expect(checks.map(({ name }) => name)).toContain("signature");
    }
  });

  test.for(["server/all", "extra/all", "keys/all"])("agrees on %s", async (path, context) => {
    await expectAgreement(await get(path), context);
  });

  test("agrees on the microdescriptors", async (context) => {
    const { relays } = parseDocument(await get("status-vote/current/consensus-microdesc"));
    const digests = relays.slice(0, 90).map(({ microdescriptorDigest }) => microdescriptorDigest);
    await expectAgreement(await get(`micro/d/${digests.join("-")}`), context);
  });
});

describe.concurrent("real documents", { timeout: 600_000 }, () => {
  const files = (existsSync(DATA) ? readdirSync(DATA, { recursive: true, withFileTypes: true }) : [])
    .filter((entry) => !entry.isDirectory())
    .map((entry) => relative(DATA, join(entry.parentPath, entry.name)));

  test("leaves out only the files that hold no document", (context) => {
    if (files.length === 0) context.skip("There are no real Tor documents in ../shared/data.");
    for (const file of NOT_DOCUMENTS) {
      expect(() => parseDocuments(readFileSync(join(DATA, file)))).toThrow(/no Tor directory document|consensus diff/);
    }
  });

  test.for(files.filter((file) => !NOT_DOCUMENTS.includes(file)))("agrees on %s", async (file, context) => {
    await expectAgreement(readFileSync(join(DATA, file)), context);
  });
});

test("the comparison fails on a wrong value, and on an attribute that it has no rule for", async () => {
  const bytes = Buffer.from("published 2020-01-01 00:00:00\n");
  const { routers: _, ...view } = VIEWS.BridgeNetworkStatusDocument;
  const { failures } = await compare(bytes, { BridgeNetworkStatusDocument: { ...view, published: () => 1 } });
  expect(failures.sort()).toEqual([
    "BridgeNetworkStatusDocument 0.published: we have 1, and stem has 1577836800000",
    "BridgeNetworkStatusDocument 0.routers: neither compared nor explained; stem has {}",
  ]);
});
