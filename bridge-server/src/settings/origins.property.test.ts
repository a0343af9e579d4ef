import fc from "fast-check";
import { expect, test } from "vitest";
import { damaged } from "../testing/texts.ts";
import { allowsOrigin, normalizeOrigin } from "./addresses.ts";

const host = fc.oneof(fc.stringMatching(/^[a-z]{1,8}(\.[a-z]{1,8}){0,2}$/), fc.constantFrom("localhost", "[::1]"));
const origin = fc
  .tuple(fc.constantFrom("http", "https", "moz-extension"), host, fc.constantFrom("", ":1", ":8080"))
  .map(([scheme, name, port]) => `${scheme}://${name}${port}`);

test("an origin comes back from any case and a last slash, and admits no other", () => {
  fc.assert(
    fc.property(origin, origin, (own, other) => {
      expect(normalizeOrigin(`${own.toUpperCase()}/`)).toBe(own);
      expect([allowsOrigin([own], own), allowsOrigin([own], other)]).toEqual([true, own === other]);
    }),
  );
});

test("a damaged origin is refused, or has a normal form that stays", () => {
  fc.assert(
    fc.property(damaged(origin), (text) => {
      const normal = normalizeOrigin(text);
      if (normal === undefined) expect(allowsOrigin([], text)).toBe(false);
      else expect(normalizeOrigin(normal)).toBe(normal);
    }),
  );
});

test("by default, a damaged origin is admitted only if its host is still on loopback", () => {
  const local = fc.constantFrom("http://localhost:3000", "https://a.localhost", "http://127.0.0.1", "http://[::1]:1");
  fc.assert(
    fc.property(damaged(local), (text) => {
      if (!allowsOrigin([], text)) return;
      expect(new URL(text).hostname).toMatch(/(^|\.)localhost$|^127(\.\d+){3}$|^\[::1\]$/i);
    }),
  );
});
