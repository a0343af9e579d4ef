/** `tearless socks`: a SOCKS proxy into Tor, until a signal comes. */

import {
  type Bytes,
  type Endpoint,
  formatEndpoint,
  isLoopback,
  messageOf,
  parseEndpoint,
  parseIp,
} from "@tearless/base";
import { startSocksServer } from "@tearless/node/socks";
import { type Command, InvalidArgumentError, Option } from "commander";
import {
  addClientOptions,
  type ClientFlags,
  type ClientSession,
  notifier,
  runClient,
  untilStopped,
} from "./client-options.ts";

/** C tor has 9050, and Tor Browser 9150. */
const DEFAULT_LISTEN: Endpoint = { host: "127.0.0.1", port: 9450 };

const EXAMPLES = `
It prints its proxy URL once it listens. Connections with different SOCKS
user names or passwords never share a circuit.

Example:
  tearless socks &
  curl -x socks5h://127.0.0.1:9450 https://check.torproject.org/api/ip`;

interface Flags extends ClientFlags {
  listen: Endpoint;
  maxConnections: number;
  extendedErrors?: true;
}

function parseListen(text: string): Endpoint {
  const endpoint = parseEndpoint(text.replace(/^(localhost:)?(?=\d+$)/i, "127.0.0.1:"));
  if (endpoint) return endpoint;
  throw new InvalidArgumentError("Give an IP address and a port, such as 127.0.0.1:9450 or [::1]:9450.");
}

function parseCount(text: string): number {
  if (/^[1-9]\d{0,5}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Give a whole number from 1 to 999999.");
}

async function serve({ listen, maxConnections, extendedErrors }: Flags, session: ClientSession): Promise<void> {
  const { tor, openStream, signal } = session;
  const notify = notifier(session);
  const server = await startSocksServer({
    listen,
    maxConnections,
    extendedErrors: !!extendedErrors,
    openStream,
    resolve: tor.resolve,
    onWarning: notify,
  });
  const address = formatEndpoint(server.endpoint);
  if (!isLoopback(parseIp(listen.host) as Bytes)) {
    notify(`Warning: ${address} is not loopback. Anyone who reaches it can use it, and SOCKS is not encrypted.`);
  }
  console.log(`socks5h://${address}`);

  // Later failures may name relays that hint at a destination, so only that of the start is spelled out.
  void tor
    .ready()
    .then(
      () => notify("Connected to the Tor network."),
      (error: unknown) => notify(`${messageOf(error)} Each request tries again.`),
    )
    .then(() => {
      let isConnected = tor.status.stage === "ready";
      tor.on("status", ({ stage }) => {
        if (stage !== (isConnected ? "failed" : "ready")) return;
        isConnected = !isConnected;
        notify(isConnected ? "Connected to the Tor network." : "No circuit could be built. Each request tries again.");
      });
    });
  await untilStopped(signal);
  await server.close();
}

export function addSocksCommand(program: Command): void {
  const command = program
    .command("socks")
    .description("Run a SOCKS5 and SOCKS4a proxy into Tor. Names are looked up by the exit.")
    .addOption(
      new Option("--listen <host:port>", "an IP address or localhost; port 0 picks a free one")
        .argParser(parseListen)
        .default(DEFAULT_LISTEN, formatEndpoint(DEFAULT_LISTEN)),
    )
    .option("--extended-errors", "give C tor's codes F0 to F7 when an onion service fails")
    .option("--max-connections <count>", "open connections", parseCount, 1024)
    .addHelpText("after", EXAMPLES)
    .action((flags: Flags) => runClient(flags, (session) => serve(flags, session)));
  addClientOptions(command);
}
