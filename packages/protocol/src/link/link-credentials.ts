/** The short-lived keys and certificates with which a relay proves its identity on links. They look like C tor's. */

import { type Bytes, DAY, SECOND } from "@tearless/base";
import {
  digest,
  type Ed25519Signer,
  ed25519FromSeed,
  type RsaPrivateKey,
  type RsaPublicKey,
  randomBelow,
  randomBytes,
} from "@tearless/crypto";
import {
  Ed25519CertificateType,
  type Fingerprint,
  fingerprintOf,
  writeCrossCertificate,
  writeEd25519Certificate,
} from "@tearless/netdoc";
import { rsaCertificateKey, writeCertificate } from "@tearless/tls";
import { type Certs, CertType } from "./link-messages.ts";
import { type LinkTlsIdentity, randomHostName } from "./transport.ts";

const LINK_CERTIFICATE_LIFETIME = 2 * DAY;
const CROSS_CERTIFICATE_LIFETIME = 180 * DAY;
const IDENTITY_CERTIFICATE_DAYS = 365;

export interface LinkCredentials {
  readonly fingerprint: Fingerprint;
  readonly rsaIdentity: RsaPublicKey;
  readonly ed25519Identity: Bytes;
  readonly tls: LinkTlsIdentity;
  /** It signs AUTHENTICATE cells. */
  readonly authenticationKey: Ed25519Signer;
  readonly responderCerts: Certs;
  readonly initiatorCerts: Certs;
}

export interface LinkKeys {
  readonly rsaIdentity: RsaPrivateKey;
  readonly ed25519Identity: Bytes;
  readonly signingKey: Ed25519Signer;
  readonly signingCertificate: Bytes;
  /** RSA-2048. */
  readonly tlsKey: RsaPrivateKey;
}

/** It began at some midnight, so as not to tell when the relay started, and has at least a day left. */
function validity(now: number, days: number): { notBefore: number; notAfter: number } {
  const notBefore = (Math.floor(now / DAY) - randomBelow(days - 2)) * DAY;
  return { notBefore, notAfter: notBefore + days * DAY };
}

/** They are good for two days, or until the signing key expires. */
export async function makeLinkCredentials(keys: LinkKeys, now: number): Promise<LinkCredentials> {
  const { rsaIdentity, ed25519Identity, signingKey, signingCertificate, tlsKey } = keys;
  const issuer = { subject: randomHostName(8, 20, "com"), key: rsaCertificateKey(rsaIdentity) };
  const { notBefore, notAfter } = validity(now, 5 + randomBelow(360));
  const [identityCertificate, tlsCertificate, crossCertificate, authenticationKey] = await Promise.all([
    writeCertificate({ ...issuer, issuer, ...validity(now, IDENTITY_CERTIFICATE_DAYS) }),
    writeCertificate({
      subject: randomHostName(8, 20, "net"),
      key: rsaCertificateKey(tlsKey),
      issuer,
      notBefore,
      // Half of C tor's end a second before midnight.
      notAfter: notAfter - randomBelow(2) * SECOND,
    }),
    writeCrossCertificate({ ed25519Identity, expires: now + CROSS_CERTIFICATE_LIFETIME }, rsaIdentity),
    ed25519FromSeed(randomBytes(32)),
  ]);
  const chainTo = async (type: number, certifiedKey: Bytes): Promise<[number, Bytes][]> => [
    [CertType.rsaIdentity, identityCertificate],
    [CertType.signingKey, signingCertificate],
    [type, await writeEd25519Certificate({ type, certifiedKey, expires: now + LINK_CERTIFICATE_LIFETIME }, signingKey)],
    [CertType.crossCertificate, crossCertificate],
  ];
  const tlsChain = await chainTo(Ed25519CertificateType.tlsLink, await digest("SHA-256", tlsCertificate));
  return {
    fingerprint: await fingerprintOf(rsaIdentity.publicKey),
    rsaIdentity: rsaIdentity.publicKey,
    ed25519Identity,
    tls: { certificate: tlsCertificate, privateKey: tlsKey.pkcs8 },
    authenticationKey,
    responderCerts: new Map([[CertType.rsaLink, tlsCertificate], ...tlsChain]),
    initiatorCerts: new Map(await chainTo(Ed25519CertificateType.authenticationKey, authenticationKey.publicKey)),
  };
}
