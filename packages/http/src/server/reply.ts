/** Turns a handler's `Response` into what is sent. Nothing is added that tells the time, the browser or the platform. */

import { ByteQueue, type Bytes, TorError } from "@tearless/base";
import { fromByteString } from "@tearless/crypto";
import { type BodySource, badArgument, type HeaderList, type OutgoingBody } from "../message.ts";
import { extractBody, isA, TELLING_BOUNDARY } from "../web/request-body.ts";
import { encodeField, encodeFraming } from "../write-message.ts";
import { HttpRefusal, type RequestHead } from "./read-request.ts";

/** HTTP/1.0 has no chunks, so a failed body of unknown length would pass for a whole one. It is gathered first. */
export const GATHER_LIMIT = 1024 * 1024;

/** The server's own to set. */
const CONNECTION_FIELDS = /^(connection|content-length|keep-alive|trailer|transfer-encoding|upgrade)$/;

export interface Reply {
  readonly status: number;
  readonly statusText: string;
  readonly headers: HeaderList;
  /** The line that states the body's length or coding, if any. */
  readonly framing: string;
  readonly body: OutgoingBody | undefined;
  /** Whether the handler asked for the connection to end. */
  readonly closes: boolean;
}

export function bareReply(status: number): Reply {
  return { status, statusText: "", headers: [], framing: encodeFraming(0), body: undefined, closes: false };
}

export function encodeReplyHead({ status, statusText, headers, framing }: Reply, connection?: string): Bytes {
  if (/[^\t -~\x80-\xff]/.test(statusText)) throw badArgument("The status text holds a control character.");
  const fields: HeaderList = connection ? [...headers, ["Connection", connection]] : headers;
  return fromByteString(`HTTP/1.1 ${status} ${statusText}\r\n${fields.map(encodeField).join("")}${framing}\r\n`);
}

/** `signal` cancels the stream. */
function sourceOf(stream: ReadableStream<unknown>, signal: AbortSignal): BodySource {
  const reader = stream.getReader();
  const close = (): void => void reader.cancel(signal.reason).catch(() => {});
  if (signal.aborted) close();
  else signal.addEventListener("abort", close, { once: true });
  return {
    close,
    async read() {
      for (;;) {
        const { done, value } = await reader.read();
        // A cancelled stream looks like one that has ended.
        signal.throwIfAborted();
        if (done) return undefined;
        if (!isA<Uint8Array>(value, "Uint8Array"))
          throw badArgument("A response's stream must give Uint8Array chunks.");
        if (value.length > 0) return new Uint8Array(value);
      }
    },
  };
}

/** HTTP/1.0 could only end such a body by closing, and then one that failed would look whole. */
async function gather(source: BodySource): Promise<OutgoingBody> {
  const queue = new ByteQueue();
  for (let chunk = await source.read(); chunk; chunk = await source.read()) {
    queue.push(chunk);
    if (queue.length > GATHER_LIMIT) throw new HttpRefusal(505, "HTTP/1.0 cannot carry a long body of unknown length");
  }
  const read = async (): Promise<Bytes | undefined> => (queue.length > 0 ? queue.take() : undefined);
  return { length: queue.length, source: { read, close: () => queue.clear() } };
}

function statedLength(headers: Headers): number | undefined {
  const text = headers.get("content-length");
  if (text === null) return undefined;
  if (!/^\d{1,15}$/.test(text)) throw badArgument("The response's Content-Length is not one number.");
  return Number(text);
}

/** The response's body is cancelled when `signal` aborts, which the caller sees to in the end. */
export async function toReply(given: unknown, request: RequestHead, signal: AbortSignal): Promise<Reply> {
  if (!isA<Response>(given, "Response") || !(given.status >= 200 && given.status <= 999)) {
    throw new TorError("bad-argument", "The handler must return a Response, and not an opaque one or an error.");
  }
  if (given.bodyUsed || given.body?.locked) throw badArgument("The Response's body is used up. Return a clone.");
  const { status, statusText } = given;
  const headers = new Headers([...given.headers]);
  let stream = given.body;
  // A fetched body has been decoded, and across origins its Content-Encoding does not even show.
  if (given.type === "cors" || (given.type === "basic" && headers.has("content-encoding"))) {
    for (const name of ["content-encoding", "content-length"]) headers.delete(name);
  }
  if (stream && TELLING_BOUNDARY.test(headers.get("content-type") ?? "")) {
    const { body, type = "" } = extractBody(await given.formData());
    stream = (body as Blob).stream();
    headers.set("content-type", type);
    headers.delete("content-length");
  }
  const source = stream && sourceOf(stream, signal);
  const head = {
    status,
    statusText,
    headers: [...headers].filter(([name]) => !CONNECTION_FIELDS.test(name)),
    closes: /(^|,)\s*close\s*(,|$)/i.test(headers.get("connection") ?? ""),
  };
  const length = statedLength(headers);

  // RFC 9110, section 8.6.
  if (status === 204) return { ...head, framing: "", body: undefined };
  if (status === 304 || request.method === "HEAD") {
    // Some clients drop the connection after an answer to HEAD that states no framing.
    const isStated = length !== undefined || (status !== 304 && request.version === "1.1");
    return { ...head, framing: isStated ? encodeFraming(length) : "", body: undefined };
  }
  if (!source) {
    if (length) throw badArgument(`The response states ${length} bytes, and has no body.`);
    return { ...head, framing: encodeFraming(0), body: undefined };
  }
  const body = length === undefined && request.version === "1.0" ? await gather(source) : { source, length };
  return { ...head, framing: encodeFraming(body.length), body };
}
