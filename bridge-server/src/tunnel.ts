/** Joins a visitor's WebSocket to a relay, or to the bridge's own onion router. */

import type { Socket } from "node:net";
import { type Bytes, deferred, SECOND } from "@tearless/base";
import type { WebSocket } from "ws";
import type { FarEnd, OpenFarEnd } from "./far-end.ts";
import { FrameMonitor } from "./frame-monitor.ts";
import type { Slot } from "./limits/limiter.ts";
import type { Lease } from "./limits/memory-budget.ts";
import type { Metrics } from "./reporting/metrics.ts";
import type { Timeouts } from "./settings/options.ts";
import { ThrottledPipe } from "./throttled-pipe.ts";

export const MAX_MESSAGE_SIZE = 1024 * 1024;
/** How long a side that the bridge has closed gets to close in turn. */
const LINGER = 5 * SECOND;
/** A ping waits behind the data before it, so a slow visitor is allowed to be one late. */
const UNANSWERED_PINGS = 2;
/** Buffers on the way can hold minutes of a slow visitor's data. Pings among it show that it is being read. */
const BYTES_BETWEEN_PINGS = 256 * 1024;

/** The close codes and reasons for the endings that the bridge announces. */
const CLOSE = {
  "relay-closed": [1000, "The relay closed the connection."],
  stopping: [1001, "The bridge is stopping."],
  "text-message": [1003, "Send binary messages only."],
  flood: [1008, "Too many pings, pongs or empty messages."],
  memory: [1013, "The bridge is short of memory, and this tunnel held the most."],
  "no-socket": [1013, "The bridge has run out of file descriptors or memory for sockets."],
  idle: [4408, "The tunnel was idle for too long."],
  "relay-unreachable": [4502, "The bridge cannot connect to the relay."],
} as const;

export type TunnelEnding = keyof typeof CLOSE | "visitor-closed" | "visitor-silent" | "bad-frame";

export interface TunnelParts {
  visitor: WebSocket;
  /** The socket under `visitor`. */
  socket: Socket;
  open: OpenFarEnd;
  slot: Slot;
  /** Enters the tunnel in the memory budget. */
  lease(drop: () => void): Lease;
  timeouts: Timeouts;
  /** Silence is no fault while the far end is open. Pings still show whether the visitor is there. */
  mayIdle?: boolean | undefined;
  metrics: Metrics;
}

export class WebSocketTunnel {
  /** Resolves when both sockets have closed. */
  readonly closed: Promise<unknown>;
  readonly #visitor: WebSocket;
  readonly #relay: FarEnd;
  readonly #metrics: Metrics;
  readonly #lease: Lease;
  readonly #frames = new FrameMonitor();
  readonly #up: ThrottledPipe;
  readonly #down: ThrottledPipe;
  readonly #idle: NodeJS.Timeout;
  #linger: NodeJS.Timeout | undefined;
  #mayIdle: boolean;
  #ended = false;
  #unansweredPings = 0;
  #sentSincePing = 0;

