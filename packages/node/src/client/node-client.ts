/** A client in this thread, over TCP or bridges, with what the adapters and the commands need beyond the public API. */

import { TorError } from "@tearless/base";
import { Bridge, encodeScope, type OpenWebSocket } from "@tearless/circuits";
import {
  Client,
  type ConnectOptions,
  createFacade,
  type OpenConnection,
  parseOptions,
  type TorClient,
} from "@tearless/client";
import { dialTcp } from "../socket-stream.ts";
import { type OpenDirectory, openSharedDirectory } from "../storage/shared-directory.ts";
import { bridgeFetch } from "./bridge-fetch.ts";
import { type LateBackend, lateBackend } from "./late-backend.ts";
import type { NodeClientOptions } from "./tearless-node.ts";

/** The time from one `newIdentity` to the next. */
export interface Identity {
  readonly number: number;
  /** Aborts when it is over, or the client closes. */
  readonly over: AbortSignal;
  /** As `connect`, but it gives a byte stream, and `signal` covers only the opening. */
  openStream(options: ConnectOptions): Promise<OpenConnection>;
}

export interface NodeClient extends Pick<Identity, "openStream">, Pick<LateBackend, "open"> {
  readonly tor: TorClient;
  readonly extraRoots: readonly string[];
  identity(): Identity;
}

/** On demand, so that importing `tearless` loads no other package. */
const openWebSocket: OpenWebSocket = async (url, signal) =>
  (await import("../websocket-stream.ts")).openWebSocket(url, signal);

const clients = new WeakMap<TorClient, NodeClient>();

export function nodeClientOf(tor: TorClient): NodeClient {
  const client = clients.get(tor);
  if (client) return client;
  throw new TorError("bad-argument", 'The first argument must be a client from createClient of "tearless", in Node.');
}

/** Nothing happens before the first call. With `shared`, other such clients may use the data directory meanwhile. */
export function createNodeClient(options: NodeClientOptions, { shared = false } = {}): NodeClient {
  // A bridge that is given in the wrong place must not lead to a direct connection.
  if (typeof options !== "object" || Array.isArray(options) || options instanceof URL || "bridges" in options) {
    throw new TorError("bad-argument", 'createClient: give options, with any bridge as { bridge: "wss://..." }.');
  }
  // The flag's spelling. Passed over, it would mean new guards at every start.
  if ("dataDir" in options) throw new TorError("bad-argument", "createClient: the option is called dataDirectory.");
  const { bridge, dataDirectory } = options;
  // An empty list is a mistake, and must not lead to a direct connection.
  const settings = parseOptions(options as Parameters<typeof parseOptions>[0], "createClient", bridge !== undefined);
  if (dataDirectory !== undefined && (typeof dataDirectory !== "string" || !dataDirectory)) {
    throw new TorError("bad-argument", "createClient: dataDirectory must be a path.");
  }
  const bridges = settings.bridges.map((line) => new Bridge(line, openWebSocket, bridgeFetch));
  const platform = {
    clock: () => Date.now(),
    routes: bridge === undefined ? [{ dial: dialTcp }] : bridges,
    loadOnions: () => import("@tearless/onion"),
  };

  async function openDirectory(): Promise<OpenDirectory | undefined> {
    if (dataDirectory === undefined) return undefined;
    if (shared) return openSharedDirectory(dataDirectory);
    return (await import("../storage/data-directory.ts")).openDataDirectory(dataDirectory);
  }

  let backend!: LateBackend;
  let [count, ending] = [0, new AbortController()];
  const tor = createFacade((report) => {
    backend = lateBackend(
      openDirectory,
      (opened) => new Client(settings, { ...platform, store: opened?.store }, report),
      report,
    );
    return {
      ...backend,
      newIdentity() {
        const old = ending;
        [count, ending] = [count + 1, new AbortController()];
        old.abort();
        return backend.newIdentity();
      },
      close() {
        ending.abort();
        return backend.close();
      },
    };
  }, "on-demand");

  function identity(): Identity {
    const number = count;
    async function openStream(call: ConnectOptions): Promise<OpenConnection> {
      const { host, port, tls, signal } = call;
      return backend.connect({ host, port, tls, scope: encodeScope(call, { identity: number }) }, signal);
    }
    return { number, over: ending.signal, openStream };
  }

  const client: NodeClient = {
    tor,
    extraRoots: settings.extraRoots ?? [],
    identity,
    open: () => backend.open(),
    openStream: (call) => identity().openStream(call),
  };
  clients.set(tor, client);
  return client;
}
