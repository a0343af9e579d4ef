/** Gives arguments to the command's own parser, with its action taken away so that nothing starts. */

import { Command } from "commander";
import { addBridgeCommand } from "../../../apps/cli/src/bridge.ts";
import { addDevnetCommand } from "../../../apps/cli/src/devnet.ts";
import { addFetchCommand } from "../../../apps/cli/src/fetch.ts";
import { addInspectCommand } from "../../../apps/cli/src/inspect.ts";
import { addPipeCommand } from "../../../apps/cli/src/pipe.ts";
import { addRelayCommand } from "../../../apps/cli/src/relay.ts";
import { addSocksCommand } from "../../../apps/cli/src/socks.ts";
import { addTunCommand } from "../../../apps/cli/src/tun.ts";

const COMMANDS = [
  addBridgeCommand,
  addDevnetCommand,
  addFetchCommand,
  addInspectCommand,
  addPipeCommand,
  addRelayCommand,
  addSocksCommand,
  addTunCommand,
];

/** The name of the command that would have run. It throws what the parser would have printed. */
export function parseCommandLine(words: readonly string[]): string | undefined {
  const program = new Command("tearless").exitOverride().configureOutput({ writeErr() {} });
  let name: string | undefined;
  for (const add of COMMANDS) add(program);
  for (const command of program.commands) {
    command.action(() => {
      name = command.name();
    });
  }
  program.parse(words, { from: "user" });
  return name;
}
