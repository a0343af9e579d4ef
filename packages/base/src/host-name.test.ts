import { expect, test } from "vitest";
import { foldHostName, normalizeHost, parseHost, withoutBrackets } from "./host-name.ts";

test.each([
  ["Example.COM.", "example.com"],
  ["bücher.example", "xn--bcher-kva.example"],
  ["[2001:DB8:0::1]", "2001:db8::1"],
  ["0x7f.1", "127.0.0.1"],
])("%s has the normal form %s", (host, normal) => {
  expect([parseHost(host), normalizeHost(host), parseHost(normal)]).toEqual([normal, normal, normal]);
});

test.each(["", "a..b", "a.example/b", "b@a.example", "a.example:80", "a\t.example", "a.example.."])(
  "%j is no host",
  (host) => {
    expect(parseHost(host)).toBeUndefined();
    expect(() => normalizeHost(host)).toThrow(expect.objectContaining({ code: "bad-argument" }));
  },
);

test("folding and taking brackets off refuse nothing", () => {
  expect([foldHostName("XN--A.test."), withoutBrackets("[::1]"), withoutBrackets("[a")]).toEqual([
    "xn--a.test",
    "::1",
    "[a",
  ]);
});

test("a name beyond ASCII is still read after the engine has optimized the reading", () => {
  const forms = new Set(Array.from({ length: 50_000 }, () => parseHost("bücher.example")));
  expect([...forms]).toEqual(["xn--bcher-kva.example"]);
});
