/** An onion router on TCP. */

import { createServer, type Server, type Socket } from "node:net";
import { type Bytes, closedError, type Endpoint, formatIp, TorError } from "@tearless/base";
import type { DocumentStore } from "@tearless/directory";
import {
  type ExitNetwork,
  type OnionRouter,
  openRelay,
  type RelayPlatform,
  type RelaySettings,
  type RelayStore,
} from "@tearless/relay";
import { listenOn, peerAddressOf, sourceFor } from "./listen.ts";
import { overSocket } from "./over-socket.ts";
import { dialRelay } from "./socket-stream.ts";

/** How many connections may wait while the relay reads its keys. */
const MAX_EARLY = 128;

export interface NodeRelayOptions {
  /** A port 0 in `ipv4` or `ipv6` stands for the port of the first listener of that family that asked for 0. */
  readonly settings: RelaySettings;
  /** Port 0 is a free port. */
  readonly listen: readonly Endpoint[];
  /** The caller closes it, after the relay. */
  readonly store: RelayStore;
  readonly exit?: ExitNetwork | undefined;
  readonly documents?: DocumentStore | undefined;
  /** The addresses that links to other relays start from. */
  readonly sources?: readonly Bytes[];
  /** Narrows the ORPorts that it connects to. */
  readonly mayDial?: (endpoint: Endpoint) => boolean;
  readonly log?: RelayPlatform["log"] | undefined;
}

export type NodeRelay = OnionRouter & {
  /** Where it listens, in the order of `listen`. */
  readonly endpoints: Endpoint[];
  /** As given, with the ports that it got. */
  readonly settings: RelaySettings;
  /** The ORPorts to which it has opened a connection that is still there. */
  dialled(): Endpoint[];
};

function withPort(advertised: Endpoint, chosen: readonly Endpoint[]): Endpoint {
  const port = advertised.port || chosen.find(({ host }) => host.includes(":") === advertised.host.includes(":"))?.port;
  if (!port) throw new TorError("bad-argument", "An advertised port 0 needs a listener of its family on port 0.");
  return { host: advertised.host, port };
}

export async function startNodeRelay(options: NodeRelayOptions): Promise<NodeRelay> {
  const { listen, store, exit, documents, sources = [], mayDial = () => true, log = () => {} } = options;
  const servers: Server[] = [];
  const early: (() => void)[] = [];
  const sockets = new Set<Socket>();
  const outgoing = new WeakMap<Socket, Endpoint>();
  let router: OnionRouter | undefined;

  function onConnection(socket: Socket): void {
    const peer = peerAddressOf(socket);
    if (!peer || early.length >= MAX_EARLY) return void socket.destroy();
    const transport = overSocket(tracked(socket));
    const accept = (): void => router?.accept(transport, formatIp(peer));
    if (router) accept();
    else early.push(accept);
  }

  function tracked(socket: Socket): Socket {
    sockets.add(socket);
    return socket.once("close", () => sockets.delete(socket));
  }

  async function stop(): Promise<void> {
    const closed = servers.map((server) => new Promise((resolve) => server.close(resolve)));
    try {
      await router?.close();
    } finally {
      // A peer that does not answer our close must not hold up the stop.
      for (const socket of sockets) socket.destroy(closedError());
      await Promise.all(closed);
    }
  }

  try {
    const endpoints: Endpoint[] = [];
    for (const endpoint of listen) {
      const server = createServer(onConnection);
      servers.push(server);
      endpoints.push(await listenOn(server, endpoint));
      server.on("error", ({ code }: NodeJS.ErrnoException) => log("warn", `Cannot accept a connection (${code}).`));
    }
    const chosen = endpoints.filter((_, index) => listen[index]?.port === 0);
    const { ipv4, ipv6 } = options.settings;
    const settings = { ...options.settings, ipv4: withPort(ipv4, chosen), ipv6: ipv6 && withPort(ipv6, chosen) };
    const dial: RelayPlatform["dial"] = async (endpoint, signal) => {
      if (!mayDial(endpoint)) throw new TorError("relay-unreachable", "This relay may not connect to that ORPort.");
      const wrap = (socket: Socket): ReturnType<typeof overSocket> => {
        outgoing.set(socket, endpoint);
        return overSocket(tracked(socket));
      };
      return dialRelay(endpoint, signal, wrap, sourceFor(endpoint, sources));
    };
    const opened = await openRelay(
      settings,
      { clock: Date.now, store, dial, exit, log },
      documents ? { documents } : {},
    );
    router = opened;
    for (const accept of early.splice(0)) accept();
    let stopping: Promise<void> | undefined;
    return {
      fingerprint: opened.fingerprint,
      ed25519Identity: opened.ed25519Identity,
      accept: (transport, peerAddress) => opened.accept(transport, peerAddress),
      descriptor: () => opened.descriptor(),
      stats: () => opened.stats(),
      close: () => (stopping ??= stop()),
      dialled: () => [...sockets].flatMap((socket) => (!socket.connecting && outgoing.get(socket)) || []),
      endpoints,
      settings,
    };
  } catch (error) {
    await stop();
    throw error;
  }
}
