/** How a peer shows a bridge that it holds the keys that it asks to have listed. */

import { type Bytes, concat } from "@tearless/base";
import { digest, signBareRsa, utf8, Writer } from "@tearless/crypto";
import type { RelayKeys } from "@tearless/relay";

export interface Challenge {
  readonly listKey: Bytes;
  readonly challenge: Bytes;
}

export type ProvingKeys = Pick<
  RelayKeys,
  "rsaIdentity" | "ed25519Identity" | "signingKey" | "signingCertificate" | "onionKeys" | "onionKeySigner"
>;

/**
 * Nothing that Tor signs or hashes for a signature begins with this text, and the whole is longer than the digests that
 * Tor signs with Ed25519. So whatever challenge a bridge picks, the answer is of no use elsewhere.
 */
export function provenText({ listKey, challenge }: Challenge, claim: Bytes): Bytes {
  return concat(utf8("Tearless peer proof 1\0"), listKey, challenge, claim);
}

/** Each key signs all the others, so none can be listed beside a key that its holder did not choose. */
export async function prove(keys: ProvingKeys, challenge: Challenge): Promise<Bytes> {
  const claim = new Writer()
    .vector(2, keys.rsaIdentity.publicKey.der)
    .bytes(keys.ed25519Identity)
    .vector(2, keys.signingCertificate)
    .bytes(keys.onionKeys[0].publicKey)
    .u8((keys.onionKeySigner.publicKey[31] as number) >> 7)
    .finish();
  const text = provenText(challenge, claim);
  const rsaSignature = signBareRsa(keys.rsaIdentity, await digest("SHA-256", text));
  return concat(claim, rsaSignature, await keys.signingKey.sign(text), await keys.onionKeySigner.sign(text));
}
