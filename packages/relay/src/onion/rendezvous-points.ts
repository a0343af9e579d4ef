/** The rendezvous role: it joins a client's circuit to a service's (rend-spec-v3, sections 4.1 and 4.2). */

import { type Bytes, MINUTE } from "@tearless/base";
import { toHex } from "@tearless/crypto";
import { type ConsensusParameter, DestroyReason, violation } from "@tearless/protocol";
import { decode, establishRendezvous, OnionCommand, rendezvous1 } from "@tearless/protocol/onion";
import type { OnionStats } from "../common/stats.ts";
import { countEvent, type RoleCircuit } from "./role.ts";

/** Five times what C tor's clients give a whole connection. */
const WAITING_TIME = 10 * MINUTE;

interface Waiting {
  readonly circuit: RoleCircuit;
  readonly timer: ReturnType<typeof setTimeout>;
}

/** A cookie takes a circuit, so the limits on circuits bound those that wait. */
export class RendezvousPoints {
  readonly #parameter: ConsensusParameter;
  readonly #stats: OnionStats;
  /** By cookie. */
  readonly #waiting = new Map<string, Waiting>();

  constructor(parameter: ConsensusParameter, stats: OnionStats) {
    this.#parameter = parameter;
    this.#stats = stats;
  }

  /** ESTABLISH_RENDEZVOUS, from a client. */
  establish(circuit: RoleCircuit, data: Bytes): void {
    if (circuit.isFirstHop && this.#parameter("DoSRefuseSingleHopClientRendezvous", 0, 0, 1) === 1) {
      // No answer, as in C tor: such a client then waits out its timeout, and does not try again at once.
      countEvent(this.#stats, "rendezvousSingleHop");
      return;
    }
    const cookie = toHex(decode(establishRendezvous, data, "ESTABLISH_RENDEZVOUS"));
    if (this.#waiting.has(cookie)) throw violation("sent a rendezvous cookie that is in use");
    const timer = setTimeout(() => {
      countEvent(this.#stats, "rendezvousExpired");
      circuit.close(DestroyReason.timeout);
    }, WAITING_TIME);
    this.#waiting.set(cookie, { circuit, timer });
    this.#stats.waitingRendezvous = this.#waiting.size;
    circuit.assume({ onClosed: () => this.#take(cookie) });
    countEvent(this.#stats, "rendezvousEstablished");
    circuit.tell(OnionCommand.rendezvousEstablished, new Uint8Array(0));
  }

  /** RENDEZVOUS1, from a service. What follows the cookie always fits the client's cell, whatever its cipher. */
  join(service: RoleCircuit, data: Bytes): void {
    const { cookie, handshake } = decode(rendezvous1, data, "RENDEZVOUS1");
    const client = this.#take(toHex(cookie));
    if (!client) {
      // C tor's reason. But it is no violation: the client may have given up.
      countEvent(this.#stats, "rendezvousUnknown");
      service.close(DestroyReason.protocol);
      return;
    }
    client.assume({
      pass: (body) => service.passBack(body),
      onClosed: (reason) => {
        this.#stats.joinedRendezvous--;
        service.close(reason);
      },
    });
    service.assume({ pass: (body) => client.passBack(body), onClosed: (reason) => client.close(reason) });
    this.#stats.joinedRendezvous++;
    countEvent(this.#stats, "rendezvousJoined");
    client.tell(OnionCommand.rendezvous2, handshake);
  }

  #take(cookie: string): RoleCircuit | undefined {
    const waiting = this.#waiting.get(cookie);
    clearTimeout(waiting?.timer);
    this.#waiting.delete(cookie);
    this.#stats.waitingRendezvous = this.#waiting.size;
    return waiting?.circuit;
  }
}
