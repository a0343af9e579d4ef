/** Agents for node:http and node:https whose every socket is a Tor stream. */

import type { Agent, ClientRequest } from "node:http";
import type { AgentOptions, RequestOptions } from "node:https";
import type { Duplex } from "node:stream";
import type { ConnectionOptions } from "node:tls";
import { MINUTE, onAbort, TorError } from "@tearless/base";
import type { CallOptions } from "@tearless/client";
import { plainSocket, secureSocket } from "./http-sockets.ts";
import type { Identity, NodeClient } from "./node-client.ts";

const IDLE_TIME = MINUTE;
const MAX_IDLE_PER_HOST = 8;

type Options = RequestOptions & Pick<ConnectionOptions, "secureContext"> & { identity?: Identity };

/** What Node calls on an agent, which its types leave out. */
interface Hooks extends Pick<Agent, "freeSockets"> {
  addRequest(request: ClientRequest, options: Options): void;
  getName(options?: Options): string;
  keepSocketAlive(socket: Duplex): boolean;
}

export function torAgent<Made extends Agent>(
  Base: new (options: object) => Made,
  client: NodeClient,
  isSecure: boolean,
  { isolation, path, ...given }: Omit<AgentOptions, "path"> & Pick<CallOptions, "isolation" | "path">,
): Made {
  const identities = new WeakMap<Duplex, Identity>();
  const numbers = new WeakMap<object, number>();
  let count = 0;

  function numberOf(value: object | undefined): number | undefined {
    if (value && !numbers.has(value)) numbers.set(value, ++count);
    return value && numbers.get(value);
  }

  class TorAgent extends (Base as unknown as new (options: object) => Hooks) {
    /** A request keeps the identity in which it began, however long it waits for a socket. */
    override addRequest(request: ClientRequest, options: Options): void {
      super.addRequest(request, { ...options, identity: client.identity() });
    }

    /** Node's own name leaves these two out, so a request would take a kept socket that its checks never saw. */
    override getName(options?: Options): string {
      const checks = [options?.checkServerIdentity, options?.secureContext].map(numberOf);
      return [super.getName(options), options?.identity?.number, ...checks].join(":");
    }

    override keepSocketAlive(socket: Duplex): boolean {
      return !identities.get(socket)?.over.aborted && super.keepSocketAlive(socket);
    }

    createConnection(options: Options, onFailure?: (error: unknown) => void): Duplex | undefined {
      const identity = options.identity ?? client.identity();
      const target = { host: options.host ?? "", port: Number(options.port), isolation, path };
      try {
        if (options.socketPath) throw new TorError("bad-argument", "Tor does not reach a socketPath. Give a host.");
        const socket = isSecure
          ? secureSocket(client, identity, target, options as ConnectionOptions)
          : plainSocket(identity, target);
        if (options.timeout) socket.setTimeout(options.timeout);
        identities.set(socket, identity);
        // A request hears of errors by its own listener. Between requests there are moments when Node has none.
        socket.on("error", () => {});
        const dropIfIdle = (): void => {
          if (this.freeSockets[this.getName(options)]?.includes(socket as never)) socket.destroy();
        };
        return socket.once("close", onAbort(identity.over, dropIfIdle));
      } catch (error) {
        if (!onFailure) throw error;
        onFailure(error);
        return undefined;
      }
    }
  }

  const defaults = { keepAlive: true, maxFreeSockets: MAX_IDLE_PER_HOST, timeout: IDLE_TIME };
  // Later versions of Node would otherwise address each request to a proxy.
  return new TorAgent({ ...defaults, ...given, proxyEnv: undefined }) as unknown as Made;
}
