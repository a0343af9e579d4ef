/** Distinguished names, as text that is equal when the names are (RFC 5280, section 7.1). */

import { type DerElement, type DerReader, Tag, toHex } from "@tearless/crypto";
import { readIdentifier, readList } from "./der-values.ts";

/**
 * As in `/C=us/O=example/CN=example root`, with a final slash after each part, so that a name lies under another
 * exactly when it starts with it. The empty name is `/`.
 */
export type DistinguishedName = string;

export const EMPTY_NAME = "/";

/** Normalizing takes time quadratic in a run of combining marks, and names are read before any signature is checked. */
const MAX_VALUE_SIZE = 1024;

const ATTRIBUTES: Record<string, string> = {
  "550403": "CN",
  "550406": "C",
  "550407": "L",
  "550408": "ST",
  "55040a": "O",
  "55040b": "OU",
  "2a864886f70d010901": "E",
};

/** Bytes per character in PrintableString, TeletexString, IA5String, UniversalString and BMPString. */
const CHARACTER_BYTES: Record<number, number> = { 19: 1, 20: 1, 22: 1, 28: 4, 30: 2 };

function decodeString({ tag, content }: DerElement): string | undefined {
  if (tag === Tag.utf8String) return new TextDecoder("utf-8", { fatal: true }).decode(content);
  const width = CHARACTER_BYTES[tag];
  if (!width) return undefined;
  if (content.length % width) throw new RangeError("A character is cut short.");
  const codePoints = toHex(content).match(new RegExp(`.{${2 * width}}`, "g")) ?? [];
  return codePoints.map((hex) => String.fromCodePoint(Number.parseInt(hex, 16))).join("");
}

/** RFC 4518, section 2, without its list of prohibited characters. */
function prepare(text: string): string {
  return (
    text
      .replace(/[\t-\r\x85\p{Z}]/gu, " ")
      .replace(/\p{Cc}|\p{Cf}|\p{VS}|\u034f|\u1806|\ufffc/gu, "")
      .normalize("NFKC")
      .toLowerCase()
      // The way through upper case folds the sharp s and the final sigma. It would also put a dot on the dotless i.
      .replace(/[^ -~\u0131]/gu, (letter) => letter.toUpperCase().toLowerCase())
      .normalize("NFKC")
      .trim()
      .replace(/ +/g, " ")
  );
}

/** Folds case, spacing and string type, so that respelling a name does not take it out of an excluded subtree. */
function foldValue(value: DerElement): string {
  try {
    const text = decodeString(value);
    if (text !== undefined) return prepare(text).replace(/[%/+#]/g, encodeURIComponent);
  } catch {
    // Text that does not decode is compared byte for byte, like a value that is not text.
  }
  return `#${toHex(value.encoded)}`;
}

function readAttribute(set: DerReader): string {
  const attribute = set.enter();
  const type = readIdentifier(attribute);
  const value = attribute.element();
  attribute.end();
  if (value.content.length > MAX_VALUE_SIZE) attribute.fail(`has a name with a value over ${MAX_VALUE_SIZE} bytes`);
  return `${ATTRIBUTES[type] ?? type}=${foldValue(value)}`;
}

export function readName(reader: DerReader): DistinguishedName {
  let name = EMPTY_NAME;
  for (const parts = reader.enter(); parts.nextTag !== undefined; ) {
    name += `${readList(parts, readAttribute, Tag.set).sort().join("+")}/`;
  }
  return name;
}

export function hasEmailAddress(name: DistinguishedName): boolean {
  return /[/+]E=/.test(name);
}

/** The common name, or else all of it. For messages only. */
export function shortName(name: DistinguishedName): string {
  return /[/+]CN=([^/+]+)/.exec(name)?.[1] ?? name;
}
