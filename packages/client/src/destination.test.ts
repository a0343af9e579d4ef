import { expect, test } from "vitest";
import { parseDestination } from "./destination.ts";

test.each([
  ["Example.COM.", "example.com"],
  ["bücher.example", "xn--bcher-kva.example"],
  ["[2001:DB8:0::1]", "2001:db8::1"],
  ["0x08080808", "8.8.8.8"],
])("%s is sent as %s", (host, sent) => expect(parseDestination({ host, port: 1 }, false).host).toBe(sent));

test.each([
  ...["127.0.0.1", "2130706433", "[::ffff:10.0.0.1]", "LocalHost", "a.localhost.", "printer.local"].map((host) => [
    host,
    80,
    "private-address",
  ]),
  ...["", "a b", "a\0.com", "a:80", "a/b", "u@a", "a..b", "a".repeat(64), undefined].map((host) => [
    host,
    80,
    "bad-argument",
  ]),
  ...[0, 65536, 1.5, "80"].map((port) => ["a.com", port, "bad-argument"]),
  ["www.Secret.ONION.", 80, "onion-not-for-exits"],
])("%j, port %j, is refused with %s", (host, port, code) => {
  expect(() => parseDestination({ host, port }, false)).toThrow(expect.objectContaining({ code }));
});

test.each([false, true])("a name that ends in .exit is refused (testing: %s)", (testing) => {
  for (const host of ["example.com.relay.exit", "Relay.EXIT."]) {
    expect(() => parseDestination({ host, port: 80 }, testing)).toThrow(
      expect.objectContaining({ code: "bad-argument" }),
    );
  }
  for (const host of ["exit", "brexit", "a.exit.com"])
    expect(parseDestination({ host, port: 80 }, testing).host).toBe(host);
});

test.each([
  ["[2001:db8::1]", true],
  ["8.8.8.8", false],
  ["example.com", false],
])("%s needs an IPv6 exit: %s", (host, ipv6) => expect(parseDestination({ host, port: 1 }, false).ipv6).toBe(ipv6));
