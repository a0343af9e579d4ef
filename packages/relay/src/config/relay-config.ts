/** A torrc, with C tor's option names, as all that is needed to run a relay. docs/reference/relay.md lists the options. */

import { type Bytes, type Endpoint, messageOf, parseIp, TorError } from "@tearless/base";
import { type Fingerprint, type Network, parseFingerprint, parseNetwork, publicNetwork } from "@tearless/netdoc";
import type { RelaySettings } from "../common/settings.ts";
import { type Machine, readAddresses, readSources } from "./addresses.ts";
import { readExit } from "./exit.ts";
import { LIMIT_OPTIONS, readBandwidth, readLimits } from "./limits.ts";
import { type LogTarget, type MetricsConfig, readLogs, readMetrics } from "./monitoring.ts";
import { fail, Options } from "./options.ts";
import { parseCount, parseFlag, refuse, splitList } from "./values.ts";

export interface RelayConfig {
  readonly settings: RelaySettings;
  readonly listen: Endpoint[];
  readonly dataDirectory: string;
  /** Where connections start. The first address of a family counts. */
  readonly sources: { readonly links: readonly Bytes[]; readonly exit: readonly Bytes[] };
  readonly resolvConfFile: string | undefined;
  readonly ipv6Exit: boolean;
  /** `ConnLimit`: the relay does not start with fewer file descriptors. */
  readonly minFileDescriptors: number;
  readonly logs: readonly LogTarget[];
  readonly metrics: MetricsConfig | undefined;
  readonly warnings: readonly string[];
}

const NETWORK_OPTIONS = ["DirAuthority", "DirServer", "AlternateDirAuthority", "FallbackDir"];

export function optionNames(): string[] {
  const groups = [
    "Nickname ContactInfo MyFamily FamilyId DataDirectory BridgeRelay PublishServerDescriptor TestingTorNetwork",
    "Address AddressDisableIPv6 ORPort OutboundBindAddress OutboundBindAddressOR OutboundBindAddressExit",
    "ExitRelay ExitPolicy ReducedExitPolicy IPv6Exit ExitPolicyRejectPrivate ExitPolicyRejectLocalInterfaces",
    "BandwidthRate BandwidthBurst RelayBandwidthRate RelayBandwidthBurst MaxMemInQueues MaxHSDirCacheBytes ConnLimit",
    "DoSConnectionMaxConcurrentCount ServerDNSResolvConfFile Log MetricsPort MetricsPortPolicy",
  ];
  return [...groups.join(" ").split(" "), ...NETWORK_OPTIONS, ...Object.keys(LIMIT_OPTIONS)];
}

function parseNickname(text: string): string {
  return /^[a-z0-9]{1,19}$/i.test(text) ? text : refuse(text, "1 to 19 letters and digits");
}

/** It becomes a line of the descriptor. */
function parseContact(text: string): string {
  if (text.includes("\ufffd")) refuse(text, "UTF-8. Save the file in that encoding");
  const line = text.replaceAll("\t", " ");
  return /\p{Cc}/u.test(line) || line.length > 2000 ? refuse(text, "one line of at most 2000 characters") : line;
}

function parsePath(text: string): string {
  return /[\p{Cc}\ufffd]/u.test(text) ? refuse(text, "a path in UTF-8. Inside quotes, write \\\\ for \\") : text;
}

function readNetwork(options: Options, torrc: string): Network {
  const testing = options.one("TestingTorNetwork", parseFlag);
  const lines = NETWORK_OPTIONS.flatMap((name) => options.all(name, String));
  if (lines.length === 0 && testing?.value) fail(testing, "a testing network needs DirAuthority lines.");
  try {
    return lines.length > 0 ? parseNetwork(torrc) : publicNetwork();
  } catch (cause) {
    const number = Number(/line (\d+): /.exec(messageOf(cause))?.[1]);
    const place = lines.find(({ line }) => line === number);
    if (place) fail(place, messageOf((cause as Error).cause), cause);
    throw new TorError("bad-argument", "The network needs a DirAuthority line with a v3ident.", { cause });
  }
}

