/** What both of the page's entry points for peers export, beside `startRelay` and `joinPeers`. */

export { type ErrorCode, TorError } from "@tearless/base";
export type { ClientOptions } from "@tearless/client";
export type {
  DownloadOptions,
  IceServer,
  JoinOptions,
  PeerInfo,
  PeerOptions,
  Peers,
  Relay,
  RelayOptions,
  RelayStatistics,
  SharedFile,
} from "@tearless/peer";
