/** A peer network for browser tests: a bridge with `--peers`, and tabs that relay or join, each in a context of its own. */

import type { BrowserContext, Page } from "playwright-core";
import type { NetworkInfo } from "./network/index.ts";
import { type Stage, type StageOptions, setStage, TEST_PAGE } from "./stage.ts";

/** Otherwise Chromium gathers no candidate on loopback. */
export const WEBRTC_FLAGS = ["--allow-loopback-in-peer-connection"];
/** With it Chromium uses every interface, and announces no name by multicast, which would leave this machine. */
export const WEBRTC_PERMISSIONS = ["microphone"];

/** The test page, with the entry for peers as the global `tearlessPeer`. */
export const PEER_PAGE: Readonly<Record<string, string>> = {
  ...TEST_PAGE,
  "/page.js": `import * as tearlessPeer from "/peer.js"; globalThis.tearlessPeer = tearlessPeer;${TEST_PAGE["/page.js"]}`,
};

export interface PeerStage extends Stage {
  /** It has empty storage, and may use WebRTC on loopback. `open` and those below make one if they are given none. */
  newContext(): Promise<BrowserContext>;
  /** A page with a listed relay as `relay`. */
  openRelay(options?: object, context?: BrowserContext): Promise<Page>;
  /** A page that has joined, as `peers`. */
  openPeers(options?: object, context?: BrowserContext): Promise<Page>;
  /** The same two, in a page that is open. */
  startRelay(page: Page, options?: object): Promise<Page>;
  joinPeers(page: Page, options?: object): Promise<Page>;
}

export async function setPeerStage(network: NetworkInfo, options: StageOptions = {}): Promise<PeerStage> {
  const base = await setStage(network, {
    ...options,
    files: { ...PEER_PAGE, ...options.files },
    bridgeFlags: ["--peers", ...(options.bridgeFlags ?? [])],
    chromiumFlags: [...WEBRTC_FLAGS, ...(options.chromiumFlags ?? [])],
  });
  async function start(page: Page, name: string, call: string, given: object | undefined): Promise<Page> {
    const settings = JSON.stringify({ ...base.options, ...given });
    await page.evaluate(`tearlessPeer.${call}(${settings}).then((value) => void (globalThis.${name} = value))`);
    return page;
  }
  const { open } = base;
  const additions: Omit<PeerStage, keyof Stage> & Pick<Stage, "open"> = {
    newContext: () => base.chromium.browser.newContext({ permissions: WEBRTC_PERMISSIONS }),
    open: async (context) => open(context ?? (await additions.newContext())),
    startRelay: (page, given) => start(page, "relay", "startRelay", given),
    joinPeers: (page, given) => start(page, "peers", "joinPeers", given),
    openRelay: async (given, context) => additions.startRelay(await additions.open(context), given),
    openPeers: async (given, context) => additions.joinPeers(await additions.open(context), given),
  };
  // Not a copy: a test that restarts the bridge sets `stage.bridge`, and `close` must see that.
  return Object.assign(base, additions);
}