function readPublishes(options: Options, network: Network, isBridge: boolean): boolean {
  const given = options.one("PublishServerDescriptor", (text) =>
    splitList(text.toLowerCase()).map((to) => (/^(0|1|v3|bridge)$/.test(to) ? to : refuse(to, "0, 1, v3 or bridge"))),
  );
  const asks = (to: string): boolean => given?.value.includes(to) ?? false;
  if (given && isBridge && asks("v3")) fail(given, "that would list the bridge in the consensus. Give 0.");
  if (asks("bridge") || (isBridge && asks("1"))) {
    options.warn(given, "this relay does not publish to a bridge authority. Hand out its Bridge line yourself.");
  }
  if (isBridge) return false;
  if (given) return asks("1") || asks("v3");
  // A torrc can also reach the public network by spelling out its authorities.
  const known = new Set(publicNetwork().authorities.map(({ fingerprint }) => fingerprint));
  if (!network.authorities.some(({ fingerprint }) => known.has(fingerprint))) return true;
  options.warn(undefined, 'The relay stays unlisted. To join the public network, add "PublishServerDescriptor 1".');
  return false;
}

function readFamily(options: Options, isBridge: boolean): Fingerprint[] {
  // A fingerprint may be followed by a nickname, which adds nothing to it.
  const lines = options.all("MyFamily", (text) =>
    splitList(text).map((member) => parseFingerprint(member.replace(/[=~]\w+$/, ""))),
  );
  for (const id of options.all("FamilyId", String)) {
    if (lines.length === 0) fail(id, "not supported. Clients could use two of your relays in one path: add MyFamily.");
    options.warn(id, "ignored; MyFamily alone states the family.");
  }
  if (!isBridge) return [...new Set(lines.flatMap(({ value }) => value))];
  for (const line of lines) options.warn(line, "ignored, because it would tie the bridge to listed relays.");
  return [];
}

/** A failure is `bad-argument`, and its message starts with the line where there is one. */
export async function parseRelayConfig(torrc: string, machine: Machine): Promise<RelayConfig> {
  const options = new Options(torrc, optionNames());
  const nickname = options.one("Nickname", parseNickname)?.value ?? "Unnamed";
  const contact = options.one("ContactInfo", parseContact)?.value;
  const dataDirectory = options.one("DataDirectory", parsePath)?.value;
  const resolvConfFile = options.one("ServerDNSResolvConfFile", parsePath)?.value;
  const minFileDescriptors = options.one("ConnLimit", parseCount)?.value ?? 0;
  const network = readNetwork(options, torrc);
  const { testing } = network;
  const isBridge = options.one("BridgeRelay", parseFlag)?.value ?? false;
  const publishes = readPublishes(options, network, isBridge);
  const family = readFamily(options, isBridge);
  const bandwidth = readBandwidth(options, isBridge);
  const limits = readLimits(options);
  const logs = readLogs(options);
  const sources = readSources(options);
  const metrics = await readMetrics(options, machine);
  const { listen, ipv4, ipv6 } = await readAddresses(options, machine, { testing, publishes });
  const addresses = (...endpoints: (Endpoint | undefined)[]): Bytes[] =>
    endpoints.flatMap((endpoint) => parseIp(endpoint?.host ?? "") ?? []);
  const exit = readExit(options, {
    isBridge,
    testing,
    advertised: addresses(ipv4, ipv6),
    local: [
      ...sources.links,
      ...sources.exit,
      ...addresses(...listen, metrics?.endpoint),
      ...machine.interfaceAddresses,
    ],
  });
  if (dataDirectory === undefined) {
    throw new TorError("bad-argument", 'A relay needs a folder for its keys. Add "DataDirectory PATH".');
  }
  return {
    settings: {
      network,
      nickname,
      contact,
      ipv4,
      ipv6,
      family,
      exitPolicy: exit.policy,
      isBridge,
      publishes,
      bandwidth,
      limits,
    },
    listen,
    dataDirectory,
    sources,
    resolvConfFile,
    ipv6Exit: exit.ipv6,
    minFileDescriptors,
    logs,
    metrics,
    warnings: options.warnings,
  };
}
