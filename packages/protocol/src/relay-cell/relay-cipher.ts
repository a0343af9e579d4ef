/** One hop's layer of encryption, as either of its two ends sees it. */

import type { Bytes } from "@tearless/base";
import type { RelayFormat } from "./relay-message.ts";

/**
 * All three work on the body in place. `command` is the cell's: RELAY or RELAY_EARLY. A tag is what a SENDME for that
 * cell must carry; it is valid until the next cell in that direction.
 */
export interface RelayCipher {
  readonly name: string;
  readonly format: RelayFormat;
  /** Protects a message that is meant for the other end, and returns its tag. */
  seal(body: Bytes, command: number): Bytes;
  /** Adds this layer to a cell that is only passing through. */
  wrap(body: Bytes, command: number): void;
  /** Removes this layer. Returns the tag if the cell is from the other end, and nothing if it is passing through. */
  unwrap(body: Bytes, command: number): Bytes | undefined;
}

export type Side = "client" | "relay";

export interface CipherSuite {
  readonly keyMaterialLength: number;
  create(keyMaterial: Bytes, side: Side): RelayCipher;
}
