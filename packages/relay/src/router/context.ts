/** What the parts of one router share. */

import type { ByteStream, Endpoint } from "@tearless/base";
import type { DocumentStore } from "@tearless/directory";
import type { RelayIdentity } from "@tearless/protocol";
import type { RelayPlatform } from "../common/platform.ts";
import type { RelayLimits, RelaySettings } from "../common/settings.ts";
import type { RelayStats } from "../common/stats.ts";
import type { DirectoryRoute } from "../directory/request.ts";
import type { RelayKeys } from "../keys/relay-keys.ts";
import type { OnionRoles } from "../onion/onion-roles.ts";

/** What a router knows of the network. */
export type RouterDirectory = Pick<DocumentStore, "parameter" | "relay" | "isRelayAddress" | "isRelayEndpoint">;

/**
 * A network of its own in front of Tor, whose members the directory lists. They have no addresses to be known by, so a
 * link that one opened serves both ways. The platform must then dial a member by its identity, never by way of another.
 */
export interface Overlay {
  /** Whether it refuses to extend any circuit. */
  readonly isLastHop: boolean;
  /** Asked for each circuit on a link that has proven an identity. It settles within a bounded time. */
  isMember(identity: RelayIdentity): Promise<boolean>;
  /** The router shows its identity only on links to these. To any other it looks like a client. */
  isInside(endpoint: Endpoint): boolean;
}

export interface RouterOptions {
  readonly settings: RelaySettings;
  readonly platform: Omit<RelayPlatform, "store">;
  readonly directory: RouterDirectory;
  readonly overlay?: Overlay | undefined;
  keys(): RelayKeys;
  /**
   * Answers a BEGIN_DIR stream, and closes it. Without it, those are refused. `peer` stands for who asks, and `routes`
   * are the HSDir's.
   */
  serveDirectory?(
    stream: ByteStream,
    peer: object,
    routes: readonly DirectoryRoute[],
    isFirstHop: boolean,
  ): Promise<void>;
}

/** A stream or a look-up, until it holds nothing more. */
export interface CountedStream {
  readonly buffered: number;
  /** Ends it, and drops what it holds. */
  shed(): void;
}

export interface RouterContext extends RouterOptions {
  /** The parts keep the counts up to date. */
  readonly stats: Omit<RelayStats, "onion">;
  readonly onion: OnionRoles;
  readonly streams: Set<CountedStream>;
  /** Bytes have come in, which may have to wait in a queue. */
  onIntake(length: number): void;
}

export function countRefusal(
  { stats }: RouterContext,
  limit: keyof RelayLimits | "circuitQueue" | "circuitRate",
): void {
  stats.refusals[limit] = (stats.refusals[limit] ?? 0) + 1;
}
