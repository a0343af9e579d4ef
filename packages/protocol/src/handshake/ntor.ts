/** tor-spec, 'The "ntor" handshake'. */

import { type Bytes, concat } from "@tearless/base";
import { equal, fromHex, generateKeyExchange, hkdfExpand, hmac, type KeyExchange, utf8 } from "@tearless/crypto";
import type { Fingerprint } from "@tearless/netdoc";
import { defaultParameters } from "../parameters.ts";
import { tor1 } from "../relay-cell/tor1.ts";
import { fixedWindows } from "../stream/fixed-windows.ts";
import { agreementOf, BINDING_LENGTH, type ClientHandshake, handshakeFailed } from "./handshake.ts";

const PROTOCOL_ID = "ntor-curve25519-sha256-1";

export interface NtorTarget {
  readonly fingerprint: Fingerprint;
  readonly ntorKey: Bytes;
}

/** The two ends compute the same from their two shared secrets, EXP(Y,x) | EXP(B,x). */
export async function ntorKeys(
  sharedSecrets: Bytes,
  { fingerprint, ntorKey }: NtorTarget,
  clientKey: Bytes,
  relayKey: Bytes,
): Promise<{ proof: Bytes; keyMaterial: Bytes }> {
  const mac = (label: string, data: Bytes): Promise<Bytes> => hmac("SHA-256", utf8(`${PROTOCOL_ID}:${label}`), data);
  const identity = fromHex(fingerprint);
  const secretInput = concat(sharedSecrets, identity, ntorKey, clientKey, relayKey, utf8(PROTOCOL_ID));
  const [verify, seed] = await Promise.all([mac("verify", secretInput), mac("key_extract", secretInput)]);
  const [proof, keyMaterial] = await Promise.all([
    mac("mac", concat(verify, identity, ntorKey, relayKey, clientKey, utf8(`${PROTOCOL_ID}Server`))),
    hkdfExpand("SHA-256", seed, utf8(`${PROTOCOL_ID}:key_expand`), tor1.keyMaterialLength + BINDING_LENGTH),
  ]);
  return { proof, keyMaterial };
}

export async function ntorHandshake(
  target: NtorTarget,
  parameter = defaultParameters,
  ephemeral?: KeyExchange,
): Promise<ClientHandshake> {
  const own = ephemeral ?? (await generateKeyExchange("X25519"));
  return {
    name: "ntor",
    type: 2,
    message: concat(fromHex(target.fingerprint), target.ntorKey, own.publicKey),
    async complete(reply) {
      const relayKey = reply.subarray(0, 32);
      const [withEphemeral, withOnionKey] = await Promise.all([own.agree(relayKey), own.agree(target.ntorKey)]);
      if (!withEphemeral || !withOnionKey) throw handshakeFailed();
      const { proof, keyMaterial } = await ntorKeys(
        concat(withEphemeral, withOnionKey),
        target,
        own.publicKey,
        relayKey,
      );
      if (!equal(proof, reply.subarray(32, 64))) throw handshakeFailed();
      return agreementOf(tor1, keyMaterial, "client", fixedWindows(parameter));
    },
  };
}
