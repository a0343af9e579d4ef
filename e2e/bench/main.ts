/** `npm run bench [NAME…]`: runs the benchmarks, and exits with 1 if a target is missed. */

import { readFile } from "node:fs/promises";
import { cpus } from "node:os";
import { type NetworkInfo, startTorNetwork, type TorNetwork } from "../src/network/index.ts";
import { bridge } from "./bridge.ts";
import { devnet } from "./devnet.ts";
import { memory } from "./memory.ts";
import { netdoc } from "./netdoc.ts";
import { onion } from "./onion.ts";
import { peers } from "./peers.ts";
import { relay } from "./relay.ts";
import { type Benchmark, print } from "./report.ts";
import { signalling } from "./signalling.ts";
import { speed } from "./speed.ts";
import { startUp } from "./start-up.ts";

const BENCHMARKS: Readonly<Record<string, Benchmark>> = {
  speed,
  onion,
  "start-up": startUp,
  memory,
  relay,
  bridge,
  devnet,
  signalling,
  peers,
  netdoc,
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BENCHMARKS);
const unknown = names.find((name) => !Object.hasOwn(BENCHMARKS, name));
if (unknown) {
  console.error(`There is no benchmark "${unknown}". There are: ${Object.keys(BENCHMARKS).join(", ")}.`);
  process.exit(2);
}

let own: TorNetwork | undefined;
async function network(): Promise<NetworkInfo> {
  const running = process.env.TEARLESS_TEST_NETWORK;
  if (running) return JSON.parse(await readFile(running, "utf8"));
  own ??= await startTorNetwork();
  return own.info;
}

console.log(`${cpus().length} × ${cpus()[0]?.model}, Node ${process.versions.node}`);
try {
  for (const name of names) {
    console.log(name);
    for await (const figure of (BENCHMARKS[name] as Benchmark)(network)) if (!print(figure)) process.exitCode = 1;
  }
} finally {
  await own?.stop();
}
