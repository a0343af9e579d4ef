/** What the overlay reads of an IPv6 packet (RFC 8200), and the one packet that it writes (RFC 4443). */

import { type Bytes, concat } from "@tearless/base";
import { equal, Writer } from "@tearless/crypto";

/** That of a new TUN device, so one made beforehand needs no change. */
export const MTU = 1500;
const HEADER = 40;
const MIN_MTU = 1280;
const Next = { hopByHop: 0, routing: 43, fragment: 44, authentication: 51, icmp: 58, options: 60 } as const;
const DESTINATION_UNREACHABLE = 1;
const FIRST_INFORMATIONAL = 128;
const REDIRECT = 137;

/** RFC 4443, section 3.1. */
export const Unreachable = { prohibited: 1, address: 3 } as const;
export type UnreachableCode = (typeof Unreachable)[keyof typeof Unreachable];

export interface Packet {
  readonly bytes: Bytes;
  readonly source: Bytes;
  readonly destination: Bytes;
  /** From its type on, if this is ICMPv6. */
  readonly icmp: Bytes | undefined;
  /** A fragment after the first, which does not show what it is part of. */
  readonly isContinuation: boolean;
}

/** `undefined` unless it is a whole IPv6 packet that fits the MTU and has no routing header, which could send it on. */
export function parsePacket(bytes: Bytes): Packet | undefined {
  if (bytes.length < HEADER || bytes.length > MTU) return undefined;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  if (view.getUint8(0) >> 4 !== 6 || view.getUint16(4) !== bytes.length - HEADER) return undefined;
  return followHeaders(bytes);
}

/** `bytes` holds the fixed header at least. */
function followHeaders(bytes: Bytes): Packet | undefined {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const packet = { bytes, ...addressesOf(bytes), icmp: undefined, isContinuation: false };
  for (let next = view.getUint8(6), offset = HEADER; offset <= bytes.length; ) {
    if (next === Next.routing) return undefined;
    if (next === Next.icmp) return offset < bytes.length ? { ...packet, icmp: bytes.subarray(offset) } : undefined;
    const isExtension =
      next === Next.hopByHop || next === Next.options || next === Next.fragment || next === Next.authentication;
    if (!isExtension) return packet;
    if (offset + 8 > bytes.length) return undefined;
    if (next === Next.fragment && view.getUint16(offset + 2) >> 3 > 0) return { ...packet, isContinuation: true };
    const units = next === Next.fragment ? 0 : view.getUint8(offset + 1);
    const length = 8 + units * (next === Next.authentication ? 4 : 8);
    next = view.getUint8(offset);
    offset += length;
  }
  return undefined;
}

function addressesOf(header: Bytes): Pick<Packet, "source" | "destination"> {
  return { source: header.subarray(8, 24), destination: header.subarray(24, HEADER) };
}

function isError(icmp: Bytes | undefined): icmp is Bytes {
  return !!icmp && (icmp[0] as number) < FIRST_INFORMATIONAL;
}

/** Whether it is an error about a packet that did not go to its sender. The kernel would believe that. */
export function blamesAnother({ icmp, source, destination }: Packet): boolean {
  if (!isError(icmp)) return false;
  // With a routing header, the quoted packet's true destination is in there (RFC 8754, section 5.4).
  const quoted = icmp.length >= 8 + HEADER && followHeaders(icmp.subarray(8));
  return !quoted || !equal(quoted.source, destination) || !equal(quoted.destination, source);
}

/** RFC 4443, section 2.4 (e). The caller has checked that both addresses are the overlay's, and so not multicast. */
export function mayBeAnswered({ icmp, isContinuation }: Packet): boolean {
  return !isContinuation && !isError(icmp) && icmp?.[0] !== REDIRECT;
}

/** The checksum (RFC 4443, section 2.3) is filled in. */
export function icmpPacket(source: Bytes, destination: Bytes, type: number, code: number, body: Bytes): Bytes {
  const packet = new Writer()
    .u32(6 << 28)
    .u16(4 + body.length)
    .u8(Next.icmp)
    .u8(64)
    .bytes(concat(source, destination, Uint8Array.of(type, code, 0, 0), body))
    .finish();
  let sum = Next.icmp + packet.length - HEADER;
  for (let index = 8; index < packet.length; index++) sum += (packet[index] as number) << (index % 2 ? 0 : 8);
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >>> 16);
  new DataView(packet.buffer).setUint16(HEADER + 2, sum ^ 0xffff);
  return packet;
}

/** For a packet of this machine's own, which is also the router that gives up on it. */
export function unreachable({ bytes, source }: Packet, code: UnreachableCode): Bytes {
  const body = concat(new Uint8Array(4), bytes.subarray(0, MIN_MTU - HEADER - 8));
  return icmpPacket(source, source, DESTINATION_UNREACHABLE, code, body);
}
