/** Turns what a caller gives as a body into a Blob or a stream. Fetch standard, "extract a body". */

import { closedError, messageOf, quote, TorError } from "@tearless/base";
import { randomBytes, toHex } from "@tearless/crypto";
import { type BodySource, badArgument } from "../message.ts";

export interface Extracted {
  body?: Blob | BodySource;
  type?: string;
}

/** The boundaries that platforms give to a form. Each names its maker. */
export const TELLING_BOUNDARY =
  /^multipart\/form-data; ?boundary=-+(WebKitFormBoundary|geckoformboundary|formdata-undici-|-{26}\d+$)/;

/** Unlike `instanceof`, it also knows the objects of other frames. */
export function isA<T>(value: unknown, ...classes: string[]): value is T {
  return classes.includes(Object.prototype.toString.call(value).slice(8, -1));
}

/** HTML standard, "multipart/form-data encoding algorithm". The Blob refers to files, and does not copy them. */
function encodeForm(form: FormData): Extracted {
  const boundary = `----${toHex(randomBytes(16))}`;
  const crlf = (text: string): string => text.replace(/\r\n?|\n/g, "\r\n");
  const quoted = (text: string): string => `"${text.replace(/[\r\n"]/g, encodeURIComponent)}"`;
  const parts: BlobPart[] = [];
  form.forEach((value, name) => {
    parts.push(`--${boundary}\r\nContent-Disposition: form-data; name=${quoted(crlf(name))}`);
    if (typeof value === "string") parts.push(`\r\n\r\n${crlf(value)}\r\n`);
    else {
      const type = value.type || "application/octet-stream";
      parts.push(`; filename=${quoted(value.name)}\r\nContent-Type: ${type}\r\n\r\n`, value, "\r\n");
    }
  });
  return { body: new Blob([...parts, `--${boundary}--\r\n`]), type: `multipart/form-data; boundary=${boundary}` };
}

function sourceOf(next: () => Promise<{ done?: boolean; value?: unknown }>, cancel: (reason: unknown) => unknown) {
  let closed: { reason: unknown } | undefined;
  const source: BodySource = {
    async read() {
      for (;;) {
        const { done, value } = await next().catch((cause) => {
          throw new TorError("bad-argument", `The request's body failed: ${quote(messageOf(cause))}.`, { cause });
        });
        // A cancelled stream looks like one that has ended.
        if (closed) throw closed.reason;
        if (done) return undefined;
        if (!isA<Uint8Array>(value, "Uint8Array")) throw badArgument("A request's stream must give Uint8Array chunks.");
        if (value.length > 0) return new Uint8Array(value);
      }
    },
    close(reason = closedError()) {
      if (closed) return;
      closed = { reason };
      (async () => cancel(reason))().catch(() => {});
    },
  };
  return source;
}

function streamSource(stream: ReadableStream): BodySource {
  try {
    // Nothing else tells whether a stream has been read from.
    new Response(stream);
  } catch {
    throw badArgument("The request's stream is locked or has been read from. Give a new one.");
  }
  const reader = stream.getReader();
  return sourceOf(
    () => reader.read(),
    (reason) => reader.cancel(reason),
  );
}

export function extractBody(given: unknown): Extracted {
  if (isA<Blob>(given, "Blob", "File")) return { body: given, type: given.type };
  if (isA<FormData>(given, "FormData")) return encodeForm(given);
  if (isA<ReadableStream>(given, "ReadableStream")) return { body: streamSource(given) };
  if (ArrayBuffer.isView(given) || isA(given, "ArrayBuffer")) return { body: new Blob([given as BufferSource]) };
  if (Symbol.asyncIterator in Object(given)) {
    const chunks = (given as AsyncIterable<unknown>)[Symbol.asyncIterator]();
    const next = async (): Promise<IteratorResult<unknown>> => chunks.next();
    return { body: sourceOf(next, () => chunks.return?.()) };
  }
  const type = isA(given, "URLSearchParams") ? "application/x-www-form-urlencoded" : "text/plain";
  return { body: new Blob([String(given)]), type: `${type};charset=UTF-8` };
}

/** Uses up the body of a Request. A `type` in the result takes the place of `declared`, its Content-Type. */
export async function takeBody(request: Request, declared: string): Promise<Extracted> {
  // Firefox has no `body` here, and no streams in a Request.
  if (request.body === null || request.method === "GET" || request.method === "HEAD") return {};
  if (request.bodyUsed || request.body?.locked) throw badArgument("The Request's body is used up. Give a clone.");
  let copy: Request;
  try {
    // Of all bodies, this mode refuses just those made from a stream. Fetch standard, the Request constructor.
    copy = new Request(request, { method: "POST", mode: "no-cors", cache: "default", signal: null });
  } catch (error) {
    if (!request.body) throw error;
    return { body: streamSource(request.body) };
  }
  try {
    const body = await copy.blob();
    if (!TELLING_BOUNDARY.test(declared)) return body.size > 0 || request.body ? { body } : {};
    return encodeForm(await new Response(body, { headers: { "Content-Type": declared } }).formData());
  } catch (cause) {
    throw new TorError("bad-argument", `The Request's body cannot be read: ${quote(messageOf(cause))}.`, { cause });
  }
}
