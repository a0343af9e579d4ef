/** The message inside a relay cell's body (tor-spec, "Relay cells"). */

import { type Bytes, TorError } from "@tearless/base";
import { CELL_BODY_LENGTH } from "../link/cell.ts";
import { violation } from "../violation.ts";

export const RelayCommand = {
  begin: 1,
  data: 2,
  end: 3,
  connected: 4,
  sendme: 5,
  extend: 6,
  truncate: 8,
  truncated: 9,
  drop: 10,
  resolve: 11,
  resolved: 12,
  beginDir: 13,
  extend2: 14,
  extended2: 15,
  xoff: 43,
  xon: 44,
} as const;

export interface RelayMessage {
  readonly command: number;
  /** Zero for a message about the whole circuit. */
  readonly streamId: number;
  readonly data: Bytes;
}

/** Where a message's fields stand in the body. The bytes that it leaves zero belong to the cipher. */
export interface RelayFormat {
  /** The most that a DATA message holds. */
  readonly dataLength: number;
  encode(message: RelayMessage): Bytes;
  /** The message's data is a view of the body. */
  decode(body: Bytes): RelayMessage;
}

/** Padding is four zeros and then random bytes, which keep a SENDME's tag unpredictable. */
export const PADDING_GAP = 4;

function bodyWith(data: Bytes, dataAt: number): Bytes {
  if (dataAt + data.length > CELL_BODY_LENGTH)
    throw new TorError("too-large", "A relay message does not fit in a cell.");
  const body = new Uint8Array(CELL_BODY_LENGTH);
  body.set(data, dataAt);
  const paddingAt = dataAt + data.length + PADDING_GAP;
  if (paddingAt < body.length) crypto.getRandomValues(body.subarray(paddingAt));
  return body;
}

function u16At(body: Bytes, offset: number): number {
  return ((body[offset] as number) << 8) | (body[offset + 1] as number);
}

function putU16(body: Bytes, offset: number, value: number): void {
  body[offset] = value >> 8;
  body[offset + 1] = value;
}

function dataOf(body: Bytes, lengthAt: number, dataAt: number): Bytes {
  const end = dataAt + u16At(body, lengthAt);
  if (end > body.length) throw violation("sent a relay message longer than its cell");
  return body.subarray(dataAt, end);
}

/** Command (1), recognized (2), stream (2), digest (4), length (2), data. */
export const formatV0: RelayFormat = {
  dataLength: 498,
  encode({ command, streamId, data }) {
    const body = bodyWith(data, 11);
    body[0] = command;
    putU16(body, 3, streamId);
    putU16(body, 9, data.length);
    return body;
  },
  decode: (body) => ({ command: body[0] as number, streamId: u16At(body, 3), data: dataOf(body, 9, 11) }),
};

/** In version 1, only these name a stream. SENDME is not among them, so that version needs XON and XOFF. */
function namesStream(command: number): boolean {
  return (
    (command >= RelayCommand.begin && command <= RelayCommand.connected) ||
    (command >= RelayCommand.resolve && command <= RelayCommand.beginDir) ||
    command === RelayCommand.xoff ||
    command === RelayCommand.xon
  );
}

/** Tag (16), command (1), length (2), stream (2, if the command names one), data. */
export const formatV1: RelayFormat = {
  dataLength: 488,
  encode({ command, streamId, data }) {
    const body = bodyWith(data, namesStream(command) ? 21 : 19);
    body[16] = command;
    putU16(body, 17, data.length);
    if (namesStream(command)) putU16(body, 19, streamId);
    return body;
  },
  decode(body) {
    const command = body[16] as number;
    const named = namesStream(command);
    return { command, streamId: named ? u16At(body, 19) : 0, data: dataOf(body, 17, named ? 21 : 19) };
  },
};
