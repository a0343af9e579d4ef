/** Answers questions about the overlay's names (RFC 1035, section 4; RFC 3596). It has no way to ask anyone else. */

import { createSocket } from "node:dgram";
import { once } from "node:events";
import { type Bytes, type Endpoint, formatIp, hasCode, parseIp, reverseName } from "@tearless/base";
import { fromHex } from "@tearless/crypto";
import { parseOnionAddress } from "@tearless/netdoc/onion";
import packet, { type Question } from "dns-packet";
import { listenError } from "../listen.ts";
import { DOMAIN, hostNameOf, nodeOf, type OverlayNode, PREFIX, PREFIX_BITS } from "./address.ts";
import type { AddressBook } from "./address-book.ts";

declare module "dns-packet" {
  /** The package exports this, and its types leave it out. `bytes` is the length of what was last decoded. */
  const question: { decode: { (buffer: Buffer): Question; bytes: number } };
}

const HEADER = 12;
const OPCODE = 0x7800;
const Code = { ok: 0, formatError: 1, noSuchName: 3, notImplemented: 4, refused: 5 } as const;
/** In seconds. Short, since a node that has restarted learns a key again only by being asked. */
const TTL = 10;
/** A compressed name that points at the question's (RFC 1035, section 4.1.4). */
const QUESTION_NAME = Uint8Array.of(0xc0, HEADER);

interface Outcome {
  readonly code: number;
  readonly record?: { readonly type: "AAAA" | "PTR"; readonly data: string };
}

/**
 * Decodes a question apart from its header, so that its name has nothing to point back to. dns-packet gives the name as
 * text, where a dot inside a label would pass for the end of one, and a Kelvin sign for a K. Those become "?" first.
 */
function readQuestion(body: Bytes): { asked: Question; bytes: Bytes } | undefined {
  const copy = Buffer.from(body);
  for (let at = 0, length = copy[0]; length; at += 1 + length, length = copy[at]) {
    const label = copy.subarray(at + 1, at + 1 + length);
    label.write(label.toString("latin1").replace(/[.\x80-\xff]/g, "?"), "latin1");
  }
  try {
    const asked = packet.question.decode(copy);
    return { asked, bytes: body.subarray(0, packet.question.decode.bytes) };
  } catch {
    return undefined;
  }
}

/**
 * dns-packet neither compresses names nor can write every one that it reads. A resolver expects its question back byte
 * for byte, and a long name written twice would not fit in 512 bytes. So it encodes a stand-in, which is then replaced.
 */
function writeReply(id: number, flags: number, question?: Bytes, record?: Outcome["record"]): Bytes {
  const questions: Question[] = question ? [{ name: ".", type: "A" }] : [];
  const answers = record ? [{ name: ".", ttl: TTL, ...record }] : [];
  const encoded = packet.encode({ type: "response", id, flags, questions, answers });
  const answer = record ? [QUESTION_NAME, encoded.subarray(packet.encodingLength({ questions }) + 1)] : [];
  return new Uint8Array(Buffer.concat([encoded.subarray(0, HEADER), ...(question ? [question] : []), ...answer]));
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
    return node ? { code: Code.ok, record: { type: "AAAA", data: formatIp(node.ip) } } : { code: Code.noSuchName };
  }
  if (name.endsWith(`.${reverseZone}`)) {
    const nibbles = /^((?:[\da-f]\.){1,32})ip6\.arpa$/.exec(name)?.[1]?.split(".").reverse().join("");
    // RFC 8020: to deny a part of an address would deny every address under it.
    if (nibbles && nibbles.length < 32) return { code: Code.ok };
    const node = nibbles && book.find(fromHex(nibbles));
    if (!node) return { code: Code.noSuchName };
    return { code: Code.ok, record: { type: "PTR", data: hostNameOf(node) } };
  }
  // A resolver that has added its search domain would take a refusal, and the name, to its next server.
  return { code: `.${name}`.includes(`.${DOMAIN}.`) ? Code.noSuchName : Code.refused };
}

/** `undefined` for what is no query, so that two responders cannot be set to answer each other. */
export function answerQuery(query: Bytes, book: AddressBook): Bytes | undefined {
  if (query.length < HEADER) return undefined;
  const header = Buffer.from(query.subarray(0, HEADER));
  const questionCount = header.readUInt16BE(4);
  // With its counts at zero it decodes alone. What follows the question, such as EDNS, is never read.
  const { id = 0, type, flags = 0 } = packet.decode(header.fill(0, 4));
  if (type === "response") return undefined;
  const echoed = flags & (OPCODE | packet.RECURSION_DESIRED);
  if (flags & OPCODE) return writeReply(id, echoed | Code.notImplemented);
  const question = questionCount === 1 && readQuestion(query.subarray(HEADER));
  if (!question) return writeReply(id, echoed | Code.formatError);

  const { asked, bytes } = question;
  const { code, record } = asked.class === "IN" ? lookUp(asked.name.toLowerCase(), book) : { code: Code.refused };
  const bits = code === Code.refused ? code : code | packet.AUTHORITATIVE_ANSWER;
  const isWanted = [record?.type, "ANY"].includes(asked.type);
  return writeReply(id, echoed | bits, bytes, isWanted ? record : undefined);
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
