/** The sample site's servers, each with a WebSocket echo at `/ws`. */

import { createPrivateKey, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { createServer as createHttpServer, type Server } from "node:http";
import { createServer as createHttpsServer } from "node:https";
import type { AddressInfo, Socket } from "node:net";
import { DAY, type Endpoint } from "@tearless/base";
import { generateP256CertificateKey, writeCertificate } from "@tearless/tls";
import { type WebSocket, WebSocketServer } from "ws";
import { SITE_NAME, siteListener } from "./routes.ts";

function echoMessages(socket: WebSocket): void {
  socket.on("error", () => socket.terminate());
  socket.on("message", (data, binary) => {
    socket.pause();
    socket.send(data, { binary }, () => socket.resume());
  });
}

export class SiteServers {
  readonly #listener = siteListener();
  readonly #webSockets = new WebSocketServer({ noServer: true, path: "/ws" });
  readonly #servers: Server[] = [];
  readonly #sockets = new Set<Socket>();

  /** Adds a server, which speaks HTTPS if it has `tls`, and returns its port. */
  async listen({ host, port }: Endpoint, tls?: { cert: string; key: string }): Promise<number> {
    const server = tls ? createHttpsServer(tls, this.#listener) : createHttpServer(this.#listener);
    server.on("upgrade", (request, socket, head) =>
      this.#webSockets.handleUpgrade(request, socket, head, echoMessages),
    );
    server.on("connection", (socket: Socket) => {
      this.#sockets.add(socket.once("close", () => this.#sockets.delete(socket)));
    });
    await once(server.listen(port, host), "listening");
    this.#servers.push(server);
    return (server.address() as AddressInfo).port;
  }

  async close(): Promise<void> {
    const closed = this.#servers.splice(0).map((server) => once(server.close(), "close"));
    for (const socket of this.#sockets) socket.destroy();
    await Promise.all(closed);
  }
}

/** Nothing can renew it, so it outlasts any run. */
const LIFETIME = 800 * DAY;

/** A new root, and its one certificate. The root's key is dropped, so whoever trusts the root trusts only this site. */
export async function makeSiteCertificate(now: number): Promise<{ rootPem: string; cert: string; key: string }> {
  const issuer = { subject: "Tearless embedded network", key: await generateP256CertificateKey() };
  const key = await generateP256CertificateKey();
  const common = { issuer, notBefore: now - 2 * DAY, notAfter: now - 2 * DAY + LIFETIME };
  const root = await writeCertificate({ ...common, ...issuer, purpose: "authority" });
  const site = await writeCertificate({ ...common, subject: SITE_NAME, key, purpose: { hosts: [SITE_NAME] } });
  const secret = createPrivateKey({ key: Buffer.from(key.pkcs8), format: "der", type: "pkcs8" });
  return {
    rootPem: new X509Certificate(root).toString(),
    cert: new X509Certificate(site).toString(),
    key: secret.export({ type: "pkcs8", format: "pem" }).toString(),
  };
}
