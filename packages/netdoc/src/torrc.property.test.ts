import { fromByteString, toByteString } from "@tearless/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../base/src/testing/properties.ts";
import { parseNetwork } from "./network.ts";
import { parseTorrc } from "./torrc.ts";

test("quoted values are read back, whatever comments and line ends stand around them", () => {
  const option = fc.stringMatching(/^[a-z][a-z0-9]{0,9}$/);
  const value = fc.string({ unit: fc.constantFrom(..."an #\"\\'\n\r\t=\xe9\u2028") });
  const end = fc.constantFrom("\n", "\r\n", ' # "x" \\\n', "\n\n# y\n");
  const escaped = (text) => JSON.stringify(text);
  const property = fc.property(fc.array(fc.tuple(option, value, end)), (lines) => {
    const text = lines.map(([name, content, ending]) => `${name.toUpperCase()} ${escaped(content)}${ending}`).join("");
    expect(parseTorrc(text)).toMatchObject(lines.map(([name, content]) => ({ option: name, value: content })));
  });
  fc.assert(property, runs(300));
});

test("a damaged network description names servers that can be dialled, or is refused", async () => {
  const id = "AB".repeat(20);
  const sample = [
    "TestingTorNetwork 1 # a comment",
    `DirAuthority a orport=1 v3ident=${id} \\`,
    `  ipv6=[2001:db8::1]:2 192.0.2.1:3 ${"ABAB ".repeat(10)}`,
    `FallbackDir "192.0.2.2:4 orport=5 id=${id}"`,
  ].join("\n");
  expect(parseNetwork(sample)).toMatchObject({ authorities: [{ v3Identity: id }], fallbacks: [{ fingerprint: id }] });
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const { value, code } = await outcomeOf(1024, () => parseNetwork(toByteString(mutate(fromByteString(sample)))));
    if (!value) return void expect(code).toBe("bad-network");
    expect(value.authorities.length).toBeGreaterThan(0);
    for (const { fingerprint, ipv4 } of [...value.authorities, ...value.fallbacks]) {
      expect(`${fingerprint} ${ipv4.host} ${ipv4.port}`).toMatch(/^[0-9A-F]{40} \d+(\.\d+){3} [1-9]\d{0,4}$/);
    }
  });
  await fc.assert(property, runs(1000));
});
