/** Files for tests, with hashes from OpenSSL. */

import { createHash, randomBytes } from "node:crypto";

export const sha256Of = (bytes: Uint8Array): string => createHash("sha256").update(bytes).digest("hex");

export function sample(size: number) {
  const bytes = new Uint8Array(randomBytes(size));
  return { bytes, size, hash: sha256Of(bytes), blob: new Blob([bytes]) };
}
