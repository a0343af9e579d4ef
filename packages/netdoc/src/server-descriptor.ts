/**
 * Reads and verifies a server descriptor: a relay's own signed word on its keys, addresses and family (dir-spec, "Server
 * descriptor format"). Lines that a circuit does not need are covered by the signatures, but not read.
 */

import { type Bytes, concat, type Endpoint, parseEndpoint, parseIp, TorError } from "@tearless/base";
import {
  digest,
  equal,
  fromHex,
  parseRsaPublicKey,
  type RsaPublicKey,
  toBase64,
  toBigInt,
  toHex,
  utf8,
  verifyBareRsa,
  verifyEd25519,
} from "@tearless/crypto";
import {
  type Ed25519Certificate,
  isEd25519CertificateSignedBy,
  parseEd25519Certificate,
} from "./ed25519-certificate.ts";
import {
  type Fingerprint,
  fingerprintOf,
  formatTime,
  parseBase64,
  parseFingerprint,
  parseInteger,
  parseTime,
  refuse,
} from "./fields.ts";
import { type Item, type Section, SourceText } from "./items.ts";
import { microdescriptorLineParsers } from "./microdescriptor.ts";
import { Protocols } from "./protocols.ts";

const CertificateType = { signingKey: 4, onionKey: 10, family: 12 } as const;
const ED25519_SIGNATURE = "router-sig-ed25519";

interface Statements {
  readonly nickname: string;
  readonly ipv4: Endpoint;
  readonly ipv6: Endpoint | undefined;
  readonly published: number;
  readonly protocols: Protocols;
  readonly ed25519Identity: Bytes;
  readonly ntorKey: Bytes;
  /** As in a microdescriptor. */
  readonly family: ReadonlySet<string>;
}

export interface UnverifiedServerDescriptor {
  readonly statements: Statements;
  readonly identityKey: RsaPublicKey;
  readonly statedFingerprint: Fingerprint | undefined;
  readonly signingCertificate: Ed25519Certificate;
  readonly ntorCertificate: Ed25519Certificate;
  /** Which of the two Ed25519 keys that match the ntor key has signed that. */
  readonly ntorSign: number;
  readonly tap: { readonly key: RsaPublicKey; readonly signature: Bytes } | undefined;
  readonly familyCertificates: readonly Ed25519Certificate[];
  readonly ed25519: { readonly signedPart: Bytes; readonly signature: Bytes };
  readonly rsa: { readonly signedPart: Bytes; readonly signature: Bytes };
}

declare const verified: unique symbol;

/** It is the word of the relay with these identities. Whether that is the wanted relay is for the caller to check. */
export interface ServerDescriptor extends Statements {
  readonly [verified]: true;
  readonly fingerprint: Fingerprint;
  /** In the form that microdescriptors have. */
  readonly familyIds: readonly string[];
  /** When the first of its certificates does. */
  readonly expires: number;
}

function parseKey(item: Item): RsaPublicKey {
  const der = item.object("RSA PUBLIC KEY");
  const key = item.parse(() => parseRsaPublicKey(der));
  return key.bits === 1024 && key.exponent === 65537n ? key : item.fail("is not a 1024-bit key with exponent 65537");
}

function parseCertificate(item: Item, type: number, objectType = "ED25519 CERT"): Ed25519Certificate {
  const bytes = item.object(objectType);
  const certificate = item.parse(() => parseEd25519Certificate(bytes));
  return certificate.type === type ? certificate : item.fail(`holds a certificate of type ${certificate.type}`);
}

function parseStatements(section: Section): Statements {
  const router = section.startingWith("router").parse(({ words: [name = "", host = "", port] }) => ({
    nickname: /^[A-Za-z0-9]{1,19}$/.test(name) ? name : refuse(name, "a nickname"),
    ipv4: parseIp(host)?.length === 4 ? { host, port: parseInteger(port, 1, 65535) } : refuse(host, "an address"),
  }));
  const ipv6 = section.all("or-address").find(({ value }) => value.startsWith("["));
  return {
    ...router,
    ipv6: ipv6?.parse(({ words: [text = ""] }) => parseEndpoint(text) ?? refuse(text, "an address and port")),
    published: section.one("published").parse(({ value }) => parseTime(value)),
    protocols: section.one("proto").parse(({ value }) => new Protocols(value)),
    ed25519Identity: section.one("master-key-ed25519").parse(({ words }) => parseBase64(words[0], 32)),
    ntorKey: section.one("ntor-onion-key").parse(({ words }) => parseBase64(words[0], 32)),
    family: microdescriptorLineParsers.family(section.optional("family")?.value ?? ""),
  };
}

