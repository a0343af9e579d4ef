/** Makes and measures bodies in a page. */

import { type Bytes, sleep } from "@tearless/base";
import type { Digest } from "./results.ts";

const PIECE = 32 * 1024;
const PAUSE = 100;

/** The beginning of the site's byte sequence. */
export async function sequence(length: number): Promise<Bytes> {
  const zeros = new Uint8Array(16);
  const key = await crypto.subtle.importKey("raw", zeros, "AES-CTR", false, ["encrypt"]);
  const cipher = { name: "AES-CTR", counter: zeros, length: 64 };
  return new Uint8Array(await crypto.subtle.encrypt(cipher, key, new Uint8Array(length)));
}

/** It takes its time, so that a fault has a chance to come in the middle. */
export function trickle(bytes: Bytes): ReadableStream<Bytes> {
  let offset = 0;
  return new ReadableStream({
    async pull(controller) {
      await sleep(PAUSE);
      if (offset >= bytes.length) return controller.close();
      controller.enqueue(bytes.slice(offset, offset + PIECE));
      offset += PIECE;
    },
  });
}

export async function digestOf(chunks: Bytes[]): Promise<Digest> {
  const whole = new Uint8Array(chunks.reduce((sum, { length }) => sum + length, 0));
  let offset = 0;
  for (const chunk of chunks) {
    whole.set(chunk, offset);
    offset += chunk.length;
  }
  const hash = new Uint8Array(await crypto.subtle.digest("SHA-256", whole));
  return { length: whole.length, sha256: [...hash].map((byte) => byte.toString(16).padStart(2, "0")).join("") };
}
