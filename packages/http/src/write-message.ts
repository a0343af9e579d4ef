/** Turns an outgoing message into bytes, and refuses what could pass for another message. */

import { type Bytes, concat, concatAll, quote } from "@tearless/base";
import { fromByteString } from "@tearless/crypto";
import { badArgument, type HeaderList, type OutgoingBody, TOKEN } from "./message.ts";

export interface HttpRequest {
  method: string;
  target: string;
  /** Sent as given, Host included. Content-Length and Transfer-Encoding are added, and may not be given. */
  headers: HeaderList;
  body?: OutgoingBody;
  version?: "1.0" | "1.1";
}

/** A body up to this length is gathered and goes out in one write with its head. */
const SMALL_BODY = 16 * 1024;

export function encodeField([name, value]: HeaderList[number]): string {
  if (!TOKEN.test(name)) throw badArgument(`${quote(name)} is not a valid header name.`);
  if (/^(content-length|transfer-encoding)$/i.test(name)) {
    throw badArgument(`Leave out the ${name} header: it is set from the body.`);
  }
  // The value may be a secret, so it stays out of the message.
  if (/[^\t -~\x80-\xff]/.test(value)) {
    throw badArgument(`The header ${quote(name)} holds a control character or one beyond Latin-1. Encode its value.`);
  }
  return `${name}: ${value}\r\n`;
}

export function encodeFraming(length: number | undefined): string {
  if (length === undefined) return "Transfer-Encoding: chunked\r\n";
  if (!Number.isSafeInteger(length) || length < 0) throw badArgument(`A body cannot be ${length} bytes long.`);
  return `Content-Length: ${length}\r\n`;
}

export function encodeRequestHead({ method, target, headers, body, version = "1.1" }: HttpRequest): Bytes {
  if (!TOKEN.test(method)) throw badArgument(`${quote(method)} is not a valid HTTP method.`);
  if (!/^[!-~]+$/.test(target)) throw badArgument("A request target must be visible ASCII. Percent-encode it.");
  if (version === "1.0" && body && body.length === undefined) {
    throw badArgument("HTTP/1.0 has no chunked bodies. Give the body's length.");
  }
  // RFC 9110, section 8.6: a method that expects content states a length even without any.
  const framing = body || /^(POST|PUT|PATCH)$/.test(method) ? encodeFraming(body ? body.length : 0) : "";
  return fromByteString(`${method} ${target} HTTP/${version}\r\n${headers.map(encodeField).join("")}${framing}\r\n`);
}

/** The writes that make up a message. The body is read only as they are asked for. */
export async function* messageWrites(head: Bytes, body: OutgoingBody | undefined): AsyncGenerator<Bytes> {
  if (!body) return yield head;
  const { source, length } = body;
  const small = length !== undefined && length <= SMALL_BODY;
  const held = small ? [head] : [];
  if (!small) yield head;
  let total = 0;
  for (let chunk = await source.read(); chunk; chunk = await source.read()) {
    // An empty chunk would end a chunked body.
    if (chunk.length === 0) continue;
    total += chunk.length;
    if (length === undefined) {
      yield concat(fromByteString(`${chunk.length.toString(16)}\r\n`), chunk, fromByteString("\r\n"));
    } else if (total > length) {
      throw badArgument(`The body is longer than its stated ${length} bytes.`);
    } else if (small || total === length) {
      // The last bytes wait for the source's end, so that a body which runs on never looks complete to the peer.
      held.push(chunk);
    } else {
      yield chunk;
    }
  }
  if (length === undefined) return yield fromByteString("0\r\n\r\n");
  if (total < length) throw badArgument(`The body ended after ${total} of its stated ${length} bytes.`);
  yield concatAll(held);
}
