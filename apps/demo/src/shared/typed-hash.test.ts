import { expect, test } from "vitest";
import { parseHash } from "./typed-input.ts";

const HASH = "0123456789abcdef".repeat(4);

test.each([
  HASH,
  ` ${HASH.toUpperCase()}\n`,
  HASH.replace(/.{8}/g, "$&\u00a0"),
  `\u200b${HASH}`,
  `SHA-256 ${HASH}`,
  `sha256:${HASH}`,
])("%j is read as the hash", (typed) => {
  expect(parseHash(typed)).toBe(HASH);
});

test.each(["", HASH.slice(1), `${HASH}0`, HASH.replace("a", "g"), `https://site.test/${HASH}`])(
  "%j is no hash",
  (typed) => {
    expect(parseHash(typed)).toBeUndefined();
  },
);
