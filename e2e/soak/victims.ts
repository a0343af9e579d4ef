/** What can be killed, and how it comes back. */

import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { type NodeInfo, startTor } from "../src/network/index.ts";
import type { Actor } from "./actor.ts";
import type { Bridge } from "./bridge.ts";

export interface Victim {
  kind: string;
  name: string;
  kill(): Promise<unknown>;
  revive(): Promise<unknown>;
}

/** `onStart` gets the way to stop each new process. */
export function torVictim(node: NodeInfo, onStart: (stop: () => Promise<void>) => void): Victim {
  let { pid } = node;
  return {
    kind: `tor ${node.role}`,
    name: node.nickname,
    kill: async () => process.kill(pid, "SIGKILL"),
    async revive() {
      const tor = await startTor({ torrc: await readFile(join(node.directory, "torrc"), "utf8") }, [], node.directory);
      pid = tor.pid;
      onStart(tor.stop);
    },
  };
}

export function bridgeVictim(bridge: Bridge): Victim {
  return { kind: "bridge", name: "the bridge", kill: bridge.kill, revive: bridge.start };
}

export function tabVictims(actor: Actor): Victim[] {
  return (["closed", "crashed"] as const).map((how) => ({
    kind: `${actor.name.split(" ")[0]} tab ${how}`,
    name: actor.name,
    async kill() {
      const { tab } = actor;
      actor.tab = undefined;
      await tab?.kill(how);
    },
    revive: actor.start,
  }));
}
