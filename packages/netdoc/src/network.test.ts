import { expect, test } from "vitest";
import { parseNetwork, publicNetwork } from "./network.ts";
import { parseTorrc } from "./torrc.ts";

const [id, v3] = ["AB12".repeat(10), "CD34".repeat(10)];
const line = `DirAuthority one orport=5000 no-v2 v3ident=${v3} 127.0.0.1:7000 ${id}`;
const clean = `TestingTorNetwork 1\n${line}\n`;

test("reads a private network", () => {
  const ipv4 = { host: "127.0.0.1", port: 5000 };
  expect(parseNetwork(`${clean}FallbackDir 127.0.0.1:80 orport=5000 id=${v3} ipv6=[::1]:6`)).toEqual({
    testing: true,
    isPublic: false,
    authorities: [{ fingerprint: id, v3Identity: v3, ipv4 }],
    fallbacks: [{ fingerprint: v3, ipv4, ipv6: { host: "::1", port: 6 } }],
  });
});

test.each([
  ["a byte-order mark and CRLF", `\uFEFF${clean.replaceAll("\n", "\r\n")}`],
  ["tabs and indentation", clean.replaceAll(" ", "\t").replace(/^/gm, "  ")],
  ["other letter case", clean.toLowerCase()],
  ["comments", `# "A" network\n${clean.replaceAll("\n", " # note\n")}#DirAuthority gone`],
  ["a fingerprint in groups", clean.replace(id, id.match(/.{4}/g).join(" "))],
  ["a fingerprint after $", clean.replace(id, `$${id}`)],
  ["a v3ident in groups", clean.replace(v3, `$${v3.match(/.{4}/g).join(" ")}`)],
  ["UTF-16 that was read as UTF-8", Buffer.from(`\uFEFF${clean.replaceAll("\n", "\r\n")}`, "utf16le").toString()],
  ["big-endian UTF-16 that was read as UTF-8", Buffer.from(`\uFEFF${clean}`, "utf16le").swap16().toString()],
  ["a bridge authority in capitals", `${clean}DIRAUTHORITY B ORPORT=1 BRIDGE 127.0.0.1:2 ${v3}`],
  ["a continued line", clean.replace("no-v2 ", "no-v2 \\\n# note\n  ")],
  ["a quoted value", clean.replace(/one.*/, '"$&" # note')],
  ["no nickname", clean.replace("one ", "")],
  ["a repeated authority", `${clean}${line.replace("DirA", "AlternateDirA")}`],
  [
    "other options and a bridge authority",
    `Nickname x\nSocksPort 0\n${clean}DirAuthority b orport=1 bridge 127.0.0.1:2 ${v3}`,
  ],
])("a torrc with %s gives the same network", (_, text) => expect(parseNetwork(text)).toEqual(parseNetwork(clean)));

test.each([
  [clean.replace(id, id.slice(1)), /line 2: .* is not a fingerprint/],
  [clean.replace("orport=5000", ""), /line 2: .* needs orport=/],
  [clean.replace("5000", "70000"), /line 2: "70000" is not a number from 1 to 65535/],
  [clean.replace("127.0.0.1", "localhost"), /line 2: .* needs an IPv4 address/],
  [clean.replace("k 1", "k yes"), /line 1: "yes"/],
  [line, /line 1: .* needs "TestingTorNetwork 1"/],
  ["TestingTorNetwork 1", /no DirAuthority line/],
  ["/etc/tor/torrc", /no DirAuthority line/],
  ["", /no DirAuthority line/],
])("refuses bad text, and never takes it for the public network (%#)", (text, message) => {
  expect(() => parseNetwork(text)).toThrow(
    expect.objectContaining({ code: "bad-network", message: expect.stringMatching(message) }),
  );
});

test("the public network has nine authorities and its fallbacks built in", () => {
  const { authorities, fallbacks, testing } = publicNetwork();
  expect([authorities.length, fallbacks.length, testing]).toEqual([9, 200, false]);
});

test("a Unicode line separator ends neither a comment nor a quoted value", () => {
  const lines = parseTorrc('# a\u2028ExitRelay 1\nContactInfo "b\u2028c"');
  expect(lines).toEqual([{ number: 2, option: "contactinfo", value: "b\u2028c" }]);
});
