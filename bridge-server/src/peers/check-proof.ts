/** Checks that a peer holds every key that it asks to have listed. */

import { type Bytes, hasCode } from "@tearless/base";
import { digest, parseRsaPublicKey, Reader, verifyBareRsa, verifyEd25519 } from "@tearless/crypto";
import {
  Ed25519CertificateType,
  edwardsKeyOf,
  fingerprintOf,
  isEd25519CertificateSignedBy,
  parseEd25519Certificate,
} from "@tearless/netdoc";
import type { Peer } from "@tearless/peer";
import { peerEndpoint } from "@tearless/peer/signalling";
import { type Challenge, provenText } from "@tearless/peer/wire";

async function check(proof: Bytes, challenge: Challenge, now: number): Promise<Peer | undefined> {
  const reader = new Reader(proof, "A peer's proof");
  const rsaKey = parseRsaPublicKey(reader.vector(2));
  const ed25519Identity = reader.bytes(32).slice();
  const certificate = parseEd25519Certificate(reader.vector(2));
  const ntorKey = reader.bytes(32).slice();
  const sign = reader.u8();
  const text = provenText(challenge, proof.subarray(0, reader.offset));
  const [byRsa, bySigningKey, byOnionKey] = [reader.bytes(128), reader.bytes(64), reader.bytes(64)];
  reader.end();
  const isProven =
    rsaKey.bits === 1024 &&
    rsaKey.exponent === 65537n &&
    sign <= 1 &&
    certificate.type === Ed25519CertificateType.signingKey &&
    certificate.expires > now &&
    verifyBareRsa(rsaKey, await digest("SHA-256", text), byRsa) &&
    (await isEd25519CertificateSignedBy(certificate, ed25519Identity)) &&
    (await verifyEd25519(certificate.certifiedKey, text, bySigningKey)) &&
    (await verifyEd25519(edwardsKeyOf(ntorKey, sign), text, byOnionKey));
  if (!isProven) return undefined;
  const fingerprint = await fingerprintOf(rsaKey);
  return { fingerprint, ed25519Identity, ntorKey, ipv4: peerEndpoint(fingerprint) };
}

/** `undefined` if the proof is malformed or wrong. */
export function checkProof(proof: Bytes, challenge: Challenge, now: number): Promise<Peer | undefined> {
  return check(proof, challenge, now).catch((error) =>
    hasCode(error, "malformed") ? undefined : Promise.reject(error),
  );
}
