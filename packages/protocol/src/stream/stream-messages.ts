/** The messages that open, acknowledge and close streams (tor-spec, "Application connections and stream management"). */

import {
  type Bytes,
  type Endpoint,
  type ErrorCode,
  formatEndpoint,
  isPrivateIp,
  TorError,
  withoutBrackets,
} from "@tearless/base";
import { type Codec, Reader, toByteString, utf8 } from "@tearless/crypto";

export const BeginFlag = { ipv6Okay: 1, ipv4NotOkay: 2, ipv6Preferred: 4 } as const;

export interface Begin extends Endpoint {
  readonly flags: number;
}

export const begin: Codec<Begin> = {
  read(reader) {
    const rest = reader.rest();
    const end = rest.indexOf(0);
    const [, host = "", port] = /^(.*):(\d{1,5})$/.exec(toByteString(rest.subarray(0, Math.max(end, 0)))) ?? [];
    if (!(Number(port) >= 1 && Number(port) <= 65535)) reader.fail("has no address and port");
    const flags = rest.length >= end + 5 ? new DataView(rest.buffer, rest.byteOffset).getUint32(end + 1) : 0;
    return { host: withoutBrackets(host), port: Number(port), flags };
  },
  write(writer, message) {
    writer.bytes(utf8(formatEndpoint(message))).u8(0);
    // Like C tor, which leaves the field out when it is zero.
    if (message.flags !== 0) writer.u32(message.flags);
  },
};

export interface StreamTarget extends Begin {
  /** Fails the stream if the exit says that it connected to a private address. */
  readonly refusePrivateAddress?: boolean | undefined;
}

/** The address in CONNECTED. A time to live may follow it. */
function connectedAddress(reader: Reader): Bytes {
  const ipv4 = reader.bytes(4);
  if (ipv4.some(Boolean)) return ipv4;
  const ipv6 = reader.u8() === 6 ? reader.bytes(16) : reader.fail("has an unknown type of address");
  reader.u32();
  return ipv6.some(Boolean) ? ipv6 : reader.fail("has no address");
}

/** Throws what the stream must fail with, if the exit has connected to somewhere that was not asked for. */
export function checkConnected(data: Bytes, target: StreamTarget, destination: string): void {
  if (data.length === 0) return;
  const reader = new Reader(data, `The exit relay's CONNECTED for ${destination}`, "tor-protocol");
  const address = connectedAddress(reader);
  if (target.refusePrivateAddress && isPrivateIp(address)) {
    throw new TorError("private-address", `The exit relay found a private address for ${destination}. Check the name.`);
  }
  if (address.length === 4 ? target.flags & BeginFlag.ipv4NotOkay : !(target.flags & BeginFlag.ipv6Okay)) {
    reader.fail("has an address of a family that was not asked for");
  }
}

/** A circuit's SENDME. Only version 1 is taken: it proves by its tag that the cells were really read. */
export const sendme: Codec<Bytes> = {
  read: (reader) => (reader.remaining > 0 && reader.u8() === 1 ? reader.vector(2) : reader.fail("is not of version 1")),
  write: (writer, tag) => writer.u8(1).vector(2, tag),
};

export const AnswerType = { hostname: 0, ipv4: 4, ipv6: 6, transientError: 0xf0, error: 0xf1 } as const;

export interface Answer {
  readonly type: number;
  readonly value: Bytes;
  /** In seconds. */
  readonly ttl: number;
}

export const resolved: Codec<readonly Answer[]> = {
  read(reader) {
    const answers: Answer[] = [];
    while (reader.remaining > 0) answers.push({ type: reader.u8(), value: reader.vector(1), ttl: reader.u32() });
    return answers;
  },
  write(writer, answers) {
    for (const { type, value, ttl } of answers) writer.u8(type).vector(1, value).u32(ttl);
  },
};

export const EndReason = {
  misc: 1,
  resolveFailed: 2,
  connectRefused: 3,
  exitPolicy: 4,
  destroy: 5,
  done: 6,
  timeout: 7,
  noRoute: 8,
  resourceLimit: 11,
  connectionReset: 12,
  torProtocol: 13,
  notDirectory: 14,
} as const;

type EndMeaning = readonly [name: string, code: ErrorCode, meaning: string];

/** By number, from 1: the specification's name, the error's code, and what it means. */
const END_REASONS: readonly EndMeaning[] = [
  ["MISC", "exit-failed", "the exit relay gave no reason"],
  ["RESOLVEFAILED", "host-not-found", "the exit relay found no such host. Check the name"],
  ["CONNECTREFUSED", "connection-refused", "the host refused it. Check the port, and that the server is running"],
  ["EXITPOLICY", "exit-policy", "the exit relay's policy does not allow that address or port"],
  ["DESTROY", "circuit-destroyed", "its circuit is being closed"],
  ["DONE", "connection-closed", "the other end closed it"],
  ["TIMEOUT", "connection-timeout", "the host did not answer the exit relay in time"],
  ["NOROUTE", "no-route", "the exit relay has no route to the host"],
  ["HIBERNATING", "exit-failed", "the exit relay is hibernating"],
  ["INTERNAL", "exit-failed", "the exit relay had an internal error"],
  ["RESOURCELIMIT", "exit-failed", "the exit relay is overloaded"],
  ["CONNRESET", "connection-reset", "the host reset it"],
  ["TORPROTOCOL", "tor-protocol", "the relay saw a violation of the protocol"],
  ["NOTDIRECTORY", "directory-unavailable", "the relay does not serve the directory"],
];

/** An END with no body means MISC. */
export function endReasonOf(data: Bytes): number {
  return data[0] ?? EndReason.misc;
}

/** A relay says these when cells reach it garbled, as after a tagging attack. So C tor gives up the whole circuit. */
export function checkEarlyEnd(reason: number): void {
  if (reason !== EndReason.destroy && reason !== EndReason.torProtocol) return;
  const [name, code] = END_REASONS[reason - 1] as EndMeaning;
  throw new TorError(code, `The circuit was closed, because a relay refused a stream with ${name}.`, { reason: name });
}

/** C tor on Linux reads a stale `errno` when a connection fails, so its MISC before CONNECTED is most often a refusal. */
const MISC_WHILE_CONNECTING: EndMeaning = [
  "MISC",
  "connection-refused",
  "the exit relay could not connect, most likely because the host refused. Check the port, and that the server is running",
];

export function streamEndError(number: number, destination: string, wasConnected: boolean): TorError {
  const known = number === EndReason.misc && !wasConnected ? MISC_WHILE_CONNECTING : END_REASONS[number - 1];
  const [reason, code, meaning] = known ?? [`${number}`, "exit-failed", "the reason is unknown"];
  return new TorError(code, `The connection to ${destination} failed (${reason}): ${meaning}.`, { reason });
}
