import { createHash } from "node:crypto";
import { concatAll } from "@tearless/base";
import { toByteString } from "@tearless/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../base/src/testing/properties.ts";
import {
  joinMicrodescriptor,
  microdescriptorDigest,
  parseMicrodescriptor,
  splitMicrodescriptors,
} from "./microdescriptor.ts";
import { bytesOf, makeRelay, microdescriptorOf } from "./testing/made-up-directory.ts";
import { writeMicrodescriptor } from "./write-authority-documents.ts";

const LIMIT = 4096;
const lines = [`family $${"AB".repeat(20)}=name other`, "family-ids ed25519:a", "p accept 80,443-444", "p6 reject 25"];
const sample = [0, 1, 4]
  .map((count) => microdescriptorOf(makeRelay(count, { lines: lines.slice(0, count) })))
  .join("@a b\n");

test("microdescriptors that are written in a row are read back", () => {
  const key = fc.uint8Array({ minLength: 32, maxLength: 32 });
  const content = fc.record({ ntorKey: key, ed25519Identity: key, port: fc.integer({ min: 1, max: 65535 }) });
  const property = fc.property(fc.array(content), (contents) => {
    const written = contents.map((each) =>
      writeMicrodescriptor({ ...each, ipv4Policy: `accept ${each.port}`, ipv6Policy: "reject 1-65535" }),
    );
    const texts = splitMicrodescriptors(concatAll(written), contents.length).map(joinMicrodescriptor);
    expect(texts.map(toByteString)).toEqual(written.map(toByteString));
    for (const [index, { port, ...keys }] of contents.entries()) {
      const read = parseMicrodescriptor(texts[index]);
      expect(read).toMatchObject(keys);
      expect([read.ipv4Policy.allows(port), read.ipv4Policy.allows(port + 1), read.ipv6Policy.allows(port)]).toEqual([
        true,
        false,
        false,
      ]);
    }
  });
  fc.assert(property);
});

test("damaged ones are split into stretches of the input, each with the digest of its bytes", async () => {
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const input = mutate(bytesOf(sample));
    const { value = [] } = await outcomeOf(LIMIT, () => splitMicrodescriptors(input, 3));
    expect(value.length).toBeLessThanOrEqual(3);
    for (const text of value) {
      const bytes = joinMicrodescriptor(text);
      expect(toByteString(input)).toContain(toByteString(bytes));
      expect(`${await microdescriptorDigest(text)}=`).toBe(createHash("sha256").update(bytes).digest("base64"));
    }
  });
  await fc.assert(property, runs(400));
});

test("a damaged one has keys of 32 bytes, or is malformed", async () => {
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const { value, code } = await outcomeOf(LIMIT, () =>
      parseMicrodescriptor(mutate(bytesOf(microdescriptorOf(makeRelay(0, { lines }))))),
    );
    expect(code ?? [value.ntorKey.length, value.ed25519Identity?.length ?? 32]).toEqual(value ? [32, 32] : "malformed");
  });
  await fc.assert(property, runs(1000));
});
