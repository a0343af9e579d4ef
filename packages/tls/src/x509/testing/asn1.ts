/** Short names for writing DER, so that tests can make certificates that no certificate library would. */

import type { Bytes } from "@tearless/base";
import { derElement, Tag, utf8 } from "@tearless/crypto";

export {
  derBitString as bitString,
  derElement as element,
  derInteger as integer,
  derObjectIdentifier as objectIdentifier,
  derSequence as sequence,
  derTime as time,
} from "@tearless/crypto";

export const text = (tag: number, value: string): Bytes => derElement(tag, utf8(value));
export const NULL = derElement(Tag.null);
export const TRUE = derElement(Tag.boolean, Uint8Array.of(0xff));
