/** What the onion-service roles need of a circuit, and what they count. */

import type { Bytes } from "@tearless/base";
import type { OnionEvent, OnionStats } from "../common/stats.ts";

/** What a circuit has become. It keeps that for life, and can then be neither extended nor used for streams. */
export interface Role {
  /** Takes a cell that is not for this hop. The body may be changed in place, and is valid only during the call. */
  pass?: ((body: Bytes) => void) | undefined;
  /** `reason` is that of the circuit's DESTROY. */
  onClosed(reason: number): void;
}

/** A circuit whose handshake is done. */
export interface RoleCircuit {
  readonly isOpen: boolean;
  /** Whether it comes straight from a client or a bridge, and not from a relay. */
  readonly isFirstHop: boolean;
  /** Whether it ends here, and has no role and no stream. */
  readonly isFree: boolean;
  /** Whether many cells already wait to go towards its client. */
  readonly isCongested: boolean;
  /** KH. */
  readonly binding: Bytes;
  assume(role: Role): void;
  /** Sends a message about the whole circuit. A full queue closes the circuit instead. */
  tell(command: number, data: Bytes): void;
  /** Sends another circuit's cell towards the client, in the same way. */
  passBack(body: Bytes): void;
  close(reason: number): void;
  fail(error: unknown): void;
}

export function countEvent({ events }: OnionStats, event: OnionEvent): void {
  events[event] = (events[event] ?? 0) + 1;
}
