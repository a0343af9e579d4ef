/** Chains on which our verdict equals OpenSSL's, and those on which it is meant to differ. */

import { type Bytes, DAY } from "@tearless/base";
import { fromHex, Tag } from "@tearless/crypto";
import { element, integer, NULL, objectIdentifier, sequence, text } from "./asn1.ts";
import { authority, type ChainCase, chainOf, HOST, type Scenario, site } from "./chain-case.ts";
import { distinguishedName, extension, type Issued, type IssueOptions, toPem } from "./pki.ts";

const expired = { notBefore: Date.now() - 9 * DAY, notAfter: Date.now() - 2 * DAY };
const early = { notBefore: Date.now() + 2 * DAY };
const rsa = { key: "rsa" } as const;
const unknown = (critical: boolean) => ({ extensions: [extension("1.2.3.4", NULL, critical)] });
const policy = extension("2.5.29.32", sequence(sequence(objectIdentifier("2.23.140.1.2.1"))), true);
const qualified = (kind: string, critical: boolean) => {
  const qualifiers = sequence(sequence(objectIdentifier(kind), text(Tag.ia5String, "text")));
  return { extensions: [extension("2.5.29.32", sequence(sequence(objectIdentifier("1.2.3"), qualifiers)), critical)] };
};
const mapping = (...policies: string[]) => ({
  extensions: [extension("2.5.29.33", sequence(sequence(...policies.map(objectIdentifier))), true)],
});
const directory = (name: string, tag?: number) => element(0xa4, distinguishedName(name, tag));
const email = (address: string) => text(0x81, address);
const registeredId = element(0x88, fromHex("2a03"));
const named = (name: string, host: string) => chainOf({ site: { names: [name] }, host });
const limited = (middle: IssueOptions, leaf: IssueOptions = {}, host = HOST) => chainOf({ middle, site: leaf, host });
const line = (count: number) => Array.from({ length: count }, () => ({}));

function withBadSignature(issued: Issued): Issued {
  const der: Bytes = issued.der.map((byte, index) => (index === issued.der.length - 1 ? byte ^ 1 : byte));
  return { ...issued, der, pem: toPem(der) };
}

/** Another certificate for the same name and key. */
const again = (issued: Issued, options: IssueOptions) =>
  authority({ subject: issued.subject, key: issued, ...options });

/** The usual root, certified by an older one too. The server sends that certificate. */
function crossSigned(cross: IssueOptions, trusted: (newer: Issued, older: Issued) => Issued[]) {
  return chainOf({}, async ({ chain }, root) => {
    const older = await authority();
    return { chain: [...chain, await again(root, { issuer: older, ...cross })], roots: trusted(root, older) };
  });
}

/** The server first sends another certificate of the intermediate's name, made by `decoy`. */
function afterDecoy(decoy: (middle: Issued, root: Issued) => Promise<Issued>) {
  return chainOf({}, async ({ chain: [leaf, ...rest] }, root) => ({
    chain: [leaf, await decoy(rest[0] as Issued, root), ...rest],
  }));
}

function selfSigned(options: IssueOptions, trusted: boolean) {
  return async (): Promise<Scenario> => {
    const leaf = await site(options);
    return { chain: [leaf], roots: [trusted ? leaf : await authority()], host: HOST };
  };
}

/** Two authorities that certify each other. */
const loop = (trusted: boolean) =>
  chainOf({}, async ({ chain: [leaf, middle], roots }) => {
    const other = await authority({ issuer: middle as Issued });
    const back = await again(middle as Issued, { issuer: other });
    return { chain: [leaf, back, other, middle as Issued], roots: trusted ? roots : [await authority()] };
  });

/** An authority with no room below it moves to a new key. OpenSSL needs key identifiers to tell the two apart. */
async function keyRollover(): Promise<Scenario> {
  const id = (own: number, issuer: number) => [
    extension("2.5.29.14", element(Tag.octetString, Uint8Array.of(own))),
    extension("2.5.29.35", sequence(element(0x80, Uint8Array.of(issuer)))),
  ];
  return chainOf({
    root: { extensions: id(1, 1) },
    middle: [
      { subject: "Rolled", pathLength: 0, extensions: id(2, 1) },
      { subject: "Rolled", extensions: id(3, 2) },
    ],
    site: { extensions: id(4, 3) },
  })();
}

