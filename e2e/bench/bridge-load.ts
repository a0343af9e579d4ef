/** The visitors and the mock relay of the benchmark `bridge`. It prints each figure as a line of JSON. */

import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { join } from "node:path";
import { MINUTE, SECOND, sleep, withDeadline } from "@tearless/base";
import { WebSocket } from "ws";
import { listen, temporaryDirectory } from "../src/network/index.ts";
import { poll } from "../src/network/poll.ts";
import { DIST } from "../src/page-server.ts";
import { spawnServer } from "../src/server-process.ts";
import { type Figure, MB, median } from "./report.ts";

const TUNNELS = 5000;
const CELL = 514;
const DOWNLOAD = 20 * MB;
const DOWNLOADS = 7;
const ECHOES = 500;
const FILLER = randomBytes(64 * 1024);
/** A tunnel's first byte tells the relay what it is for. Anything else is the bridge asking for a directory. */
const [SLOW, GOOD] = [1, 2];

const report = (figure: Figure): void => console.log(JSON.stringify(figure));

/** Sends for as long as the socket takes it. */
function pour(socket: Socket, bytes: number): void {
  for (let left = bytes; left > 0; ) {
    const isTaken = socket.write(FILLER.subarray(0, Math.min(left, FILLER.length)));
    left -= FILLER.length;
    if (!isTaken) return void socket.once("drain", () => pour(socket, left));
  }
}

const farEnds: Record<number, Socket[]> = { [SLOW]: [], [GOOD]: [] };
const relay = createServer({ noDelay: true }, (socket) => {
  socket.on("error", () => {});
  socket.once("data", (first) => {
    if (!farEnds[first[0] as number]?.push(socket)) return void socket.destroy();
    socket.on("data", (chunk) => socket.write(chunk)).write(first);
  });
});
const port = await listen(relay);

const folder = await temporaryDirectory("bench");
const torrc = join(folder.path, "torrc");
const authority = `DirAuthority a orport=${port} no-v2 v3ident=${"A".repeat(40)} 127.0.0.1:${port} ${"B".repeat(40)}`;
writeFileSync(torrc, `TestingTorNetwork 1\n${authority}\n`);
const bridge = spawnServer(process.execPath, [
  ...[join(DIST, "cli.js"), "bridge", "--listen", "127.0.0.1:0", "--network", torrc],
  ...["--max-connections", String(TUNNELS + 1)],
]);
const url = await withDeadline({ milliseconds: MINUTE, error: () => new Error(bridge.output()) }, (signal) =>
  poll(signal, () => (/^ws:.*$/m.exec(bridge.output()) as RegExpExecArray)[0]),
);
const tunnelUrl = `${url}/relay/127.0.0.1:${port}`;

async function metric(name: string): Promise<number> {
  const lines = (await (await fetch(`${url.replace("ws", "http")}/metrics`)).text()).split("\n");
  return Number(lines.find((line) => line.startsWith(`${name} `))?.split(" ")[1]);
}

