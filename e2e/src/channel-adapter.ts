/** A TCP port that leads to one peer: each connection becomes a data channel. To C tor it is a bridge's ORPort. */

import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { closedError, copyStream, messageOf, onAbort } from "@tearless/base";
import { type ClientOptions, parseOptions } from "@tearless/client";
import { parseFingerprint } from "@tearless/netdoc";
import { socketStream } from "@tearless/node";
import { openPlatform } from "@tearless/node/peer";
import { checkPeerOptions } from "@tearless/peer/facade";
import { openMembership } from "@tearless/peer/signalling";

export interface ChannelAdapter {
  /** On 127.0.0.1. */
  readonly port: number;
  /** That it has copied, without looking into them. */
  readonly bytes: { toPeer: number; fromPeer: number };
  /** Why channels did not open. */
  readonly failures: string[];
  close(): Promise<void>;
}

export async function startChannelAdapter(options: ClientOptions, fingerprint: string): Promise<ChannelAdapter> {
  const callee = parseFingerprint(fingerprint);
  const platform = await openPlatform({ ...parseOptions(options), ...checkPeerOptions({}) });
  const closing = new AbortController();
  const membership = openMembership({ ...platform, signal: closing.signal });
  const bytes = { toPeer: 0, fromPeer: 0 };
  const failures: string[] = [];

  const server = createServer({ noDelay: true }, async (socket) => {
    const tcp = socketStream(socket);
    const signal = AbortSignal.any([closing.signal]);
    socket.once("close", onAbort(signal, tcp.close));
    const counted = (source: typeof tcp, direction: keyof typeof bytes) => ({
      async read() {
        const chunk = await source.read();
        bytes[direction] += chunk?.length ?? 0;
        return chunk;
      },
    });
    try {
      const channel = await platform.connect(await membership.call(callee, signal), "caller", signal);
      await Promise.all([copyStream(counted(tcp, "toPeer"), channel), copyStream(counted(channel, "fromPeer"), tcp)]);
    } catch (error) {
      failures.push(messageOf(error));
      tcp.close(error);
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");

  return {
    port: (server.address() as AddressInfo).port,
    bytes,
    failures,
    async close() {
      closing.abort(closedError());
      await Promise.all([platform.close(), once(server.close(), "close")]);
    },
  };
}
