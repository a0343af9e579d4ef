import { fromByteString, toByteString } from "@tearless/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../../base/src/testing/properties.ts";
import { HEADER_LIMIT } from "../read-head.ts";
import { nextRequest } from "./redirect.ts";
import { toMessage } from "./request.ts";

const ORIGIN = "https://site.test";
const request = { url: `${ORIGIN}/a`, method: "GET", headers: [["Cookie", "a=1"]], redirect: "follow" };

test("a damaged Location is refused, or gives a request that can be sent, with cookies for its own origin alone", async () => {
  const samples = fc.constantFrom(
    `${ORIGIN}:443/b/../c?d=\xe9#f`,
    "//site.test/b",
    "/b?c",
    "http://[2001:db8::1]:8080/",
  );
  const property = fc.asyncProperty(samples, mutator, async (sample, mutate) => {
    const headers = [["Location", toByteString(mutate(fromByteString(sample)))]];
    const { value, code } = await outcomeOf(HEADER_LIMIT, () => nextRequest(request, { status: 302, headers }, 0));
    if (code) return void expect(code).toBe("http-redirect");
    const url = new URL(value.url);
    const message = toMessage(url, value);
    expect(message.target).toMatch(/^\/[^#]*$/);
    expect(message.headers.some(([name]) => name === "Cookie")).toBe(url.origin === ORIGIN);
  });
  await fc.assert(property, runs(1000));
});
