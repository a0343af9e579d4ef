/** CREATE_FAST: keys with no public-key step, for one-hop circuits, where the link has already proved the relay. */

import { type Bytes, concat } from "@tearless/base";
import { digest, equal, randomBytes } from "@tearless/crypto";
import { tor1 } from "../relay-cell/tor1.ts";
import { fixedWindows } from "../stream/fixed-windows.ts";
import { agreementOf, type ClientHandshake, handshakeFailed } from "./handshake.ts";

const HASH_LENGTH = 20;

/** tor-spec, "KDF-TOR". */
export async function fastKeys(clientSecret: Bytes, relaySecret: Bytes): Promise<{ proof: Bytes; keyMaterial: Bytes }> {
  const blocks = [0, 1, 2, 3, 4].map((index) =>
    digest("SHA-1", concat(clientSecret, relaySecret, Uint8Array.of(index))),
  );
  const stream = concat(...(await Promise.all(blocks)));
  return {
    proof: stream.slice(0, HASH_LENGTH),
    keyMaterial: stream.slice(HASH_LENGTH, HASH_LENGTH + tor1.keyMaterialLength),
  };
}

export function fastHandshake(): ClientHandshake {
  const message = randomBytes(HASH_LENGTH);
  return {
    name: "fast",
    type: undefined,
    message,
    async complete(reply) {
      const { proof, keyMaterial } = await fastKeys(message, reply.subarray(0, HASH_LENGTH));
      if (!equal(proof, reply.subarray(HASH_LENGTH, 2 * HASH_LENGTH))) throw handshakeFailed();
      return agreementOf(tor1, concat(keyMaterial, proof), "client", fixedWindows());
    },
  };
}
