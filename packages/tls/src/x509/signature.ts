/** Signature algorithms: how certificates name them, and checking them with WebCrypto. */

import type { Bytes } from "@tearless/base";
import { DerReader, type HashName } from "@tearless/crypto";
import { COORDINATE_BYTES, type PublicKey } from "./public-key.ts";

/** With PSS, the salt is as long as the hash. ECDSA signatures are in DER. */
export type SignatureAlgorithm = { type: "rsa-pkcs1" | "rsa-pss" | "ecdsa"; hash: HashName };

const HASH_BYTES = { "SHA-1": 20, "SHA-256": 32, "SHA-384": 48, "SHA-512": 64 } as const;

/** The last bytes of the identifiers of RSA with this hash, of ECDSA with it, and of the hash itself. */
const IDENTIFIERS = [
  ["SHA-1", "05", "06072a8648ce3d0401"],
  ["SHA-256", "0b", "06082a8648ce3d040302", "01"],
  ["SHA-384", "0c", "06082a8648ce3d040303", "02"],
  ["SHA-512", "0d", "06082a8648ce3d040304", "03"],
] as const;

const PKCS1 = "06092a864886f70d0101";

function element(tag: string, content: string): string {
  return tag + (content.length / 2).toString(16).padStart(2, "0") + content;
}

/** RFC 4055, sections 2.1 and 5: NULL and absent parameters must both be accepted. */
const NO_PARAMETERS = ["0500", ""];

/** Each way to write PSS with one hash for the message and the mask, and a salt of its length (section 3.1). */
function pssIdentifiers(bareHash: string, saltBytes: number): string[] {
  const hashes = NO_PARAMETERS.map((none) => element("30", `06096086480165030402${bareHash}${none}`));
  const salt = element("a2", element("02", saltBytes.toString(16)));
  return hashes
    .flatMap((hash) => hashes.map((mask) => element("a0", hash) + element("a1", element("30", `${PKCS1}08${mask}`))))
    .flatMap((start) => ["", "a303020101"].map((trailer) => `${PKCS1}0a${element("30", start + salt + trailer)}`));
}

/**
 * Reads the content of an AlgorithmIdentifier, given in hex. It is compared with whole encodings, which leaves no
 * parameter unchecked. "broken" stands for MD2, MD4 and MD5.
 */
export function identifyAlgorithm(identifier: string): SignatureAlgorithm | "broken" | "unknown" {
  for (const [hash, rsa, ecdsa, bare] of IDENTIFIERS) {
    if (identifier === ecdsa) return { type: "ecdsa", hash };
    if (NO_PARAMETERS.some((none) => identifier === PKCS1 + rsa + none)) return { type: "rsa-pkcs1", hash };
    if (bare && pssIdentifiers(bare, HASH_BYTES[hash]).includes(identifier)) return { type: "rsa-pss", hash };
  }
  return ["02", "03", "04"].some((last) => identifier.startsWith(PKCS1 + last)) ? "broken" : "unknown";
}

/** From `Ecdsa-Sig-Value` (RFC 3279, section 2.2.3) to the two fixed-width numbers that WebCrypto takes. */
function toFixedWidth(signature: Bytes, width: number): Bytes {
  const outer = new DerReader(signature, "A signature");
  const numbers = outer.enter();
  const fixed = new Uint8Array(2 * width);
  for (const end of [width, 2 * width]) {
    const number = numbers.unsigned();
    if (number.length > width) outer.fail("is too large");
    fixed.set(number, end - number.length);
  }
  numbers.end();
  outer.end();
  return fixed;
}

/** A malformed key or signature, or a key of another kind than the algorithm's, is just false. */
export async function verifySignature(
  key: PublicKey,
  { type, hash }: SignatureAlgorithm,
  data: Bytes,
  signature: Bytes,
): Promise<boolean> {
  const verify = async (algorithm: EcdsaParams & Partial<EcKeyImportParams & RsaPssParams>, value: Bytes) => {
    const imported = await crypto.subtle.importKey("spki", key.spki, algorithm, false, ["verify"]);
    return crypto.subtle.verify(algorithm, imported, value, data);
  };
  try {
    if (type === "ecdsa") {
      if (key.type !== "ec") return false;
      const fixed = toFixedWidth(signature, COORDINATE_BYTES[key.curve]);
      return await verify({ name: "ECDSA", hash, namedCurve: key.curve }, fixed);
    }
    // RFC 8017, sections 8.1.2 and 8.2.2: the length is checked first. Not every platform does that.
    if (key.type !== "rsa" || signature.length !== Math.ceil(key.rsa.bits / 8)) return false;
    const name = type === "rsa-pss" ? "RSA-PSS" : "RSASSA-PKCS1-v1_5";
    return await verify({ name, hash, saltLength: HASH_BYTES[hash] }, signature);
  } catch {
    return false;
  }
}
