/**
 * The client's own requests to its bridge. They cannot use the global `fetch`, which the program may have pointed at
 * this very client.
 */

import { once } from "node:events";
import { connect, isIP } from "node:net";
import { connect as connectTls } from "node:tls";
import { closedError, closeOnFailure } from "@tearless/base";
import { type Connect, Fetcher, webFetch } from "@tearless/http";
import { socketStream } from "../socket-stream.ts";

const connectDirectly: Connect<undefined> = async ({ host: inUrl, port, secure }, signal) => {
  const host = inUrl.replace(/^\[|\]$/g, "");
  const socket = secure ? connectTls({ host, port, servername: isIP(host) ? "" : host }) : connect({ host, port });
  const stream = socketStream(socket);
  await closeOnFailure(stream, signal, () => once(socket, secure ? "secureConnect" : "connect"));
  // With a reason, so that a bridge which never closes its side does not keep the process alive.
  return { stream: { ...stream, close: (reason) => stream.close(reason ?? closedError()) }, route: undefined };
};

export function bridgeFetch(url: string, init: RequestInit): Promise<Response> {
  const fetcher = new Fetcher(connectDirectly);
  const fetch = webFetch<undefined, undefined>(
    (request) => fetcher.fetch(request),
    () => {},
  );
  return fetch(url, init as Parameters<typeof fetch>[1]).finally(() => fetcher.clear());
}
