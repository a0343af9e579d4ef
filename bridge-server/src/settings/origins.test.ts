import { expect, test } from "vitest";
import { allowsOrigin } from "./addresses.ts";

test("refuses an origin that is a URL only as UTF-8, also once the code has been optimized", () => {
  let admitted = 0;
  for (let count = 0; count < 50_000; count++) admitted += Number(allowsOrigin([], "http://\xc3\x80.localhost"));
  expect(admitted).toBe(0);
});
