/**
 * Runs the worker's peer connections in the page. It only passes events on: a background tab's timers are throttled, so
 * every wait, and all flow control, is the worker's.
 */

/// <reference path="./simple-peer.d.ts" />

import { inOwnBuffer, onAbort, TorError } from "@tearless/base";
import { MAX_BACKLOG_SIZE } from "@tearless/peer/channel";
import type { CheckedPeerOptions } from "@tearless/peer/facade";
import type SimplePeer from "simple-peer/simplepeer.min.js";
import { toWire } from "../wire-error.ts";
import type { Command, ConnectionRequest, News } from "./connection-port.ts";

const CONNECTIONS_PER_COLLECTION = 50;
const BALLAST = 256 * 1024 * 1024;
let connectionsMade = 0;

async function loadSimplePeer(): Promise<typeof SimplePeer> {
  if (typeof RTCPeerConnection === "undefined") {
    throw new TorError("webrtc-unavailable", "This browser has no WebRTC, or has it turned off. Peers need it.");
  }
  try {
    return (await import("simple-peer/simplepeer.min.js")).default;
  } catch (cause) {
    throw new TorError("worker-failed", "The code for WebRTC did not load. Serve all of dist/, and reload.", { cause });
  }
}

function explain(error: Error & { code?: string }): Error {
  if (error.code !== "ERR_PC_CONSTRUCTOR") return error;
  const mend = "Check iceServers, and reload the page if it has made hundreds of them";
  return new TorError("webrtc-unavailable", `The browser refused a peer connection. ${mend}.`, { cause: error });
}

/**
 * Chromium allows a page 500 peer connections, and counts a closed one until it has been collected. A quiet page may not
 * be collected for that long, so now and then it takes a large buffer, whose memory it never touches, and drops it.
 */
function encourageCollection(): void {
  if (++connectionsMade % CONNECTIONS_PER_COLLECTION !== 0) return;
  try {
    void new Uint8Array(BALLAST).length;
  } catch {
    // An allocation fails only after a collection.
  }
}

/** Returns the function that ends it. Afterwards nothing refers to it. */
function run(peer: SimplePeer, port: MessagePort, onEnd: () => void): () => void {
  const tell = (news: News, ...moved: ArrayBuffer[]): void => port.postMessage(news, moved);
  const end = (cause?: unknown): void => {
    tell({ type: "closed", cause: cause === undefined ? undefined : toWire(cause) });
    port.onmessage = null;
    port.close();
    peer.destroy();
    onEnd();
  };
  peer.on("signal", (signal) => {
    if (signal.type === "candidate") tell({ type: "candidate", line: signal.candidate.candidate ?? "" });
    else if (signal.sdp) tell({ type: "description", sdp: signal.sdp });
  });
  peer.on("iceStateChange", (_, gathering) => gathering === "complete" && tell({ type: "gathered" }));
  peer.on("connect", () => tell({ type: "open" }));
  peer.on("data", (data) => {
    const message = inOwnBuffer(data);
    tell(message, message.buffer);
  });
  peer.on("error", (error) => end(explain(error)));
  peer.on("close", () => end());
  port.onmessage = ({ data }: MessageEvent<Command>) => {
    try {
      if (data instanceof Uint8Array) {
        peer.send(data);
        if (peer.bufferSize > MAX_BACKLOG_SIZE) end(new Error("It returned credit for data that it has not received."));
      } else if (data === "close") end();
      else if (data.type !== "candidate") peer.signal(data);
      else peer.signal({ type: "candidate", candidate: { candidate: data.line, sdpMLineIndex: 0 } });
    } catch (error) {
      end(error);
    }
  };
  return () => end();
}

/** Returns the port on which the worker asks for connections. All of them end when `lifetime` aborts. */
export async function serveWebRtc(options: CheckedPeerOptions, lifetime: AbortSignal): Promise<MessagePort> {
  const Peer = await loadSimplePeer();
  lifetime.throwIfAborted();
  // Without iceServers, simple-peer would use public STUN servers.
  const config: RTCConfiguration = {
    iceServers: options.iceServers.map((server) => ({ ...server, urls: [...server.urls] })),
    iceTransportPolicy: options.iceTransportPolicy,
  };
  const running = new Set<() => void>();
  const { port1, port2 } = new MessageChannel();
  port1.onmessage = ({ data: { role, port } }: MessageEvent<ConnectionRequest>) => {
    encourageCollection();
    const channelConfig = { negotiated: true, id: 0 };
    const peer = new Peer({ initiator: role === "caller", config, channelName: "tor", channelConfig });
    const end = run(peer, port, () => running.delete(end));
    running.add(end);
  };
  const endAll = (): void => {
    for (const end of running) end();
  };
  // So that neighbours hear at once of a tab that closes or moves on.
  addEventListener("pagehide", endAll, { signal: lifetime });
  onAbort(lifetime, () => {
    port1.close();
    endAll();
  });
  return port2;
}
