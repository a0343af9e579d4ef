/** Checks that a CERTS cell ties a TLS connection to a relay's identity (tor-spec, "CERTS cells"). */

import { type Bytes, DAY, HOUR, messageOf, TorError } from "@tearless/base";
import { digest, equal } from "@tearless/crypto";
import {
  type Ed25519Certificate,
  type Fingerprint,
  fingerprintOf,
  formatTime,
  isCrossCertificateSignedBy,
  isEd25519CertificateSignedBy,
  parseCrossCertificate,
  parseEd25519Certificate,
} from "@tearless/netdoc";
import { type Certificate, isSignedBy, parseCertificate } from "@tearless/tls";
import { type Certs, CertType } from "./link-messages.ts";

/** C tor's allowances for wrong clocks, on the X.509 certificate alone. */
const EXPIRED_SLACK = 2 * DAY;
const EARLY_SLACK = 30 * DAY;

export interface RelayIdentity {
  readonly fingerprint: Fingerprint;
  /** Unknown for a relay whose microdescriptor is not at hand. */
  readonly ed25519Identity?: Bytes | undefined;
}

export interface ProvenIdentity extends RelayIdentity {
  readonly ed25519Identity: Bytes;
  /** All the certificates are current between these times. */
  readonly validFrom: number;
  readonly validUntil: number;
}

export function refuse(problem: string, cause?: unknown): never {
  throw new TorError("link-certificate", `A relay failed to prove its identity: ${problem}.`, { cause });
}

export function required(certs: Certs, type: number): Bytes {
  return certs.get(type) ?? refuse(`it sent no certificate of type ${type}`);
}

function ed25519Certificate(certs: Certs, type: number): Ed25519Certificate {
  const certificate = parseEd25519Certificate(required(certs, type), "link-certificate");
  return certificate.type === type ? certificate : refuse(`its certificate of type ${type} is of another type inside`);
}

function x509Certificate(der: Bytes): Certificate {
  try {
    return parseCertificate(der);
  } catch (cause) {
    return refuse(`its RSA certificate cannot be read (${messageOf(cause)})`, cause);
  }
}

/**
 * Follows the chain RSA identity ▸ Ed25519 identity ▸ signing key ▸ the certificate of `lastType`, and also returns what
 * that one certifies. It proves nothing until the caller has tied this to the connection. Every relay has had Ed25519
 * keys for years, so the older proof by RSA-1024 alone is not accepted. The dates are left to `checkCurrent`.
 */
export async function followChain(certs: Certs, lastType: number): Promise<[ProvenIdentity, certified: Bytes]> {
  const rsaCertificate = x509Certificate(required(certs, CertType.rsaIdentity));
  const crossCertificate = parseCrossCertificate(required(certs, CertType.crossCertificate), "link-certificate");
  const signing = ed25519Certificate(certs, CertType.signingKey);
  const link = ed25519Certificate(certs, lastType);

  const { publicKey } = rsaCertificate;
  if (publicKey.type !== "rsa" || publicKey.rsa.bits !== 1024) refuse("its identity is not a 1024-bit RSA key");
  if (!(await isSignedBy(rsaCertificate, publicKey))) refuse("its RSA certificate is not signed by itself");
  if (!(await isCrossCertificateSignedBy(crossCertificate, publicKey.rsa))) {
    refuse("its Ed25519 identity is not signed by its RSA identity");
  }
  const ed25519Identity = crossCertificate.ed25519Identity.slice();
  if (!signing.signingKey || !(await isEd25519CertificateSignedBy(signing, ed25519Identity))) {
    refuse("its signing key is not signed by its Ed25519 identity");
  }
  if (!(await isEd25519CertificateSignedBy(link, signing.certifiedKey))) {
    refuse("its link certificate is not signed by its signing key");
  }

  const proven: ProvenIdentity = {
    fingerprint: await fingerprintOf(publicKey.rsa),
    ed25519Identity,
    validFrom: rsaCertificate.notBefore - EARLY_SLACK,
    validUntil: Math.min(
      rsaCertificate.notAfter + EXPIRED_SLACK,
      crossCertificate.expires,
      signing.expires,
      link.expires,
    ),
  };
  return [proven, link.certifiedKey];
}

export async function proveResponder(
  certs: Certs,
  tlsCertificate: Bytes,
  dialled: RelayIdentity,
): Promise<ProvenIdentity> {
  const [proven, certified] = await followChain(certs, CertType.tlsLink);
  if (!equal(certified, await digest("SHA-256", tlsCertificate))) {
    refuse("its link certificate is for another TLS connection, so someone may be in between");
  }
  checkIdentity(proven, dialled);
  return proven;
}

export function checkIdentity(proven: ProvenIdentity, dialled: RelayIdentity): void {
  const wrong = (problem: string): TorError =>
    new TorError("relay-identity", `Relay ${dialled.fingerprint} was dialled, but ${problem}.`);
  if (proven.fingerprint !== dialled.fingerprint) throw wrong(`${proven.fingerprint} answered`);
  if (dialled.ed25519Identity && !equal(proven.ed25519Identity, dialled.ed25519Identity)) {
    throw wrong("it answered with another Ed25519 identity");
  }
}

/** `clockSkew` is our clock minus the one that the relay, now proven, gave in its NETINFO. */
export function checkCurrent({ validFrom, validUntil }: ProvenIdentity, now: number, clockSkew: number): void {
  const isCurrent = (time: number): boolean => time >= validFrom && time <= validUntil;
  if (isCurrent(now)) return;
  if (Math.abs(clockSkew) > HOUR && isCurrent(now - clockSkew)) throw clockSkewError(clockSkew);
  refuse(`its certificates are not valid at ${formatTime(now)} UTC, the time on this device's clock`);
}

/** The error for a device whose clock is wrong. `skewMilliseconds` is our clock minus the network's. */
export function clockSkewError(skewMilliseconds: number): TorError {
  const hours = Math.max(1, Math.round(Math.abs(skewMilliseconds) / HOUR));
  const side = skewMilliseconds < 0 ? "behind" : "ahead of";
  return new TorError(
    "clock-skew",
    `This device's clock is about ${hours} h ${side} the Tor network. Correct it and retry.`,
  );
}
