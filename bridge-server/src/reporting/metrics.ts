/** What the bridge counts, in Prometheus's format, and who may read it. No label tells visitors or relays apart. */

import type { IncomingHttpHeaders } from "node:http";
import { type Bytes, isLoopback, SECOND } from "@tearless/base";
import type { RelayStats } from "@tearless/relay";
import { Counter, Gauge, Registry } from "prom-client";
import { inRanges, isLoopbackHost } from "../settings/addresses.ts";
import type { Settings } from "../settings/options.ts";

export interface Readings {
  sockets(): number;
  tunnels(): number;
  downloads(): number;
  bufferedBytes(): number;
  /** 0 without a directory. */
  validUntil(): number;
}

export class Metrics {
  readonly registry = new Registry();
  /** Plain numbers, because they change with every chunk. */
  readonly bytes = { up: 0, down: 0, directory: 0 };
  readonly #opened = this.#counter("tunnels_opened_total", "Tunnels opened.");
  readonly #ended = this.#counter("tunnels_closed_total", "Tunnels closed, by reason.", ["reason"]);
  readonly #refused = this.#counter("refusals_total", "Sockets and requests refused, by reason.", ["reason"]);
  readonly #directoryErrors = this.#counter("directory_errors_total", "Failures to update the directory.");

  constructor(readings: Readings) {
    const registers = [this.registry];
    const gauge = this.#gauge.bind(this);
    gauge("tearless_bridge_sockets", "Open sockets from visitors.", readings.sockets);
    gauge("tearless_bridge_tunnels", "Open tunnels.", readings.tunnels);
    gauge("tearless_bridge_downloads", "Downloads of the directory under way.", readings.downloads);
    gauge("tearless_bridge_buffered_bytes", "What tunnels hold of the memory budget.", readings.bufferedBytes);
    gauge(
      "tearless_bridge_directory_valid_until_seconds",
      "When the directory expires, or 0 without one.",
      () => readings.validUntil() / SECOND,
    );
    gauge("process_resident_memory_bytes", "Resident memory.", () => process.memoryUsage.rss());

    const bytes = this.#counter("bytes_total", "Bytes passed on, by direction.", ["direction"], () => {
      bytes.reset();
      for (const [direction, count] of Object.entries(this.bytes)) bytes.inc({ direction }, count);
    });
    const cpu: Counter = new Counter({
      name: "process_cpu_seconds_total",
      help: "User and system CPU time.",
      registers,
      collect() {
        const { user, system } = process.cpuUsage();
        cpu.reset();
        cpu.inc((user + system) / 1e6);
      },
    });
  }

  watchRouter(stats: () => RelayStats): void {
    this.#gauge("tearless_bridge_router_links", "The router's links, with visitors and relays.", () => stats().links);
    this.#gauge("tearless_bridge_router_circuits", "The router's circuits.", () => stats().circuits);
    this.#gauge("tearless_bridge_router_queued_bytes", "What waits in the router's queues.", () => stats().queuedBytes);
    const refusals = this.#counter("router_refusals_total", "What the router turned away, by limit.", ["limit"], () => {
      refusals.reset();
      for (const [limit, count] of Object.entries(stats().refusals)) refusals.inc({ limit }, count);
    });
    const violations = this.#counter("router_violations_total", "Breaches of the Tor protocol by peers.", [], () => {
      violations.reset();
      violations.inc(stats().violations);
    });
  }

  watchPeers(readings: { listed(): number; calls(): number; isUp(): boolean }): void {
    this.#gauge("tearless_bridge_peers", "Peers that are listed through this bridge.", readings.listed);
    this.#gauge("tearless_bridge_peer_state_up", "0 while Redis cannot be used.", () => Number(readings.isUp()));
    const calls = this.#counter("peer_calls_total", "Calls to peers that began at this bridge.", [], () => {
      calls.reset();
      calls.inc(readings.calls());
    });
  }

  tunnelOpened(): void {
    this.#opened.inc();
  }

  tunnelEnded(reason: string): void {
    this.#ended.inc({ reason });
  }

  refused(reason: string): void {
    this.#refused.inc({ reason });
  }

  directoryFailed(): void {
    this.#directoryErrors.inc();
  }

  #gauge(name: string, help: string, read: () => number): void {
    const metric: Gauge = new Gauge({ name, help, registers: [this.registry], collect: () => metric.set(read()) });
  }

  #counter(name: string, help: string, labelNames: string[] = [], collect = (): void => {}): Counter {
    return new Counter({ name: `tearless_bridge_${name}`, help, labelNames, collect, registers: [this.registry] });
  }
}

const PROXY_HEADERS = ["x-forwarded-for", "x-forwarded-host", "x-forwarded-proto", "x-real-ip", "forwarded", "via"];

/** Byte counts that anyone can poll would help to match a visitor's traffic, so they are not public. */
export function mayReadMetrics(headers: IncomingHttpHeaders, peer: Bytes, visitor: Bytes, settings: Settings): boolean {
  if (PROXY_HEADERS.some((name) => name in headers)) {
    // The address that counts is the one behind the proxy, which is known only if the proxy is trusted and names it.
    return visitor !== peer && inRanges(visitor, settings.metricsFrom);
  }
  // The Host header gives away a proxy that adds no header of its own, and a page that has rebound its name.
  const local = isLoopback(peer) && isLoopbackHost(URL.parse(`http://${headers.host}`)?.hostname ?? "");
  return local || inRanges(peer, settings.metricsFrom);
}
