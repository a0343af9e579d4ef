/** Shorthands for the tests of descriptors. */

import { toByteString } from "@tearless/crypto";
import { bytesOf, type DocumentBase, type VerifyOptions, verifyDocument } from "../../index.ts";

export const RELAY = { nickname: "madeup", address: "192.0.2.1", orPort: 443 };

export const textOf = (document: DocumentBase): string => toByteString(bytesOf(document));

/** Each check that is not good, as in `signature: bad`. */
export async function notGood(document: DocumentBase, options?: VerifyOptions): Promise<string[]> {
  const checks = await verifyDocument(document, options);
  return checks.filter(({ status }) => status !== "good").map(({ name, status }) => `${name}: ${status}`);
}
