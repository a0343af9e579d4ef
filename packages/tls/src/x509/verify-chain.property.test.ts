import { equal, fromHex, toByteString, toHex } from "@tearless/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../../base/src/testing/properties.ts";
import { parseCertificate, parseRoots, verifyServerChain } from "./index.ts";
import { element, integer, objectIdentifier, sequence, text } from "./testing/asn1.ts";
import { authority, HOST, site } from "./testing/chain-case.ts";
import { distinguishedName, extension } from "./testing/pki.ts";

/** The largest RSA modulus, in bytes. All else is read in place. */
const LIMIT = 1024;
const policy = objectIdentifier("1.2.3");
const pointer = sequence(objectIdentifier("1.3.6.1.5.5.7.2.1"), text(0x16, "x"));

const root = await authority({ key: "rsa", subject: "Root" });
const middleOptions = {
  issuer: root,
  subject: "O=Example,CN=Middle",
  pathLength: 0,
  extendedKeyUsage: ["serverAuth"],
  permitted: ["example.test", "192.0.2.0/24", element(0xa4, distinguishedName("O=Example"))],
  excluded: ["::/0"],
  extensions: [
    extension("2.5.29.32", sequence(sequence(policy, sequence(pointer))), true),
    extension("2.5.29.33", sequence(sequence(policy, policy)), true),
    extension("2.5.29.36", sequence(fromHex("810100")), true),
    extension("2.5.29.54", integer(0), true),
  ],
  pss: true,
};
const middle = await authority(middleOptions);
const siteOptions = { issuer: middle, subject: "O=Example,CN=Site", names: [HOST, "192.0.2.1", text(0x81, "a@b")] };
const leaf = await site(siteOptions);
const roots = parseRoots(root.pem);

async function verdictOn(chain) {
  const { code = "ok" } = await outcomeOf(LIMIT, () =>
    verifyServerChain(chain, { host: HOST, roots, now: Date.now() }),
  );
  expect(code, chain.map(toHex).join()).toMatch(/^(ok|certificate-.+)$/);
  return code;
}

/** The chain with the site's certificate or its issuer's changed and then signed, so that the change reaches the rules. */
async function signedWith(isLeaf, edit) {
  if (isLeaf) return [(await site({ ...siteOptions, key: leaf, edit })).der, middle.der];
  return [leaf.der, (await authority({ ...middleOptions, key: middle, edit })).der];
}

test("a chain is accepted only while none of its bytes has changed", async () => {
  const good = [leaf.der, middle.der];
  expect(await verdictOn(good)).toBe("ok");
  const property = fc.asyncProperty(fc.nat(1), mutator, async (victim, mutate) => {
    const chain = good.with(victim, mutate(good[victim]));
    expect((await verdictOn(chain)) === "ok", chain.map(toHex).join()).toBe(equal(chain[victim], good[victim]));
  });
  await fc.assert(property, runs(400));
});

test("a certificate that was signed with a damaged field gets a verdict", async () => {
  const property = fc.asyncProperty(fc.boolean(), fc.nat(7), mutator, async (isLeaf, index, mutate) => {
    await verdictOn(await signedWith(isLeaf, (fields) => fields.with(index, mutate(fields[index]))));
  });
  await fc.assert(property, runs(150));
});

test("a certificate that was signed with a damaged extension gets a verdict, and passes only if it names the host", async () => {
  const seen = new Set();
  // An extension is so short that most other damage breaks its outermost length.
  const oneBit = fc
    .noBias(fc.nat())
    .map(
      (bit) => (bytes) => bytes.map((byte, at) => (at === (bit >> 3) % bytes.length ? byte ^ (1 << (bit & 7)) : byte)),
    );
  const damage = fc.oneof(oneBit, oneBit, mutator);
  const property = fc.asyncProperty(fc.boolean(), fc.noBias(fc.nat()), damage, async (isLeaf, choice, mutate) => {
    const { extensions } = parseCertificate((isLeaf ? leaf : middle).der);
    const written = [...extensions].map(([id, { value }], index) =>
      sequence(
        element(6, fromHex(id)),
        fromHex("0101ff"),
        element(4, index === choice % extensions.size ? mutate(value) : value),
      ),
    );
    const chain = await signedWith(isLeaf, (fields) => fields.with(7, element(0xa3, sequence(...written))));
    const verdict = await verdictOn(chain);
    if (verdict === "ok") expect(toByteString(chain[0]).toLowerCase()).toContain(HOST);
    seen.add(verdict);
  });
  await fc.assert(property, runs(250));
  expect([...seen]).toEqual(expect.arrayContaining(["ok", "certificate-malformed"]));
  expect(seen).not.toContain("certificate-bad-signature");
});
