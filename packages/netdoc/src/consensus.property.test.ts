import { generateRsaKey, toByteString } from "@tearless/crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../base/src/testing/properties.ts";
import { parseAuthorityCertificates, verifyAuthorityCertificate } from "./authority-certificate.ts";
import { parseConsensus } from "./consensus.ts";
import { parseFullConsensus } from "./full-consensus.ts";
import { bytesOf, makeAuthority, makeConsensus, makeFullConsensus, makeRelay } from "./testing/made-up-directory.ts";
import { verifyConsensus } from "./verify-consensus.ts";
import { writeConsensus } from "./write-consensus.ts";

const LIMIT = 16 * 1024;
const now = Date.UTC(2026, 0, 1);
const authority = makeAuthority({ expires: Date.UTC(2100, 0, 1) });
const certificatesOf = (bytes) => Promise.all(parseAuthorityCertificates(bytes).map(verifyAuthorityCertificate));
const trust = {
  authorities: [authority.identity],
  certificates: await certificatesOf(bytesOf(authority.certificate)),
  now,
};

const relays = [makeRelay(0), makeRelay(1, { ipv6: "2001:db8::1" }), makeRelay(2, { protocols: "" })];
const header = [
  "params a=1 b=-2",
  "required-client-protocols Link=4-5",
  `shared-rand-current-value 1 ${"A".repeat(43)}=`,
  `dir-source a ${authority.identity} 192.0.2.1 192.0.2.1 80 443`,
];
const micro = makeConsensus(relays, [authority], { validAfter: now, header, footer: ["bandwidth-weights Wgg=1"] });
const full = makeFullConsensus(
  relays.map(({ fingerprint }) => ({ fingerprint, digest: fingerprint })),
  [authority],
  now,
);

describe.each([
  ["microdescriptor", parseConsensus, bytesOf(micro)],
  ["full", parseFullConsensus, bytesOf(full)],
])("a damaged consensus of the %s flavour", (_, parse, sample) => {
  test("gives entries in strict order, or is malformed", async () => {
    const property = fc.asyncProperty(mutator, async (mutate) => {
      const { value, code } = await outcomeOf(LIMIT, () => parse(mutate(sample)).readRelays());
      const fingerprints = value?.map(({ fingerprint }) => fingerprint);
      expect(code ?? fingerprints).toEqual(value ? [...new Set(fingerprints)].sort() : "malformed");
    });
    await fc.assert(property, runs(600));
  });

  test("is accepted only with all of its signed part", async () => {
    const signed = toByteString((await verifyConsensus(parse(sample), trust)).signedPart);
    const property = fc.asyncProperty(mutator, async (mutate) => {
      const { value } = await outcomeOf(LIMIT, () => verifyConsensus(parse(mutate(sample)), trust));
      if (value) expect(toByteString(value.signedPart)).toBe(signed);
    });
    await fc.assert(property, runs(300));
  });
});

test("a consensus that is written is read back", async () => {
  const signingKey = await generateRsaKey(1024);
  const signer = {
    nickname: "a",
    contact: "c",
    v3Identity: authority.identity,
    ipv4: { host: "192.0.2.1", port: 1 },
    signingKey,
  };
  const digest = (length) => fc.uint8Array({ minLength: length, maxLength: length }).map((bytes) => Buffer.from(bytes));
  const port = fc.nat(65535);
  const entry = fc.record({
    nickname: fc.stringMatching(/^[A-Za-z0-9]{1,19}$/),
    fingerprint: digest(20).map((bytes) => bytes.toString("hex").toUpperCase()),
    ipv4: fc.record({ host: fc.ipV4(), port }),
    ipv6: fc.option(
      fc.record({ host: fc.constantFrom("2001:db8::1", "::ffff:c000:201"), port: port.filter(Boolean) }),
      { nil: undefined },
    ),
    microdescriptorDigest: digest(32).map((bytes) => bytes.toString("base64").slice(0, 43)),
    flags: fc.subarray(["Exit", "Fast", "Future", "Guard"]).map((flags) => new Set(flags)),
    bandwidth: fc.nat(2 ** 32 - 1),
  });
  const listed = fc.uniqueArray(entry, { selector: ({ fingerprint }) => fingerprint, maxLength: 5 });
  const pairs = fc.dictionary(fc.stringMatching(/^[\w-]{1,9}$/), fc.integer(), { maxKeys: 5 });
  const property = fc.asyncProperty(listed, pairs, async (statuses, parameters) => {
    const times = { validAfter: now, freshUntil: now + 1000, validUntil: now + 3000 };
    const entries = statuses.map((status) => ({
      ...status,
      flags: [...status.flags],
      otherAddresses: status.ipv6 ? [status.ipv6] : [],
      microdescriptor: status.microdescriptorDigest,
      ...{ descriptorDigest: status.fingerprint, published: now, protocols: "Relay=2", policySummary: "accept 1" },
    }));
    const rest = { votingDelay: 2000, knownFlags: [], protocols: {}, sharedRandom: {}, bandwidthWeights: parameters };
    const read = parseConsensus(await writeConsensus("microdesc", { ...times, ...rest, parameters, entries }, signer));
    const map = new Map(Object.entries(parameters));
    expect(read).toMatchObject({ ...times, parameters: map, bandwidthWeights: map });
    expect(read.readRelays()).toMatchObject(
      statuses.toSorted((one, other) => (one.fingerprint < other.fingerprint ? -1 : 1)),
    );
  });
  await fc.assert(property, runs(40));
});

test("of damaged authority certificates, only one with all of its signed part is accepted", async () => {
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const { value = [] } = await outcomeOf(LIMIT, () =>
      certificatesOf(mutate(bytesOf(authority.certificate.repeat(2)))),
    );
    for (const { signedPart } of value)
      expect(toByteString(signedPart)).toBe(toByteString(trust.certificates[0].signedPart));
  });
  await fc.assert(property, runs(300));
});
