/** The public API of `tearless/peer`. docs/guide/peers.md describes it. */

import type { TorClient } from "@tearless/client";

export interface IceServer {
  urls: string | readonly string[];
  username?: string | undefined;
  credential?: string | undefined;
}

/** What both `startRelay` and `joinPeers` take, beside the options of `createClient`. */
export interface PeerOptions {
  /** STUN and TURN servers. Default: none. */
  iceServers?: readonly IceServer[] | undefined;
  /** With `relay`, only TURN is used, so that neighbours do not learn this device's address. Default: `all`. */
  iceTransportPolicy?: "all" | "relay" | undefined;
  /** The key that signs the peer list, as the bridge prints it. */
  listKey?: string | undefined;
}

export interface RelayOptions extends PeerOptions {
  /** Bytes a second, each way. */
  bandwidth?: number | undefined;
  circuits?: number | undefined;
}

export interface RelayStatistics {
  /** Now. */
  readonly isListed: boolean;
  readonly links: number;
  readonly circuits: number;
  /** Since the start, in bytes of cells. */
  readonly bytesRelayed: number;
  readonly bytesRead: number;
  readonly bytesWritten: number;
}

export interface Relay {
  readonly fingerprint: string;
  stats(): Promise<RelayStatistics>;
  /** Leaves the list, and closes every circuit. */
  stop(): Promise<void>;
}

export interface JoinOptions extends PeerOptions {
  /** The relays that this side chooses for a circuit among peers. Default: 2. */
  hops?: number | undefined;
}

export interface SharedFile {
  /** SHA-256 of the bytes, in hex. */
  readonly hash: string;
  readonly size: number;
}

export interface DownloadOptions {
  signal?: AbortSignal | undefined;
  /** A longer file is refused. */
  maxBytes?: number | undefined;
  /** Gives bytes as they come, before the hash can vouch for them. The body fails before its end if they were wrong. */
  early?: boolean | undefined;
  onProgress?: ((received: number, size: number) => void) | undefined;
}

export interface PeerInfo {
  readonly fingerprint: string;
  readonly kind: "peer" | "bridge";
  /** Its echo time in milliseconds, if this client has measured it. */
  readonly cost: number | undefined;
  readonly isGuard: boolean;
}

/**
 * A client whose paths begin at a peer. `serve` and `listen` host among peers alone, at `ADDRESS.peer.onion`, and such a
 * host is reached among peers alone. Any other goes through a peer and then a full Tor path.
 */
export interface Peers extends Omit<TorClient, "buildCircuit"> {
  /** Stores the file, and resolves once others can find it. */
  share(file: Blob, options?: { signal?: AbortSignal | undefined }): Promise<SharedFile>;
  /** Stops sharing the file, and deletes the stored copy. */
  unshare(hash: string): Promise<void>;
  shared(): Promise<SharedFile[]>;
  download(hash: string, options?: DownloadOptions): Promise<Response>;
  list(): Promise<PeerInfo[]>;
}
