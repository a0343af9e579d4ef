/** The toolkit against Debian's python3-stem, field by field: on real documents, and on what the test network writes. */

import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { randomBytes } from "@tearless/crypto";
import { OnionIdentity, writeOnionDescriptor } from "@tearless/netdoc/onion";
import {
  decryptOnionDescriptor,
  digestsOf,
  exitPolicyOf,
  parseDocument,
  parseDocuments,
  verifyDocument,
} from "@tearless/netdoc-toolkit";
import { describe, expect, inject, test, vi } from "vitest";
import { makeOnionDescriptorV2 } from "../packages/netdoc/src/testing/made-up-onion-v2.ts";
import { sharedData } from "../packages/netdoc/src/testing/shared-data.ts";
import { Comparison } from "./src/stem/compare.ts";
import { askStem, readWithStem } from "./src/stem/read.ts";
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

describe.concurrent("onion descriptors and exit policies", () => {
  test("agrees on the outer layer of C tor's descriptor, and on one of version 2", async (context) => {
    const fromTor = new URL("../packages/netdoc/src/onion/testing/c-tor-descriptor.txt", import.meta.url);
    await expectAgreement(readFileSync(fromTor), context);
    await expectAgreement(Buffer.from(makeOnionDescriptorV2().text), context);
  });

  // stem takes no client's key, which C tor's descriptor above needs.
  test("agrees on the decrypted layers", async () => {
    const service = await OnionIdentity.fromSeed(randomBytes(32));
    const identity = await service.blind({
      number: 1,
      length: 1440,
      sharedRandom: randomBytes(32),
      sharedRandomSince: 0,
    });
    const introductionPoints = Array.from({ length: 3 }, () => ({
      specifiers: [6, 18, 20, 32].map((length, type) => ({ type, value: randomBytes(length) })),
      ntorKey: randomBytes(32),
      authKey: randomBytes(32),
      encryptionKey: randomBytes(32),
    }));
    const bytes = await writeOnionDescriptor({
      identity,
      revisionCounter: 7n,
      now: 0,
      introductionPoints,
      increment: 31,
    });
    const ours = await decryptOnionDescriptor(parseDocument(bytes), { address: service.address });
    expect(ours).toMatchObject(await askStem(bytes, "onion", service.address));
  });

  test("agrees on where real relays exit to", async (context) => {
    const bytes = sharedData(context, "2020-02-29/server-descriptors");
    const targets = ["192.0.2.1", "10.1.2.3", "8.8.8.8"].flatMap((address) =>
      [22, 25, 53, 80, 443, 6881, 65535].map((port) => ({ address, port })),
    );
    const ours = parseDocuments(bytes)
      .map(exitPolicyOf)
      .map((policy) => targets.map(({ address, port }) => policy.allows(address, port)));
    expect(new Set(ours.flat()).size).toBe(2);
    expect(ours).toEqual(await askStem(bytes, "policies", ...targets.map(({ address, port }) => `${address}:${port}`)));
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
