import { readFileSync } from "node:fs";
import { formatEndpoint, formatIp, parseIp } from "@tearless/base";
import { ExitPolicy } from "@tearless/netdoc";
import { expect, test } from "vitest";
import { AUTHORITIES } from "../../../netdoc/src/public-network.generated.ts";
import { DEFAULT_LIMITS } from "../settings.ts";
import { LIMIT_OPTIONS } from "./limits.ts";
import { REFUSED } from "./other-options.ts";
import { optionNames, parseRelayConfig } from "./relay-config.ts";
import recorded from "./testing/c-tor-policies.json" with { type: "json" };

const [id, other] = ["AB12".repeat(10), "CD34".repeat(10)];
const PRIVATE = `TestingTorNetwork 1\nDirAuthority a orport=5000 v3ident=${other} 127.0.0.1:7000 ${id}`;
const machine = {
  interfaceAddresses: [parseIp("10.0.0.2")],
  async lookUp(name) {
    if (name !== "relay.example") throw new Error("ENOTFOUND");
    return ["203.0.113.9", "203.0.113.10", "2001:db8::9"].map(parseIp);
  },
};
/** Only parses: nothing here starts a relay. The given lines come first. */
const bare = (lines, on = machine) => parseRelayConfig(`${lines}\nDataDirectory d`, on);
const read = (lines) => bare(`${lines}\nAddress 203.0.113.5\nORPort 9001`);

test("by default it is an unlisted relay of the public network, and no exit", async () => {
  const { settings, warnings, logs, metrics } = await read("");
  expect(settings).toMatchObject({ nickname: "Unnamed", publishes: false, isBridge: false, limits: DEFAULT_LIMITS });
  expect([settings.network.isPublic, settings.exitPolicy.rejectsAll, metrics]).toEqual([true, true, undefined]);
  expect(logs).toEqual([{ levels: ["info", "warn"], to: "stderr" }]);
  expect(warnings).toEqual([expect.stringContaining("PublishServerDescriptor 1")]);
});

test.each([
  ["PublishServerDescriptor 1", true],
  ["PublishServerDescriptor v3,bridge", true],
  ["PublishServerDescriptor bridge", false],
  [AUTHORITIES.map((line) => `DirAuthority ${line}`).join("\n"), false],
  [PRIVATE, true],
  [`${PRIVATE}\nPublishServerDescriptor 0`, false],
  [`${PRIVATE}\nBridgeRelay 1`, false],
  [`${PRIVATE}\nBridgeRelay 1\nPublishServerDescriptor 1`, false],
])("decides whether to publish (%#)", async (lines, publishes) => {
  expect((await read(lines)).settings.publishes).toBe(publishes);
});

// What tor 0.4.9.11 put in its descriptor for each torrc, and what a C tor authority then voted. Its machine had
// the address 192.0.2.2.
test.each(recorded)("writes and summarizes an exit policy as C tor does (%#)", async (known) => {
  const torrc = `${PRIVATE}\nAddress 127.0.0.1\nORPort 9001\n${known.torrc}`;
  const { exitPolicy } = (await bare(torrc, { ...machine, interfaceAddresses: ["10.0.0.2", "192.0.2.2"].map(parseIp) }))
    .settings;
  const lines = known.descriptor.split(";");
  expect(exitPolicy.descriptorLines()).toEqual(lines);
  const ipv6 = lines.at(-1).split("ipv6-policy ")[1];
  for (const policy of [exitPolicy, ExitPolicy.fromDescriptor(ipv6 ? lines.slice(0, -1) : lines, ipv6)]) {
    expect([policy.summary(4), policy.earnsExitFlag(true)]).toEqual([known.p, known.exitFlag]);
    expect(policy.summary(6)).toBe(ipv6 ?? "reject 1-65535");
  }
});

test("an exit rejects its own and private addresses, on a testing network too", async () => {
  const allowed = async (lines) => {
    const { exitPolicy } = (await read(`${PRIVATE}\nExitRelay 1\n${lines}`)).settings;
    return ["203.0.113.5", "127.0.0.1", "203.0.113.6"].map((address) => exitPolicy.allows(parseIp(address), 80));
  };
  expect(await allowed("ExitPolicy accept *:*")).toEqual([false, false, true]);
  expect(await allowed("ExitPolicyRejectPrivate 0")).toEqual([true, true, true]);
  expect(await allowed("BridgeRelay 1")).toEqual([false, false, false]);
});

