import { parseIp } from "@tearless/base";
import { expect, test } from "vitest";
import { ExitPolicy } from "./exit-policy.ts";

const open = ExitPolicy.forExit({ rules: "accept *:*", ipv6: true, ownAddresses: [parseIp("203.0.113.5")] });

test.each([
  ...["0.0.0.0", "0.1.2.3", "10.9.8.7", "100.100.0.1", "127.0.0.1", "169.254.1.1", "172.31.0.1", "192.168.0.1"],
  ...["192.0.0.8", "198.19.0.1", "224.0.0.1", "255.255.255.255", "203.0.113.5"],
  ...["::", "::1", "fd00::1", "fe80::1", "fec0::1", "ff02::1", "::ffff:127.0.0.1", "::10.0.0.1", "::ffff:0:10.0.0.1"],
  ...["64:ff9b::10.0.0.1", "64:ff9b:1::a00:1", "2002:7f00:1::", "2002:cb00:7105::1", "2001:db8::5efe:10.0.0.1"],
  ...["2001:0:c000:201::80ff:fffe", "2001:0:a00:1::3fff:fdfe"],
])("an exit that accepts everything still rejects %s", (address) => {
  expect(open.allows(parseIp(address), 80)).toBe(false);
});

test.each(["192.0.2.1", "172.32.0.1", "203.0.113.6", "2001:db8::1", "2002:c000:201::1", "2001:0:c000:201::3fff:fdfe"])(
  "it accepts %s",
  (address) => expect(open.allows(parseIp(address), 80)).toBe(true),
);

test.each(["::ffff:10.0.0.1", "::10.0.0.1", "::ffff:0:10.0.0.1", "64:ff9b::10.0.0.1", "64:ff9b:1:a00:0:101:101:101"])(
  "an IPv4 rule covers %s",
  (address) => {
    expect(ExitPolicy.parse("reject 10.0.0.0/8, accept *").allows(parseIp(address), 80)).toBe(false);
    expect(ExitPolicy.parse("reject 11.0.0.0/8, accept *").allows(parseIp(address), 80)).toBe(true);
  },
);

test("port 0, the unspecified address and what no rule matches are never allowed", () => {
  const all = ExitPolicy.parse("accept *:*");
  expect([all.allows(parseIp("127.0.0.1"), 1), all.allows(parseIp("::1"), 65535)]).toEqual([true, true]);
  expect(all.allows(parseIp("127.0.0.1"), 0)).toBe(false);
  for (const address of ["0.0.0.0", "::", "::ffff:0.0.0.0"]) expect(all.allows(parseIp(address), 80)).toBe(false);
  expect(ExitPolicy.parse("accept *:443").allows(parseIp("192.0.2.1"), 80)).toBe(false);
});

test.each([
  ["accept *4:80", true, false],
  ["accept *6:80", false, true],
  ["accept6 *:80", false, true],
  ["ACCEPT\t*:79-80", true, true],
  ["accept 192.0.2.77/255.255.255.0", true, false],
  ["accept [2001:DB8::]/32:*,, ", false, true],
  ["reject6 [2001:db8::1]\naccept *:", true, false],
])("%j allows IPv4: %s, IPv6: %s", (rules, ...expected) => {
  const policy = ExitPolicy.parse(rules);
  expect(["192.0.2.1", "2001:db8::1"].map((address) => policy.allows(parseIp(address), 80))).toEqual(expected);
});

test.each([
  ...["allow *:*", "accept", "accept *:0", "accept *:65536", "accept *:90-80", "accept *:80-", "accept *:http"],
  ...["accept */8:*", "accept 1.2.3:*", "accept 1.2.3.4/33", "accept 1.2.3.4/", "accept 1.2.3.4/255.0.255.0"],
  ...["accept example.org:80", "accept ::1:80", "accept [::1]/129", "accept [1.2.3.4]", "accept *:80 accept *:443"],
  ...["reject6 1.2.3.4:*", "accept6 private:*", "reject6 *4:*", "accept *:80,443"],
])("refuses %j", (rules) => {
  expect(() => ExitPolicy.parse(rules)).toThrow(expect.objectContaining({ code: "malformed" }));
});

test("knows when it rejects everything", () => {
  const policies = ["", "reject *:*, accept *:80", "reject *:80, accept *:80", "accept [::1]:1"].map(ExitPolicy.parse);
  expect([ExitPolicy.none(), ...policies].map(({ rejectsAll }) => rejectsAll)).toEqual([true, true, true, true, false]);
});

test("in a descriptor, * is IPv4, and what no line matches is accepted", () => {
  const policy = ExitPolicy.fromDescriptor(["reject *:25"], "accept 25");
  expect([policy.summary(4), policy.summary(6)]).toEqual(["reject 25", "accept 25"]);
  expect(ExitPolicy.fromDescriptor(["accept *:*"]).summary(6)).toBe("reject 1-65535");
});

test("private addresses earn the Exit flag on a testing network only", () => {
  const policy = ExitPolicy.parse("accept 127.0.0.0/8:*");
  expect([policy.earnsExitFlag(), policy.earnsExitFlag(true)]).toEqual([false, true]);
});

test("a rule for each port, as fits into a descriptor of 1 MiB, does not take time by its square", () => {
  const lines = Array.from({ length: 65535 }, (_, index) => `${index < 65000 ? "reject" : "accept"} *:${index + 1}`);
  const startedAt = process.cpuUsage();
  const policy = ExitPolicy.fromDescriptor(lines);
  expect(policy.summary(4)).toBe("reject 1-65000");
  expect([65000, 65001].map((port) => policy.allows(parseIp("192.0.2.1"), port))).toEqual([false, true]);
  expect(process.cpuUsage(startedAt).user).toBeLessThan(8e6);
}, 60_000);
