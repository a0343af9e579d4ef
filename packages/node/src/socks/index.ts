export { joinSocket, localStream } from "./local-socket.ts";
export { startSocksServer } from "./server.ts";
