import { deflateSync } from "node:zlib";
import * as base from "@tearless/base";
import { utf8 } from "@tearless/crypto";
import { expect, test, vi } from "vitest";
import { inflateAll } from "./request.ts";

vi.mock("@tearless/base", { spy: true });

test("inflates zlib streams that stand in a row, within the limit and to their very end", () => {
  const [first, second] = [new Uint8Array(200_000).fill(1), utf8("second")];
  const compressed = base.concat(deflateSync(first), deflateSync(second));
  expect(Buffer.compare(inflateAll(compressed, 200_006), base.concat(first, second))).toBe(0);
  expect(() => inflateAll(compressed, 200_005)).toThrow(expect.objectContaining({ code: "too-large" }));
  expect(() => inflateAll(compressed.subarray(0, -1), 1e6)).toThrow(/cut short/);
  expect(() => inflateAll(compressed.with(-1, 0), 1e6)).toThrow(/damaged/);
});

test("keeps no piece for each of many tiny streams", () => {
  const streams = Buffer.concat(Array(70_000).fill(deflateSync("a")));
  expect(Buffer.from(inflateAll(streams, 70_000)).toString()).toBe("a".repeat(70_000));
  expect(base.concatAll.mock.lastCall[0].length).toBe(2);
});