function peakMemory(): number {
  return (Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${bridge.pid}/status`, "utf8"))?.[1]) * 1024) / MB;
}

function receive(socket: WebSocket, bytes: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    let left = bytes;
    const onClose = (code: number): void => reject(new Error(`A tunnel closed with ${code}.`));
    const onMessage = (chunk: Buffer): void => {
      left -= chunk.length;
      if (left > 0) return;
      socket.off("message", onMessage).off("close", onClose);
      resolve(chunk);
    };
    socket.on("message", onMessage).on("close", onClose);
  });
}

async function echo(socket: WebSocket, kind: number): Promise<number> {
  const cell = randomBytes(CELL).fill(kind, 0, 1);
  const start = performance.now();
  socket.send(cell);
  if (!(await receive(socket, CELL)).equals(cell)) throw new Error("A cell came back changed.");
  return performance.now() - start;
}

/** From one of 250 addresses, so that the limits for one address stay as they are by default. */
async function open(kind: number, index: number): Promise<WebSocket> {
  const socket = new WebSocket(tunnelUrl, { localAddress: `127.0.1.${1 + (index % 250)}` });
  await once(socket, "open");
  await echo(socket, kind);
  return socket;
}

async function measure(good: WebSocket, when: string, atLeast?: number): Promise<number> {
  const times: number[] = [];
  while (times.length < ECHOES) times.push(await echo(good, GOOD));
  const speeds: number[] = [];
  const cpu = await metric("process_cpu_seconds_total");
  while (speeds.length < DOWNLOADS) {
    const start = performance.now();
    pour(farEnds[GOOD]?.[0] as Socket, DOWNLOAD);
    await receive(good, DOWNLOAD);
    speeds.push(DOWNLOAD / MB / ((performance.now() - start) / SECOND));
  }
  const speed = median(speeds);
  const spent = ((await metric("process_cpu_seconds_total")) - cpu) * SECOND;
  report({
    name: `A good tunnel ${when}: download, median of ${DOWNLOADS}`,
    value: speed,
    unit: "MB/s",
    ...(atLeast && { atLeast }),
  });
  report({ name: "  the bridge's CPU time for it", value: spent / ((DOWNLOADS * DOWNLOAD) / MB), unit: "ms/MB" });
  report({ name: `  a cell there and back, median of ${ECHOES}`, value: median(times), unit: "ms", atMost: 10 });
  return speed;
}

try {
  report({ name: "The bridge's peak resident memory, with no tunnel", value: peakMemory(), unit: "MB" });
  const good = await open(GOOD, 0);
  await measure(good, "alone");

  const slow: WebSocket[] = [];
  while (slow.length < TUNNELS) {
    slow.push(...(await Promise.all(Array.from({ length: 50 }, (_, index) => open(SLOW, slow.length + index)))));
  }
  report({ name: `Peak memory with ${TUNNELS} more, each used both ways`, value: peakMemory(), unit: "MB" });
  const [, refusal] = await once(new WebSocket(tunnelUrl), "unexpected-response");
  const text = String(await once(refusal, "data"));
  if (refusal.statusCode !== 503 || !text.includes("too many connections")) throw new Error(`Refused with: ${text}`);
  report({ name: `One more: "${text.trim()}"`, value: refusal.statusCode, unit: "" });
  const quiet = await measure(good, "among them");

  for (const socket of slow) {
    socket.pause();
    // A visitor who stays silent for a minute is dropped.
    setInterval(() => socket.pong(), 25 * SECOND);
  }
  const waits: number[] = [];
  const floods = farEnds[SLOW] as Socket[];
  for (const [index, socket] of floods.entries()) {
    pour(socket, Infinity);
    if (index % 100 === 0) waits.push(await echo(good, GOOD));
  }
  const passedOn = async (): Promise<number> =>
    (await metric('tearless_bridge_bytes_total{direction="down"}')) - waits.length * CELL;
  for (let last = -1, now = await passedOn(); now !== last; last = now, now = await passedOn()) {
    await sleep(SECOND / 2);
    waits.push(await echo(good, GOOD));
  }
  report({ name: "Its slowest cell while the relay fills them, unread", value: Math.max(...waits), unit: "ms" });
  await measure(good, "once they are full", Math.round(quiet / 2));

  const held = floods.filter((socket) => socket.writableNeedDrain && !socket.destroyed).length;
  report({ name: "Tunnels that are still open, and hold the relay back", value: held, unit: "", atLeast: TUNNELS });
  report({
    name: "What they hold of the memory budget",
    value: (await metric("tearless_bridge_buffered_bytes")) / MB,
    unit: "MB",
  });
  report({ name: "Peak memory through all of that", value: peakMemory(), unit: "MB", atMost: 500 });
} finally {
  await bridge.stop("SIGKILL");
  await folder.remove();
}
process.exit();
