export { parseNameservers } from "./exit-dns.ts";
export { nodeExitNetwork } from "./exit-network.ts";
export * from "./file-store.ts";
export * from "./node-relay.ts";
export * from "./over-socket.ts";
export * from "./relay-metrics.ts";
export { dialTcp, socketStream } from "./socket-stream.ts";
export * from "./text-file.ts";
export { openWebSocket } from "./websocket-stream.ts";
