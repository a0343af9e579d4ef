/** `node --expose-gc stream.mjs FILE`: streams a file of descriptors, and prints how much memory that took. */

import { createReadStream } from "node:fs";

const { streamDocuments } = await import(new URL("../../../dist/netdoc.js", import.meta.url).href);

let count = 0;
let held = 0;
for await (const descriptor of streamDocuments(createReadStream(process.argv[2] ?? ""))) {
  if (descriptor.fingerprint.length !== 40) throw new Error(`Descriptor ${count} has no fingerprint.`);
  if (++count % 1000 > 0) continue;
  globalThis.gc?.();
  held = Math.max(held, process.memoryUsage().heapUsed);
}
console.log(JSON.stringify({ count, held, resident: process.resourceUsage().maxRSS * 1024 }));
