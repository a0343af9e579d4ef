/** The part of an onion service's descriptor that a directory can read and check (rend-spec, section 2.4). */

import { type Bytes, concat, MINUTE, TorError } from "@tearless/base";
import { equal, toByteString, utf8, verifyEd25519 } from "@tearless/crypto";
import { parseBase64, parseInteger, refuse } from "../fields.ts";
import { SourceText } from "../items.ts";
import { CertificateType, checkCertificate, invalid, parseCertificate } from "./descriptor-certificates.ts";
import { SEALING_LENGTH } from "./descriptor-encryption.ts";

/** Unless the consensus sets `HSV3MaxDescriptorSize`. */
export const MAX_ONION_DESCRIPTOR_SIZE = 50_000;
export const SIGNATURE_PREFIX = "Tor onion service descriptor sig v3";
const NEWLINE = 10;

declare const verified: unique symbol;

/** Only `verifyOuterDescriptor` makes one. */
export interface OuterDescriptor {
  readonly [verified]: true;
  readonly blindedKey: Bytes;
  readonly signingKey: Bytes;
  readonly revisionCounter: bigint;
  /** How long a directory keeps it, in milliseconds. */
  readonly lifetime: number;
  /** When its certificate does. */
  readonly expires: number;
  readonly superencrypted: Bytes;
}

/** C tor leaves the last newline out of one layer. */
export function sourceOf(bytes: Bytes, what: string): SourceText {
  return new SourceText(bytes.at(-1) === NEWLINE ? bytes : concat(bytes, Uint8Array.of(NEWLINE)), what);
}

export function parseCounter(text: string): bigint {
  return /^\d{1,20}$/.test(text) && BigInt(text) < 2n ** 64n ? BigInt(text) : refuse(text, "a 64-bit number");
}

export interface OuterChecks {
  readonly now: number;
  /** The key that was asked for. A directory, which takes any, leaves it out. */
  readonly blindedKey?: Bytes | undefined;
  readonly sizeLimit?: number | undefined;
}

/** Rejects with `too-large`, `malformed` or `descriptor-invalid`. */
export async function verifyOuterDescriptor(bytes: Bytes, checks: OuterChecks): Promise<OuterDescriptor> {
  const { now, blindedKey, sizeLimit = MAX_ONION_DESCRIPTOR_SIZE } = checks;
  if (bytes.length >= sizeLimit) {
    throw new TorError("too-large", `An onion service's descriptor must be under ${sizeLimit} bytes.`);
  }
  const section = sourceOf(bytes, "The onion service's descriptor").section();
  const version = section.startingWith("hs-descriptor");
  if (version.value !== "3") version.fail("is not of version 3");
  const last = section.one("signature");
  if (last !== section.last || last.end !== last.lineEnd) last.fail("is not at the end");
  // Anyone can change this line. A directory must not keep a copy that C tor refuses in place of the service's own.
  if (!/^signature [A-Za-z\d+/]{86}\n*$/.test(toByteString(bytes.subarray(last.start)))) {
    last.fail("is not a space and 86 characters of base64");
  }
  const signature = last.parse(({ value }) => parseBase64(value, 64));
  const signed = concat(utf8(SIGNATURE_PREFIX), bytes.subarray(0, last.start));
  const certificate = parseCertificate(section.one("descriptor-signing-key-cert"), CertificateType.signingKey);
  const descriptor: Omit<OuterDescriptor, typeof verified> = {
    blindedKey: certificate.signingKey,
    signingKey: certificate.certifiedKey,
    revisionCounter: section.one("revision-counter").parse(({ value }) => parseCounter(value)),
    // The specification's least is 30, but C tor takes less.
    lifetime: section.one("descriptor-lifetime").parse(({ value }) => parseInteger(value, 1, 720)) * MINUTE,
    expires: certificate.expires,
    superencrypted: section.one("superencrypted").object("MESSAGE"),
  };
  if (descriptor.superencrypted.length <= SEALING_LENGTH) throw invalid("has no encrypted content");
  if (blindedKey && !equal(blindedKey, descriptor.blindedKey)) throw invalid("is for another service or time period");
  await checkCertificate(certificate, descriptor.blindedKey, now);
  if (!(await verifyEd25519(descriptor.signingKey, signed, signature))) throw invalid("has a bad signature");
  return descriptor as OuterDescriptor;
}