// biome-ignore format: one case a line reads as a table
export const AGREED_CASES: readonly ChainCase[] = [
  // Keys and signatures
  ["an ECDSA chain", "ok", chainOf()],
  ["an RSA chain", "ok", chainOf({ site: rsa, middle: rsa, root: rsa })],
  ["P-384 and P-521 with SHA-384 and SHA-512", "ok", chainOf({ site: { key: "P-384", hash: "sha512" }, middle: { key: "P-521", hash: "sha384" }, root: { key: "P-384" } })],
  ["RSA with SHA-384 and SHA-512", "ok", chainOf({ site: { hash: "sha512" }, middle: { ...rsa, hash: "sha384" }, root: rsa })],
  ["RSA-PSS with SHA-256", "ok", limited(rsa, { pss: true })],
  ["RSA-PSS with SHA-384 and SHA-512", "ok", chainOf({ site: { pss: true, hash: "sha512" }, middle: { ...rsa, pss: true, hash: "sha384" }, root: rsa })],
  ["a root that signed itself with SHA-1", "ok", chainOf({ root: { ...rsa, hash: "sha1" } })],
  ["a site signed with RSA and SHA-1", "certificate-weak", limited(rsa, { hash: "sha1" })],
  ["an intermediate signed with ECDSA and SHA-1", "certificate-weak", limited({ hash: "sha1" })],
  ["a site signed with MD5", "certificate-weak", limited(rsa, { hash: "md5" })],
  ["an RSA-1024 site", "certificate-weak", limited({}, { key: "rsa-1024" })],
  ["an RSA-1024 intermediate", "certificate-weak", limited({ key: "rsa-1024" })],
  ["an RSA-1024 root", "certificate-weak", chainOf({ root: { key: "rsa-1024" } })],
  ["a site with an altered signature", "certificate-bad-signature", chainOf({}, ({ chain: [leaf, ...rest] }) => ({ chain: [withBadSignature(leaf), ...rest] }))],
  ["an intermediate with an altered signature", "certificate-bad-signature", chainOf({ root: rsa }, ({ chain: [leaf, ...rest] }) => ({ chain: [leaf, ...rest.map(withBadSignature)] }))],
  ["differing inner and outer algorithms", "certificate-malformed", limited({}, { edit: (fields) => fields.with(2, sequence(objectIdentifier("1.2.840.10045.4.3.3"))) })],

  // Paths
  ["a site signed by the root", "ok", chainOf({ middle: [] })],
  ["eight intermediates", "ok", chainOf({ middle: line(8) })],
  ["intermediates in reverse", "ok", chainOf({ middle: line(3) }, ({ chain: [leaf, ...rest] }) => ({ chain: [leaf, ...rest.reverse()] }))],
  ["the root sent too", "ok", chainOf({}, ({ chain }, root) => ({ chain: [...chain, root] }))],
  ["every certificate sent twice", "ok", chainOf({}, ({ chain }) => ({ chain: [...chain, ...chain] }))],
  ["an unrelated expired extra", "ok", afterDecoy(() => authority(expired))],
  ["a malformed extra", "ok", afterDecoy(() => authority({ extensions: [policy, policy] }))],
  ["an expired intermediate before its renewal", "ok", afterDecoy((middle, root) => again(middle, { issuer: root, ...expired }))],
  ["a cross-signature from the only trusted root", "ok", crossSigned({}, (_, older) => [older])],
  ["a cross-signature from an unknown root", "ok", crossSigned({}, (newer) => [newer])],
  ["an expired cross-signature that is not needed", "ok", crossSigned(expired, (newer, older) => [older, newer])],
  ["an expired cross-signature that is needed", "certificate-expired", crossSigned(expired, (_, older) => [older])],
  ["an issuer's name in another case and string type", "ok", chainOf({ middle: { subject: "Some CA" }, site: { edit: (fields) => fields.with(3, distinguishedName(" SOME  ca", Tag.printableString)) } })],
  ["a trusted self-signed site", "ok", selfSigned({}, true)],
  ["a trusted self-signed site that is an authority too", "ok", selfSigned({ ca: true, keyUsage: false }, true)],
  ["a trusted self-signed site that has expired", "certificate-expired", selfSigned(expired, true)],
  ["a trusted self-signed site of another name", "certificate-name-mismatch", selfSigned({ names: ["other.test"] }, true)],
  ["an unknown self-signed site", "certificate-untrusted", selfSigned({}, false)],
  ["a missing intermediate", "certificate-untrusted", chainOf({}, ({ chain }) => ({ chain: [chain[0]] }))],
  ["an unknown root", "certificate-untrusted", chainOf({}, async () => ({ roots: [await authority()] }))],
  ["a root sent under a trusted root's name", "certificate-untrusted", chainOf({}, async ({ chain }, root) => ({ chain: [...chain, root], roots: [await authority({ subject: root.subject })] }))],
  ["a loop with a way out", "ok", loop(true)],
  ["a loop with no way out", "certificate-untrusted", loop(false)],

  // Dates
  ["dates in both encodings", "ok", limited({}, { notBefore: Date.UTC(1999, 0), notAfter: Date.UTC(2060, 0) })],
  ["an expired site", "certificate-expired", limited({}, expired)],
  ["an expired intermediate", "certificate-expired", limited(expired)],
  ["an expired root", "certificate-expired", chainOf({ root: expired })],
  ["a site not yet valid", "certificate-not-yet-valid", limited({}, early)],
  ["an intermediate not yet valid", "certificate-not-yet-valid", limited(early)],
  ["a root not yet valid", "certificate-not-yet-valid", chainOf({ root: early })],

  // Host names
  ["the last of several names", "ok", limited({}, { names: ["a.test", "192.0.2.1", email("a@a.test"), HOST] })],
  ["names in mixed case", "ok", named("WWW.example.TEST", "www.EXAMPLE.test")],
  ["a host with a final dot", "ok", named(HOST, `${HOST}.`)],
  ["a host in Unicode", "ok", named("xn--bcher-kva.test", "Bücher.test")],
  ["an empty subject", "ok", limited({}, { subject: sequence() })],
  ["a wildcard", "ok", named("*.example.test", HOST)],
  ["a wildcard over an A-label", "ok", named("*.example.test", "bücher.example.test")],
  ["an IPv4 address", "ok", named("192.0.2.1", "192.0.2.1")],
  ["an IPv6 address", "ok", named("2001:db8::1", "[2001:db8::1]")],
  ["another name", "certificate-name-mismatch", named("www.example.invalid", HOST)],
  ["a name that only ends like the host", "certificate-name-mismatch", named("ww.example.test", HOST)],
  ["a name with a NUL in it", "certificate-name-mismatch", named(`${HOST}\0.other.test`, HOST)],
  ["the host as common name beside other names", "certificate-name-mismatch", limited({}, { subject: HOST, names: ["other.test"] })],
  ["a wildcard for the bare domain", "certificate-name-mismatch", named("*.example.test", "example.test")],
  ["a wildcard for two labels", "certificate-name-mismatch", named("*.example.test", `a.${HOST}`)],
  ["a wildcard under a top-level domain", "certificate-name-mismatch", named("*.test", "example.test")],
  ["a wildcard in the middle", "certificate-name-mismatch", named("www.*.test", HOST)],
  ["another IPv4 address", "certificate-name-mismatch", named("192.0.2.1", "192.0.2.2")],
  ["an address given as a DNS name", "certificate-name-mismatch", chainOf({ site: { names: [text(0x82, "192.0.2.1"), "*.0.2.1"] }, host: "192.0.2.1" })],

  // Authorities and usage
  ["a version 1 root", "ok", chainOf({ root: { version: 1 } })],
  ["no key usage anywhere", "ok", chainOf({ site: { keyUsage: false, basicConstraints: false }, middle: { keyUsage: false }, root: { keyUsage: false } })],
  ["serverAuth among other purposes", "ok", limited({ extendedKeyUsage: ["serverAuth"] }, { extendedKeyUsage: ["clientAuth", "serverAuth"] })],
  ["an issuer that is no authority", "certificate-usage", limited({ ca: false, keyUsage: false })],
  ["an issuer with no basicConstraints", "certificate-usage", limited({ basicConstraints: false })],
  ["a version 1 intermediate", "certificate-usage", limited({ version: 1 })],
  ["a root that is no authority", "certificate-usage", chainOf({ root: { ca: false, keyUsage: false } })],
  ["an issuer without keyCertSign", "certificate-usage", limited({ keyUsage: ["digitalSignature", "cRLSign"] })],
  ["a site for clients only", "certificate-usage", limited({}, { extendedKeyUsage: ["clientAuth"] })],
  ["a site for any purpose", "certificate-usage", limited({}, { extendedKeyUsage: ["any"] })],
  ["an intermediate for clients only", "certificate-usage", limited({ extendedKeyUsage: ["clientAuth"] })],
  ["a root for clients only", "certificate-usage", chainOf({ root: { extendedKeyUsage: ["clientAuth"] } })],
  ["path lengths just met", "ok", chainOf({ root: { pathLength: 2 }, middle: [{ pathLength: 1 }, { pathLength: 0 }] })],
  ["a self-issued certificate beyond the path length", "ok", keyRollover],
  ["an intermediate's path length exceeded", "certificate-constraint", chainOf({ middle: [{ pathLength: 0 }, { pathLength: 5 }] })],
  ["a root's path length exceeded", "certificate-constraint", chainOf({ root: { pathLength: 0 } })],

  // Name constraints
  ["a permitted domain", "ok", limited({ permitted: ["other.test", "EXAMPLE.test"] })],
  ["a permitted subdomain", "ok", limited({ permitted: [".example.test"] })],
  ["a permitted wildcard", "ok", limited({ permitted: ["example.test"] }, { names: ["*.example.test"] })],
  ["a wildcard above an excluded subdomain", "ok", limited({ excluded: ["a.b.example.test"] }, { names: ["*.example.test"] })],
  ["a permitted address", "ok", limited({ permitted: ["192.0.2.0/25"] }, { names: ["192.0.2.127"] }, "192.0.2.127")],
  ["a permitted subject", "ok", limited({ permitted: [directory("O=Example")] }, { subject: "O=Example,CN=Site" })],
  ["constraints on forms that are not used", "ok", limited({ permitted: [email("other.test"), registeredId], excluded: ["0.0.0.0/0", "::/0"] })],
  ["a domain that is not permitted", "certificate-constraint", limited({ permitted: ["ample.test"] })],
  ["a domain of which only subdomains are permitted", "certificate-constraint", limited({ permitted: [`.${HOST}`] })],
  ["a second name that is not permitted", "certificate-constraint", limited({ permitted: [HOST] }, { names: [HOST, "other.test"] })],
  ["a wildcard wider than is permitted", "certificate-constraint", limited({ permitted: [HOST] }, { names: ["*.example.test"] })],
  ["an exclusion inside a permitted domain", "certificate-constraint", limited({ permitted: ["test"], excluded: ["Example.test"] })],
  ["every domain excluded", "certificate-constraint", limited({ excluded: [""] })],
  ["a root's constraints", "certificate-constraint", chainOf({ root: { permitted: ["other.test"] } })],
  ["an intermediate that widens its constraints", "certificate-constraint", chainOf({ middle: [{ permitted: ["other.test"] }, { permitted: ["test"] }] })],
  ["an address that is not permitted", "certificate-constraint", limited({ permitted: ["192.0.2.0/25"] }, { names: ["192.0.2.128"] }, "192.0.2.128")],
  ["IPv6 where only IPv4 is permitted", "certificate-constraint", limited({ permitted: ["0.0.0.0/0"] }, { names: [HOST, "2001:db8::1"] })],
  ["an excluded IPv6 address", "certificate-constraint", limited({ excluded: ["2001:db8::/32"] }, { names: [HOST, "2001:db8::1"] })],
  ["a subject that is not permitted", "certificate-constraint", limited({ permitted: [directory("O=Example")] }, { subject: "O=Example Two,CN=Site" })],
  ["an intermediate's subject that is not permitted", "certificate-constraint", chainOf({ root: { permitted: [directory("O=Example")] }, site: { subject: "O=Example,CN=Site" } })],
  ["an excluded subject, respelled", "certificate-constraint", limited({ excluded: [directory("O=EXAMPLE", Tag.printableString)] }, { subject: "O=example ,CN=Site" })],
  ["an email address in the subject that is not permitted", "certificate-constraint", limited({ permitted: [email("example.test")] }, { subject: "CN=Site,E=a@other.test" })],
  ["a constraint on a form that nobody checks", "certificate-constraint", limited({ permitted: [registeredId] }, { names: [HOST, registeredId] })],

  // Other extensions
  ["unknown extensions that are not critical", "ok", limited(unknown(false), unknown(false))],
  ["critical policies", "ok", limited({ extensions: [policy, extension("2.5.29.54", integer(0), true), extension("2.5.29.36", sequence(fromHex("810100")), true)] }, { extensions: [policy] })],
  ["a critical policy that points to a statement", "ok", limited(qualified("1.3.6.1.5.5.7.2.1", true))],
  ["an unknown qualifier in a policy that is not critical", "ok", limited(qualified("1.2.4", false))],
  ["one policy mapped to another", "ok", limited(mapping("1.2.3", "1.2.4"))],
  ["an unknown critical extension in the site", "certificate-unsupported", limited({}, unknown(true))],
  ["an unknown critical extension in an intermediate", "certificate-unsupported", limited(unknown(true))],
  ["an unknown critical extension in the root", "certificate-unsupported", chainOf({ root: unknown(true) })],
  ["basicConstraints twice in an intermediate", "certificate-malformed", limited({ extensions: [extension("2.5.29.19", sequence())] })],
  ["unreadable name constraints", "certificate-malformed", limited({ extensions: [extension("2.5.29.30", NULL, true)] })],
];

