/** Picks the handshake for a hop, and with it the cipher and the flow control. */

import { type Bytes, TorError } from "@tearless/base";
import { encode, generateKeyExchange, utf8 } from "@tearless/crypto";
import type { Fingerprint, Protocols } from "@tearless/netdoc";
import type { ConsensusParameter } from "../parameters.ts";
import { cgo } from "../relay-cell/cgo.ts";
import { tor1 } from "../relay-cell/tor1.ts";
import { fixedWindows } from "../stream/fixed-windows.ts";
import { Vegas } from "../stream/vegas.ts";
import { agreedIncrement, extensions, extensionsOf } from "./extensions.ts";
import { agreementOf, BINDING_LENGTH, type ClientHandshake } from "./handshake.ts";
import { ntorHandshake } from "./ntor.ts";
import { CIRCUIT_VERIFICATION, startNtorV3 } from "./ntor-v3.ts";

export interface HopTarget {
  readonly fingerprint: Fingerprint;
  readonly ed25519Identity: Bytes | undefined;
  readonly ntorKey: Bytes;
  readonly protocols: Protocols;
}

/** The best that the relay offers and the consensus allows. A handshake that fails is never retried in an older form. */
export async function chooseHandshake(target: HopTarget, parameter: ConsensusParameter): Promise<ClientHandshake> {
  const { fingerprint, ed25519Identity: identity, ntorKey: onionKey, protocols } = target;
  if (!protocols.has("Relay", 4)) return ntorHandshake(target, parameter);
  const congestionControl = protocols.has("FlowCtrl", 2) && parameter("cc_alg", 2, 0, 3) !== 0;
  if (!identity) {
    if (!congestionControl) return ntorHandshake(target, parameter);
    const message = `Relay ${fingerprint} offers ntor-v3, but its Ed25519 identity is unknown. Use another relay.`;
    throw new TorError("circuit-handshake", message);
  }

  const request = {
    congestionControl,
    cgo: congestionControl && protocols.has("Relay", 5) && protocols.has("Relay", 6),
  };
  const suite = request.cgo ? cgo : tor1;
  const exchange = await startNtorV3(
    { identity, onionKey, verification: utf8(CIRCUIT_VERIFICATION) },
    await generateKeyExchange("X25519"),
    encode(extensions, extensionsOf(request)),
  );
  return {
    name: "ntor-v3",
    type: 3,
    message: exchange.message,
    async complete(reply) {
      const { message, keyMaterial } = await exchange.complete(reply, suite.keyMaterialLength + BINDING_LENGTH);
      const increment = agreedIncrement(request, message, parameter);
      const flowControl = increment ? new Vegas(increment, parameter) : fixedWindows(parameter);
      return agreementOf(suite, keyMaterial, "client", flowControl);
    },
  };
}
