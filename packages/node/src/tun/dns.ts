/** Answers questions about the overlay's names (RFC 1035, section 4; RFC 3596). It has no way to ask anyone else. */

import { createSocket } from "node:dgram";
import { once } from "node:events";
import { type Bytes, type Endpoint, hasCode, parseIp, reverseName } from "@tearless/base";
import { fromHex, Reader, toByteString, utf8, Writer } from "@tearless/crypto";
import { parseOnionAddress } from "@tearless/netdoc/onion";
import { listenError } from "../listen.ts";
import { DOMAIN, hostNameOf, nodeOf, type OverlayNode, PREFIX, PREFIX_BITS } from "./address.ts";
import type { AddressBook } from "./address-book.ts";

const HEADER = 12;
const MAX_NAME_LENGTH = 255;
const Flag = { response: 0x8000, opcode: 0x7800, authoritative: 0x400, recursionDesired: 0x100 } as const;
const Code = { ok: 0, formatError: 1, noSuchName: 3, notImplemented: 4, refused: 5 } as const;
const Type = { ptr: 12, aaaa: 28, any: 255 } as const;
const INTERNET = 1;
/** In seconds. Short, since a node that has restarted learns a key again only by being asked. */
const TTL = 10;

interface Outcome {
  readonly code: number;
  readonly record?: { readonly type: number; readonly data: Bytes };
}

/** A question comes first in its message, so its name has nothing to point back to. */
function readName(reader: Reader): string {
  const labels: string[] = [];
  for (let label = reader.vector(1); label.length > 0; label = reader.vector(1)) {
    if (label.length > 63 || reader.offset - HEADER >= MAX_NAME_LENGTH) reader.fail("has a bad name");
    // A dot inside a label must not pass for the end of one.
    labels.push(toByteString(label).replaceAll(".", "?").toLowerCase());
  }
  return labels.join(".");
}

function writeName(name: string): Bytes {
  const writer = new Writer();
  for (const label of name.split(".")) writer.vector(1, utf8(label));
  return writer.u8(0).finish();
}

function nodeNamed(label: string, book: AddressBook): OverlayNode | undefined {
  const listed = book.named(label);
  if (listed) return listed;
  try {
    const node = nodeOf(parseOnionAddress(`${label}.onion`));
    book.admit(node, "lookUp");
    // Its packets would go to the key that had the address first.
    return book.isTaken(node) ? undefined : node;
  } catch (error) {
    if (hasCode(error, "onion-address-invalid", "onion-address-v2")) return undefined;
    throw error;
  }
}

function lookUp(name: string, book: AddressBook): Outcome {
  const reverseZone = reverseName(parseIp(PREFIX) as Bytes).slice((128 - PREFIX_BITS) / 2);
  if (name === DOMAIN || name === reverseZone) return { code: Code.ok };
  if (name.endsWith(`.${DOMAIN}`)) {
    const label = name.slice(0, -DOMAIN.length - 1).split(".");
    const node = nodeNamed(label.at(-1) as string, book);
    return node ? { code: Code.ok, record: { type: Type.aaaa, data: node.ip } } : { code: Code.noSuchName };
  }
  if (name.endsWith(`.${reverseZone}`)) {
    const nibbles = /^((?:[\da-f]\.){1,32})ip6\.arpa$/.exec(name)?.[1]?.split(".").reverse().join("");
    // RFC 8020: to deny a part of an address would deny every address under it.
    if (nibbles && nibbles.length < 32) return { code: Code.ok };
    const node = nibbles && book.find(fromHex(nibbles));
    if (!node) return { code: Code.noSuchName };
    return { code: Code.ok, record: { type: Type.ptr, data: writeName(hostNameOf(node)) } };
  }
  // A resolver that has added its search domain would take a refusal, and the name, to its next server.
  return { code: `.${name}`.includes(`.${DOMAIN}.`) ? Code.noSuchName : Code.refused };
}

/** `undefined` for what is no query, so that two responders cannot be set to answer each other. */
export function answerQuery(query: Bytes, book: AddressBook): Bytes | undefined {
  if (query.length < HEADER) return undefined;
  const reader = new Reader(query, "The query");
  const [id, flags, questions] = [reader.u16(), reader.u16(), reader.u16()];
  if (flags & Flag.response) return undefined;
  const reply = (bits: number, question: Bytes = new Uint8Array(0), answers = 0): Writer =>
    new Writer()
      .u16(id)
      .u16(Flag.response | (flags & (Flag.opcode | Flag.recursionDesired)) | bits)
      .u16(question.length > 0 ? 1 : 0)
      .u16(answers)
      .u32(0)
      .bytes(question);
  if (flags & Flag.opcode) return reply(Code.notImplemented).finish();
  if (questions !== 1) return reply(Code.formatError).finish();

  let asked: { name: string; type: number; class: number };
  try {
    reader.bytes(HEADER - reader.offset);
    asked = { name: readName(reader), type: reader.u16(), class: reader.u16() };
  } catch {
    return reply(Code.formatError).finish();
  }
  const question = query.subarray(HEADER, reader.offset);
  const { code, record }: Outcome = asked.class === INTERNET ? lookUp(asked.name, book) : { code: Code.refused };
  const bits = code === Code.refused ? code : code | Flag.authoritative;
  if (!record || (asked.type !== record.type && asked.type !== Type.any)) return reply(bits, question).finish();
  return reply(bits, question, 1)
    .u16(0xc000 | HEADER)
    .u16(record.type)
    .u16(INTERNET)
    .u32(TTL)
    .vector(2, record.data)
    .finish();
}

export interface Responder {
  /** With the port that it got. */
  readonly endpoint: Endpoint;
  close(): void;
}

/** On UDP alone: every answer fits in 512 bytes. */
export async function startResponder({ host, port }: Endpoint, book: AddressBook): Promise<Responder> {
  const socket = createSocket(host.includes(":") ? { type: "udp6", ipv6Only: true } : { type: "udp4" });
  socket.on("message", (query, from) => {
    const answer = answerQuery(new Uint8Array(query), book);
    // Node throws for port 0, which a datagram can claim to come from.
    if (answer && from.port > 0) socket.send(answer, from.port, from.address);
  });
  // A datagram that is lost is asked for again.
  socket.on("error", () => {});
  try {
    await once(socket.bind(port, host), "listening");
  } catch (cause) {
    socket.close();
    throw listenError({ host, port }, cause);
  }
  return { endpoint: { host, port: socket.address().port }, close: () => void socket.close() };
}
