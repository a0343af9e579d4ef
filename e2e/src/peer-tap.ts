/** Watches what passes through a tab, for a marker: its data channels, its sockets to the bridge, and its TLS in the clear. */

import { readFile } from "node:fs/promises";
import { join } from "node:path";
import type { Page } from "playwright-core";
import { DIST } from "./page-server.ts";
import { PEER_PAGE } from "./peers.ts";

export const MARKER = "~planted in the plaintext~";

export interface Seen {
  bytes: number;
  markers: number;
}

export interface Tap {
  /** What it sent. The other direction is what another tab sent. */
  channels: Seen;
  /** Both directions of each WebSocket. */
  sockets: Seen;
  /** Each TLS record, before it is sealed and after it is opened. In a relay these are the cells on both its sides. */
  tls: Seen;
  urls: string[];
  /** What it sent on WebSockets, up to a limit, one character for each byte. */
  said: string;
}

const PRELUDE = `{
  const marker = new TextEncoder().encode(${JSON.stringify(MARKER)});
  const seen = () => ({ bytes: 0, markers: 0 });
  const tap = (globalThis.tap = { channels: seen(), sockets: seen(), tls: seen(), urls: [], said: "" });
  const view = (data) => (data.buffer ? new Uint8Array(data.buffer, data.byteOffset, data.byteLength) : new Uint8Array(data));
  const scan = (seen, data) => {
    const bytes = view(data);
    seen.bytes += bytes.length;
    for (let at = bytes.indexOf(marker[0]); at >= 0; at = bytes.indexOf(marker[0], at + 1)) {
      if (marker.every((byte, index) => bytes[at + index] === byte)) seen.markers++;
    }
    return data;
  };
  if (globalThis.RTCDataChannel) {
    const { send } = RTCDataChannel.prototype;
    RTCDataChannel.prototype.send = function (data) { send.call(this, scan(tap.channels, data)); };
  }
  globalThis.WebSocket = class extends WebSocket {
    constructor(url) {
      super(url);
      tap.urls.push(url);
      this.addEventListener("message", ({ data }) => scan(tap.sockets, data));
    }
    send(data) {
      if (tap.said.length < 100000) tap.said += new TextDecoder("latin1").decode(data);
      super.send(scan(tap.sockets, data));
    }
  };
  const { encrypt, decrypt } = SubtleCrypto.prototype;
  SubtleCrypto.prototype.encrypt = function (algorithm, key, data) {
    return encrypt.call(this, algorithm, key, algorithm.name === "AES-GCM" ? scan(tap.tls, data) : data);
  };
  SubtleCrypto.prototype.decrypt = async function (algorithm, key, data) {
    const plain = await decrypt.call(this, algorithm, key, data);
    return algorithm.name === "AES-GCM" ? scan(tap.tls, plain) : plain;
  };
}`;

/** For a stage's `files`. */
export async function tappedFiles(): Promise<Record<string, string>> {
  return {
    "/page.js": PRELUDE + PEER_PAGE["/page.js"],
    "/peer-worker.js": PRELUDE + (await readFile(join(DIST, "peer-worker.js"), "utf8")),
  };
}

/** For a page with one worker. */
export async function readTap(page: Page): Promise<Tap> {
  const [worker] = page.workers();
  if (!worker) throw new Error("The page has no worker.");
  return { ...(await worker.evaluate<Tap>("tap")), channels: await page.evaluate<Seen>("tap.channels") };
}
