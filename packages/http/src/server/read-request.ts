/** Reads the head of a request, and refuses all that two parsers could read differently. RFC 9112, sections 2 to 6. */

import { type HeaderList, headerMembers, headerValues, TOKEN, trimBlanks } from "../message.ts";
import { MessageInput } from "../message-input.ts";
import { awaitMore } from "../read-head.ts";

export const HEAD_LIMIT = 32 * 1024;
const FIELD_LIMIT = 200;
/** RFC 3986, sections 3.2.2 and 3.2.3. */
const HOST = /^(\[[\da-f:.]+\]|([\w!$&'()*+,.;=~-]|%[\da-f]{2})*)(:\d*)?$/i;

export interface RequestHead {
  readonly method: string;
  /** A path with its query, or `*`. */
  readonly path: string;
  readonly version: "1.0" | "1.1";
  readonly headers: HeaderList;
  readonly framing: number | "chunked";
  readonly expectsContinue: boolean;
}

/** Every line must end in CRLF, in chunked bodies too. */
export class StrictInput extends MessageInput {
  override line(): string | undefined {
    const available = this.partialLine.length + this.lineBudget;
    const line = super.line();
    if (line === undefined) return undefined;
    const ending = available - this.lineBudget - line.length;
    if (ending !== 2 || /[^\t -~\x80-\xff]/.test(line)) throw new HttpRefusal(400, "a line holds a control character");
    return line;
  }
}

async function readLine(input: StrictInput, statusIfLong: number): Promise<string> {
  for (;;) {
    const line = input.line();
    if (line !== undefined) return line;
    if (input.lineBudget === 0) throw new HttpRefusal(statusIfLong, "its head is too long");
    await awaitMore(input, "headers");
  }
}

/** This also refuses folded lines, and a blank before the colon. */
export function parseField(line: string): HeaderList[number] {
  const name = line.slice(0, Math.max(line.indexOf(":"), 0));
  if (!TOKEN.test(name)) throw new HttpRefusal(400, "a header has no valid name");
  return [name, trimBlanks(line.slice(name.length + 1))];
}

async function readFields(input: StrictInput): Promise<HeaderList> {
  const headers: HeaderList = [];
  for (let line = await readLine(input, 431); line; line = await readLine(input, 431)) {
    if (headers.push(parseField(line)) > FIELD_LIMIT) throw new HttpRefusal(431, "it has too many headers");
  }
  return headers;
}

/** Section 3.2. The authority of an absolute target is dropped, since it is the client's word. */
function pathOf(method: string, target: string): string {
  if (target === "*" && method === "OPTIONS") return target;
  const rest = /^https?:\/\/[^/?#@\\]+([/?].*)?$/i.exec(target);
  const path = rest ? (rest[1] ?? "").replace(/^(?!\/)/, "/") : target;
  if (!path.startsWith("/") || path.includes("#")) throw new HttpRefusal(400, "its target is not a path");
  return path;
}

/** Sections 6.1 and 6.3. */
function framingOf(version: RequestHead["version"], headers: HeaderList): RequestHead["framing"] {
  const codings = headerMembers(headers, "transfer-encoding");
  const lengths = headerValues(headers, "content-length");
  if (codings.length > 0) {
    if (version === "1.0" || lengths.length > 0 || codings.indexOf("chunked") !== codings.length - 1) {
      throw new HttpRefusal(400, "the end of its body is ambiguous");
    }
    if (codings.length > 1) throw new HttpRefusal(501, "its transfer coding is unknown");
    return "chunked";
  }
  const [length = "0"] = lengths;
  if (lengths.length > 1 || !/^\d+$/.test(length)) throw new HttpRefusal(400, "its Content-Length is not one number");
  return Number(length);
}

export async function readRequestHead(input: StrictInput): Promise<RequestHead> {
  input.lineBudget = HEAD_LIMIT;
  let line = "";
  while (!line) line = await readLine(input, 414);
  const [, method = "", target = "", major, minor] = /^([^ ]+) ([!-~]+) HTTP\/(\d)\.(\d)$/.exec(line) ?? [];
  if (!TOKEN.test(method)) throw new HttpRefusal(400, "its first line is not a request line");
  if (major !== "1") throw new HttpRefusal(505, "it is not HTTP/1");
  const version = minor === "0" ? "1.0" : "1.1";
  const headers = await readFields(input);

  // A Request cannot have the first three, and would put the others in upper case.
  const isRespelled = /^(DELETE|GET|HEAD|OPTIONS|POST|PUT)$/i.test(method) && method !== method.toUpperCase();
  if (/^(CONNECT|TRAC[EK])$/i.test(method) || isRespelled) throw new HttpRefusal(501, "its method is not supported");
  const hosts = headerValues(headers, "host");
  if (hosts.length > 1 || (hosts.length === 0 && version === "1.1") || !HOST.test(hosts[0] ?? "")) {
    throw new HttpRefusal(400, "it does not have one valid Host");
  }
  const framing = framingOf(version, headers);
  // RFC 9110, section 10.1.1.
  const expectations = version === "1.0" ? [] : headerMembers(headers, "expect").filter(Boolean);
  if (expectations.some((each) => each !== "100-continue")) throw new HttpRefusal(417, "its expectation is unknown");
  const expectsContinue = expectations.length > 0 && framing !== 0;
  return { method, path: pathOf(method, target), version, headers, framing, expectsContinue };
}

/** A request that the server answers by itself, with a bare status, before it closes the connection. */
export class HttpRefusal extends Error {
  readonly status: number;

  constructor(status: number, why: string) {
    super(`The request was answered with ${status}: ${why}.`);
    this.status = status;
  }
}
