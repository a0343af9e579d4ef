/** The public API over a `PeerClient` in this process, with a record of its circuits. */

import type { CircuitInfo } from "@tearless/client";
import type { Peers } from "../../api.ts";
import { createPeers } from "../../facade/index.ts";
import { memoryFileStore } from "../../files/index.ts";
import type { PeerPlatform } from "../../platform.ts";
import { PeerClient, type PeerClientSettings } from "../index.ts";

export interface Joined extends Peers {
  /** Each circuit as it was when it had just been built. */
  readonly built: CircuitInfo[];
}

export async function join(platform: PeerPlatform, settings: PeerClientSettings = {}): Promise<Joined> {
  const peers = await createPeers(
    (report) => new PeerClient(settings, { ...platform, files: memoryFileStore() }, report),
  );
  const built: CircuitInfo[] = [];
  peers.on("circuit", (info) => info.state === "open" && !built.some(({ id }) => id === info.id) && built.push(info));
  return Object.assign(peers, { built });
}

export const pathOf = ({ relays }: CircuitInfo): string[] => relays.map(({ fingerprint }) => fingerprint);