test.each([
  ["Address 203.0.113.5\nORPort 9001", "0.0.0.0:9001", "203.0.113.5:9001"],
  ["ORPort 203.0.113.5:auto", "203.0.113.5:0", "203.0.113.5:0"],
  ["ORPort 0\nORPort 1", "0.0.0.0:1", "10.0.0.2:1"],
  ["Address relay.example\nORPort 1", "0.0.0.0:1 [::]:1", "203.0.113.9:1 [2001:db8::9]:1"],
  ["Address relay.example\nORPort 1 ipv4only", "0.0.0.0:1", "203.0.113.9:1"],
  ["Address relay.example\nORPort 1\nAddressDisableIPv6 1", "0.0.0.0:1", "203.0.113.9:1"],
  ["ORPort 1\nORPort [2001:db8::1]:1", "0.0.0.0:1 [2001:db8::1]:1", "10.0.0.2:1 [2001:db8::1]:1"],
  ["Address 203.0.113.5\nORPort 443 NoListen\nORPort 127.0.0.1:2 NoAdvertise", "127.0.0.1:2", "203.0.113.5:443"],
  ["ORPort 10.0.0.3:auto NoAdvertise\nORPort 10.0.0.2:auto", "10.0.0.2:0 10.0.0.3:0", "10.0.0.2:0"],
])("%j listens on %s and advertises %s", async (lines, ...expected) => {
  const { listen, settings } = await bare(lines);
  const shown = (endpoints) => endpoints.filter(Boolean).map(formatEndpoint).join(" ");
  expect([shown(listen), shown([settings.ipv4, settings.ipv6])]).toEqual(expected);
});

test.each([
  ["BandwidthRate 100 KBytes", 102_400, 2 ** 30],
  ["BandwidthRate 1.5MB\nBandwidthBurst 16 megabits", 1.5 * 2 ** 20, 2 ** 21],
  ["RelayBandwidthRate 8 MBits", 2 ** 20, 2 ** 20],
  ["RelayBandwidthBurst 200000\nRelayBandwidthRate 0", 200_000, 200_000],
  ["BandwidthRate 1 m\nRelayBandwidthRate 2 MB\nRelayBandwidthBurst 3 MB", 2 ** 20, 3 * 2 ** 20],
  ["BandwidthRate 1 TB", 2 ** 31 - 1, 2 ** 31 - 1],
])("%j limits the bandwidth", async (lines, rate, burst) => {
  expect((await read(lines)).settings.bandwidth).toEqual({ rate, burst });
});

test("every limit has an option", async () => {
  const lines = Object.keys(LIMIT_OPTIONS).map((name) => `${name} 7`);
  const { queuedBytes, onionDescriptorBytes, ...counts } = (await read(`${lines.join("\n")}\nMaxMemInQueues 1 GB`))
    .settings.limits;
  expect([queuedBytes, new Set(Object.values(counts))]).toEqual([2 ** 30, new Set([7])]);
  expect(onionDescriptorBytes).toBe(DEFAULT_LIMITS.onionDescriptorBytes);
  expect((await read("MaxHSDirCacheBytes 2 MB")).settings.limits.onionDescriptorBytes).toBe(2 ** 21);
  await expect(read("MaxHSDirCacheBytes 1 KB")).rejects.toThrow("at least 1 MByte");
});

test("reads the family, contact, sources, logs and metrics", async () => {
  const config = await read(`MyFamily $${id.toLowerCase()}=one, ${other}\nMyFamily ${id}\nContactInfo "Zoë # 1"
    OutboundBindAddress 10.0.0.2\nOutboundBindAddressExit [::1]\nOutboundBindAddressExit 10.0.0.3
    Log debug-info file my logs/a.log\nLog WARN stdout\nMetricsPort 9035\nMetricsPortPolicy accept 10.0.0.7:80`);
  expect(config.settings).toMatchObject({ family: [id, other], contact: "Zoë # 1" });
  expect(config.sources.exit.map(formatIp)).toEqual(["::1", "10.0.0.3", "10.0.0.2"]);
  expect(config.sources.links.map(formatIp)).toEqual(["10.0.0.2"]);
  expect(config.logs).toMatchObject([
    { levels: ["debug", "info"], to: { file: "my logs/a.log" } },
    { levels: ["warn", "warn"], to: "stdout" },
  ]);
  expect(config.metrics.endpoint).toEqual({ host: "127.0.0.1", port: 9035 });
  expect(["10.0.0.7", "10.0.0.8"].map((peer) => config.metrics.policy.allows(parseIp(peer), 1))).toEqual([true, false]);
});

