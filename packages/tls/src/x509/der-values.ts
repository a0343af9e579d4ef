/** The ASN.1 types that several parts of a certificate use. */

import type { Bytes } from "@tearless/base";
import { type DerReader, Tag, toHex } from "@tearless/crypto";

/** A BOOLEAN DEFAULT FALSE. DER forbids writing the default, but issuers have done so and browsers allow it. */
export function readFlag(reader: DerReader): boolean {
  if (reader.nextTag !== Tag.boolean) return false;
  const value = toHex(reader.element().content);
  if (value !== "ff" && value !== "00") reader.fail("has a boolean that is not DER");
  return value === "ff";
}

/** A BIT STRING that holds whole bytes. */
export function readBitString(reader: DerReader): Bytes {
  const { content } = reader.element(Tag.bitString);
  if (content[0] !== 0) reader.fail("has a key or signature that is not whole bytes");
  return content.subarray(1);
}

/** The content of an OBJECT IDENTIFIER, in hex. With padding, a known one could pass for an unknown one. */
export function readIdentifier(reader: DerReader): string {
  const id = toHex(reader.element(Tag.objectIdentifier).content);
  return /^((?!80)([89a-f].)*[0-7].)+$/.test(id) ? id : reader.fail("has an identifier that is not DER");
}

/** A SEQUENCE, or what `tag` names, of at least one item. */
export function readList<T>(reader: DerReader, read: (list: DerReader) => T, tag?: number): T[] {
  const list = reader.enter(tag);
  const items = [read(list)];
  while (list.nextTag !== undefined) items.push(read(list));
  return items;
}
