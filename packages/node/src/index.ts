/**
 * All of Node's I/O. The packages below take their sockets, storage and DNS as arguments, and this one supplies them.
 * This entry has what servers need: a TCP socket or a WebSocket as a byte stream, Node's own TLS as a link's
 * transport, a locked directory of files as a store, an exit's DNS and connections, and a relay that listens on a
 * port. The subpaths are built on those: `client` runs the client in this process, `peer` adds WebRTC, `socks` puts a
 * SOCKS server in front of a client, and `tun` carries IPv6 packets between machines over onion services.
 */

export { parseNameservers } from "./exit-dns.ts";
export { nodeExitNetwork } from "./exit-network.ts";
export { type FileStore, openFileStore } from "./file-store.ts";
export * from "./node-relay.ts";
export * from "./over-socket.ts";
export { promptAcks } from "./prompt-acks.ts";
export * from "./relay-metrics.ts";
export { dialTcp, socketStream } from "./socket-stream.ts";
export { stopSignal } from "./stop-signal.ts";
export * from "./text-file.ts";
export { openWebSocket } from "./websocket-stream.ts";
