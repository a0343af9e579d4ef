import { expect, test } from "vitest";
import { exitPolicyOf } from "./index.ts";

test("in a descriptor the first matching rule decides, and IPv6 follows the summary", () => {
  const exitPolicy = ["reject 198.51.100.0/255.255.255.0:*", "accept 192.0.2.1:22", "accept *:80-81", "reject *:*"];
  const policy = exitPolicyOf({ exitPolicy, ipv6Policy: "accept 443" });
  const asked = [
    ["198.51.100.7", 80],
    ["192.0.2.1", 22],
    ["192.0.2.2", 22],
    ["192.0.2.2", 81],
    ["2001:db8::1", 80],
    ["[2001:db8::1]", 443],
  ];
  expect(asked.map(([address, port]) => policy.allows(address, port))).toEqual([false, true, false, true, false, true]);
  expect([policy.allowsPort(80), policy.allowsPort(22), policy.allowsPort(443, 6)]).toEqual([true, false, true]);
  expect([policy.summary(), policy.summary(6)]).toEqual(["accept 80-81", "accept 443"]);
});

test("a summary allows no private address, and a document without a policy allows nothing", () => {
  const policy = exitPolicyOf("reject 25,135-139");
  expect([policy.allows("192.0.2.1", 80), policy.allows("192.0.2.1", 137), policy.allows("10.0.0.1", 80)]).toEqual([
    true,
    false,
    false,
  ]);
  expect([exitPolicyOf({}).allowsPort(80), exitPolicyOf({ ipv4Policy: "accept 80" }).allowsPort(80, 6)]).toEqual([
    false,
    false,
  ]);
});

test("rules as text cover both families, and allow what none of them matches", () => {
  const policy = exitPolicyOf("reject private:*, reject *:25\nreject6 [2001:db8::]/32:*");
  expect([policy.allows("::1", 80), policy.allows("2001:db8::1", 80), policy.allows("2001:db9::1", 80)]).toEqual([
    false,
    false,
    true,
  ]);
  expect(policy.summary()).toBe("reject 25");
});

test("a port is open even where the summary is too long to list it", () => {
  const rules = Array.from({ length: 600 }, (_, index) => `accept *:${2 * index + 1}`);
  const policy = exitPolicyOf({ exitPolicy: [...rules, "reject *:*"] });
  expect(policy.summary()).not.toContain("1199");
  expect([policy.allowsPort(1199), policy.allowsPort(1198)]).toEqual([true, false]);
});

test("refuses what is no policy, address or port", () => {
  const policy = exitPolicyOf("accept *:*");
  for (const ask of [
    () => policy.allows("example.com", 80),
    () => policy.allowsPort(0),
    () => exitPolicyOf(undefined),
  ]) {
    expect(ask).toThrow(expect.objectContaining({ code: "bad-argument" }));
  }
  for (const text of ["", "allow *:*"])
    expect(() => exitPolicyOf(text)).toThrow(expect.objectContaining({ code: "malformed" }));
});
