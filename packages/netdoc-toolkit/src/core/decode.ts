/** Turns a saved file, chunk by chunk, back into the bytes that were signed: one character for each. */

import { concat, TorError } from "@tearless/base";
import { toByteString, toHex, utf8 } from "@tearless/crypto";

/** Enough to hold a tar archive's mark, and the end of any first line. */
const HEAD = 512;

/** How each starts, in hexadecimal, and what to do. */
const OTHER_FORMATS: readonly (readonly [RegExp, string])[] = [
  [/^1f8b/, "is compressed with gzip. Unpack it first, as with zcat"],
  [/^fd377a585a00/, "is compressed with xz. Unpack it first, as with xzcat, or tar -xOf for an archive"],
  [/^28b52ffd/, "is compressed with Zstandard. Unpack it first, as with zstdcat"],
  [/^425a683[1-9]314159/, "is compressed with bzip2. Unpack it first, as with bzcat"],
  [/^78(?:01|5e|9c|da)/, "is compressed with zlib. Unpack it first, as with pigz -dz"],
  [/^504b0304/, "is a zip archive. Unpack it first, as with unzip -p"],
  [/^.{514}7573746172/, "is a tar archive. Unpack it first, as with tar -xOf"],
  [/^(?:fffe0000|0000feff)/, "is in UTF-32. Save it as UTF-8"],
];

/** Documents start with ASCII, so every other byte is zero even where there is no byte-order mark. */
function utf16Order([a, b, c, d]: Uint8Array): string | undefined {
  if ((a === 0xff && b === 0xfe) || (a && b === 0 && c && d === 0)) return "utf-16le";
  if ((a === 0xfe && b === 0xff) || (a === 0 && b && c === 0 && d)) return "utf-16be";
  return undefined;
}

export class Decoder {
  /** Those that hold for the whole input. */
  readonly conversions: string[] = [];
  #head: Uint8Array | undefined = new Uint8Array(0);
  #utf16: InstanceType<typeof TextDecoder> | undefined;
  #endsLinesWithReturn = false;

  decode(chunk: Uint8Array, isLast: boolean): string {
    if (!this.#head) return this.#convert(chunk, isLast);
    const head = this.#head.length === 0 && chunk.length >= HEAD ? chunk : concat(this.#head, chunk);
    this.#head = head;
    if (head.length < HEAD && !isLast) return "";
    this.#head = undefined;

    const start = toHex(head.subarray(0, HEAD));
    const [, problem] = OTHER_FORMATS.find(([mark]) => mark.test(start)) ?? [];
    if (problem) throw new TorError("malformed", `The input ${problem}.`);
    const order = utf16Order(head);
    if (order) {
      this.#utf16 = new TextDecoder(order);
      this.conversions.push("UTF-16");
    }
    const text = this.#convert(head, isLast);
    if (!/^[^\n]*\r[^\r\n]/.test(text.slice(0, HEAD / 2)) || text.slice(0, HEAD / 2).includes("\n")) return text;
    this.#endsLinesWithReturn = true;
    this.conversions.push("CR line ends");
    return text.replaceAll("\r", "\n");
  }

  #convert(chunk: Uint8Array, isLast: boolean): string {
    const text = toByteString(this.#utf16 ? utf8(this.#utf16.decode(chunk, { stream: !isLast })) : chunk);
    return this.#endsLinesWithReturn ? text.replaceAll("\r", "\n") : text;
  }
}
