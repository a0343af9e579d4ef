/** `tearless/node`: a client's streams in the shapes that Node's own modules use. docs/guide/node.md describes it. */

import { Agent as HttpAgent } from "node:http";
import { type AgentOptions, Agent as HttpsAgent } from "node:https";
import type { Duplex } from "node:stream";
import type { CallOptions, ConnectOptions, TorClient } from "@tearless/client";
import { torAgent } from "./agent.ts";
import { nodeClientOf } from "./node-client.ts";
import { TorSocket } from "./tor-socket.ts";

export interface TorDuplex extends Duplex {
  /** True until `connect` is emitted. */
  readonly connecting: boolean;
  /** Emits `timeout` after so long without a read or a write, and ends nothing. 0 turns it off. */
  setTimeout(milliseconds: number, listener?: () => void): this;
  /** Sends what has been written, and ends both directions. `end()` cannot, because Tor has no half-close. */
  destroySoon(): void;
}

export type TorAgentOptions = Omit<AgentOptions, "path"> & Pick<CallOptions, "isolation" | "path">;

/** As `net.connect`: it returns at once, and emits `connect` or `error`. */
export function createConnection(tor: TorClient, options: ConnectOptions): TorDuplex {
  const { openStream } = nodeClientOf(tor);
  return new TorSocket((signal) => openStream({ ...options, signal }), options?.signal);
}

export function createAgents(
  tor: TorClient,
  options: TorAgentOptions = {},
): { httpAgent: HttpAgent; httpsAgent: HttpsAgent } {
  const client = nodeClientOf(tor);
  return {
    httpAgent: torAgent(HttpAgent, client, false, options),
    httpsAgent: torAgent(HttpsAgent, client, true, options),
  };
}
