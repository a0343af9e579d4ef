/** The syntax of an X.509 certificate (RFC 5280, section 4.1). Nothing here decides whether to trust one. */

import type { Bytes } from "@tearless/base";
import { DerReader, equal, Tag, toByteString, toHex } from "@tearless/crypto";
import { readBitString, readFlag, readIdentifier } from "./der-values.ts";
import { type DistinguishedName, readName } from "./distinguished-name.ts";
import { type PublicKey, parsePublicKey } from "./public-key.ts";
import { identifyAlgorithm, type SignatureAlgorithm, verifySignature } from "./signature.ts";

export interface Extension {
  readonly critical: boolean;
  readonly value: Bytes;
}

export interface Certificate {
  readonly der: Bytes;
  /** 1, 2 or 3. */
  readonly version: number;
  readonly issuer: DistinguishedName;
  readonly subject: DistinguishedName;
  /** In milliseconds since 1970. */
  readonly notBefore: number;
  readonly notAfter: number;
  readonly publicKey: PublicKey;
  /** By the content of their object identifiers, in hex. Their values are not yet parsed. */
  readonly extensions: ReadonlyMap<string, Extension>;
  /** The part that the signature covers. */
  readonly signed: Bytes;
  readonly signatureAlgorithm: SignatureAlgorithm | "broken" | "unknown";
  readonly signature: Bytes;
}

const Field = { version: 0xa0, issuerUniqueId: 0x81, subjectUniqueId: 0x82, extensions: 0xa3 } as const;

/** Section 4.1.2.5: always UTC and whole seconds. Two-digit years run from 1950 to 2049. */
function readTime(reader: DerReader): number {
  const short = reader.nextTag === Tag.utcTime;
  const text = toByteString(reader.element(short ? Tag.utcTime : Tag.generalizedTime).content);
  const full = short ? (text < "50" ? "20" : "19") + text : text;
  const iso = full.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)Z$/, "$1-$2-$3T$4:$5:$6.000Z");
  const date = new Date(iso);
  // Writing it back catches dates such as 30 February, which `Date` rolls over.
  if (iso === full || date.toJSON() !== iso) reader.fail("has an impossible date");
  return date.getTime();
}

function readVersion(fields: DerReader): number {
  if (fields.nextTag !== Field.version) return 1;
  const version = ["020100", "020101", "020102"].indexOf(toHex(fields.element().content)) + 1;
  return version || fields.fail("has an unknown version");
}

function readExtensions(fields: DerReader): Map<string, Extension> {
  const extensions = new Map<string, Extension>();
  const wrapper = fields.enter(Field.extensions);
  for (const list = wrapper.enter(); list.nextTag !== undefined; ) {
    const extension = list.enter();
    const id = readIdentifier(extension);
    if (extensions.has(id)) fields.fail("has one extension twice");
    extensions.set(id, { critical: readFlag(extension), value: extension.element(Tag.octetString).content });
    extension.end();
  }
  wrapper.end();
  return extensions;
}

/** Throws `certificate-malformed`. */
export function parseCertificate(der: Bytes): Certificate {
  const whole = new DerReader(der, "A certificate", "certificate-malformed");
  const outer = whole.enter();
  const body = outer.element(Tag.sequence);
  const algorithm = outer.element(Tag.sequence).content;
  const signature = readBitString(outer);
  outer.end();
  whole.end();

  const fields = whole.within(body.content);
  const version = readVersion(fields);
  // The serial number is not used, and some of Mozilla's roots break its rules.
  fields.element(Tag.integer);
  if (!equal(fields.element(Tag.sequence).content, algorithm)) fields.fail("names two different signature algorithms");
  const issuer = readName(fields);
  const validity = fields.enter();
  const [notBefore, notAfter] = [readTime(validity), readTime(validity)];
  validity.end();
  const subject = readName(fields);
  const publicKey = parsePublicKey(fields.element(Tag.sequence).encoded);
  for (const tag of [Field.issuerUniqueId, Field.subjectUniqueId]) {
    if (version > 1 && fields.nextTag === tag) fields.element();
  }
  const extensions = version === 3 && fields.nextTag !== undefined ? readExtensions(fields) : new Map();
  fields.end();
  return {
    der,
    version,
    issuer,
    subject,
    notBefore,
    notAfter,
    publicKey,
    extensions,
    signed: body.encoded,
    signatureAlgorithm: identifyAlgorithm(toHex(algorithm)),
    signature,
  };
}

/** The signature alone, with no rule on its strength: SHA-1 and short RSA keys pass. */
export async function isSignedBy(certificate: Certificate, key: PublicKey): Promise<boolean> {
  const { signatureAlgorithm, signed, signature } = certificate;
  return typeof signatureAlgorithm === "object" && verifySignature(key, signatureAlgorithm, signed, signature);
}
