/**
 * The `tearless` command. Each subcommand has a file that declares its flags, turns them into the options of the
 * library or of a server, and prints the result; none has Tor logic of its own. Those that need a client run inside
 * client-options.ts, which shows progress, stops on a signal and picks the exit code from the error's code. The
 * command exits with 2 for a wrong command line, and with 1 for a failure that has no other code.
 */

import { messageOf } from "@tearless/base";
import { Command, CommanderError } from "commander";
import manifest from "../../../package.json" with { type: "json" };

/** Only the code of a command that is named gets loaded. */
const COMMANDS: [name: string, summary: string, load: () => Promise<(program: Command) => void>][] = [
  ["bridge", "carry pages' connections to Tor relays", async () => (await import("./bridge.ts")).addBridgeCommand],
  ["fetch", "fetch a URL through Tor", async () => (await import("./fetch.ts")).addFetchCommand],
  ["socks", "run a SOCKS proxy into Tor", async () => (await import("./socks.ts")).addSocksCommand],
  [
    "pipe",
    "join stdin and stdout to a stream, or publish a port",
    async () => (await import("./pipe.ts")).addPipeCommand,
  ],
  ["tun", "carry IPv6 between machines through Tor", async () => (await import("./tun.ts")).addTunCommand],
  ["inspect", "parse and verify directory documents", async () => (await import("./inspect.ts")).addInspectCommand],
  ["relay", "run an onion router", async () => (await import("./relay.ts")).addRelayCommand],
  [
    "devnet",
    "run a Tor network on this machine, for development",
    async () => (await import("./devnet.ts")).addDevnetCommand,
  ],
];

function complain(message: string): void {
  const line = message.replace(/^error: /, "").replace(/\p{Cc}+/gu, " ");
  process.stderr.write(`tearless: ${line.trim()}\n`);
}

/** Its reader may leave early, as `head` does. */
function writeHelp(text: string): void {
  process.stdout.on("error", () => {}).write(text);
}

const program = new Command("tearless")
  .description("Tor in a web page, and the tools around it.")
  .version(manifest.version)
  .configureOutput({ outputError: complain, writeOut: writeHelp })
  .exitOverride();
for (const [name, summary, load] of COMMANDS) {
  if (process.argv.includes(name, 2)) (await load())(program);
  else program.command(name);
  program.commands.at(-1)?.summary(summary);
}

program.parseAsync().catch((error: unknown) => {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
    return;
  }
  complain(messageOf(error));
  process.exitCode ||= 1;
});
