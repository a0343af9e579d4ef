/** How long a page takes to get its first circuit, and with how much memory, when the directory is large. */

import { HOUR, MINUTE, sleep } from "@tearless/base";
import { type BridgeServer, startBridgeServer } from "@tearless/bridge-server";
import { type BrowserContext, chromium } from "playwright-core";
import { FLAGS, findChromium } from "../src/chromium.ts";
import { freePort, temporaryDirectory } from "../src/network/index.ts";
import { type Stage, setStage } from "../src/stage.ts";
import { heapMeter } from "./heap.ts";
import { largeDirectory } from "./large-directory.ts";
import { type Benchmark, MB, median } from "./report.ts";

interface Start {
  /** In seconds, from `createClient` until `ready()`, with the bundle's transfer over loopback. */
  time: number;
  /** The worker's, in MB, after a collection. */
  heap: number;
  /** The highest that was seen meanwhile, with garbage. */
  peakHeap: number;
  /** In milliseconds; 0 if none was over 50. */
  longestTask: number;
}

/** It runs before the page's own scripts, so the loading of the library counts too. */
const WATCH_TASKS = `{
  const durations = [0];
  const note = (tasks) => durations.push(...tasks.map((task) => task.duration));
  const observer = new PerformanceObserver((list) => note(list.getEntries()));
  observer.observe({ type: "longtask" });
  globalThis.nextTask = () => new Promise((resolve) => setTimeout(resolve));
  globalThis.longestTask = async () => {
    await nextTask();
    note(observer.takeRecords());
    return Math.max(...durations);
  };
}`;

/** Shows that the watch can fail. */
const BLOCK_THE_PAGE = `nextTask().then(() => {
  for (const end = performance.now() + 60; performance.now() < end; );
  return longestTask();
})`;

/** Sampling the heap slows a start, so a start is either timed or `sampled`. */
async function start(
  stage: Stage,
  context: BrowserContext,
  options: object,
  source: string,
  sampled: boolean,
): Promise<Start> {
  const page = await stage.open(context);
  // The browser is still busy with the new tab.
  await sleep(1000);
  const running = page.evaluate<{ time: number; sources: string[]; longestTask: number }>(`(async () => {
    // What DevTools evaluates is no task of the page.
    await nextTask();
    const sources = [];
    const start = performance.now();
    const tor = tearless.createClient(${JSON.stringify({ ...stage.options, ...options })});
    tor.on("directory", ({ source }) => sources.push(source));
    await tor.ready();
    const time = (performance.now() - start) / 1000;
    await (await tor.fetch("${stage.https}/bytes/${5 * MB}")).arrayBuffer();
    return { time, sources, longestTask: await longestTask() };
  })()`);
  let isRunning = true;
  running.finally(() => (isRunning = false)).catch(() => {});
  if (!sampled) await running;
  if (page.workers().length === 0) await page.waitForEvent("worker");
  const meter = await heapMeter(page);
  let peak = 0;
  // The directory is stored after the start, under a lock.
  const isStoring = (): Promise<boolean> =>
    page.evaluate("navigator.locks.query().then(({ held }) => held.length > 0)");
  const deadline = Date.now() + 5 * MINUTE;
  for (; isRunning || (await isStoring()); await sleep(100)) {
    if (Date.now() > deadline) throw new Error("The start, or the storing of the directory, did not end.");
    peak = Math.max(peak, (await meter.read()).workers);
  }
  const { time, sources, longestTask } = await running;
  if (sources[0] !== source) throw new Error(`The directory came from ${sources[0]}, not from ${source}.`);
  const { workers } = await meter.read({ collect: true });
  if ((await page.evaluate<number>(BLOCK_THE_PAGE)) <= 50) throw new Error("A long task went unnoticed.");
  await page.close();
  return { time, heap: workers / MB, peakHeap: Math.max(peak, workers) / MB, longestTask };
}

async function measure(stage: Stage, server: BridgeServer, targets: Set<string>, count: number, rounds: number) {
  const real = new Uint8Array(await (await fetch(`${stage.bridge.httpUrl}/directory`)).arrayBuffer());
  const { torrc, bundle } = await largeDirectory(count, real);
  await server.publish({
    targets,
    bundle: { bytes: bundle, freshUntil: Date.now() + HOUR, validUntil: Date.now() + HOUR },
  });
  const options = { bridge: server.url, network: torrc };
  const [colds, warms]: [Start[], Start[]] = [[], []];
  for (let round = 0; round <= rounds; round++) {
    // An ordinary context of Playwright's is incognito, and keeps IndexedDB in memory.
    const profile = await temporaryDirectory("chromium");
    const context = await chromium.launchPersistentContext(profile.path, {
      executablePath: findChromium(),
      args: FLAGS,
    });
    try {
      await context.addInitScript(WATCH_TASKS);
      colds.push(await start(stage, context, options, "bundle", round === 0));
      warms.push(await start(stage, context, options, "storage", round === 0));
    } finally {
      await context.close();
      await profile.remove();
    }
  }
  const highest = (key: keyof Start): number => Math.max(...[...colds, ...warms].map((each) => each[key]));
  return {
    bundle: bundle.length / MB,
    cold: median(colds.slice(1).map(({ time }) => time)),
    warm: median(warms.slice(1).map(({ time }) => time)),
    heap: highest("heap"),
    peakHeap: highest("peakHeap"),
    longestTask: highest("longestTask"),
  };
}

export const startUp: Benchmark = async function* (startNetwork) {
  const network = await startNetwork();
  // Only the test network's relays can be dialled, whatever the made-up directory lists.
  const targets = new Set(network.nodes.map(({ orPort }) => `127.0.0.1:${orPort}`));
  const limits = { connectionsPerRelay: 1000, requestRatePerRelay: 10_000, requestBurstPerRelay: 1000 };
  const server = await startBridgeServer({ listen: `127.0.0.1:${await freePort()}`, limits, logLevel: "silent" });
  const stage = await setStage(network, { otherBridges: [server.url] });
  try {
    await stage.chromium.close();
    const small = await measure(stage, server, targets, 10_000, 7);
    yield { name: "10,000 relays: the bundle, uncompressed", value: small.bundle, unit: "MB" };
    yield { name: "10,000 relays: cold start", value: small.cold, unit: "s", atMost: 3 };
    yield { name: "10,000 relays: warm start", value: small.warm, unit: "s", atMost: 0.7 };
    yield { name: "10,000 relays: the worker's heap, settled", value: small.heap, unit: "MB", atMost: 80 };
    yield { name: "10,000 relays: the worker's heap, highest sample", value: small.peakHeap, unit: "MB", atMost: 80 };
    yield {
      name: "10,000 relays: longest task of the page (0: none over 50 ms)",
      value: small.longestTask,
      unit: "ms",
      atMost: 50,
    };
    const large = await measure(stage, server, targets, 100_000, 3);
    const growth = { unit: "×", atMost: 10 };
    yield { ...growth, name: "100,000 relays against 10,000: cold start", value: large.cold / small.cold };
    yield { ...growth, name: "100,000 relays against 10,000: warm start", value: large.warm / small.warm };
    yield { ...growth, name: "100,000 relays against 10,000: settled heap", value: large.heap / small.heap };
    yield { ...growth, name: "100,000 relays against 10,000: highest sample", value: large.peakHeap / small.peakHeap };
  } finally {
    await Promise.all([stage.close(), server.close()]);
  }
};
