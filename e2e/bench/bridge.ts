/**
 * One bridge process holds 5,000 tunnels, whose visitors then stop reading. It all runs in a network namespace with small
 * TCP buffers: with loopback's usual megabytes for each socket, the kernel would take the data in the bridge's place, and
 * leave the whole machine without memory for TCP.
 */

import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import type { Benchmark } from "./report.ts";

/** What a socket receives is still enough for the bridge's largest read. */
const SET_UP = `ip link set lo up mtu 1500 &&
  echo 4096 98304 98304 > /proc/sys/net/ipv4/tcp_rmem &&
  echo 4096 16384 16384 > /proc/sys/net/ipv4/tcp_wmem &&
  exec "$@"`;

export const bridge: Benchmark = async function* () {
  const load = [process.execPath, "--import", "tsx", fileURLToPath(new URL("bridge-load.ts", import.meta.url))];
  const child = spawn("unshare", ["--map-root-user", "--net", "sh", "-c", SET_UP, "sh", ...load], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  const closed = once(child, "close");
  for await (const line of createInterface(child.stdout)) yield JSON.parse(line);
  const [code] = await closed;
  if (code !== 0) throw new Error("The load did not finish. It needs `ip`, user namespaces and 11,000 open files.");
};
