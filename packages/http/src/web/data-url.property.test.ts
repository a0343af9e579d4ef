import { readToEnd } from "@tearless/base";
import { fromByteString, toBase64, toByteString, toHex } from "@tearless/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../../base/src/testing/properties.ts";
import { readDataUrl } from "./web-fetch.ts";

test("a data: URL gives the bytes that were written in it", async () => {
  const property = fc.asyncProperty(fc.uint8Array(), async (bytes) => {
    for (const url of [`data:;base64,${toBase64(bytes)}`, `data:,${toHex(bytes).replace(/../g, "%$&")}`]) {
      expect(await readToEnd(readDataUrl(url, "GET").body, url.length, "It")).toEqual(bytes);
    }
  });
  await fc.assert(property);
});

test("a damaged data: URL is refused, or has a type that a Response takes", async () => {
  const good = fromByteString('text/html;charset="utf-8";base64,PGI+%61Gk8L2I+#end');
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const text = `data:${toByteString(mutate(good))}`;
    fc.pre(URL.canParse(text));
    const { href } = new URL(text);
    const { value, code } = await outcomeOf(href.length, () => readDataUrl(href, "GET"));
    if (code) expect(code).toBe("bad-argument");
    else expect(new Headers(value.headers).get("content-type")).toMatch(/^[^/]+\/./);
  });
  await fc.assert(property, runs(500));
});
