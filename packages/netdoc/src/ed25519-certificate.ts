/** Tor's compact Ed25519 certificates, and the RSA cross-certificate (cert-spec). */

import { type Bytes, concat, type ErrorCode, HOUR } from "@tearless/base";
import {
  digest,
  type Ed25519Signer,
  equal,
  Reader,
  type RsaPrivateKey,
  type RsaPublicKey,
  signBareRsa,
  utf8,
  verifyBareRsa,
  verifyEd25519,
  Writer,
} from "@tearless/crypto";

const SIGNED_WITH_KEY = 4;
const AFFECTS_VALIDATION = 1;

export interface Ed25519Certificate {
  readonly type: number;
  readonly expires: number;
  /** A key or the digest of one; `type` tells which. */
  readonly certifiedKey: Bytes;
  /** The key that the certificate says it is signed with. */
  readonly signingKey: Bytes | undefined;
  readonly signedPart: Bytes;
  readonly signature: Bytes;
}

export function parseEd25519Certificate(bytes: Bytes, code?: ErrorCode): Ed25519Certificate {
  const reader = new Reader(bytes, "An Ed25519 certificate", code);
  if (reader.u8() !== 1) reader.fail("has an unknown version");
  const type = reader.u8();
  const expires = reader.u32() * HOUR;
  reader.u8(); // The key's type, which old relays fill in wrongly.
  const certifiedKey = reader.bytes(32);
  let signingKey: Bytes | undefined;
  for (let extensions = reader.u8(); extensions > 0; extensions--) {
    const [length, extensionType, flags] = [reader.u16(), reader.u8(), reader.u8()];
    const data = reader.bytes(length);
    if (extensionType === SIGNED_WITH_KEY) {
      if (signingKey || length !== 32) reader.fail("has a bad signing key extension");
      signingKey = data;
    } else if (flags & AFFECTS_VALIDATION) reader.fail("has an unknown extension that affects validation");
  }
  const signedPart = bytes.subarray(0, reader.offset);
  const signature = reader.bytes(64);
  reader.end();
  return { type, expires, certifiedKey, signingKey, signedPart, signature };
}

export async function isEd25519CertificateSignedBy(certificate: Ed25519Certificate, key: Bytes): Promise<boolean> {
  return equal(certificate.signingKey ?? key, key) && verifyEd25519(key, certificate.signedPart, certificate.signature);
}

/** By this a relay's RSA identity vouches for its Ed25519 identity. */
export interface CrossCertificate {
  readonly ed25519Identity: Bytes;
  readonly expires: number;
  readonly signedPart: Bytes;
  readonly signature: Bytes;
}

export function parseCrossCertificate(bytes: Bytes, code?: ErrorCode): CrossCertificate {
  const reader = new Reader(bytes, "The RSA cross-certificate", code);
  const ed25519Identity = reader.bytes(32);
  const expires = reader.u32() * HOUR;
  const signedPart = bytes.subarray(0, reader.offset);
  const signature = reader.vector(1);
  reader.end();
  return { ed25519Identity, expires, signedPart, signature };
}

export async function isCrossCertificateSignedBy(certificate: CrossCertificate, key: RsaPublicKey): Promise<boolean> {
  const signed = concat(utf8("Tor TLS RSA/Ed25519 cross-certificate"), certificate.signedPart);
  return verifyBareRsa(key, await digest("SHA-256", signed), certificate.signature);
}

const KeyType = { ed25519: 1, x509Digest: 3 } as const;

export const Ed25519CertificateType = { signingKey: 4, tlsLink: 5, authenticationKey: 6, ntorOnionKey: 10 } as const;

export interface Ed25519CertificateContent {
  readonly type: number;
  /** An Ed25519 key; for `tlsLink`, the SHA-256 of an X.509 certificate. */
  readonly certifiedKey: Bytes;
  /** In milliseconds since 1970. It is rounded up to the hour. */
  readonly expires: number;
  /** Whether the certificate names the key that signs it. */
  readonly includeSigningKey?: boolean;
}

export async function writeEd25519Certificate(
  { type, certifiedKey, expires, includeSigningKey }: Ed25519CertificateContent,
  signer: Ed25519Signer,
): Promise<Bytes> {
  const writer = new Writer().u8(1).u8(type);
  writer.u32(Math.ceil(expires / HOUR));
  writer.u8(type === Ed25519CertificateType.tlsLink ? KeyType.x509Digest : KeyType.ed25519).bytes(certifiedKey);
  writer.u8(includeSigningKey ? 1 : 0);
  if (includeSigningKey) writer.u16(32).u8(SIGNED_WITH_KEY).u8(0).bytes(signer.publicKey);
  const signedPart = writer.finish();
  return concat(signedPart, await signer.sign(signedPart));
}

/** `expires` is rounded up to the hour. */
export async function writeCrossCertificate(
  { ed25519Identity, expires }: { readonly ed25519Identity: Bytes; readonly expires: number },
  rsaIdentity: RsaPrivateKey,
): Promise<Bytes> {
  const writer = new Writer().bytes(ed25519Identity).u32(Math.ceil(expires / HOUR));
  const signed = concat(utf8("Tor TLS RSA/Ed25519 cross-certificate"), writer.finish());
  return writer.vector(1, signBareRsa(rsaIdentity, await digest("SHA-256", signed))).finish();
}
