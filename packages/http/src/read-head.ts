/** Reads the head of a response as leniently as browsers do. RFC 9112, sections 2.2, 4 and 5. */

import { quote, TorError } from "@tearless/base";
import { type HeaderList, protocolError, TOKEN, trimBlanks } from "./message.ts";
import type { MessageInput } from "./message-input.ts";

/** For a head together with the interim responses before it, and again for trailers. */
export const HEADER_LIMIT = 256 * 1024;
export const INTERIM_LIMIT = 100;

export interface ResponseHead {
  version: "1.0" | "1.1";
  status: number;
  statusText: string;
  headers: HeaderList;
}

export function headersTooLarge(): TorError {
  return new TorError("http-headers-too-large", `The HTTP headers are over the limit of ${HEADER_LIMIT / 1024} KiB.`);
}

/** Waits for more of a message that is not complete. Only with `mayEnd` is a clean end not an error, but false. */
export async function awaitMore(input: MessageInput, part: string, mayEnd = false): Promise<boolean> {
  let options: { cause: unknown } | undefined;
  try {
    if (await input.refill()) return true;
    if (mayEnd) return false;
  } catch (cause) {
    options = { cause };
  }
  throw new TorError("http-truncated", `The connection ended in the middle of the HTTP ${part}. Try again.`, options);
}

/** `checkStart` sees what there is of the line before each wait. */
async function readLine(input: MessageInput, checkStart?: (start: string) => void): Promise<string> {
  for (;;) {
    const line = input.line();
    if (line !== undefined) return line;
    checkStart?.(input.partialLine);
    if (input.lineBudget === 0) throw headersTooLarge();
    await awaitMore(input, "headers");
  }
}

/** The field lines up to the empty one. Lines that are not fields are skipped. */
async function readFields(input: MessageInput): Promise<HeaderList> {
  const headers: HeaderList = [];
  let field: HeaderList[number] | undefined;
  for (let line = await readLine(input); line; line = await readLine(input)) {
    // RFC 9110, section 5.5: NUL and a bare CR are each refused or become a space.
    if (line.includes("\0")) throw protocolError("a header holds a NUL byte");
    const text = line.replaceAll("\r", " ");
    if (/^[ \t]/.test(line)) {
      const folded = trimBlanks(text);
      if (field && folded) field[1] += field[1] ? ` ${folded}` : folded;
      continue;
    }
    const colon = line.indexOf(":");
    const name = trimBlanks(line.slice(0, Math.max(colon, 0)));
    field = TOKEN.test(name) ? [name, trimBlanks(text.slice(colon + 1))] : undefined;
    if (field) headers.push(field);
  }
  return headers;
}

function notAStatusLine(line: string): TorError {
  return protocolError(`its response starts with ${quote(line)}. Check the URL's scheme and port`);
}

/** Another protocol may never send a line end, so it is refused by its first bytes. */
function checkStatusStart(start: string): void {
  if (start !== "\r" && !"http/".startsWith(start.slice(0, 5).toLowerCase())) throw notAStatusLine(start);
}

/** The first head that is not interim. After a 101, what is left in `input` belongs to the new protocol. */
export async function readResponseHead(input: MessageInput): Promise<ResponseHead> {
  // Until a byte has come, the transport's own error says best what went wrong.
  if (!input.buffered && !(await input.refill())) {
    throw new TorError("connection-closed", "The server closed the connection without answering. Try again.");
  }
  input.lineBudget = HEADER_LIMIT;
  for (let interim = 0; interim <= INTERIM_LIMIT; interim++) {
    let line = "";
    while (!line) line = await readLine(input, checkStatusStart);
    const [, minor, code, reason = ""] = /^HTTP\/1\.(\d)[ \t]+([1-9]\d\d)(?:[ \t\r](.*))?$/is.exec(line) ?? [];
    if (!code) throw notAStatusLine(line);
    const status = Number(code);
    const headers = await readFields(input);
    if (status < 200 && status !== 101) continue;
    // `Response` refuses a status text with control characters.
    const statusText = trimBlanks(reason.replace(/[^\t -~\x80-\xff]/g, " "));
    return { version: minor === "0" ? "1.0" : "1.1", status, statusText, headers };
  }
  throw protocolError(`it sent over ${INTERIM_LIMIT} interim (1xx) responses`);
}
