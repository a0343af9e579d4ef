/** Makes a handshake repeatable, so that the same bytes can be given to it again in other chunks. */

import { type ByteStream, concatAll } from "@tearless/base";
import { afterAll, beforeAll, expect } from "vitest";
import { outcomeOf, streamOf } from "../../../base/src/testing/properties.ts";
import type { Wire } from "./wire.ts";

/** The stated limit of a handshake message. */
export const LIMIT = 128 * 1024;

/** For a whole file: random bytes are constant, each curve has one key, and each text has one signature. */
export function fixRandomness(): void {
  const { subtle } = crypto;
  const [generateKey, sign] = [subtle.generateKey.bind(subtle), subtle.sign.bind(subtle)];
  const [keys, signatures] = [new Map(), new Map()];
  beforeAll(() => {
    // Spies would keep every call of a long run.
    Object.assign(crypto, { getRandomValues: (bytes) => bytes.fill(7) });
    Object.assign(subtle, {
      generateKey(algorithm, extractable, usages) {
        const curve = JSON.stringify(algorithm);
        if (!keys.has(curve)) keys.set(curve, generateKey(algorithm, extractable, usages));
        return keys.get(curve);
      },
      sign(algorithm, key, data) {
        if (key.type === "secret") return sign(algorithm, key, data);
        const text = Buffer.from(data).toString("latin1");
        if (!signatures.has(text)) signatures.set(text, sign(algorithm, key, data));
        return signatures.get(text);
      },
    });
  });
  afterAll(() => {
    Reflect.deleteProperty(crypto, "getRandomValues");
    for (const name of ["generateKey", "sign"]) Reflect.deleteProperty(subtle, name);
  });
}

/** Plays once against a scripted peer. Given that peer's bytes as `split` cuts them, `again` must end the same way. */
export async function playTwice<Played extends { wire: Wire }>(
  play: () => Promise<Played>,
  split: (input: Uint8Array) => Uint8Array[],
  again: (transport: ByteStream) => Promise<object>,
): Promise<Played> {
  const { value: played } = await outcomeOf(LIMIT, play);
  if (!played) throw new Error("The script failed.");
  const { value } = await outcomeOf(LIMIT, () => again(streamOf(split(concatAll(played.wire.delivered)))));
  const verdict = ({ connected, data, code, message }) => ({ connected, data, code, message });
  expect(verdict(value)).toEqual(verdict(played));
  return played;
}
