/** Data channels by node-datachannel, an optional dependency that loads on demand. */

import { messageOf, quote, TorError } from "@tearless/base";
import type { PeerPlatform } from "@tearless/peer";
import { type Connection, type ConnectionEvents, openChannel } from "@tearless/peer/channel";
import { createConnection, type Library } from "./connection.ts";
import { type IceOptions, iceConfig } from "./ice-config.ts";
import { confineToTurn } from "./turn-gate.ts";

export interface WebRtc {
  readonly connect: PeerPlatform["connect"];
  /** Ends every channel, so that none keeps the process alive. */
  close(): void;
}

export async function loadLibrary(): Promise<Library> {
  try {
    return await import("node-datachannel");
  } catch (cause) {
    const message = `Peers in Node need node-datachannel, which does not load: ${quote(messageOf(cause), 200)}.`;
    throw new TorError("webrtc-unavailable", `${message} Run: npm install node-datachannel`, { cause });
  }
}

export async function openWebRtc(
  options: IceOptions,
  testing: boolean,
  bridgeUrls: readonly string[],
): Promise<WebRtc> {
  const wanted = iceConfig(options, testing, bridgeUrls);
  const library = await loadLibrary();
  const relayOnly = options.iceTransportPolicy === "relay";
  const gates = relayOnly ? await confineToTurn(wanted) : undefined;
  const config = gates?.config ?? wanted;
  // The library starts ICE before it has stored an answer's fingerprint, so an early check can make DTLS fail.
  const rules = { relayOnly, testing, answerFirst: true };
  const open = new Set<ConnectionEvents>();
  let stopped: TorError | undefined;

  function create(role: "caller" | "callee", events: ConnectionEvents): Connection {
    if (stopped) throw stopped;
    const connection = createConnection(library, config, role, events);
    open.add(events);
    return {
      ...connection,
      close() {
        open.delete(events);
        connection.close();
      },
    };
  }

  return {
    connect: (call, role, signal) =>
      openChannel({ call, role, ...rules, create: (events) => create(role, events) }, signal),
    // Not the library's `cleanup`, which would also close the connections of any other code in the process.
    close() {
      if (stopped) return;
      stopped = new TorError("client-closed", "The peer has stopped.");
      for (const events of open) events.onClose(stopped);
      gates?.close();
    },
  };
}