/** OpenSSL accepts these. */
// biome-ignore format: one case a line reads as a table
export const STRICTER_CASES: readonly ChainCase[] = [
  ["the host as common name alone", "certificate-name-mismatch", limited({}, { subject: HOST, names: undefined })],
  ["a wildcard in part of a label", "certificate-name-mismatch", named("w*.example.test", HOST)],
  ["a certified name with a final dot", "certificate-name-mismatch", named(`${HOST}.`, HOST)],
  ["a wildcard that covers an excluded name", "certificate-constraint", limited({ excluded: [HOST] }, { names: ["*.example.test"] })],
  ["an email address under email constraints", "certificate-constraint", limited({ permitted: [email("example.test")] }, { names: [HOST, email("a@example.test")] })],
  ["a malformed name under DNS constraints", "certificate-constraint", limited({ excluded: ["other.test"] }, { names: [HOST, "other.test."] })],
  ["an excluded subject with invisible characters in it", "certificate-constraint", limited({ excluded: [directory("O=Example")] }, { subject: "O=Ex\u00adam\u200bp\ufe0fle,CN=Site" })],
  ["an excluded subject with a sharp s for ss", "certificate-constraint", limited({ excluded: [directory("O=STRASSE")] }, { subject: "O=Stra\u00dfe,CN=Site" })],
  ["an authority with no name", "certificate-malformed", limited({ subject: sequence() })],
  ["an exclusion that is not a domain", "certificate-malformed", limited({ excluded: ["*.example.test"] })],
  ["an authority's certificate as the site's", "certificate-usage", limited({}, { ca: true, keyUsage: false })],
  ["a site whose key may only encrypt", "certificate-usage", limited({}, { ...rsa, keyUsage: ["keyEncipherment"] })],
  ["a version 3 root with no basicConstraints", "certificate-usage", chainOf({ root: { basicConstraints: false } })],
  ["a required explicit policy", "certificate-unsupported", limited({ extensions: [extension("2.5.29.36", sequence(fromHex("800100")), true)] })],
  ["an unknown qualifier in a critical policy", "certificate-unsupported", limited(qualified("1.2.4", true))],
  ["a policy mapped to anyPolicy", "certificate-malformed", limited(mapping("1.2.3", "2.5.29.32.0"))],
  ["anyPolicy mapped to a policy", "certificate-malformed", limited(mapping("2.5.29.32.0", "1.2.3"))],
  ["an unknown extension twice", "certificate-malformed", limited({}, { extensions: [...unknown(false).extensions, ...unknown(false).extensions] })],
  ["an RSA-2047 intermediate", "certificate-weak", limited({ key: "rsa-2047" })],
  ["an Ed25519 site", "certificate-unsupported", limited({}, { key: "ed25519" })],
  ["a secp256k1 intermediate", "certificate-unsupported", limited({ key: "secp256k1" })],
  ["SHA-224", "certificate-unsupported", limited({}, { hash: "sha224" })],
  ["RSA-PSS with an unusual salt", "certificate-unsupported", limited(rsa, { pss: 24 })],
  ["nine intermediates", "certificate-untrusted", chainOf({ middle: line(9) })],
];

/** OpenSSL refuses these. It takes the first issuer that it finds, and ends a path only at a self-signed root. */
// biome-ignore format: one case a line reads as a table
export const MORE_THOROUGH_CASES: readonly ChainCase[] = [
  ["a dead end before the right intermediate", "ok", afterDecoy(async (middle) => again(middle, { issuer: await authority() }))],
  ["another key under the intermediate's name, sent first", "ok", afterDecoy((middle, root) => authority({ subject: middle.subject, issuer: root }))],
  ["a constrained intermediate before a free one", "ok", afterDecoy((middle, root) => again(middle, { issuer: root, excluded: [HOST] }))],
  ["an intermediate given as a root", "ok", chainOf({}, ({ chain }) => ({ roots: chain.slice(1) }))],
  ["a site's own certificate given as a root", "ok", chainOf({}, ({ chain }) => ({ roots: [chain[0]] }))],
];
