import { expect, test } from "vitest";
import { parseAuthorityCertificates, verifyAuthorityCertificate } from "./authority-certificate.ts";
import { parseConsensus } from "./consensus.ts";
import { parseFullConsensus, serverDescriptorDigest, splitServerDescriptors } from "./full-consensus.ts";
import { bytesOf, makeAuthority, makeConsensus, makeFullConsensus } from "./testing/made-up-directory.ts";
import { sharedData } from "./testing/shared-data.ts";
import { verifyConsensus } from "./verify-consensus.ts";

const certificatesOf = (bytes) => Promise.all(parseAuthorityCertificates(bytes).map(verifyAuthorityCertificate));

test("C tor's ns consensus verifies, and lists its descriptors by our digests", async (context) => {
  const read = (name) => sharedData(context, `testnet-0.4.9/${name}`);
  const unverified = parseFullConsensus(read("cached-consensus"));
  const certificates = await certificatesOf(read("cached-certs"));
  const authorities = certificates.map(({ identity }) => identity);
  const { relays } = await verifyConsensus(unverified, { authorities, certificates, now: unverified.validAfter });
  const digests = await Promise.all(splitServerDescriptors(read("cached-descriptors.new")).map(serverDescriptorDigest));
  expect(relays).toHaveLength(7);
  expect(digests).toEqual(expect.arrayContaining(relays.map(({ descriptorDigest }) => descriptorDigest)));
});

test("reads the public network's ns consensus and descriptors", async (context) => {
  const annotated = sharedData(context, "2020-02-29/consensus-ns");
  const relays = parseFullConsensus(annotated.subarray(annotated.indexOf(10) + 1)).readRelays();
  const descriptors = splitServerDescriptors(sharedData(context, "2020-02-29/server-descriptors"));
  expect(relays.length).toBeGreaterThan(6000);
  expect((await Promise.all(descriptors.map(serverDescriptorDigest))).filter(Boolean)).toHaveLength(587);
});

test("neither flavour passes for the other, and SHA-1 signs only ns", async () => {
  const authority = makeAuthority();
  const now = Date.now();
  const trust = {
    authorities: [authority.identity],
    certificates: await certificatesOf(bytesOf(authority.certificate)),
    now,
  };
  const [full, micro] = [makeFullConsensus([], [authority], now), makeConsensus([], [])];
  const weak = bytesOf(micro + authority.sign(`${micro}directory-signature `, "sha1"));
  expect(() => parseConsensus(bytesOf(full))).toThrow('is not "3 microdesc"');
  expect(() => parseFullConsensus(weak)).toThrow('is not "3 ns"');
  await expect(verifyConsensus(parseConsensus(weak), trust)).rejects.toMatchObject({ code: "consensus-under-signed" });
  const altered = parseFullConsensus(bytesOf(full.replace("directory-footer\n", "x\ndirectory-footer\n")));
  await expect(verifyConsensus(altered, trust)).rejects.toMatchObject({ code: "consensus-bad-signature" });
});

test.each([
  ["junk\n", 'does not start with "router"'],
  ["router a\n", "ends without its signature"],
  ["router a\nrouter-signature\n-----END SIGNATURE-----\n".repeat(3), "more than the 2"],
])("refuses %j as descriptors", (text, problem) => {
  expect(() => splitServerDescriptors(bytesOf(text), 2)).toThrow(problem);
});

test("a descriptor does not end at a signature under another keyword", () => {
  const object = "-----BEGIN SIGNATURE-----\nAAAA\n-----END SIGNATURE-----\n";
  const descriptor = `router a\nx-own\n${object}router-signature\n${object}`;
  expect(splitServerDescriptors(bytesOf(descriptor.repeat(2)))).toEqual([bytesOf(descriptor), bytesOf(descriptor)]);
});
