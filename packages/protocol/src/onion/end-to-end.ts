/** The hop between an onion service and its client, which lies beyond the rendezvous point (rend-spec, section 5). */

import { sha3_256 } from "@noble/hashes/sha3.js";
import { type Bytes, formatEndpoint, TorError } from "@tearless/base";
import type { Circuit } from "../circuit/circuit.ts";
import { agreementOf, type HopAgreement } from "../handshake/handshake.ts";
import type { ConsensusParameter } from "../parameters.ts";
import type { CipherSuite, Side } from "../relay-cell/relay-cipher.ts";
import { RelayCommand, type RelayMessage } from "../relay-cell/relay-message.ts";
import { tor1With } from "../relay-cell/tor1.ts";
import { Edge } from "../stream/edge.ts";
import { fixedWindows } from "../stream/fixed-windows.ts";
import type { FlowControl } from "../stream/flow-control.ts";
import { ServingEdge } from "../stream/serving-edge.ts";
import type { Stream } from "../stream/stream.ts";
import { EndReason, type StreamTarget, streamEndError } from "../stream/stream-messages.ts";
import { Vegas } from "../stream/vegas.ts";
import { expandSeed } from "./hs-ntor.ts";
import { OnionCommand } from "./messages.ts";

export const endToEndCipher: CipherSuite = tor1With(sha3_256, 32);

export interface EndToEndSettings {
  /** The `sendme_inc` of the descriptor, if the introduction asked for congestion control. */
  readonly increment: number | undefined;
  readonly parameter: ConsensusParameter;
}

function agree(seed: Bytes, side: Side, { increment, parameter }: EndToEndSettings): HopAgreement {
  const keyMaterial = expandSeed(seed, endToEndCipher.keyMaterialLength);
  return agreementOf(endToEndCipher, keyMaterial, side, onionFlowControl(increment, parameter));
}

/** A service answers DONE for a port that it does not have. Whatever else it says, no exit is to blame. */
function endError(number: number, destination: string, wasConnected: boolean): TorError {
  const { reason } = streamEndError(number, destination, wasConnected);
  if (!wasConnected) {
    const message = `The onion service refused the connection to ${destination} (${reason}). Check the port.`;
    return new TorError("connection-refused", message, { reason });
  }
  const code = number === EndReason.done ? "connection-closed" : "connection-reset";
  return new TorError(code, `The onion service ended the connection to ${destination} (${reason}).`, { reason });
}

class ClientEdge extends Edge {
  #destination = "";

  /** The host serves for messages only: as in C tor, BEGIN names just the port. */
  override begin({ host, port }: StreamTarget): Stream {
    this.#destination = host ? formatEndpoint({ host, port }) : `port ${port}`;
    return super.begin({ host: "", port, flags: 0 });
  }

  protected override addStream(streamId: number): Stream {
    return super.addStream(streamId, this.#destination, { endError });
  }
}

/** Its END never tells why: DONE for a refusal or a complete answer, and MISC for an answer that was cut short. */
export class ServiceEdge extends ServingEdge {
  readonly #connected = new WeakSet<Stream>();

  /** Turns down a request that has no stream. */
  refuse(streamId: number): void {
    this.answer(streamId, RelayCommand.end, Uint8Array.of(EndReason.done));
  }

  override connect(stream: Stream): void {
    this.#connected.add(stream);
    super.connect(stream);
  }

  protected override addStream(streamId: number, destination: string): Stream {
    const stream = super.addStream(streamId, destination, {
      endBody: (error) =>
        Uint8Array.of(error !== undefined && this.#connected.has(stream) ? EndReason.misc : EndReason.done),
    });
    return stream;
  }
}

/** Adds the service as the last hop of a circuit that has had its RENDEZVOUS2. It returns `circuit.edge`. */
export function joinAsClient(circuit: Circuit, seed: Bytes, settings: EndToEndSettings): Edge {
  const agreement = agree(seed, "client", settings);
  return circuit.join("hs-ntor", agreement, (carrier) => new ClientEdge(agreement.flowControl, carrier));
}

/** Sends RENDEZVOUS1 and adds the client as the last hop, in one step, so that none of its cells can come between. */
export function joinAsService(
  circuit: Circuit,
  answer: { readonly message: Bytes; readonly seed: Bytes },
  settings: EndToEndSettings,
  onRequest: (request: RelayMessage) => void,
): ServiceEdge {
  const agreement = agree(answer.seed, "relay", settings);
  circuit.send(OnionCommand.rendezvous1, answer.message);
  return circuit.join("hs-ntor", agreement, (carrier) => new ServiceEdge(agreement.flowControl, carrier, onRequest));
}

/** What stands in for each parameter of an exit's circuit, with C tor's default. Both ends count as clients for XOFF. */
const FOR_ONION: Readonly<Record<string, readonly [name: string, fallback: number]>> = {
  cc_vegas_alpha_exit: ["cc_vegas_alpha_onion", 186],
  cc_vegas_beta_exit: ["cc_vegas_beta_onion", 372],
  cc_vegas_gamma_exit: ["cc_vegas_gamma_onion", 248],
  cc_vegas_delta_exit: ["cc_vegas_delta_onion", 434],
  cc_sscap_exit: ["cc_sscap_onion", 475],
  cc_xoff_exit: ["cc_xoff_client", 500],
};

/** The `sendme_inc` for a service to put in its descriptor, or nothing if the consensus turns congestion control off. */
export function offeredIncrement(parameter: ConsensusParameter): number | undefined {
  return parameter("cc_alg", 2, 0, 3) === 0 ? undefined : parameter("cc_sendme_inc", 31, 1, 254);
}

/** The `sendme_inc` for a client to use, given the descriptor's. It asks for congestion control if there is one. */
export function acceptedIncrement(offered: number | undefined, parameter: ConsensusParameter): number | undefined {
  const own = offeredIncrement(parameter);
  if (own === undefined || offered === undefined) return undefined;
  // A service that could choose freely could make its client's traffic stand out.
  if (offered > 0 && Math.abs(offered - own) <= 1) return offered;
  const message = `The onion service asks for a sendme_inc of ${offered}, which the consensus does not allow.`;
  throw new TorError("descriptor-invalid", message);
}

/** Flow control between an onion service and its client (proposal 324, sections 6.5 and 9). */
export function onionFlowControl(increment: number | undefined, parameter: ConsensusParameter): FlowControl {
  if (increment === undefined) return fixedWindows(parameter);
  return new Vegas(increment, (name, fallback, lowest, highest) =>
    parameter(...(FOR_ONION[name] ?? [name, fallback]), lowest, highest),
  );
}
