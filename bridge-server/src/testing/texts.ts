/** Addresses and damaged text, for the property tests. */

import fc from "fast-check";
import { mutator } from "../../../packages/base/src/testing/properties.ts";

const bytes = (length) => fc.uint8Array({ minLength: length, maxLength: length });

/** No IPv4 address that is written as IPv6. */
export const anyAddress = fc.oneof(
  bytes(4),
  bytes(16).filter((address) => address[10] !== 255),
);

/** As Node hands over a header or a path. */
export function damaged(texts) {
  return fc.tuple(texts, mutator).map(([text, mutate]) => Buffer.from(mutate(Buffer.from(text))).toString("latin1"));
}
