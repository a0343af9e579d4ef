/**
 * The one way out for a relay-only peer. In that mode node-datachannel only keeps its addresses out of the signals: it
 * still sends checks straight to a neighbour, which shows the address. So it is bound to loopback, from where the system
 * sends nothing to another machine, and reaches its TURN server through a port that forwards there and nowhere else.
 */

import { createSocket, type RemoteInfo, type Socket } from "node:dgram";
import { once } from "node:events";
import { isIPv6 } from "node:net";
import { type Endpoint, MINUTE, messageOf, TorError } from "@tearless/base";
import type { IceConfig } from "./ice-config.ts";

const GATE_HOST = "127.0.0.1";
/** One for each connection, and those that ended within the idle time. */
const MAX_FLOWS = 1024;
/** An allocation is kept alive several times as often (RFC 8445, section 11). */
const IDLE_TIME = MINUTE;
const MAX_EARLY_PACKETS = 8;
/** The system drops what does not fit, and a burst is as long as a channel's window. */
const BUFFERS = { recvBufferSize: 2 ** 20, sendBufferSize: 2 ** 20 };

interface TurnGate {
  readonly port: number;
  close(): void;
}

interface Flow {
  send(packet: Buffer): void;
  close(): void;
}

/** A server tells allocations apart by their source, so each sender gets a socket of its own. */
function openFlow(server: Endpoint, gate: Socket, sender: RemoteInfo, onClose: () => void): Flow {
  const socket = createSocket({ type: isIPv6(server.host) ? "udp6" : "udp4", ...BUFFERS });
  const idle = setTimeout(close, IDLE_TIME);
  let early: Buffer[] | undefined = [];
  let isClosed = false;

  function close(): void {
    if (isClosed) return;
    isClosed = true;
    clearTimeout(idle);
    socket.close();
    onClose();
  }
  // The library sends again, which makes a new flow.
  socket.on("error", close);
  socket.on("message", (packet) => gate.send(packet, sender.port, sender.address));
  socket.on("connect", () => {
    for (const packet of early ?? []) socket.send(packet);
    early = undefined;
  });
  socket.connect(server.port, server.host);

  return {
    send(packet) {
      idle.refresh();
      if (!early) socket.send(packet);
      else if (early.length < MAX_EARLY_PACKETS) early.push(packet);
    },
    close,
  };
}

async function openTurnGate(server: Endpoint): Promise<TurnGate> {
  const gate = createSocket({ type: "udp4", ...BUFFERS });
  const flows = new Map<number, Flow>();
  gate.on("message", (packet, sender) => {
    const { address, port } = sender;
    if (address !== GATE_HOST || port === 0) return;
    if (!flows.has(port) && flows.size < MAX_FLOWS) {
      flows.set(
        port,
        openFlow(server, gate, sender, () => flows.delete(port)),
      );
    }
    flows.get(port)?.send(packet);
  });
  await once(gate.bind(0, GATE_HOST), "listening");
  // A packet that cannot be sent is a lost packet.
  gate.on("error", () => {});
  return {
    port: gate.address().port,
    close() {
      for (const flow of flows.values()) flow.close();
      gate.close();
    },
  };
}

/** The configuration to use in place of `wanted`, until `close`. */
export async function confineToTurn(wanted: IceConfig): Promise<{ config: IceConfig; close(): void }> {
  const gates: TurnGate[] = [];
  const config: IceConfig = { ...wanted, bindAddress: GATE_HOST, iceServers: [] };
  const close = (): void => {
    for (const gate of gates.splice(0)) gate.close();
  };
  try {
    for (const server of wanted.iceServers.filter(({ relayType }) => relayType)) {
      const gate = await openTurnGate({ host: server.hostname, port: server.port });
      gates.push(gate);
      config.iceServers.push({ ...server, hostname: GATE_HOST, port: gate.port });
    }
    return { config, close };
  } catch (cause) {
    close();
    const message = `Relay-only mode cannot open a UDP port on ${GATE_HOST} (${messageOf(cause)}). Allow that.`;
    throw new TorError("webrtc-unavailable", message, { cause });
  }
}