/** Exactly one descriptor, without annotations. */
export function parseServerDescriptor(bytes: Bytes): UnverifiedServerDescriptor {
  const section = new SourceText(bytes, "A server descriptor").section();
  const statements = parseStatements(section);
  const at = (index: number, keyword: string, place: string): Item => {
    const item = section.one(keyword);
    return item === section.items.at(index) ? item : item.fail(`is not the ${place} item`);
  };
  const identity = at(1, "identity-ed25519", "second");
  const rsaSignature = at(-1, "router-signature", "last");
  const ed25519Signature = at(-2, ED25519_SIGNATURE, "next to last");
  const ntor = section.one("ntor-onion-key-crosscert");
  const hasTap = section.optional("onion-key") ?? section.optional("onion-key-crosscert");
  const upTo = (end: number): Bytes => bytes.subarray(section.first.start, end);
  return {
    statements,
    identityKey: parseKey(section.one("signing-key")),
    statedFingerprint: section.optional("fingerprint")?.parse(({ value }) => parseFingerprint(value)),
    signingCertificate: parseCertificate(identity, CertificateType.signingKey),
    ntorCertificate: parseCertificate(ntor, CertificateType.onionKey),
    ntorSign: ntor.parse(({ words }) => parseInteger(words[0], 0, 1)),
    tap: hasTap && {
      key: parseKey(section.one("onion-key")),
      signature: section.one("onion-key-crosscert").object("CROSSCERT"),
    },
    familyCertificates: section
      .all("family-cert")
      .map((item) => parseCertificate(item, CertificateType.family, "FAMILY CERT")),
    ed25519: {
      signedPart: upTo(ed25519Signature.start + ED25519_SIGNATURE.length + 1),
      signature: ed25519Signature.parse(({ words }) => parseBase64(words[0], 64)),
    },
    rsa: { signedPart: upTo(rsaSignature.lineEnd), signature: rsaSignature.object("SIGNATURE") },
  };
}

/** y = (u − 1) / (u + 1), by RFC 7748, section 4.1. Both keys are public, so the time that it takes tells nothing. */
export function edwardsKeyOf(ntorKey: Bytes, sign: number): Bytes {
  const prime = 2n ** 255n - 19n;
  const u = BigInt.asUintN(255, toBigInt(ntorKey.toReversed()));
  let inverse = 1n;
  for (const bit of (prime - 2n).toString(2)) inverse = (inverse * inverse * (bit === "1" ? u + 1n : 1n)) % prime;
  const y = ((u + prime - 1n) * inverse) % prime;
  return fromHex((y | (BigInt(sign) << 255n)).toString(16).padStart(64, "0")).reverse();
}

/** dir-spec allows more data after the two identities. So this finds what follows them, and then checks the whole. */
export function signsPrefix(key: RsaPublicKey, prefix: Bytes, signature: Bytes): boolean {
  if (signature.length !== Math.ceil(key.bits / 8)) return false;
  const value = toBigInt(signature);
  let block = 1n;
  for (const bit of key.exponent.toString(2)) block = (block * block * (bit === "1" ? value : 1n)) % key.modulus;
  const [, payload = ""] = /^1(?:ff)+00((?:..)*)$/.exec(block.toString(16)) ?? [];
  return payload.startsWith(toHex(prefix)) && verifyBareRsa(key, fromHex(payload), signature);
}

export async function verifyServerDescriptor(
  descriptor: UnverifiedServerDescriptor,
  now: number,
): Promise<ServerDescriptor> {
  const { statements, identityKey, signingCertificate, ntorCertificate, tap, familyCertificates } = descriptor;
  const { ed25519Identity, ntorKey } = statements;
  const fingerprint = await fingerprintOf(identityKey);
  function fail(problem: string): never {
    throw new TorError("descriptor-invalid", `The descriptor of relay ${fingerprint} ${problem}.`);
  }
  const vouches = async (certificate: Ed25519Certificate, key: Bytes): Promise<boolean> =>
    equal(certificate.certifiedKey, ed25519Identity) && isEd25519CertificateSignedBy(certificate, key);

  if (!verifyBareRsa(identityKey, await digest("SHA-1", descriptor.rsa.signedPart), descriptor.rsa.signature)) {
    fail("has a bad RSA signature: it was altered or forged");
  }
  if ((descriptor.statedFingerprint ?? fingerprint) !== fingerprint) fail("states another fingerprint");
  if (!signingCertificate.signingKey || !(await isEd25519CertificateSignedBy(signingCertificate, ed25519Identity))) {
    fail("has a signing key that its Ed25519 identity has not certified");
  }
  const signed = await digest(
    "SHA-256",
    concat(utf8("Tor router descriptor signature v1"), descriptor.ed25519.signedPart),
  );
  if (!(await verifyEd25519(signingCertificate.certifiedKey, signed, descriptor.ed25519.signature))) {
    fail("has a bad Ed25519 signature: it was altered or forged");
  }
  if (!(await vouches(ntorCertificate, edwardsKeyOf(ntorKey, descriptor.ntorSign)))) {
    fail("is not countersigned by its ntor key");
  }
  if (tap && !signsPrefix(tap.key, concat(fromHex(fingerprint), ed25519Identity), tap.signature)) {
    fail("is not countersigned by its TAP key");
  }
  const familyIds: string[] = [];
  for (const certificate of familyCertificates) {
    const key = certificate.signingKey;
    if (!key || !(await vouches(certificate, key))) fail("names a family whose key has not certified it");
    familyIds.push(`ed25519:${toBase64(key).slice(0, 43)}`);
  }
  const expires = Math.min(...[signingCertificate, ntorCertificate, ...familyCertificates].map((each) => each.expires));
  if (now > expires) fail(`expired at ${formatTime(expires)} UTC. Check this device's clock`);
  return { ...statements, fingerprint, familyIds, expires } as Omit<
    ServerDescriptor,
    typeof verified
  > as ServerDescriptor;
}
