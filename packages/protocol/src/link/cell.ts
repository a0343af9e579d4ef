/** Cells, and how they are framed on a link (tor-spec, "Cell Packet format"). */

import { type Bytes, concat } from "@tearless/base";
import { Writer } from "@tearless/crypto";

export const CELL_BODY_LENGTH = 509;

export const CellCommand = {
  padding: 0,
  create: 1,
  created: 2,
  relay: 3,
  destroy: 4,
  createFast: 5,
  createdFast: 6,
  versions: 7,
  netinfo: 8,
  relayEarly: 9,
  create2: 10,
  created2: 11,
  paddingNegotiate: 12,
  vpadding: 128,
  certs: 129,
  authChallenge: 130,
  authenticate: 131,
  authorize: 132,
} as const;

/** Cells of this command and of all higher ones have a variable length. */
const FIRST_VARIABLE_COMMAND = 128;

export interface Cell {
  readonly circuitId: number;
  readonly command: number;
  readonly body: Bytes;
}

/** Two bytes up to and including the first VERSIONS cell; four after it. */
export type CircuitIdLength = 2 | 4;

function hasVariableLength(command: number): boolean {
  return command === CellCommand.versions || command >= FIRST_VARIABLE_COMMAND;
}

/** Pads the body of a fixed-length cell with zeros. */
export function encodeCell({ circuitId, command, body }: Cell, idLength: CircuitIdLength = 4): Bytes {
  if (hasVariableLength(command)) {
    const writer = idLength === 2 ? new Writer().u16(circuitId) : new Writer().u32(circuitId);
    return writer.u8(command).vector(2, body).finish();
  }
  const cell = new Uint8Array(idLength + 1 + CELL_BODY_LENGTH);
  for (let index = 0; index < idLength; index++) cell[index] = circuitId >>> (8 * (idLength - 1 - index));
  cell[idLength] = command;
  cell.set(body, idLength + 1);
  return cell;
}

/** Bytes in, cells out. A cell's body is a view of the bytes that were pushed. */
export class CellDecoder {
  #idLength: CircuitIdLength = 2;
  #bytes: Bytes = new Uint8Array(0);
  #offset = 0;
  /** What follows `#bytes`. Only the cell that spans two chunks is copied. */
  #later: Bytes | undefined;

  push(chunk: Bytes): void {
    const left = this.#bytes.subarray(this.#offset);
    const rest = this.#later ? concat(left, this.#later) : left;
    const missing = this.#idLength + 1 + CELL_BODY_LENGTH - rest.length;
    const isSpanning = rest.length > 0 && missing > 0 && missing < chunk.length;
    this.#later = isSpanning ? chunk.subarray(missing) : undefined;
    this.#bytes = rest.length === 0 ? chunk : concat(rest, isSpanning ? chunk.subarray(0, missing) : chunk);
    this.#offset = 0;
  }

  next(): Cell | undefined {
    const cell = this.#cut();
    const later = this.#later;
    if (cell || !later) return cell;
    this.#later = undefined;
    this.#bytes = this.#offset < this.#bytes.length ? concat(this.#bytes.subarray(this.#offset), later) : later;
    this.#offset = 0;
    return this.#cut();
  }

  #cut(): Cell | undefined {
    const bytes = this.#bytes;
    const commandAt = this.#offset + this.#idLength;
    if (commandAt + 3 > bytes.length) return undefined;
    const command = bytes[commandAt] as number;
    const variable = hasVariableLength(command);
    const start = commandAt + (variable ? 3 : 1);
    const end =
      start + (variable ? ((bytes[start - 2] as number) << 8) | (bytes[start - 1] as number) : CELL_BODY_LENGTH);
    if (end > bytes.length) return undefined;

    let circuitId = 0;
    for (let index = this.#offset; index < commandAt; index++) circuitId = circuitId * 256 + (bytes[index] as number);
    this.#offset = end;
    if (command === CellCommand.versions) this.#idLength = 4;
    return { circuitId, command, body: bytes.subarray(start, end) };
  }
}
