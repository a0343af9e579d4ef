/** Onion messages with any content under a good MAC and signature, so that it reaches the parser behind them. */

import { type Bytes, concat } from "@tearless/base";
import { AesCtr, type Ed25519Signer, encode, type KeyExchange, utf8 } from "@tearless/crypto";
import { introductionKeys, mac } from "../onion/hs-ntor.ts";
import { authKeyField, introduce1 } from "../onion/messages.ts";

export async function sealEstablishIntro(signer: Ed25519Signer, binding: Bytes, extensions: Bytes): Promise<Bytes> {
  const fields = concat(encode(authKeyField, signer.publicKey), extensions);
  const signed = concat(fields, mac(binding, fields));
  return concat(signed, Uint8Array.of(0, 64), await signer.sign(concat(utf8("Tor establish-intro cell v1"), signed)));
}

export async function sealIntroduction(
  { authKey, encryptionKey, subcredential }: { authKey: Bytes; encryptionKey: Bytes; subcredential: Bytes },
  client: KeyExchange,
  plaintext: Bytes,
): Promise<Bytes> {
  const parties = { authKey, serviceKey: encryptionKey, clientKey: client.publicKey };
  const { cipherKey, macKey } = introductionKeys(parties, (await client.agree(encryptionKey)) as Bytes, subcredential);
  const body = plaintext.slice();
  new AesCtr(cipherKey).apply(body);
  const covered = encode(introduce1, { authKey, encrypted: concat(client.publicKey, body) });
  return concat(covered, mac(macKey, covered));
}
