/** Runs the embedded network through days of a fast clock, with a visitor each hour, and prints each day's memory. */

import { HOUR, MINUTE, sleep } from "@tearless/base";
import { HOME_PAGE, startDevnet } from "@tearless/devnet";
import { decodeBundle } from "@tearless/directory";
import { parseConsensus } from "@tearless/netdoc";
import { bundleFrom, visit } from "../../devnet/src/testing/visitor.ts";

const DAYS = 6;

const [trueNow, trueSetInterval] = [Date.now, setInterval];
let skew = 0;
Date.now = () => trueNow() + skew;
// So that the authority and the relays soon see that an hour has gone.
const hurried = (run: () => void, pause: number) => trueSetInterval(run, pause <= MINUTE ? 100 : pause);
Object.assign(globalThis, { setInterval: hurried });

const devnet = await startDevnet({ onWarning: console.error });
const memory: number[] = [];
for (let hour = 1; hour <= DAYS * 24; hour++) {
  skew += HOUR;
  while (parseConsensus(decodeBundle(await bundleFrom(devnet)).consensus).freshUntil <= Date.now()) await sleep(50);
  const visitor = visit(devnet);
  if (String((await visitor.get(devnet.site.https)).body) !== HOME_PAGE) throw new Error("The page came out wrong.");
  await visitor.close();
  if (hour % 24 > 0) continue;
  await sleep(1000);
  (gc as () => void)();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  memory.push(heapUsed + arrayBuffers);
}
await devnet.close();
console.log(JSON.stringify(memory));
