/** The certificates by which an authority's identity key vouches for its signing key (dir-spec, "Key certificates"). */

import { type Bytes, TorError } from "@tearless/base";
import { digest, fromHex, parseRsaPublicKey, type RsaPublicKey, verifyBareRsa } from "@tearless/crypto";
import { type Fingerprint, fingerprintOf, parseFingerprint, parseTime } from "./fields.ts";
import { type Item, type Section, SourceText } from "./items.ts";

const FIRST_KEYWORD = "dir-key-certificate-version";
const MIN_KEY_BITS = 1024;
/** Real ones have under 3 kB. Nothing signs the last object's layout, so a source could swell it beyond what a bundle holds. */
const MAX_CERTIFICATE_SIZE = 16 * 1024;

export interface UnverifiedAuthorityCertificate {
  readonly bytes: Bytes;
  readonly identity: Fingerprint;
  readonly identityKey: RsaPublicKey;
  readonly signingKey: RsaPublicKey;
  readonly published: number;
  readonly expires: number;
  readonly signedPart: Bytes;
  readonly signature: Bytes;
  readonly crossSignature: Bytes;
}

declare const verified: unique symbol;

/** Its signatures hold. Whether its authority is trusted, and its dates, are judged when it is used. */
export interface AuthorityCertificate extends UnverifiedAuthorityCertificate {
  readonly [verified]: true;
  readonly signingKeyDigest: Fingerprint;
}

function parseKey(item: Item): RsaPublicKey {
  const der = item.object("RSA PUBLIC KEY");
  const key = item.parse(() => parseRsaPublicKey(der));
  return key.bits >= MIN_KEY_BITS ? key : item.fail(`has only ${key.bits} bits`);
}

function parseCertificate(section: Section, bytes: Bytes): UnverifiedAuthorityCertificate {
  const first = section.startingWith(FIRST_KEYWORD);
  if (first.words[0] !== "3") first.fail("is not 3");
  const certification = section.one("dir-key-certification");
  if (certification !== section.last) section.last.fail("follows the certificate's signature");
  if (certification.end - first.start > MAX_CERTIFICATE_SIZE) first.fail(`begins over ${MAX_CERTIFICATE_SIZE} bytes`);
  const own = bytes.slice(first.start, certification.end);
  return {
    bytes: own,
    identity: section.one("fingerprint").parse(({ words }) => parseFingerprint(words[0])),
    identityKey: parseKey(section.one("dir-identity-key")),
    signingKey: parseKey(section.one("dir-signing-key")),
    published: section.one("dir-key-published").parse(({ value }) => parseTime(value)),
    expires: section.one("dir-key-expires").parse(({ value }) => parseTime(value)),
    signedPart: own.subarray(0, certification.lineEnd - first.start),
    signature: certification.object("SIGNATURE"),
    crossSignature: section.one("dir-key-crosscert").object("ID SIGNATURE", "SIGNATURE"),
  };
}

/** Any number of certificates in a row. */
export function parseAuthorityCertificates(bytes: Bytes): UnverifiedAuthorityCertificate[] {
  const sections = new SourceText(bytes, "The authority certificates").sections((keyword) => keyword === FIRST_KEYWORD);
  return Array.from(sections, (section) => parseCertificate(section, bytes));
}

export async function verifyAuthorityCertificate(
  certificate: UnverifiedAuthorityCertificate,
): Promise<AuthorityCertificate> {
  const { identity, identityKey, signingKey } = certificate;
  const fail = (problem: string): never => {
    throw new TorError("authority-certificate-invalid", `The certificate of authority ${identity} ${problem}.`);
  };
  if ((await fingerprintOf(identityKey)) !== identity) fail("holds another identity key");
  if (!verifyBareRsa(identityKey, await digest("SHA-1", certificate.signedPart), certificate.signature)) {
    fail("has a bad signature: it was altered or forged");
  }
  if (!verifyBareRsa(signingKey, fromHex(identity), certificate.crossSignature)) {
    fail("is not countersigned by its signing key");
  }
  return { ...certificate, signingKeyDigest: await fingerprintOf(signingKey) } as AuthorityCertificate;
}
