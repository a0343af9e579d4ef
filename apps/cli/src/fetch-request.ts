/** Turns curl's flags into a request. */

import { createReadStream } from "node:fs";
import { type Bytes, quote, readToEnd, TorError, tryParseUrl } from "@tearless/base";
import { unreadableFile } from "@tearless/node/client";
import { InvalidArgumentError } from "commander";

/** For all its parts together. It is held in memory, so that it has a length and survives a redirect. */
const MAX_BODY_SIZE = 256 * 2 ** 20;

export interface BodyPart {
  readonly text: string;
  readonly isBinary: boolean;
}

export interface RequestFlags {
  request?: string;
  header?: [string, string][];
  head?: true;
  location?: true;
}

export function parseUrl(text: string): string {
  if (/^https?:\/\//i.test(text) && tryParseUrl(text)) return text;
  throw new InvalidArgumentError("Give a URL that starts with https:// or http://.");
}

export function parseHeader(text: string, earlier: [string, string][] = []): [string, string][] {
  const [, name, value = ""] = /^([\w!#$%&'*+.^`|~-]+)(?::(.*)|;)$/s.exec(text) ?? [];
  if (!name) throw new InvalidArgumentError('Write a header as "Name: value".');
  // A header is bytes, one for each character.
  return [...earlier, [name, Buffer.from(value).toString("latin1")]];
}

async function readPart({ text, isBinary }: BodyPart, limit: number): Promise<Bytes> {
  if (!text.startsWith("@")) return Buffer.from(text);
  const path = text.slice(1);
  const chunks: AsyncIterator<Bytes> = (path === "-" ? process.stdin : createReadStream(path))[Symbol.asyncIterator]();
  try {
    const bytes = await readToEnd(
      { read: async () => (await chunks.next()).value },
      limit,
      `The data in ${quote(path)}`,
    );
    return isBinary
      ? bytes
      : Buffer.from(
          Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
            .toString("latin1")
            .replace(/[\r\n\0]+/g, ""),
          "latin1",
        );
  } catch (cause) {
    throw cause instanceof TorError
      ? new TorError("bad-argument", cause.message, { cause })
      : unreadableFile(path, cause);
  } finally {
    await chunks.return?.();
  }
}

/** As in curl, the parts are joined with `&`. */
export async function readBody(parts: readonly BodyPart[]): Promise<Blob | undefined> {
  let body: Blob | undefined;
  for (const part of parts) {
    const bytes = await readPart(part, MAX_BODY_SIZE - (body?.size ?? 0));
    body = new Blob(body ? [body, "&", bytes] : [bytes]);
  }
  return body;
}

export function requestOf(flags: RequestFlags, body: Blob | undefined): RequestInit {
  const headers = [...(flags.header ?? [])];
  if (body && !headers.some(([name]) => /^content-type$/i.test(name))) {
    headers.push(["Content-Type", "application/x-www-form-urlencoded"]);
  }
  const method = flags.request ?? (flags.head ? "HEAD" : body ? "POST" : "GET");
  return { method, headers, body, redirect: flags.location ? "follow" : "manual" };
}
