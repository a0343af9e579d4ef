/** Reads a small text file, however an editor saved it. */

import { createReadStream } from "node:fs";
import { type Bytes, concatAll, quote, TorError } from "@tearless/base";

const MAX_TEXT_FILE_SIZE = 1024 * 1024;

/** By the byte-order mark, or else by the zero bytes that ASCII text has in UTF-16. */
function encodingOf([first, second]: Bytes): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  return "utf-8";
}

export function unreadableFile(path: string, cause: unknown): TorError {
  const { code = "" } = cause as NodeJS.ErrnoException;
  const problem = { ENOENT: "there is no such file", EACCES: "permission is denied", EISDIR: "it is a folder" }[code];
  return new TorError("bad-argument", `Cannot read ${quote(path, 300)}: ${problem ?? code}.`, { cause });
}

export async function readTextFile(path: string): Promise<string> {
  const chunks: Uint8Array[] = [];
  try {
    // A stream, so that a pipe or a device is bounded too.
    for await (const chunk of createReadStream(path, { end: MAX_TEXT_FILE_SIZE })) chunks.push(chunk);
  } catch (cause) {
    throw unreadableFile(path, cause);
  }
  const bytes = concatAll(chunks);
  if (bytes.length > MAX_TEXT_FILE_SIZE) {
    throw new TorError("too-large", `${quote(path, 300)} is over the limit of ${MAX_TEXT_FILE_SIZE} bytes.`);
  }
  return new TextDecoder(encodingOf(bytes)).decode(bytes);
}
