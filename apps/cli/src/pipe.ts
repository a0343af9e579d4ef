/** `tearless pipe`: its command line. */

import { isPort, SECOND, withoutBrackets } from "@tearless/base";
import { type Command, InvalidArgumentError, Option } from "commander";
import { addClientOptions, type ClientFlags, runClient } from "./client-options.ts";
import { publish } from "./pipe-listen.ts";
import { joinStdio } from "./pipe-stdio.ts";

const EXAMPLES = `
Tor has no half-close, so the end of stdin leaves the stream open for the
answer. It ends when the far side closes, on a signal, or by --quit-after.

Examples:
  ssh -o ProxyCommand='tearless pipe %h %p' user@example.com
  tearless pipe -q 5 example.com 7000 < file
  tearless pipe --listen --name shell 127.0.0.1 22`;

interface Flags extends ClientFlags {
  /** In milliseconds. */
  quitAfter?: number;
  listen?: true;
  name?: string;
  onionPort?: number;
}

function parsePort(text: string): number {
  if (/^\d+$/.test(text) && isPort(Number(text))) return Number(text);
  throw new InvalidArgumentError("Give a number from 1 to 65535.");
}

function parseSeconds(text: string): number {
  if (/^\d{1,6}(\.\d+)?$/.test(text)) return Number(text) * SECOND;
  throw new InvalidArgumentError("Give a number of seconds below a million.");
}

function run(host: string, port: number, flags: Flags, command: Command): Promise<void> {
  const { listen, name, onionPort, quitAfter } = flags;
  if (!listen && (name ?? onionPort) !== undefined) command.error("--name and --onion-port need --listen.");
  if (!listen) return runClient(flags, (session) => joinStdio({ host, port }, quitAfter, session));
  // The machine's resolver would be asked for it.
  if (!host || /(^|\.)onion\.?$/i.test(host)) command.error("With --listen, give a local server, such as 127.0.0.1.");
  const target = { host: withoutBrackets(host), port };
  return runClient(flags, (session) => publish({ target, name, onionPort: onionPort ?? port }, session));
}

export function addPipeCommand(program: Command): void {
  const command = program
    .command("pipe")
    .description("Join stdin and stdout to a stream through Tor, or publish a local port as an onion service.")
    .argument("<host>", "a name, an address or an onion service; with --listen, the local server")
    .argument("<port>", "its port", parsePort)
    .addOption(
      new Option("-q, --quit-after <seconds>", "once stdin is sent, close after so long a silence")
        .argParser(parseSeconds)
        .conflicts("listen"),
    )
    .optionsGroup("As an onion service:")
    .option("--listen", "publish the local <host> <port>, and print the address")
    .option("--name <name>", "keep the key under this name, so that the address stays")
    .option("--onion-port <port>", "the port that visitors ask for (default: <port>)", parsePort)
    .addHelpText("after", EXAMPLES)
    .action(run);
  addClientOptions(command);
}
