/** The HTTP/1.0 of the directory protocol, as a server sees it (dir-spec, "Standards compliance"). */

import { type ByteStream, type Bytes, StreamReader } from "@tearless/base";
import { toByteString } from "@tearless/crypto";
import type { CachedDocument, Encoding } from "@tearless/directory";

/** C tor's limit. It holds about 1,100 digests. */
const MAX_HEAD_SIZE = 50_000;
const MAX_HEADERS = 64;

export interface DirectoryRequest {
  readonly method: string;
  /** Without its `.z`. */
  readonly path: string;
  /** By name in lower case. Of a repeated one, the first. */
  readonly headers: ReadonlyMap<string, string>;
  readonly encoding: Encoding;
  readonly body: Bytes;
}

/** Documents that are read one by one as they are sent. `length` is about their total. */
export interface Spool {
  readonly length: number;
  readonly documents: Iterable<Bytes>;
}

export type DirectoryReply =
  | { readonly status: 200; readonly body: CachedDocument | Spool }
  | { readonly status: 200 | 304 | 400 | 404 | 503; readonly reason: string };

export interface DirectoryRoute {
  readonly method: "GET" | "POST";
  /** Matches the whole path. Its groups are passed to `answer`. */
  readonly path: RegExp;
  /** In bytes. Without it, a request with a body is refused. */
  readonly maxBodySize?: number;
  answer(request: DirectoryRequest, ...groups: (string | undefined)[]): DirectoryReply | Promise<DirectoryReply>;
}

export const NOT_FOUND: DirectoryReply = { status: 404, reason: "Not found" };
export const NOT_MODIFIED: DirectoryReply = { status: 304, reason: "Not modified" };
export const BUSY: DirectoryReply = { status: 503, reason: "Directory busy, try again later" };
const BAD_REQUEST: DirectoryReply = { status: 400, reason: "Bad request" };

/** With Accept-Encoding, any of those that it names will do; `.z` adds deflate to them, as in C tor. */
function chooseEncoding(accepted: string, hasSuffix: boolean): Encoding {
  const names = accepted.split(",").map((member) => {
    const [name = "", weight = ""] = member.toLowerCase().split(";", 2);
    return /^q=0(\.0*)?$/.test(weight.trim()) ? "" : name.trim();
  });
  if (hasSuffix || names.includes("deflate")) return "deflate";
  return names.includes("gzip") ? "gzip" : "identity";
}

/** The lines up to the empty one, or `undefined` if they are too many, too long or cut short. */
async function readLines(reader: StreamReader): Promise<string[] | undefined> {
  const lines: string[] = [];
  let line = "";
  for (let left = MAX_HEAD_SIZE; left > 0 && lines.length <= MAX_HEADERS + 1; ) {
    const chunk = await reader.read(Math.min(left, 4096));
    if (!chunk) break;
    const length = chunk.indexOf(0x0a) + 1 || chunk.length;
    reader.unread(chunk.subarray(length));
    left -= length;
    line += toByteString(chunk.subarray(0, length));
    if (chunk[length - 1] !== 0x0a) continue;
    line = line.trim();
    if (line === "") return lines;
    lines.push(line);
    line = "";
  }
  return undefined;
}

/** Reads one request, and gives it to the first route that matches. */
export async function answerRequest(
  stream: Pick<ByteStream, "read">,
  routes: readonly DirectoryRoute[],
): Promise<{ reply: DirectoryReply; encoding: Encoding }> {
  const refuse = (reply: DirectoryReply) => ({ reply, encoding: "identity" as const });
  const reader = new StreamReader(stream);
  const [first = "", ...fields] = (await readLines(reader)) ?? [];
  const [, method, target] = /^([A-Z]+) (?:https?:\/\/[^/ ]*)?(\/[!-~]*) HTTP\/1\.\d$/.exec(first) ?? [];
  if (!method || !target) return refuse(BAD_REQUEST);
  const headers = new Map<string, string>();
  for (const field of fields.reverse()) {
    const colon = field.indexOf(":");
    if (colon < 1) return refuse(BAD_REQUEST);
    headers.set(field.slice(0, colon).toLowerCase(), field.slice(colon + 1).trim());
  }
  const hasSuffix = target.endsWith(".z");
  const path = hasSuffix ? target.slice(0, -2) : target;
  const route = routes.find((each) => each.method === method && each.path.test(path));
  if (!route) return refuse(method === "GET" ? NOT_FOUND : BAD_REQUEST);

  const length = headers.get("content-length") ?? "0";
  const fits = /^\d+$/.test(length) && Number(length) <= (route.maxBodySize ?? 0) && !headers.has("transfer-encoding");
  const body = fits && (await reader.exactly(Number(length)));
  if (!body) return refuse(BAD_REQUEST);
  const encoding = chooseEncoding(headers.get("accept-encoding") ?? "", hasSuffix);
  const groups = route.path.exec(path)?.slice(1) ?? [];
  return { reply: await route.answer({ method, path, headers, encoding, body }, ...groups), encoding };
}
