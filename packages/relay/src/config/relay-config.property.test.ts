import { parseIp } from "@tearless/base";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../../base/src/testing/properties.ts";
import { optionNames, parseRelayConfig } from "./relay-config.ts";
import { parseListener, parseSize } from "./values.ts";

/** Beyond the largest file here. */
const LIMIT = 16 * 1024;
const [id, other] = ["AB12".repeat(10), "CD34".repeat(10)];
/** Only parses: nothing here starts a relay or asks a name server. */
const machine = {
  interfaceAddresses: [parseIp("10.0.0.2")],
  async lookUp(name) {
    if (name !== "relay.example") throw new Error("ENOTFOUND");
    return ["203.0.113.9", "2001:db8::9"].map(parseIp);
  },
};
const REQUIRED = [
  ["DataDirectory", "/var/lib/a relay"],
  ["ORPort", "9001"],
  ["Address", "relay.example"],
  ["DirAuthority", `a orport=5000 v3ident=${other} 198.51.100.1:7000 ${id}`],
];
const OPTIONAL = [
  ["Nickname", "example"],
  ["ContactInfo", "Zoë <you@example.org>"],
  ["MyFamily", `$${id}=a, ${other}`],
  ["BridgeRelay", "1"],
  ["PublishServerDescriptor", "1"],
  ["ORPort", "[2001:db8::5]:auto NoAdvertise"],
  ["OutboundBindAddressExit", "203.0.113.7"],
  ["ExitRelay", "auto"],
  ["ExitPolicy", "reject 192.0.2.0/24:25, accept6 [2001:db8::]/32:80-443"],
  ["IPv6Exit", "1"],
  ["BandwidthRate", "1.5 MBytes"],
  ["RelayBandwidthBurst", "20 MBits"],
  ["MaxMemInQueues", "64 MB"],
  ["MaxLinks", "500"],
  ["Log", "info-warn file relay.log"],
  ["MetricsPort", "127.0.0.1:9035 prometheus"],
  ["MetricsPortPolicy", "accept 127.0.0.1"],
  ["SocksPort", "9050"],
  ["AccountingMax", "0"],
];
const files = fc.subarray(OPTIONAL).map((lines) => [...REQUIRED, ...lines]);
const textOf = (lines) => lines.map((line) => line.join(" ")).join("\n");

async function expectSoundOrRefused(torrc) {
  const { value, code } = await outcomeOf(LIMIT, () => parseRelayConfig(torrc, machine));
  if (!value) {
    expect(code).toBe("bad-argument");
    return;
  }
  const { nickname, contact = "", ipv4, bandwidth, limits, isBridge, publishes, family, exitPolicy } = value.settings;
  expect(nickname).toMatch(/^[a-z\d]{1,19}$/i);
  for (const text of [contact, value.dataDirectory, ...value.warnings]) expect(text).not.toMatch(/\p{Cc}/u);
  expect(parseIp(ipv4.host)).toHaveLength(4);
  for (const { port } of [ipv4, ...value.listen]) expect(port).toBeLessThan(65536);
  for (const count of [...Object.values(limits), bandwidth.rate]) expect(count).toBeGreaterThanOrEqual(1);
  expect(bandwidth.rate).toBeLessThanOrEqual(bandwidth.burst);
  if (isBridge) expect([publishes, family]).toEqual([false, []]);
  if (!/exit/i.test(torrc)) expect(exitPolicy.rejectsAll).toBe(true);
  if (!/RejectPrivate/i.test(torrc)) expect(exitPolicy.allows(parseIp("127.0.0.1"), 80)).toBe(false);
}

test("case, blanks, quotes, comments and line endings do not change what a file means", async () => {
  const style = fc.record({
    spell: fc.constantFrom("toLowerCase", "toUpperCase", "toString"),
    blank: fc.constantFrom(" ", "\t", "  \t "),
    quote: fc.constantFrom("", '"'),
    comment: fc.constantFrom("", " # ExitRelay 1"),
    end: fc.constantFrom("\n", "\r\n", "\r"),
  });
  const meaningOf = async (torrc) => {
    const config = await parseRelayConfig(torrc, machine);
    return [config, config.settings.exitPolicy.summary(4), config.settings.exitPolicy.summary(6)];
  };
  const property = fc.asyncProperty(files, style, async (lines, { spell, blank, quote, comment, end }) => {
    const restyled = lines.map(([name, value]) => `${blank}${name[spell]()}${blank}${quote}${value}${quote}${comment}`);
    expect(await meaningOf(restyled.join(end))).toEqual(await meaningOf(textOf(lines)));
  });
  await fc.assert(property);
});

test("a damaged file is refused, or gives sound settings", async () => {
  const property = fc.asyncProperty(files, mutator, (lines, mutate) =>
    expectSoundOrRefused(new TextDecoder().decode(mutate(new TextEncoder().encode(textOf(lines))))),
  );
  await fc.assert(property, runs(400));
});

test("any value of any option is refused, or gives sound settings", async () => {
  const value = fc.oneof(
    fc.constantFrom("0", "auto", ",", '""', '"a\\nb"', ...OPTIONAL.map(([, text]) => text)),
    fc.bigInt(-1n, 2n ** 70n).map(String),
    fc.string({ unit: "binary" }),
  );
  const property = fc.asyncProperty(files, fc.constantFrom(...optionNames()), value, (lines, name, text) =>
    expectSoundOrRefused(textOf([...lines, [name, text]])),
  );
  await fc.assert(property, runs(600));
});

test("sizes and listeners are read back", () => {
  const units = { "": 1, bytes: 1, KB: 2 ** 10, kilobits: 2 ** 7, MBytes: 2 ** 20, GBits: 2 ** 27, TB: 2 ** 40 };
  fc.assert(
    fc.property(fc.nat(8000), fc.constantFrom(...Object.entries(units)), (count, [unit, bytes]) => {
      expect(parseSize(`${count} ${unit}`)).toBe(count * bytes);
    }),
  );
  const hosts = fc.oneof(
    fc.ipV4(),
    fc.ipV6().map((address) => `[${address}]`),
  );
  fc.assert(
    fc.property(hosts, fc.integer({ min: 1, max: 65535 }), (host, port) => {
      expect(parseListener(`${host}:${port}`)).toEqual({ host, port });
    }),
  );
});
