/** `tearless bridge`: its flags, and running it until a signal comes. */

import { SECOND } from "@tearless/base";
import {
  adviseOnOptions,
  type BridgeLimits,
  type BridgeOptions,
  DEFAULT_LIMITS,
  DEFAULT_TIMEOUTS,
  LOG_LEVELS,
  startBridge,
} from "@tearless/bridge-server";
import { readTextFile, stopSignal } from "@tearless/node";
import { type Command, InvalidArgumentError, Option } from "commander";

interface Flags extends Partial<Record<`max${Capitalize<keyof BridgeLimits>}`, number>> {
  listen: string;
  network?: string;
  origin?: string[];
  tlsCert?: string;
  tlsKey?: string;
  trustProxy?: string[];
  metricsFrom?: string[];
  router?: true;
  peers?: true;
  redis?: string;
  dataDir?: string;
  routerAddress?: string;
  idleTimeout: number;
  logLevel: BridgeOptions["logLevel"];
}

const EXAMPLES = `
A connection is a tunnel or a download of the directory. A limit is a number,
perhaps with k, M or G (powers of 1000), or "unlimited". The limits for one relay
keep relays from banning the bridge. With TestingTorNetwork 1 they, and those
for the peers and calls of one address, are off unless given.

Examples:
  tearless bridge --listen 127.0.0.1:8080
  tearless bridge --listen '[::]:443' --origin https://example.org \\
    --tls-cert chain.pem --tls-key key.pem
  tearless bridge --listen 127.0.0.1:8080 --trust-proxy 127.0.0.1 \\
    --router --data-dir /var/lib/tearless --router-address 203.0.113.7
  tearless bridge --listen 127.0.0.1:8080 --peers --data-dir /var/lib/tearless`;

/** Checks one flag by the bridge's own rules, while the error can still name that flag. */
function check(options: BridgeOptions): void {
  const advice = adviseOnOptions(options);
  if (advice) throw new InvalidArgumentError(advice);
}

function parseListen(listen: string): string {
  check({ listen });
  return listen;
}

function parseRouterAddress(address: string): string {
  check({ router: { dataDirectory: ".", address } });
  return address;
}

function listOf(name: "origins" | "trustProxy" | "metricsFrom") {
  return (text: string, earlier: string[] = []): string[] => {
    check({ [name]: [text] });
    return [...earlier, text];
  };
}

function parseSeconds(text: string): number {
  if (!/^\d+(\.\d+)?$/.test(text)) throw new InvalidArgumentError("Give a number of seconds, such as 600.");
  check({ timeouts: { idle: Number(text) * SECOND } });
  return Number(text);
}

/** The flag has no default of its own: the bridge must know which limits were given. */
function limitOption(flag: string, name: keyof BridgeLimits, description: string): Option {
  const fallback = DEFAULT_LIMITS[name] === Infinity ? "unlimited" : DEFAULT_LIMITS[name];
  return new Option(`${flag} <n>`, `${description} (default: ${fallback})`).argParser((text) => {
    if (text === "unlimited") return Infinity;
    const [, digits, unit = ""] = /^(\d{1,15}(?:\.\d+)?)([kmg]?)$/.exec(text.toLowerCase()) ?? [];
    const limit = Number(`${digits}e${3 * ["", "k", "m", "g"].indexOf(unit)}`);
    if (!Number.isSafeInteger(limit) || limit === 0) {
      throw new InvalidArgumentError('Give a whole number above 0, such as 500 or 2M, or "unlimited".');
    }
    check({ limits: { [name]: limit } });
    return limit;
  });
}

function limitsOf(flags: Flags): Partial<BridgeLimits> {
  const limits: Record<keyof BridgeLimits, number | undefined> = {
    connections: flags.maxConnections,
    connectionsPerAddress: flags.maxConnectionsPerAddress,
    requestRate: flags.maxRequestRate,
    requestRatePerAddress: flags.maxRequestRatePerAddress,
    byteRate: flags.maxByteRate,
    byteRatePerAddress: flags.maxByteRatePerAddress,
    bufferedBytes: flags.maxBufferedBytes,
    connectionsPerRelay: flags.maxConnectionsPerRelay,
    requestRatePerRelay: flags.maxRequestRatePerRelay,
    requestBurstPerRelay: flags.maxRequestBurstPerRelay,
    relayShare: flags.maxRelayShare,
    peers: flags.maxPeers,
    peersPerAddress: flags.maxPeersPerAddress,
    callsPerAddress: flags.maxCallsPerAddress,
    callRatePerAddress: flags.maxCallRatePerAddress,
  };
  return Object.fromEntries(Object.entries(limits).filter(([, limit]) => limit !== undefined));
}

export async function optionsOf(flags: Flags): Promise<BridgeOptions> {
  const read = (path: string | undefined) => (path === undefined ? undefined : readTextFile(path));
  const [network, cert, key] = await Promise.all([flags.network, flags.tlsCert, flags.tlsKey].map(read));
  const dataDirectory = flags.dataDir;
  return {
    listen: flags.listen,
    network,
    origins: flags.origin,
    tls: cert === undefined || key === undefined ? undefined : { cert, key },
    trustProxy: flags.trustProxy,
    metricsFrom: flags.metricsFrom,
    router: flags.router && dataDirectory ? { dataDirectory, address: flags.routerAddress } : undefined,
    peers: flags.peers && { redis: flags.redis, dataDirectory },
    limits: limitsOf(flags),
    timeouts: { idle: flags.idleTimeout * SECOND },
    logLevel: flags.logLevel,
  };
}

