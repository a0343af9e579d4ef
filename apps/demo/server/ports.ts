/** Listening on a loopback port. */

import { once } from "node:events";
import { type AddressInfo, createServer, type Server } from "node:net";

export async function listen(server: Server, host = "127.0.0.1", port = 0): Promise<number> {
  await once(server.listen(port, host), "listening");
  return (server.address() as AddressInfo).port;
}

export async function canListen(host: string, port = 0): Promise<boolean> {
  const server = createServer();
  try {
    await listen(server, host, port);
  } catch {
    return false;
  }
  await once(server.close(), "close");
  return true;
}
