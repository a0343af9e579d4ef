/** The course of a run. */

import { MINUTE, SECOND, sleep } from "@tearless/base";
import { openBarePage } from "../bench/bare-page.ts";
import { startTorNetwork } from "../src/network/index.ts";
import { startPageServer, strictPolicy } from "../src/page-server.ts";
import { WEBRTC_FLAGS } from "../src/peers.ts";
import type { Actor } from "./actor.ts";
import { prepareBridge } from "./bridge.ts";
import { startCast } from "./cast.ts";
import { keepBridgeSnapshot, keepSnapshots } from "./evidence.ts";
import { inflict } from "./faults.ts";
import type { Reading } from "./injected/results.ts";
import { lanesNotBack } from "./judge.ts";
import { lanesOf } from "./lanes.ts";
import type { Run } from "./run.ts";
import { sample } from "./sampling.ts";
import { pageFiles } from "./scripts.ts";
import type { Tab } from "./tab.ts";
import { startTraffic } from "./traffic.ts";
import { bridgeVictim, tabVictims, torVictim } from "./victims.ts";

const RECOVERY_TIME = 3 * MINUTE;

async function readActor({ name, tab }: Actor): Promise<[string, Reading][]> {
  return (await (tab as Tab).read()).map(([part, reading]) => [`${name}, ${part}`, reading]);
}

/** `atEnd` gets the way to stop each thing that is started. */
export async function soak(run: Run, length: number, atEnd: (stop: () => Promise<void>) => void): Promise<void> {
  const { info, stop } = await startTorNetwork();
  atEnd(stop);
  const bridge = await prepareBridge(info, run);
  atEnd(bridge.kill);
  await bridge.start();
  const pages = await startPageServer({ policy: strictPolicy(bridge.url), files: await pageFiles() });
  atEnd(pages.close);
  const browser = await openBarePage(pages.url, WEBRTC_FLAGS);
  atEnd(browser.close);
  const options = { bridge: bridge.url, network: info.torrc, extraRoots: [info.site.rootPem] };
  const cast = await startCast(run, browser, pages.url, options);

  run.log("The traffic begins.");
  const start = run.now();
  const at = (share: number): number => start + share * length;
  const ending = new AbortController();
  const traffic = startTraffic(run, lanesOf(cast, info.site), ending.signal);
  const relays = info.nodes.filter(({ role }) => role !== "authority").map((node) => torVictim(node, atEnd));
  // The bridge is left alone in the second half, so that one life of it is long enough to measure.
  const lastBridge = inflict(run, traffic, {
    name: "bridge",
    victims: [bridgeVictim(bridge)],
    pause: 80 * SECOND,
    until: at(0.55),
  });
  const faults = Promise.all([
    lastBridge,
    inflict(run, traffic, { name: "tor", victims: relays, pause: 30 * SECOND, until: at(0.93) }),
    inflict(run, traffic, {
      name: "tabs",
      victims: cast.mortal.flatMap(tabVictims),
      pause: 25 * SECOND,
      until: at(0.93),
    }),
  ]);

  async function recover(): Promise<void> {
    await faults;
    run.healed = run.now();
    run.log("The faults are over.");
    const isOver = (): boolean => lanesNotBack(run).length === 0 || run.now() > run.healed + RECOVERY_TIME;
    while (run.now() < at(1) || !isOver()) await sleep(SECOND);
    ending.abort();
  }

  async function measureBridge(): Promise<void> {
    await lastBridge;
    await keepBridgeSnapshot(run, bridge, "early");
    await sample(run, at(1), async () => [["bridge", await bridge.read()]]);
    await keepBridgeSnapshot(run, bridge, "late");
  }

  await Promise.all([
    traffic.done,
    recover(),
    keepSnapshots(run, cast.steady, { early: at(0.2), late: at(1) }),
    ...cast.steady.map((actor) => sample(run, at(1), () => readActor(actor))),
    measureBridge(),
  ]);
}
