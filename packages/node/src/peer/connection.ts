/** One peer connection of node-datachannel, with its one channel. */

import { type Connection, type ConnectionEvents, MAX_BACKLOG_SIZE, MAX_MESSAGE_SIZE } from "@tearless/peer/channel";
import type { DataChannel, PeerConnection, RtcConfig } from "node-datachannel";

export interface Library {
  readonly PeerConnection: typeof PeerConnection;
}

const SECTION = "0";
/**
 * Milliseconds for which a callee leaves the checks to the caller. It starts DTLS as soon as one of its own succeeds,
 * and a caller on this library that is not yet connected drops that, which costs a second.
 */
const CALLERS_LEAD = 200;

export function createConnection(
  library: Library,
  config: RtcConfig,
  role: "caller" | "callee",
  events: ConnectionEvents,
): Connection {
  const settings = { ...config, disableAutoNegotiation: true, maxMessageSize: MAX_MESSAGE_SIZE };
  const connection = new library.PeerConnection("peer", settings);
  let channel: DataChannel | undefined;
  let isClosed = false;
  const delayed = new Set<NodeJS.Timeout>();

  function close(): void {
    if (isClosed) return;
    isClosed = true;
    for (const timer of delayed) clearTimeout(timer);
    channel?.close();
    connection.close();
  }
  function fail(cause?: unknown): void {
    if (isClosed) return;
    close();
    queueMicrotask(() => events.onClose(cause));
  }
  function attempt(action: () => void): void {
    try {
      if (!isClosed) action();
    } catch (error) {
      fail(error);
    }
  }

  // The library keeps the process alive for each connection and channel, until it has delivered that one's closing.
  connection.onStateChange((state) => {
    if (state === "failed" || state === "closed") fail();
  });
  connection.onDataChannel((unasked) => {
    // The listener also keeps it from being collected while the library still points to it.
    unasked.onClosed(() => unasked.close());
    unasked.close();
    fail();
  });
  connection.onLocalDescription((sdp) => events.onDescription(sdp));
  connection.onLocalCandidate((line) => events.onCandidate(line));
  connection.onGatheringStateChange((state) => {
    if (state !== "complete") return;
    // Each kind of event has its own queue, so this one can overtake the last candidates.
    for (const line of connection.localDescription()?.sdp.match(/^a=candidate:.*/gm) ?? []) events.onCandidate(line);
    events.onGathered();
  });
  attempt(() => {
    channel = connection.createDataChannel("", { negotiated: true, id: 0 });
    channel.onClosed(() => fail());
    channel.onError(fail);
    channel.onOpen(() => events.onOpen());
    channel.onMessage((data) => events.onMessage(typeof data === "string" ? data : new Uint8Array(data)));
    if (role === "caller") connection.setLocalDescription("offer");
  });

  return {
    setDescription: (type, sdp) =>
      attempt(() => {
        connection.setRemoteDescription(sdp, type);
        if (type === "offer") connection.setLocalDescription("answer");
      }),
    addCandidate(line) {
      // The library would ask the system's DNS for a browser's made-up name. The browser's own checks show its address.
      if (isClosed || line.includes(".local ")) return;
      const add = (): void => attempt(() => connection.addRemoteCandidate(line, SECTION));
      if (role === "caller") add();
      else delayed.add(setTimeout(add, CALLERS_LEAD));
    },
    send: (message) =>
      attempt(() => {
        channel?.sendMessageBinary(message);
        if ((channel?.bufferedAmount() ?? 0) > MAX_BACKLOG_SIZE) fail();
      }),
    close,
  };
}
