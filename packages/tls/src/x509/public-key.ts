/** The key in a certificate: SubjectPublicKeyInfo (RFC 5280, section 4.1.2.7). */

import type { Bytes } from "@tearless/base";
import { DerReader, parseRsaPublicKey, type RsaPublicKey, Tag, toHex } from "@tearless/crypto";
import { readBitString } from "./der-values.ts";

export const COORDINATE_BYTES = { "P-256": 32, "P-384": 48, "P-521": 66 } as const;

type NamedCurve = keyof typeof COORDINATE_BYTES;

export type PublicKey =
  | { type: "rsa"; spki: Bytes; rsa: RsaPublicKey }
  | { type: "ec"; spki: Bytes; curve: NamedCurve }
  | { type: "unsupported"; spki: Bytes };

/** rsaEncryption with NULL parameters: RFC 3279, section 2.3.1. */
const RSA = "06092a864886f70d0101010500";

/** id-ecPublicKey with a named curve: RFC 5480, section 2.1.1. */
const CURVES: Record<string, NamedCurve> = {
  "06072a8648ce3d020106082a8648ce3d030107": "P-256",
  "06072a8648ce3d020106052b81040022": "P-384",
  "06072a8648ce3d020106052b81040023": "P-521",
};

export function parsePublicKey(spki: Bytes): PublicKey {
  const fields = new DerReader(spki, "A certificate's key", "certificate-malformed").enter();
  const algorithm = toHex(fields.element(Tag.sequence).content);
  const key = readBitString(fields);
  fields.end();
  if (algorithm === RSA) return { type: "rsa", spki, rsa: parseRsaPublicKey(key, "certificate-malformed") };
  const curve = CURVES[algorithm];
  // WebCrypto need not import a compressed point, so those are refused everywhere alike.
  if (curve && key[0] === 4 && key.length === 1 + 2 * COORDINATE_BYTES[curve]) return { type: "ec", spki, curve };
  return { type: "unsupported", spki };
}