async function run(flags: Flags, command: Command): Promise<void> {
  if ((flags.tlsCert === undefined) !== (flags.tlsKey === undefined)) {
    command.error("--tls-cert and --tls-key go together. Give both or neither.");
  }
  if (flags.router && !flags.dataDir) command.error("--router needs --data-dir, to keep its keys in.");
  if (!flags.router && flags.routerAddress !== undefined) {
    command.error("--router-address is for the onion router. Add --router.");
  }
  if (!flags.router && !flags.peers && flags.dataDir !== undefined) {
    command.error("--data-dir is for the keys of the onion router and of the peer network. Add --router or --peers.");
  }
  if (!flags.peers && command.getOptionValueSource("redis") === "cli") {
    command.error("--redis is for the peer network. Add --peers.");
  }
  // Not checked by the flag's own parser, whose errors repeat the value and so the password.
  const advice = flags.peers && adviseOnOptions({ peers: { redis: flags.redis } });
  if (advice) command.error(`--redis is not valid. ${advice}`);
  const options = await optionsOf(flags);
  const stop = stopSignal();
  const bridge = await startBridge(options);
  console.log(bridge.fingerprint ? `${bridge.url} ${bridge.fingerprint}` : bridge.url);
  if (bridge.listKey) console.log(`listKey ${bridge.listKey}`);
  await stop;
  await bridge.close();
}

export function addBridgeCommand(program: Command): void {
  const perAddress = "the same, for one address";
  program
    .command("bridge")
    .description("Carry pages' connections to Tor relays, and serve them the Tor directory. Prints its bridge line.")
    .requiredOption("--listen <host:port>", "an IP address or localhost; port 0 picks a free one", parseListen)
    .option("--network <file>", "a torrc that names a private network (default: the public Tor network)")
    .option("--origin <url...>", "the pages that may use it, or * (default: loopback origins)", listOf("origins"))
    .option("--tls-cert <file>", "serve wss: with this PEM certificate chain")
    .option("--tls-key <file>", "the PEM key of that certificate")
    .option("--trust-proxy <cidr...>", "believe X-Forwarded-For from these addresses", listOf("trustProxy"))
    .option("--metrics-from <cidr...>", "who may read /metrics, beside this machine", listOf("metricsFrom"))
    .option("--data-dir <dir>", "where the keys for --router and --peers are kept")
    .addOption(new Option("--log-level <level>", "what to log on stderr").choices(LOG_LEVELS).default("info"))
    .optionsGroup("As an onion router:")
    .option("--router", "be the first hop for clients that give its fingerprint")
    .option(
      "--router-address <ip>",
      "this machine's public IPv4 address (default: that of --listen)",
      parseRouterAddress,
    )
    .optionsGroup("For peers:")
    .option("--peers", "run a peer network: its list, signalling and router")
    .addOption(new Option("--redis <url>", "share it with the other bridges of this Redis").env("TEARLESS_REDIS"))
    .addOption(limitOption("--max-peers", "peers", "listed peers"))
    .addOption(limitOption("--max-peers-per-address", "peersPerAddress", perAddress))
    .addOption(limitOption("--max-calls-per-address", "callsPerAddress", "calls to peers at once"))
    .addOption(limitOption("--max-call-rate-per-address", "callRatePerAddress", "calls to peers a minute"))
    .optionsGroup("Limits:")
    .addOption(limitOption("--max-connections", "connections", "open connections"))
    .addOption(limitOption("--max-connections-per-address", "connectionsPerAddress", perAddress))
    .addOption(limitOption("--max-request-rate", "requestRate", "new connections a minute"))
    .addOption(limitOption("--max-request-rate-per-address", "requestRatePerAddress", perAddress))
    .addOption(limitOption("--max-byte-rate", "byteRate", "bytes a second, both ways together"))
    .addOption(limitOption("--max-byte-rate-per-address", "byteRatePerAddress", perAddress))
    .addOption(limitOption("--max-buffered-bytes", "bufferedBytes", "bytes that all tunnels may hold in memory"))
    .option("--idle-timeout <seconds>", "close a tunnel that is silent", parseSeconds, DEFAULT_TIMEOUTS.idle / SECOND)
    .optionsGroup("Limits for one relay:")
    .addOption(limitOption("--max-connections-per-relay", "connectionsPerRelay", "open tunnels"))
    .addOption(limitOption("--max-request-rate-per-relay", "requestRatePerRelay", "new tunnels a minute"))
    .addOption(limitOption("--max-request-burst-per-relay", "requestBurstPerRelay", "new tunnels at once"))
    .addOption(limitOption("--max-relay-share", "relayShare", "the percentage of each that one address may use"))
    .addHelpText("after", EXAMPLES)
    .action(run);
}
