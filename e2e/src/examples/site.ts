/** What stands in for example.com and its onion service: it answers any path, and echoes on any WebSocket. */

import { createServer, type RequestListener } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { text } from "node:stream/consumers";
import { WebSocketServer } from "ws";
import { listen } from "../network/index.ts";
import { makeSiteCertificate } from "../network/site-certificate.ts";

export const GREETING = "Hello from the examples' site.";

export interface ExampleSite {
  readonly httpPort: number;
  readonly httpsPort: number;
  readonly rootPem: string;
  readonly cert: string;
  readonly key: string;
  close(): void;
}

/** A request with credentials gets them back, and its body. */
const answer: RequestListener = async (request, response) => {
  const { cookie, authorization } = request.headers;
  const body = await text(request).catch(() => "");
  response
    .setHeader("Set-Cookie", "seen=1")
    .end((cookie ?? authorization) ? `${cookie ?? authorization} ${body}` : GREETING);
};

export async function startExampleSite(): Promise<ExampleSite> {
  const { rootPem, cert, key } = await makeSiteCertificate();
  const [plain, secure] = [createServer(answer), createSecureServer({ cert, key }, answer)];
  const sockets = [plain, secure].map((server) =>
    new WebSocketServer({ server }).on("connection", (socket) => {
      socket.on("error", () => {}).on("message", (data, binary) => socket.send(data, { binary }));
    }),
  );
  const close = (): void => {
    for (const socket of sockets.flatMap(({ clients }) => [...clients])) socket.terminate();
    for (const server of [plain, secure]) server.close().closeAllConnections();
  };
  return { httpPort: await listen(plain), httpsPort: await listen(secure), rootPem, cert, key, close };
}
