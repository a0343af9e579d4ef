// A relay's descriptors and its mirror against C tor. Uploads go to an authority of this file's own.
import { SECOND } from "@tearless/base";
import { toByteString } from "@tearless/crypto";
import { DocumentStore, mirrorDocuments, requestDocument } from "@tearless/directory";
import { ExitPolicy, parseNetwork } from "@tearless/netdoc";
import { dialTcp } from "@tearless/node";
import { Circuit, fastHandshake, openLink } from "@tearless/protocol";
import { buildDescriptors } from "@tearless/relay";
import { afterAll, beforeAll, expect, inject, onTestFinished, test, vi } from "vitest";
import { uploadDescriptor } from "../packages/relay/src/directory/descriptor-publisher.ts";
import { makeKeys, settings } from "../packages/relay/src/directory/testing/made-up-cache.ts";
import { freePort, relayLines, startTor, temporaryDirectory } from "./src/network/index.ts";
import { makeAuthorityIdentity, makeRelayIdentity } from "./src/network/keys.ts";
import { authorityLines, networkTorrc } from "./src/network/torrc.ts";

const shared = inject("network");
const stop = new AbortController();
const { signal } = stop;
const links = [];
let [directory, tor, authority] = [];

async function open(relay) {
  const link = await openLink(await dialTcp(relay.ipv4, signal), {
    relay,
    endpoint: relay.ipv4,
    clock: Date.now,
    signal,
  });
  links.push(link);
  return Circuit.create(link, fastHandshake(), signal);
}

beforeAll(async () => {
  directory = await temporaryDirectory("authority");
  const [fingerprint, v3Identity] = [
    await makeRelayIdentity(directory.path),
    await makeAuthorityIdentity(directory.path),
  ];
  const [orPort, dirPort] = [await freePort(), await freePort()];
  const torrc = networkTorrc([{ nickname: "judge", fingerprint, v3Identity, orPort, dirPort }]);
  tor = await startTor(
    { torrc },
    [...relayLines(shared, "judge", orPort), ...authorityLines(dirPort, [fingerprint])],
    directory.path,
  );
  [authority] = parseNetwork(torrc).authorities;
});

afterAll(async () => {
  stop.abort();
  for (const link of links) link.close();
  await tor?.stop();
  await directory?.remove();
});

async function upload(changes, parameter = (_, fallback) => fallback) {
  const now = Date.now();
  const totals = { end: now, days: [{ bytesRead: 5000, bytesWritten: 6000 }] };
  const facts = { now, startedAt: now, observedBandwidth: 1000, totals, parameter };
  const own = await buildDescriptors(
    { ...settings, ipv4: { host: "127.0.0.1", port: await freePort() }, ...changes },
    await makeKeys(now),
    facts,
  );
  const log = vi.fn();
  await uploadDescriptor(own, authority, { open, testing: true, signal, log });
  return { own, verdict: log.mock.lastCall[1] };
}

test.each([
  ["a plain relay", {}],
  [
    "an exit with everything set",
    {
      contact: "Zoë\naccept *:*",
      family: ["AB".repeat(20)],
      ipv6: { host: "::1", port: 1 },
      exitPolicy: ExitPolicy.forExit({ ipv6: true, ending: "reduced" }),
      bandwidth: { rate: Infinity, burst: Infinity },
    },
  ],
])("an authority takes both documents of %s, and serves them by our digests", async (_, changes) => {
  const { own, verdict } = await upload(changes);
  expect(verdict).toContain("accepted");
  const circuit = await open(authority);
  const fetch = async (path) => toByteString(await requestDocument(circuit, { path, limit: 1e5 }, signal));
  expect(await fetch(`/tor/server/d/${own.digest}`)).toBe(toByteString(own.bytes));
  expect(await fetch(`/tor/extra/d/${own.extraInfoDigest}`)).toBe(toByteString(own.extraInfo));
});

test("an authority's refusal is logged with its reason", async () => {
  const family = Array.from({ length: 500 }, (_, index) => String(index).padStart(40, "0"));
  expect((await upload({ family })).verdict).toMatch(/refused.*too large/);
});

test("the mirror gets both flavours and all their descriptors from C tor", async () => {
  const documents = new DocumentStore();
  const own = new AbortController();
  const mirroring = mirrorDocuments({
    documents,
    network: parseNetwork(shared.torrc),
    open,
    clock: Date.now,
    signal: own.signal,
    log() {},
  });
  onTestFinished(() => {
    own.abort();
    return mirroring;
  });
  const isComplete = (flavour) => documents.served(flavour) && documents.descriptors(flavour).missing().length === 0;
  await vi.waitUntil(() => isComplete("microdesc") && isComplete("ns"), { timeout: 90 * SECOND });
  const { fingerprint, nickname } = shared.nodes[0];
  expect(documents.relay(fingerprint).ed25519Identity).toHaveLength(32);
  const descriptor = documents.descriptors("ns").get(documents.descriptorDigests.get(fingerprint));
  expect(toByteString(descriptor)).toMatch(new RegExp(`^router ${nickname} `));
});