  constructor({ visitor, socket, open, slot, lease, timeouts, mayIdle = false, metrics }: TunnelParts) {
    const relay = open((chunk) => this.#down.push(chunk));
    this.#visitor = visitor;
    this.#relay = relay;
    this.#metrics = metrics;
    this.#lease = lease(() => this.#drop("memory"));
    const shared = { meters: slot.meters, onHeld: () => this.#account() };
    this.#up = new ThrottledPipe({ ...shared, source: visitor, write: (...args) => this.#toRelay(...args) });
    this.#down = new ThrottledPipe({ ...shared, source: relay, write: (...args) => this.#toVisitor(...args) });
    this.#mayIdle = mayIdle;
    this.#idle = setTimeout(() => (this.#mayIdle ? this.#idle.refresh() : this.close("idle")), timeouts.idle);

    const heartbeat = setInterval(() => this.#ping(), timeouts.ping);
    // Ahead of the WebSocket's own listener, so that a flood of pings gets no answers.
    socket.prependListener("data", (chunk: Buffer) => this.#hear(chunk));
    this.closed = Promise.all([this.#watchVisitor(), this.#watchRelay()]).then(() => {
      clearInterval(heartbeat);
      clearTimeout(this.#idle);
      clearTimeout(this.#linger);
      this.#up.stop();
      this.#down.stop();
      this.#lease.release();
    });
  }

  /** Ends the tunnel without waiting for what is queued, and tells the visitor why. */
  close(ending: Exclude<keyof typeof CLOSE, "relay-closed">): void {
    const [code, reason] = CLOSE[ending];
    this.#record(ending);
    this.#up.stop();
    this.#down.stop();
    this.#relay.destroy();
    this.#visitor.close(code, reason);
    this.#linger ??= setTimeout(() => this.destroy(), LINGER);
  }

  destroy(): void {
    this.#relay.destroy();
    this.#visitor.terminate();
  }

  /** Does not wait for the visitor's answer, since that would mean reading and holding more. */
  #drop(ending: "flood" | "memory"): void {
    this.#lease.release();
    this.close(ending);
    this.destroy();
  }

  #hear(chunk: Buffer): void {
    this.#unansweredPings = 0;
    this.#frames.read(chunk);
    if (this.#frames.flooded) this.#drop("flood");
    else this.#account();
  }

  #account(): void {
    this.#lease.hold(this.#frames.held + this.#up.held + this.#down.held);
  }

  #watchVisitor(): Promise<void> {
    const { promise, resolve } = deferred();
    this.#visitor.on("message", (data, isBinary) => {
      if (isBinary) this.#up.push(data as Bytes);
      else this.close("text-message");
    });
    // The WebSocket has already sent the close code that fits the error.
    this.#visitor.on("error", () => {
      this.#record("bad-frame");
      this.#relay.destroy();
      this.#linger ??= setTimeout(() => this.destroy(), LINGER);
    });
    this.#visitor.on("close", () => {
      this.#record("visitor-closed");
      this.#down.stop();
      this.#up.end(() => this.#relay.end());
      this.#linger ??= setTimeout(() => this.destroy(), LINGER);
      resolve();
    });
    return promise;
  }

  async #watchRelay(): Promise<void> {
    const ending = await this.#relay.closed;
    if (ending !== "relay-closed") return this.close(ending);
    this.#mayIdle = false;
    this.#up.stop();
    this.#down.end(() => {
      this.#record("relay-closed");
      this.#visitor.close(...CLOSE["relay-closed"]);
    });
  }

  #toRelay(chunk: Bytes, written: () => void): boolean {
    this.#idle.refresh();
    this.#metrics.bytes.up += chunk.length;
    return this.#relay.write(chunk, written);
  }

  #toVisitor(chunk: Bytes, written: () => void): boolean {
    this.#idle.refresh();
    this.#metrics.bytes.down += chunk.length;
    this.#visitor.send(chunk, written);
    this.#sentSincePing += chunk.length;
    if (this.#sentSincePing >= BYTES_BETWEEN_PINGS) {
      this.#sentSincePing = 0;
      this.#sendPing();
    }
    return this.#visitor.bufferedAmount === 0;
  }

  #ping(): void {
    // A visitor who is held back cannot be heard, so only the idle limit applies. The ping still finds a closed socket.
    if (this.#up.paused) this.#unansweredPings = 0;
    if (this.#unansweredPings++ < UNANSWERED_PINGS) {
      this.#sendPing();
      return;
    }
    this.#record("visitor-silent");
    this.destroy();
  }

  #sendPing(): void {
    this.#frames.expectPong();
    this.#visitor.ping();
  }

  #record(ending: TunnelEnding): void {
    if (!this.#ended) this.#metrics.tunnelEnded(ending);
    this.#ended = true;
  }
}
