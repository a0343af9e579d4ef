import { parseIp, sharePrefix } from "@tearless/base";
import { toByteString } from "@tearless/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../base/src/testing/properties.ts";
import { parseRules, withoutRedundancy } from "./address-rule.ts";
import { ExitPolicy } from "./exit-policy.ts";
import { summarize } from "./policy-summary.ts";
import { PortPolicy } from "./port-policy.ts";
import { bytesOf } from "./testing/made-up-directory.ts";

const port = fc.integer({ min: 1, max: 6 });
const ports = fc.tuple(port, port).map((pair) => pair.sort().join("-"));
const action = fc.constantFrom("accept", "reject");

test("dropping redundant rules changes no verdict", () => {
  const rule = fc.tuple(action, fc.nat(7), fc.integer({ min: 28, max: 32 }), ports);
  const verdict = (rules, address, at) =>
    rules.find((r) => at >= r.lowPort && at <= r.highPort && sharePrefix(r.address, address, r.bits))?.accepts;
  fc.assert(
    fc.property(fc.array(rule), fc.nat(7), port, (parts, last, at) => {
      const rules = parseRules(
        parts.map(([verb, host, bits, range]) => `${verb} 1.0.0.${host}/${bits}:${range}`).join(),
      );
      const address = Uint8Array.of(1, 0, 0, last);
      expect(verdict(withoutRedundancy(rules), address, at)).toBe(verdict(rules, address, at));
    }),
    runs(1000),
  );
});

test("the summary of rules for all addresses gives their verdicts", () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(action, ports)), port, (parts, at) => {
      const policy = ExitPolicy.forExit({ rules: parts.map(([verb, range]) => `${verb} *:${range}`).join() });
      expect(new PortPolicy(policy.summary(4)).allows(at)).toBe(policy.allows(parseIp("192.0.2.1"), at));
    }),
  );
});

test("a summary opens a port if it is accepted everywhere before more than two /8s are rejected", () => {
  const rule = fc.tuple(action, fc.constantFrom(0, 7, 8, 8, 9, 32), ports);
  const property = fc.property(fc.array(rule, { size: "medium" }), port, (parts, at) => {
    const rules = parseRules(parts.map(([verb, bits, range]) => `${verb} 2.0.0.0/${bits}:${range}`).join());
    const own = rules.filter(({ lowPort, highPort }) => at >= lowPort && at <= highPort);
    const first = own.findIndex(({ accepts, bits }) => accepts && bits === 0);
    const rejected = own.slice(0, first).reduce((sum, { accepts, bits }) => sum + (accepts ? 0 : 2 ** (32 - bits)), 0);
    expect(new PortPolicy(summarize(rules)).allows(at)).toBe(first >= 0 && rejected <= 2 ** 25);
  });
  fc.assert(property, runs(500));
});

test("a policy gives the same verdicts when it is read back from its descriptor's lines", () => {
  const rule = fc.tuple(action, fc.nat(7), fc.constantFrom(0, 8, 30, 31, 32), ports);
  const property = fc.property(fc.array(rule), fc.nat(7), port, (parts, last, at) => {
    const policy = ExitPolicy.parse(
      parts.map(([verb, host, bits, range]) => `${verb} 1.0.0.${host}/${bits}:${range}`).join(),
    );
    const address = Uint8Array.of(1, 0, 0, last);
    expect(ExitPolicy.fromDescriptor(policy.descriptorLines()).allows(address, at)).toBe(policy.allows(address, at));
  });
  fc.assert(property, runs(300));
});

test.each([
  [
    "torrc",
    "reject 10.0.0.0/255.0.0.0:25, accept6 [2001:db8::]/32:80-443\nreject private, accept *4:*",
    ExitPolicy.parse,
  ],
  [
    "descriptor",
    "accept 80,443-444\nreject 10.0.0.0/8:0-25\naccept 192.0.2.1:80\nreject *:*",
    (text) => ExitPolicy.fromDescriptor(text.split("\n").slice(1), text.split("\n")[0]),
  ],
])("a damaged policy of a %s has summaries that can be read, or is malformed", async (_, sample, parse) => {
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const { value, code } = await outcomeOf(1024, () => parse(toByteString(mutate(bytesOf(sample)))));
    if (!value) return void expect(code).toBe("malformed");
    for (const family of [4, 6]) expect(() => new PortPolicy(value.summary(family))).not.toThrow();
  });
  await fc.assert(property, runs(500));
});

test("a damaged summary is malformed, or accepts just what its opposite rejects", async () => {
  const property = fc.asyncProperty(mutator, fc.nat(500), async (mutate, at) => {
    const list = toByteString(mutate(bytesOf("1-24,26,80-443,65535")));
    const { value, code } = await outcomeOf(0, () => new PortPolicy(`accept ${list}`).allows(at));
    expect(code ?? value).toBe(code ? "malformed" : !new PortPolicy(`reject ${list}`).allows(at));
  });
  await fc.assert(property, runs(500));
});
