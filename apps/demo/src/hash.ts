/** Turns what a person typed or pasted into the hash of a file. */

/** It also takes the "SHA-256 …" line of a finished download. `undefined` if it is no hash. */
export function parseHash(typed: string): string | undefined {
  const text = typed.replace(/[\s\u200b\u2060\ufeff]/g, "").toLowerCase();
  return /^(?:sha-?256:?)?([\da-f]{64})$/.exec(text)?.[1];
}
