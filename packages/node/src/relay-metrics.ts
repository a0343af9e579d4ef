/** A relay's counts for Prometheus, and who may read them. No label tells peers or destinations apart. */

import { createServer, type IncomingMessage } from "node:http";
import { type Endpoint, isLoopback, parseIp, SECOND } from "@tearless/base";
import type { MetricsConfig, RelayStats } from "@tearless/relay";
import { Counter, Gauge, Registry } from "prom-client";
import { listenOn, peerAddressOf } from "./listen.ts";

const MAX_READERS = 16;

function registryOf(stats: RelayStats): Registry {
  const registry = new Registry();
  const registers = [registry];
  const gauge = (name: string, help: string, value: number): void => new Gauge({ name, help, registers }).set(value);
  const counter = (name: string, help: string, value: number): void =>
    new Counter({ name, help, registers }).inc(value);
  const counters = (name: string, help: string, label: string, values: Record<string, number>): void => {
    const metric = new Counter({ name, help, registers, labelNames: [label] });
    for (const [key, value] of Object.entries(values)) metric.inc({ [label]: key }, value);
  };
  gauge("tearless_relay_links", "Open links.", stats.links);
  gauge("tearless_relay_circuits", "Open circuits.", stats.circuits);
  gauge("tearless_relay_streams", "Open streams.", stats.streams);
  gauge("tearless_relay_queued_bytes", "Bytes that wait in queues.", stats.queuedBytes);
  const bytes = { read: stats.bytesRead, written: stats.bytesWritten };
  counters("tearless_relay_bytes_total", "Bytes of cells, by direction.", "direction", bytes);
  counter("tearless_relay_relayed_bytes_total", "Bytes of cells passed on to another link.", stats.bytesRelayed);
  counters("tearless_relay_handshakes_total", "Circuits made, by handshake.", "type", stats.handshakes);
  counters("tearless_relay_refusals_total", "What was turned away or cut off, by limit.", "limit", stats.refusals);
  counter("tearless_relay_violations_total", "Links and circuits closed for breaking the protocol.", stats.violations);
  const { onion } = stats;
  gauge("tearless_relay_onion_descriptors", "Onion-service descriptors held.", onion.descriptors);
  gauge("tearless_relay_onion_descriptor_bytes", "Memory that those descriptors take.", onion.descriptorBytes);
  gauge("tearless_relay_onion_introduction_points", "Established introduction circuits.", onion.introductionPoints);
  gauge("tearless_relay_onion_waiting_rendezvous", "Clients that wait for a service.", onion.waitingRendezvous);
  gauge("tearless_relay_onion_joined_rendezvous", "Pairs of joined circuits.", onion.joinedRendezvous);
  counters("tearless_relay_onion_events_total", "Requests for onion services, by outcome.", "event", onion.events);
  const { user, system } = process.cpuUsage();
  gauge("process_resident_memory_bytes", "Resident memory.", process.memoryUsage.rss());
  counter("process_cpu_seconds_total", "User and system CPU time.", (user + system) / 1e6);
  return registry;
}

/** A web page can point a name of its own at 127.0.0.1, and then read the answer. */
function namesThisMachine({ headers }: IncomingMessage): boolean {
  const host = headers.host?.toLowerCase().replace(/:\d+$/, "") ?? "localhost";
  return host === "localhost" || parseIp(host) !== undefined;
}

export async function serveRelayMetrics(
  { endpoint, policy }: MetricsConfig,
  stats: () => RelayStats,
): Promise<{ endpoint: Endpoint; close(): Promise<void> }> {
  const server = createServer((request, response) => {
    const refuse = (status: number): void => void response.writeHead(status, { Connection: "close" }).end();
    if (!policy && !namesThisMachine(request)) return refuse(403);
    if (request.url?.split("?")[0] !== "/metrics") return refuse(404);
    if (request.method !== "GET" && request.method !== "HEAD") return refuse(405);
    const registry = registryOf(stats());
    registry.metrics().then(
      (text) => response.writeHead(200, { "Content-Type": registry.contentType }).end(text),
      () => refuse(500),
    );
  });
  server.maxConnections = MAX_READERS;
  server.setTimeout(10 * SECOND);
  server.on("connection", (socket) => {
    const peer = peerAddressOf(socket);
    if (!peer || !(policy ? policy.allows(peer, 1) : isLoopback(peer))) socket.destroy();
  });
  const bound = await listenOn(server, endpoint);
  // A failed accept costs one reading.
  server.on("error", () => {});
  return {
    endpoint: bound,
    close: () => new Promise((resolve) => server.close(() => resolve()).closeAllConnections()),
  };
}
