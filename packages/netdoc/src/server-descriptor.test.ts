import { concat, DAY } from "@tearless/base";
import { fromByteString, toBase64, toByteString, utf8 } from "@tearless/crypto";
import { expect, test } from "vitest";
import { parseServerDescriptor, verifyServerDescriptor } from "./server-descriptor.ts";
import { makeDescriptor, makeDescriptorKeys, newSigner } from "./testing/made-up-descriptor.ts";
import { sharedData } from "./testing/shared-data.ts";

const keys = await makeDescriptorKeys();
const familyKey = await newSigner();
const read = async (bytes, now = Date.now()) => verifyServerDescriptor(parseServerDescriptor(bytes), now);
const failure = (code, text) => ({ code, message: expect.stringContaining(text) });

test.for([
  ["2020-02-29/server-descriptors", 560],
  ["testnet-0.4.9/cached-descriptors.new", 7],
])("verifies the real descriptors of %s", async ([path, relays], context) => {
  const texts = toByteString(sharedData(context, path)).match(/^router [\s\S]*?-----END SIGNATURE-----\n/gm);
  const fingerprints = new Set();
  // Like C tor today, it refuses those from before these two lines.
  for (const text of texts.filter((each) => each.includes("\nproto ") && each.includes("\nidentity-ed25519"))) {
    const unverified = parseServerDescriptor(fromByteString(text));
    fingerprints.add((await verifyServerDescriptor(unverified, unverified.statements.published)).fingerprint);
  }
  expect(fingerprints.size).toBe(relays);
});

test("verifies the family certificates of Arti's sample", async (context) => {
  const { familyIds } = await read(sharedData(context, "samples/routerdesc3.txt"), 0);
  expect(familyIds).toEqual([expect.stringMatching(/^ed25519:szHUS3It/), expect.stringMatching(/^ed25519:7sToQRug/)]);
});

test("reads the keys, addresses and family", async () => {
  const lines = ["or-address [2001:db8::1]:9001", `family $${"ab".repeat(20)} friend`];
  expect(await read(await makeDescriptor(keys, { lines, familyKey }))).toMatchObject({
    fingerprint: keys.fingerprint,
    ed25519Identity: keys.identity.publicKey,
    ipv4: { host: "192.0.2.1", port: 443 },
    ipv6: { host: "2001:db8::1", port: 9001 },
    family: new Set([`$${"AB".repeat(20)}`, "FRIEND"]),
    familyIds: [`ed25519:${toBase64(familyKey.publicKey).replace("=", "")}`],
  });
});

test("lets the TAP key sign more than the two identities", async () => {
  expect((await read(await makeDescriptor(keys, { tapSuffix: "more" }))).fingerprint).toBe(keys.fingerprint);
});

test("takes one without a TAP key", async () => {
  const edit = (text) => text.replace(/^onion-key(-crosscert)?\n[\s\S]*?-----END .*\n/gm, "");
  expect((await read(await makeDescriptor(keys, { edit }))).fingerprint).toBe(keys.fingerprint);
});

test.each([
  ["rsa", "bad RSA signature"],
  ["ed25519", "bad Ed25519 signature"],
  ["signing", "has not certified"],
  ["ntor", "its ntor key"],
  ["ntor-subject", "its ntor key"],
  ["tap", "its TAP key"],
  ["family", "names a family"],
  ["family-subject", "names a family"],
])("refuses a forgery of %s alone", async (forged, text) => {
  const bytes = await makeDescriptor(keys, { forged, familyKey });
  await expect(read(bytes)).rejects.toMatchObject(failure("descriptor-invalid", text));
});

test.each([
  ["another fingerprint", /^fingerprint .*/m, `fingerprint ${"A".repeat(40)}`, "descriptor-invalid", "states another"],
  ["another master key", /^(master-key-ed25519) .*/m, `$1 ${"A".repeat(43)}`, "descriptor-invalid", "not certified"],
  ["the other sign", /(?<=crosscert )[01]/, (sign) => 1 - sign, "descriptor-invalid", "its ntor key"],
  ["a second ntor key", /^ntor-onion-key .*\n/m, "$&$&", "malformed", "occurs twice"],
  ["a late identity", /^identity-ed25519/m, "uptime 1\n$&", "malformed", "not the second"],
  ["a TAP key alone", /^onion-key-crosscert\n[\s\S]*?-----END .*\n/m, "", "malformed", "onion-key-crosscert"],
])("refuses %s, though it is signed", async (_, pattern, replacement, code, text) => {
  const bytes = await makeDescriptor(keys, { edit: (text) => text.replace(pattern, replacement) });
  await expect(read(bytes)).rejects.toMatchObject(failure(code, text));
});

test("refuses a line after the signature", async () => {
  const bytes = concat(await makeDescriptor(keys), utf8("family friend\n"));
  await expect(read(bytes)).rejects.toMatchObject(failure("malformed", "not the last"));
});

test("refuses one whose certificates have expired", async () => {
  const bytes = await makeDescriptor(keys);
  await expect(read(bytes, Date.now() + 31 * DAY)).rejects.toMatchObject(failure("descriptor-invalid", "expired"));
});
