/** `node --expose-gc stream.mjs FILE`: streams a file of descriptors, and prints how much memory that took. */

import { createReadStream } from "node:fs";

const { streamDocuments } = await import(new URL("../../../dist/netdoc.js", import.meta.url).href);

let count = 0;
const readings = [];
for await (const descriptor of streamDocuments(createReadStream(process.argv[2] ?? ""))) {
  if (descriptor.fingerprint.length !== 40) throw new Error(`Descriptor ${count} has no fingerprint.`);
  if (++count % 1000 > 0) continue;
  globalThis.gc?.();
  readings.push(process.memoryUsage().heapUsed);
}
// The highest of ten times as many readings would be higher by chance alone.
const held = readings.sort((first, second) => first - second)[readings.length >> 1];
console.log(JSON.stringify({ count, held, resident: process.resourceUsage().maxRSS * 1024 }));
