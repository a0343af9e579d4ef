/** One bridge process holds 5,000 listed peers, each on a WebSocket of its own with a real proof, and routes calls. */

import { setMaxListeners } from "node:events";
import { SECOND, Semaphore } from "@tearless/base";
import { WebSocketBridge } from "@tearless/circuits";
import { randomBelow } from "@tearless/crypto";
import { openWebSocket } from "@tearless/node";
import { openMembership } from "@tearless/peer/signalling";
import { MessageStream, prove, SIGNAL_PATH } from "@tearless/peer/wire";
import { provingKeys } from "../../packages/peer/src/testing/proving-keys.ts";
import { startBridgeProcess } from "../src/bridge-process.ts";
import { type Benchmark, MB, median } from "./report.ts";

const PEERS = 5000;
const CALLS = 500;
/** About the size of a WebRTC offer. */
const OFFER = "x".repeat(600);
/** All of them come from one address. */
const FLAGS = ["--peers", "--max-connections-per-address", "unlimited", "--max-request-rate-per-address", "unlimited"];

async function echo(messages: MessageStream): Promise<void> {
  for (let message = await messages.receive(); message; message = await messages.receive()) {
    if (message.type === "text") messages.send(message);
  }
}

/** It only signals: unlike a relay, it fetches no list. */
async function enlist(route: WebSocketBridge, open: MessageStream[], signal: AbortSignal): Promise<void> {
  const keys = await provingKeys();
  const messages = new MessageStream(await route.open(SIGNAL_PATH, signal));
  open.push(messages);
  const hello = await messages.receive();
  if (hello?.type === "hello") messages.send({ type: "enlist", proof: await prove(keys, hello) });
  const answer = await messages.receive();
  if (answer?.type !== "listed") throw new Error(`A peer was not listed: ${JSON.stringify(answer)}`);
  // One that is lost shows in the count.
  echo(messages).catch(() => {});
}

export const signalling: Benchmark = async function* (network) {
  const bridge = await startBridgeProcess(await network(), { flags: FLAGS });
  const life = new AbortController();
  const { signal } = life;
  setMaxListeners(0, signal);
  const route = new WebSocketBridge({ url: `${bridge.url}/`, router: undefined }, openWebSocket);
  const open: MessageStream[] = [];
  const metric = async (name: string): Promise<number> => {
    const text = await (await fetch(`${bridge.httpUrl}/metrics`)).text();
    return Number(new RegExp(`^${name} (.*)$`, "m").exec(text)?.[1]);
  };
  try {
    const [idle, cpu] = [await metric("process_resident_memory_bytes"), await metric("process_cpu_seconds_total")];
    const turns = new Semaphore(16);
    await Promise.all(Array.from({ length: PEERS }, () => turns.run(signal, () => enlist(route, open, signal))));
    const spent = (await metric("process_cpu_seconds_total")) - cpu;

    const membership = openMembership({ bridges: [route], clock: Date.now, signal });
    const { peers } = await membership.list(signal);
    const times: number[] = [];
    while (times.length < CALLS) {
      const start = performance.now();
      const call = await membership.call(peers[randomBelow(peers.length)]?.fingerprint ?? "", signal);
      call.send(OFFER);
      if ((await call.receive()) !== OFFER) throw new Error("A call got no answer.");
      times.push(performance.now() - start);
      call.close();
    }

    const held = (await membership.list(signal, { fresh: true })).peers.length;
    yield { name: "Peers in the verified list, after the calls", value: held, unit: "", atLeast: PEERS };
    yield { name: "The bridge's resident memory, with no peer", value: idle / MB, unit: "MB" };
    yield { name: "The same, with all", value: (await metric("process_resident_memory_bytes")) / MB, unit: "MB" };
    yield { name: "The bridge's CPU time to list a peer", value: (spent * SECOND) / PEERS, unit: "ms" };
    yield { name: `A call, from connecting to the answer: median of ${CALLS}`, value: median(times), unit: "ms" };
    yield { name: "The slowest of them", value: Math.max(...times), unit: "ms" };
  } finally {
    life.abort();
    for (const messages of open) messages.close();
    await bridge.stop();
  }
};
