/** `tearless relay`: runs an onion router from a torrc until a signal comes. */

import { appendFileSync, existsSync } from "node:fs";
import { join } from "node:path";
import { formatEndpoint, messageOf, quote, TorError } from "@tearless/base";
import {
  type NodeRelay,
  nodeExitNetwork,
  openFileStore,
  parseNameservers,
  readTextFile,
  serveRelayMetrics,
  startNodeRelay,
  stopSignal,
} from "@tearless/node";
import {
  type LogTarget,
  parseRelayConfig,
  type RelayConfig,
  type RelayPlatform,
  type RelaySettings,
} from "@tearless/relay";
import type { Command } from "commander";
import { expandHome, fitLimits, thisMachine } from "./relay-machine.ts";

const EXAMPLE = `
The file has C tor's syntax and option names. The relay is no exit unless the
file says so, and joins the public network only with PublishServerDescriptor 1.
It exits with 0 after SIGTERM or SIGINT, with 2 for a wrong command line, and
with 1 for any other failure.

Example:
  cat > torrc <<END
  Nickname example
  ContactInfo you@example.org
  Address 203.0.113.5
  ORPort 9001
  DataDirectory ./relay-data
  BandwidthRate 5 MBytes
  END
  tearless relay --config torrc`;

/** A complaint about the text names the file. */
async function readAs<T>(path: string, parse: (text: string) => T | Promise<T>): Promise<T> {
  const text = await readTextFile(path);
  try {
    return await parse(text);
  } catch (cause) {
    throw new TorError("bad-argument", `${quote(path, 300)}: ${messageOf(cause)}`, { cause });
  }
}

function describe({ nickname, isBridge, network, publishes, exitPolicy }: RelaySettings): string[] {
  const ipv6 = exitPolicy.summary(6);
  return [
    `nickname ${nickname}`,
    `network ${network.isPublic ? "public" : "private"}, ${isBridge ? "bridge" : publishes ? "published" : "unlisted"}`,
    `exit ${exitPolicy.rejectsAll ? "no" : `${exitPolicy.summary(4)}; IPv6 ${ipv6}`}`,
  ];
}

function describeRunning({ fingerprint, endpoints, settings }: NodeRelay): string[] {
  const advertised = [settings.ipv4, settings.ipv6].flatMap((endpoint) => (endpoint ? formatEndpoint(endpoint) : []));
  return [
    ...describe(settings),
    ...endpoints.map((endpoint) => `listening ${formatEndpoint(endpoint)}`),
    ...advertised.map((endpoint) => `orport ${endpoint}`),
    ...(settings.isBridge ? advertised.map((endpoint) => `Bridge ${endpoint} ${fingerprint}`) : []),
    `fingerprint ${fingerprint}`,
  ];
}

async function serve(config: RelayConfig, nameservers: string[] | undefined, log: RelayPlatform["log"]): Promise<void> {
  const { settings, listen, sources } = config;
  const stop = stopSignal();
  process.on("SIGHUP", () => log("warn", "SIGHUP is ignored. To apply a changed configuration, restart the relay."));
  // A folder of its own, which can be private whoever made DataDirectory.
  const store = await openFileStore(join(config.dataDirectory, "tearless"));
  const exit = settings.exitPolicy.rejectsAll
    ? undefined
    : nodeExitNetwork({ nameservers, ipv6: config.ipv6Exit, sources: sources.exit });
  let relay: NodeRelay | undefined;
  let metrics: Awaited<ReturnType<typeof serveRelayMetrics>> | undefined;
  try {
    relay = await startNodeRelay({ settings, listen, store, exit, sources: sources.links, log });
    metrics = config.metrics && (await serveRelayMetrics(config.metrics, relay.stats));
    const lines = metrics ? [`metrics http://${formatEndpoint(metrics.endpoint)}/metrics`] : [];
    console.log([...lines, ...describeRunning(relay)].join("\n"));
    log("info", "Started.");
    await stop;
    log("info", "Stopping.");
  } finally {
    await metrics?.close();
    await relay?.close();
    exit?.close();
    await store.close();
  }
}

async function run(flags: { config: string; verifyConfig?: boolean }): Promise<void> {
  const parsed = await readAs(flags.config, (text) => parseRelayConfig(text, thisMachine()));
  const warn = (text: string): void => void process.stderr.write(`tearless: warning: ${text}\n`);
  for (const warning of parsed.warnings) warn(warning);
  const dataDirectory = expandHome(parsed.dataDirectory);
  if (existsSync(join(dataDirectory, "keys", "secret_id_key"))) {
    warn("DataDirectory holds the keys of a C tor. They are not used: this relay has an identity of its own.");
  }
  const settings = { ...parsed.settings, limits: fitLimits(parsed, warn) };
  const resolvConf = settings.exitPolicy.rejectsAll ? undefined : parsed.resolvConfFile;
  const nameservers = resolvConf === undefined ? undefined : await readAs(expandHome(resolvConf), parseNameservers);
  if (flags.verifyConfig) {
    const { rate, burst } = settings.bandwidth;
    const ports = parsed.listen.map((endpoint) => `listening ${formatEndpoint(endpoint)}`);
    return console.log([...describe(settings), ...ports, `bandwidth ${rate} ${burst}`].join("\n"));
  }
  const logs = parsed.logs.map(({ levels, to }) => ({
    levels,
    to: typeof to === "string" ? to : { file: expandHome(to.file) },
  }));
  await serve({ ...parsed, settings, dataDirectory }, nameservers, openLog(logs));
}

export function addRelayCommand(program: Command): void {
  program
    .command("relay")
    .description("Run an onion router: a relay, an exit or a Tor bridge. Prints its ports and its fingerprint.")
    .requiredOption("-f, --config <torrc>", "the configuration file")
    .option("--verify-config", "check the file, print what it means, and start nothing")
    .addHelpText("after", EXAMPLE)
    .action(run);
}

function append(file: string, text: string): void {
  // Opened for each line, so that the file can be rotated without a signal.
  appendFileSync(file, text, { mode: 0o600 });
}

/** Writes a relay's log where its `Log` lines say. */
function openLog(targets: readonly LogTarget[]): RelayPlatform["log"] {
  for (const { to } of targets) {
    try {
      if (typeof to === "object") append(to.file, "");
    } catch (cause) {
      const { code } = cause as NodeJS.ErrnoException;
      const message = `Cannot write the log ${quote((to as { file: string }).file, 300)} (${code}). Check its folder.`;
      throw new TorError("bad-argument", message, { cause });
    }
  }
  // Neither a reader that has gone nor a full disk is a reason to drop every circuit.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
  return (level, message) => {
    for (const { levels, to } of targets) {
      if (!levels.includes(level)) continue;
      const line = `${new Date().toISOString()} [${level}] ${message.replace(/\p{Cc}+/gu, " ")}\n`;
      if (typeof to === "string") {
        if (!process[to].writableNeedDrain) process[to].write(line);
        continue;
      }
      try {
        append(to.file, line);
      } catch {
        if (!process.stderr.writableNeedDrain) process.stderr.write(line);
      }
    }
  };
}
