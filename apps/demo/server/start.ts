/** `npm start`: the demo, until it is interrupted. */

import { isPort, messageOf } from "@tearless/base";
import { stopSignal } from "@tearless/node";
import { Command, InvalidArgumentError } from "commander";
import { embeddedBackend, publicBackend, serveDemo } from "./demo-server.ts";
import { canListen } from "./ports.ts";

/**
 * Fixed, so that a tab and its downloads outlast a restart. They differ, so that a download begun on the public network
 * does not go on without anonymity.
 */
const DEFAULT_PORTS = { embedded: 8741, public: 8742 };

function parsePort(text: string): number {
  if (/^\d+$/.test(text) && (text === "0" || isPort(Number(text)))) return Number(text);
  throw new InvalidArgumentError("Give a number up to 65535, or 0 for a free port.");
}

const flags = new Command("npm start --")
  .description("Serve the demo, on a Tor network that runs in this process.")
  .option("--public", "use the public Tor network instead")
  .option("--port <port>", "the demo's port on 127.0.0.1", parsePort)
  .parse()
  .opts<{ public?: true; port?: number }>();

try {
  const wanted = flags.port ?? DEFAULT_PORTS[flags.public ? "public" : "embedded"];
  const isFree = await canListen("127.0.0.1", wanted);
  if (!isFree && flags.port !== undefined) throw new Error(`Cannot listen on port ${wanted}. Give another --port.`);
  const stop = stopSignal();
  const demo = await serveDemo(await (flags.public ? publicBackend() : embeddedBackend()), isFree ? wanted : 0);
  const note = flags.public
    ? "It uses the public Tor network, whose directory can take a minute to come."
    : "This local network gives no anonymity.";
  console.log(`\nThe demo is at ${demo.url}\n${note} Press Ctrl+C to stop.`);
  await stop;
  await demo.close();
} catch (error) {
  console.error(`The demo cannot start. ${messageOf(error)}`);
  process.exitCode = 1;
}
