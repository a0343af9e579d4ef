/** Our relay as a middle hop between C tor relays: its speed beside C tor's, and its memory. */

import { setMaxListeners } from "node:events";
import { readFile } from "node:fs/promises";
import { readToEnd, SECOND, Semaphore, sleep } from "@tearless/base";
import { utf8 } from "@tearless/crypto";
import type { Directory } from "@tearless/directory";
import { Protocols } from "@tearless/netdoc";
import { dialTcp } from "@tearless/node";
import { CellCommand, Circuit, chooseHandshake, type Link, linkSpecifiersOf, openLink } from "@tearless/protocol";
import { loadDirectory } from "../src/load-directory.ts";
import { curlThrough, type NetworkInfo, type NodeInfo } from "../src/network/index.ts";
import { type RelayProcess, startMixedNetwork, startPinnedClient } from "../src/relay-process.ts";
import { type Benchmark, type Figure, MB, median } from "./report.ts";

const ROUNDS = Number(process.env.ROUNDS ?? 15);
const SIZE = 20 * MB;
const CIRCUITS = 5000;
/** What each of them carries. It is enough to make a cipher prepare keystream. */
const CIRCUIT_BYTES = 40_000;
const STALLED_CIRCUITS = 20;
const FLOOD = 400 * MB;

type Hop = NonNullable<ReturnType<Directory["describe"]>>;
const { signal } = new AbortController();
setMaxListeners(0, signal);

async function memoryOf({ pid }: RelayProcess, field: "VmRSS" | "VmHWM"): Promise<number> {
  const status = await readFile(`/proc/${pid}/status`, "utf8");
  return (Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)?.[1]) * 1024) / MB;
}

async function* throughput(network: NetworkInfo, [guard, exit]: string[], middles: string[]): AsyncIterable<Figure> {
  const clients = await Promise.all(
    middles.map((middle) => startPinnedClient(network, [guard as string, middle, exit as string])),
  );
  const url = `http://${network.site.host}:${network.site.httpPort}/bytes/${SIZE}`;
  const samples = clients.map((): number[] => []);
  try {
    for (let round = 0; round < ROUNDS; round++) {
      for (const [index, client] of clients.entries()) {
        const format = ["--write-out", "%{time_starttransfer} %{time_total} %{size_download}"];
        const output = await curlThrough(client, [
          "--proxy-user",
          `${round}:x`,
          "--output",
          "/dev/null",
          ...format,
          url,
        ]);
        const [head = 0, end = 0, length] = String(output).split(" ").map(Number);
        if (length !== SIZE) throw new Error(`curl got ${length} bytes.`);
        samples[index]?.push(SIZE / MB / (end - head));
      }
    }
  } finally {
    await Promise.all(clients.map((client) => client.stop()));
  }
  const [ours = 0, theirs = 0] = samples.map(median);
  yield { name: "Throughput with our middle", value: ours, unit: "MB/s" };
  yield { name: "Throughput with a C tor middle", value: theirs, unit: "MB/s" };
  yield { name: "Ratio", value: ours / theirs, unit: "×", atLeast: 0.7 };
}

async function linkTo(relay: Hop): Promise<Link> {
  return openLink(await dialTcp(relay.ipv4, signal), { relay, endpoint: relay.ipv4, clock: Date.now, signal });
}

async function build(link: Link, [first, ...rest]: Hop[]): Promise<Circuit> {
  const handshake = (relay: Hop) => chooseHandshake(relay, (_, fallback) => fallback);
  const circuit = await Circuit.create(link, await handshake(first as Hop), signal);
  for (const relay of rest) await circuit.extend(linkSpecifiersOf(relay), await handshake(relay), signal);
  return circuit;
}

/** Every second one has CGO with our relay, and the others tor1. */
async function* manyCircuits({ site }: NetworkInfo, ours: RelayProcess, path: [Hop, Hop, Hop]): AsyncIterable<Figure> {
  const older = path.map((hop) => ({ ...hop, protocols: new Protocols("Relay=2") }));
  const [link, turns] = [await linkTo(path[0]), new Semaphore(32)];
  const one = async (index: number): Promise<void> => {
    const circuit = await build(link, index % 2 ? path : older);
    const stream = circuit.edge.begin({ host: site.host, port: site.httpPort, flags: 0 });
    await stream.write(utf8(`GET /bytes/${CIRCUIT_BYTES} HTTP/1.0\r\n\r\n`));
    if ((await readToEnd(stream, MB, "The reply")).length < CIRCUIT_BYTES) throw new Error("A reply was cut short.");
  };
  await Promise.all(Array.from({ length: CIRCUITS }, (_, index) => turns.run(undefined, () => one(index))));
  yield { name: "Circuits held", value: await ours.metric("circuits"), unit: "", atLeast: CIRCUITS };
  yield { name: "Highest resident memory with those", value: await memoryOf(ours, "VmHWM"), unit: "MB", atMost: 300 };
  link.close();
}

/** The sender ignores flow control, and writes straight to our relay, so that no other holds its cells. */
async function* stalledHop(ours: RelayProcess, path: [Hop, Hop], next: NodeInfo): AsyncIterable<Figure> {
  const link = await linkTo(path[0]);
  const ids: number[] = [];
  const attach = link.attach.bind(link);
  link.attach = (handler) => ids[ids.push(attach(handler)) - 1] as number;
  while (ids.length < STALLED_CIRCUITS) await build(link, path);
  const body = new Uint8Array(509);
  async function flood(bytes: number): Promise<number> {
    for (let cell = 0; cell < bytes / 514; cell++) {
      link.send({ circuitId: ids[cell % ids.length] as number, command: CellCommand.relay, body });
      while (link.isCongested) await sleep(1);
    }
    await sleep(2 * SECOND);
    return memoryOf(ours, "VmRSS");
  }
  const before = await memoryOf(ours, "VmRSS");
  process.kill(next.pid, "SIGSTOP");
  try {
    const [early, late] = [await flood(FLOOD / 4), await flood((FLOOD * 3) / 4)];
    if (!(await ours.metric('refusals_total{limit="circuitQueue"}'))) throw new Error("No queue filled up.");
    yield { name: "Next hop stopped: rise in memory after 100 MB were sent", value: early - before, unit: "MB" };
    yield { name: "Next hop stopped: further rise after 300 MB more", value: late - early, unit: "MB", atMost: 10 };
  } finally {
    process.kill(next.pid, "SIGCONT");
    link.close();
  }
}

export const relay: Benchmark = async function* () {
  const nicknames = ["speed", "circuits", "stall"];
  const network = await startMixedNetwork(
    nicknames.map((nickname) => ({ nickname, role: "relay" })),
    { relays: 2, exits: 1 },
  );
  try {
    const { info } = network;
    const [forSpeed, forCircuits, forStall] = network.ours as [RelayProcess, RelayProcess, RelayProcess];
    const [guard, middle, exit] = info.nodes.filter(({ role }) => role !== "authority") as [
      NodeInfo,
      NodeInfo,
      NodeInfo,
    ];
    yield* throughput(info, [guard.fingerprint, exit.fingerprint], [forSpeed.fingerprint, middle.fingerprint]);
    const { directory } = await loadDirectory(info);
    const hop = ({ fingerprint }: { fingerprint: string }): Hop => {
      const status = directory.status(fingerprint);
      return (status && directory.describe(status)) as Hop;
    };
    yield* manyCircuits(info, forCircuits, [hop(guard), hop(forCircuits), hop(exit)]);
    yield* stalledHop(forStall, [hop(forStall), hop(middle)], middle);
  } finally {
    await network.stop();
  }
};
