/** A peer connection as the worker sees it. Workers have no WebRTC, so the page runs it at the far end of a port. */

import type { Bytes } from "@tearless/base";
import type { ChannelRequest, Connection, ConnectionEvents } from "@tearless/peer/channel";
import { fromWire, type WireError } from "../wire-error.ts";

export interface ConnectionRequest {
  readonly role: ChannelRequest["role"];
  readonly port: MessagePort;
}

/** From the worker. Bytes are a message for the channel. */
export type Command = Bytes | { type: "offer" | "answer"; sdp: string } | { type: "candidate"; line: string } | "close";

/** From the page. */
export type News =
  | Bytes
  | { type: "description"; sdp: string }
  | { type: "candidate"; line: string }
  | { type: "gathered" | "open" }
  | { type: "closed"; cause: WireError | undefined };

export function connectionInPage(
  page: MessagePort,
  role: ChannelRequest["role"],
  events: ConnectionEvents,
): Connection {
  const { port1: port, port2 } = new MessageChannel();
  const tell = (command: Command, ...moved: ArrayBuffer[]): void => port.postMessage(command, moved);
  page.postMessage({ role, port: port2 } satisfies ConnectionRequest, [port2]);
  port.onmessage = ({ data }: MessageEvent<News>) => {
    if (data instanceof Uint8Array) events.onMessage(data);
    else if (data.type === "description") events.onDescription(data.sdp);
    else if (data.type === "candidate") events.onCandidate(data.line);
    else if (data.type === "closed") events.onClose(data.cause && fromWire(data.cause));
    else if (data.type === "gathered") events.onGathered();
    else events.onOpen();
  };
  return {
    setDescription: (type, sdp) => tell({ type, sdp }),
    addCandidate: (line) => tell({ type: "candidate", line }),
    send: (message) => tell(message, message.buffer),
    close() {
      tell("close");
      port.close();
    },
  };
}
