/** Runs before anything else in each page and worker. The global `probe()` gives its live sockets and timers. */

import { countTimers } from "./timers.ts";

const timers = countTimers();
let sockets = 0;

globalThis.WebSocket = class extends WebSocket {
  constructor(url: string | URL, protocols?: string | string[]) {
    super(url, protocols);
    sockets++;
    this.addEventListener("close", () => sockets--);
  }
};

if (typeof RTCPeerConnection !== "undefined") {
  globalThis.RTCPeerConnection = class extends RTCPeerConnection {
    #isCounted = true;
    constructor(configuration?: RTCConfiguration) {
      super(configuration);
      sockets++;
    }
    override close(): void {
      if (this.#isCounted) sockets--;
      this.#isCounted = false;
      super.close();
    }
  };
}

Object.assign(globalThis, { probe: () => ({ sockets, timers: timers() }) });
