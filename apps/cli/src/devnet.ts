/** `tearless devnet`: the embedded network, until a signal comes. */

import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { messageOf, quote, TorError } from "@tearless/base";
import { type Devnet, startDevnet } from "@tearless/devnet";
import { stopSignal } from "@tearless/node";
import { type Command, InvalidArgumentError } from "commander";

const EXAMPLES = `
It prints one line of JSON when it is ready: bridge, network (torrc text),
rootPem and site. Every start has new keys.

Examples:
  tearless devnet --bridge-port 8080
  tearless devnet --out net     # then: tor -f net/torrc`;

function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) < 65536) return Number(text);
  throw new InvalidArgumentError("Give a number up to 65535, or 0 for a free port.");
}

async function writeFiles(directory: string, { network, rootPem }: Devnet): Promise<void> {
  try {
    await mkdir(directory, { recursive: true });
    await writeFile(join(directory, "torrc"), network);
    await writeFile(join(directory, "root.pem"), rootPem);
  } catch (cause) {
    const message = `Cannot write into ${quote(directory)} (${messageOf(cause)}). Give another --out.`;
    throw new TorError("storage-failed", message, { cause });
  }
}

async function run({ bridgePort, out, peers }: { bridgePort?: number; out?: string; peers: boolean }): Promise<void> {
  const stop = stopSignal();
  const devnet = await startDevnet({
    bridgePort,
    peers,
    onWarning: (message) => console.error(`tearless: ${message}`),
  });
  try {
    if (out !== undefined) await writeFiles(out, devnet);
    const { bridge, network, rootPem, site } = devnet;
    console.error("This local network gives no anonymity. Press Ctrl+C to stop.");
    console.log(JSON.stringify({ bridge, network, rootPem, site }));
    await stop;
  } finally {
    await devnet.close();
  }
}

export function addDevnetCommand(program: Command): void {
  program
    .command("devnet")
    .description("Run a Tor network, a bridge, peers and a sample site on 127.0.0.1. It gives no anonymity.")
    .option("--bridge-port <port>", "the bridge's port (default: a free one)", parsePort)
    .option("--out <directory>", "write the files torrc and root.pem there, replacing any")
    .option("--no-peers", "leave out the peer network")
    .addHelpText("after", EXAMPLES)
    .action(run);
}
