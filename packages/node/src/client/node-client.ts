/** A client in this thread, over TCP or bridges, with what the adapters and the commands need beyond the public API. */

import { TorError } from "@tearless/base";
import { makeIsolationKey, type OpenWebSocket, WebSocketBridge } from "@tearless/circuits";
import {
  Client,
  type ClientOptions,
  type ConnectOptions,
  createFacade,
  localBackend,
  type OpenConnection,
  parseOptions,
  type TorClient,
} from "@tearless/client";
import { dialTcp } from "../socket-stream.ts";
import { openDataDirectory } from "../storage/data-directory.ts";
import { type OpenDirectory, openSharedDirectory } from "../storage/shared-directory.ts";
import { bridgeFetch } from "./bridge-fetch.ts";
import { type LateBackend, lateBackend } from "./late-backend.ts";

/** `NodeClientOptions`, which the entry point must declare itself for the sake of its declaration file. */
export type NodeSettings = Partial<ClientOptions> & { readonly dataDirectory?: string | undefined };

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
export function createNodeClient(options: NodeSettings, { shared = false } = {}): NodeClient {
  // A bridge that is given in the wrong place must not lead to a direct connection.
  if (typeof options !== "object" || Array.isArray(options) || options instanceof URL || "bridges" in options) {
    throw new TorError("bad-argument", 'createClient: give options, with any bridge as { bridge: "wss://..." }.');
  }
  // The flag's spelling. Passed over, it would mean new guards at every start.
  if ("dataDir" in options) throw new TorError("bad-argument", "createClient: the option is called dataDirectory.");
  const { bridge, dataDirectory } = options;
  // An empty list is a mistake, and must not lead to a direct connection.
  const settings = parseOptions(options, "createClient", bridge !== undefined);
  if (dataDirectory !== undefined && (typeof dataDirectory !== "string" || !dataDirectory)) {
    throw new TorError("bad-argument", "createClient: dataDirectory must be a path.");
  }
  const bridges = settings.bridges.map((line) => new WebSocketBridge(line, openWebSocket, bridgeFetch));
  const platform = {
    clock: () => Date.now(),
    transports: bridge === undefined ? [{ dial: dialTcp }] : bridges,
  };

  async function openDirectory(): Promise<OpenDirectory | undefined> {
    if (dataDirectory === undefined) return undefined;
    if (shared) return openSharedDirectory(dataDirectory);
    return openDataDirectory(dataDirectory);
  }

  let backend!: LateBackend;
  let [count, ending] = [0, new AbortController()];
  const tor = createFacade((report) => {
    backend = lateBackend(
      openDirectory,
      (opened) => localBackend(new Client(settings, { ...platform, store: opened?.store }, report)),
      report,
    );
    return {
      ...backend,
      invoke(name, request, signal) {
        if (name === "newIdentity") {
          const old = ending;
          [count, ending] = [count + 1, new AbortController()];
          old.abort();
        }
        return backend.invoke(name, request, signal);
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
      return backend.connect({ host, port, tls, isolationKey: makeIsolationKey({ identity: number }, call) }, signal);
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
