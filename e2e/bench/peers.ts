/** A circuit of tabs beside the same chain of bare data channels: six tabs and five channels each, in turn. */

import { sleep } from "@tearless/base";
import { setPeerStage, WEBRTC_FLAGS } from "../src/peers.ts";
import { type BarePage, type BareTab, openBarePage } from "./bare-page.ts";
import { type Benchmark, MB, median } from "./report.ts";

const ROUNDS = Number(process.env.ROUNDS ?? 7);
const SIZE = 20 * MB;
/** Two for each side. */
const RELAYS = 4;
const CHUNK = 65536;
const PAUSE = 500;

/** Moves `SIZE` bytes, and resolves with the milliseconds from asking to the last byte. */
type Contender = () => Promise<number>;

/**
 * `up` leads to the source and `down` to the sink. A channel cannot pause its receiver, so backpressure is a window from
 * end to end: the sink asks for more as it receives, and no tab in between can hold more than that.
 */
const BARE = `
  globalThis.describe = async (name, offer) => {
    const connection = new RTCPeerConnection({ iceServers: [] });
    const channel = Object.assign(connection.createDataChannel("", { negotiated: true, id: 0 }), { binaryType: "arraybuffer" });
    globalThis[name] = { connection, channel, opened: new Promise((resolve) => (channel.onopen = resolve)) };
    const gathered = new Promise((resolve) => (connection.onicecandidate = ({ candidate }) => candidate || resolve()));
    if (offer) await connection.setRemoteDescription(offer);
    await connection.setLocalDescription();
    await gathered;
    return connection.localDescription.toJSON();
  };
  globalThis.forward = () => {
    up.channel.onmessage = ({ data }) => down.channel.send(data);
    down.channel.onmessage = ({ data }) => up.channel.send(data);
  };
  globalThis.supply = () => {
    const chunk = crypto.getRandomValues(new Uint8Array(${CHUNK}));
    down.channel.onmessage = ({ data }) => {
      for (let left = Number(data); left > 0; left -= ${CHUNK}) down.channel.send(chunk.subarray(0, left));
    };
  };
  globalThis.drain = () => new Promise((resolve) => {
    const start = performance.now();
    let [asked, received] = [0, 0];
    const ask = () => {
      const more = Math.min(${SIZE} - asked, received + 2 ** 20 - asked);
      if (more === 0 || (more < 2 ** 18 && asked + more < ${SIZE})) return;
      asked += more;
      up.channel.send(String(more));
    };
    up.channel.onmessage = ({ data }) => {
      received += data.byteLength;
      if (received === ${SIZE}) resolve(performance.now() - start);
      else ask();
    };
    ask();
  });`;

async function bareChain(tabs: BareTab[]): Promise<Contender> {
  await Promise.all(tabs.map((tab) => tab.evaluate(BARE)));
  for (const [index, next] of tabs.slice(1).entries()) {
    const tab = tabs[index] as BareTab;
    const offer = JSON.stringify(await tab.evaluate(`describe("down")`));
    const answer = JSON.stringify(await next.evaluate(`describe("up", ${offer})`));
    await tab.evaluate(`down.connection.setRemoteDescription(${answer})`);
    await Promise.all([tab.evaluate("down.opened.then(() => {})"), next.evaluate("up.opened.then(() => {})")]);
    await tab.evaluate(index === 0 ? "supply()" : "forward()");
  }
  return () => (tabs.at(-1) as BareTab).evaluate("drain()");
}

const SUPPLY = `peers.listen(async ({ readable, writable }) => {
  const chunk = crypto.getRandomValues(new Uint8Array(${CHUNK}));
  const writer = writable.getWriter();
  await readable.getReader().read();
  for (let left = ${SIZE}; left > 0; left -= ${CHUNK}) await writer.write(chunk.subarray(0, left));
}, { ports: [1] }).then(({ address }) => address)`;

async function circuit(tabs: BareTab[], options: object): Promise<Contender> {
  const start = (name: string, call: string) => (tab: BareTab) =>
    tab.evaluate(`tearlessPeer.${call}(${JSON.stringify(options)}).then((value) => void (globalThis.${name} = value))`);
  const [source, sink, relays] = [tabs[0] as BareTab, tabs.at(-1) as BareTab, tabs.slice(1, -1)];
  await Promise.all(relays.map(start("relay", "startRelay")));
  await Promise.all([source, sink].map(start("peers", "joinPeers")));
  const host = await source.evaluate<string>(SUPPLY);
  let round = 0;
  // A new circuit each time, so that every round pays for its congestion window to open.
  return () =>
    sink.evaluate(`(async () => {
      const { readable, writable, close } = await peers.connect({ host: "${host}", port: 1, isolation: "${round++}" });
      const [reader, start] = [readable.getReader(), performance.now()];
      await writable.getWriter().write(Uint8Array.of(1));
      for (let received = 0; received < ${SIZE}; ) received += (await reader.read()).value.length;
      const time = performance.now() - start;
      await close();
      return time;
    })()`);
}

async function openTab(browser: BarePage): Promise<BareTab> {
  const { browserContextId } = await browser.send<{ browserContextId: string }>("Target.createBrowserContext");
  await browser.send("Browser.grantPermissions", { permissions: ["audioCapture"], browserContextId });
  return browser.openTab(browserContextId);
}

/** In seconds, of all the browser's processes. */
async function processorTime(browser: BarePage): Promise<number> {
  const { processInfo } = await browser.send<{ processInfo: { cpuTime: number }[] }>("SystemInfo.getProcessInfo");
  return processInfo.reduce((total, { cpuTime }) => total + cpuTime, 0);
}

export const peers: Benchmark = async function* (start) {
  const stage = await setPeerStage(await start());
  let browser: BarePage | undefined;
  try {
    await stage.chromium.close();
    browser = await openBarePage(stage.pages.url, WEBRTC_FLAGS);
    const tabs: BareTab[] = [];
    while (tabs.length < RELAYS + 2) tabs.push(await openTab(browser));
    const contenders = [
      { name: "A circuit of tabs", run: await circuit(tabs, { ...stage.options, bandwidth: 1000 * MB }) },
      { name: "Bare data channels", run: await bareChain(tabs) },
    ].map((contender) => ({ ...contender, rates: [] as number[], costs: [] as number[] }));
    for (let round = 0; round < ROUNDS; round++) {
      for (const { run, rates, costs } of contenders) {
        await sleep(PAUSE);
        const before = await processorTime(browser);
        rates.push(SIZE / 1000 / (await run()));
        costs.push((((await processorTime(browser)) - before) * 1000 * MB) / SIZE);
      }
    }
    for (const { name, rates, costs } of contenders) {
      yield { name: `${name}: throughput`, value: median(rates), unit: "MB/s" };
      yield { name: `${name}: processor time, all six tabs`, value: median(costs), unit: "ms/MB" };
    }
    const [ours = 0, bare = 0] = contenders.map(({ rates }) => median(rates));
    yield { name: "Throughput, ratio", value: ours / bare, unit: "×", atLeast: 0.5 };
  } finally {
    await Promise.all([browser?.close(), stage.close()]);
  }
};