test("a bridge states no family", async () => {
  expect((await read(`BridgeRelay 1\nMyFamily ${id}`)).settings.family).toEqual([]);
});

test("warns of each line that has no effect", async () => {
  const lines = "SocksPort 0\nsocksport 9050\nNickname a\nNickname b\nExitRelay 0\nIPv6Exit 1\nAccountingMax 0 GB";
  const { warnings, settings } = await read(`${lines}\nTestingMinExitFlagThreshold 0\n${PRIVATE}`);
  expect(settings.nickname).toBe("b");
  expect(warnings.map((text) => text.split(": ignored")[0])).toEqual([
    "line 2: SocksPort",
    "line 3: Nickname",
    "line 6: IPv6Exit",
    "line 8: testingminexitflagthreshold",
  ]);
});

test.each([
  ...["Nickname has space", `Nickname ${"a".repeat(20)}`, 'ContactInfo "a\\nreject *:*"', "ContactInfo Zo\ufffd"],
  ...["ORPort 65536", "ORPort 1 Fast", "ORPort 1 NoListen NoAdvertise", "ORPort auto NoListen", "ORPort ::1:1"],
  ...["ORPort [::1]:1 IPv4Only", "Address 1.2.3", "Address 0.0.0.0", "Address missing.example", "Address 1.2.3.4:1"],
  ...["ExitRelay yes", "ExitPolicy", "ExitPolicy accept *:80,443", "IPv6Exit 2", "MyFamily nickname"],
  ...["BandwidthRate 10 KB", "BandwidthRate 0", "BandwidthRate 1,5 MB", "BandwidthRate 5 MB/s", "MaxLinks 0"],
  ...["BandwidthBurst 1 MB\nBandwidthRate 2 MB", "MaxMemInQueues 512", "ConnLimit many", "Log loud stdout"],
  ...["Log notice file", "MetricsPort 1 json", "MetricsPortPolicy everyone", "OutboundBindAddress relay.example"],
  ...["TestingTorNetwork 1", "DirAuthority a 127.0.0.1:1 short", "PublishServerDescriptor v3\nBridgeRelay 1"],
  ...["AccountingMax 10 GB", "Socks5Proxy 127.0.0.1:1", "User tor", "%include /etc/tor/torrc.d", "FamilyId x"],
])("refuses %j, and names its line", async (line) => {
  await expect(read(`# A comment\n\n${line}`)).rejects.toMatchObject({
    code: "bad-argument",
    message: expect.stringMatching(`^line 3: ${line.split(" ")[0]}: \\S`),
  });
});

test.each([
  ["ORPort 1\nExitPolicie reject *:*", 'line 2: "exitpolicie": there is no such option'],
  ["", 'Add "ORPort 9001"'],
  ["ORPort 1 NoListen", "Every ORPort has NoListen"],
  ["ORPort 1\nPublishServerDescriptor 1", "line 1: ORPort: this machine has no public IPv4 address"],
  ["ORPort 1\nAddress 10.0.0.2\nPublishServerDescriptor 1", "line 2: Address: 10.0.0.2 is private"],
])("refuses %j", (lines, message) => expect(bare(lines)).rejects.toThrow(message));

test("needs a DataDirectory", () => expect(parseRelayConfig("ORPort 1", machine)).rejects.toThrow("DataDirectory"));

test("the manual has every option that is read or refused", () => {
  const manual = readFileSync(new URL("../../../../docs/reference/relay.md", import.meta.url), "utf8");
  for (const name of [...optionNames(), ...REFUSED.flatMap(([names]) => names.split(" "))]) {
    expect(manual).toMatch(new RegExp(`\`${name}[ \`]`));
  }
});
