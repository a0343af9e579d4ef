/** `parse.mjs FILE RUNS`: goes from a consensus's bytes to every field of every relay. parse.py does the same. */

import { readFileSync } from "node:fs";

const { parseDocument } = await import(new URL("../../../dist/netdoc.js", import.meta.url).href);
const [file = "", runs] = process.argv.slice(2);
const bytes = readFileSync(file);

function read() {
  let sum = 0;
  for (const relay of parseDocument(bytes).relays) {
    const digest = relay.descriptorDigest ?? relay.microdescriptorDigest;
    sum += relay.nickname.length + relay.fingerprint.charCodeAt(39) + digest.charCodeAt(0) + relay.address.length;
    sum += relay.published.getUTCMinutes() + relay.orPort + (relay.dirPort ?? 0) + relay.orAddresses.length;
    sum += relay.flags.length + (relay.software?.length ?? 0) + (relay.protocols?.Link?.length ?? 0);
    sum += relay.bandwidth + Number(relay.isUnmeasured) + Number(relay.ipv4Policy !== undefined);
  }
  return sum;
}

let sum = 0;
const milliseconds = Array.from({ length: Number(runs) }, () => {
  const before = process.cpuUsage();
  sum = read();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
});
console.log(JSON.stringify({ milliseconds, sum }));
