/** `tearless/undici`. It is an entry of its own, because loading undici sets the global dispatcher if none is set. */

import type { Socket } from "node:net";
import { closedError, onAbort, quote, TorError } from "@tearless/base";
import type { CallOptions, TorClient } from "@tearless/client";
import { Agent, type buildConnector, Dispatcher, errors } from "undici";
import { plainSocket, secureSocket } from "./http-sockets.ts";
import { type Identity, type NodeClient, nodeClientOf } from "./node-client.ts";

/** In milliseconds, for the stream and its TLS handshake. The first also waits for the client's start. */
const CONNECT_TIME = 300_000;

export type TorDispatcherOptions = Pick<CallOptions, "isolation" | "path"> &
  Pick<Agent.Options, "connections" | "headersTimeout" | "bodyTimeout" | "keepAliveTimeout">;

function connector(client: NodeClient, identity: Identity, call: TorDispatcherOptions): buildConnector.connector {
  return ({ hostname, port, protocol, servername }, callback) => {
    const isSecure = protocol === "https:";
    const { isolation, path } = call;
    const target = { host: hostname, port: Number(port) || (isSecure ? 443 : 80), isolation, path };
    const socket = isSecure
      ? secureSocket(client, identity, target, { servername: servername || undefined, ALPNProtocols: ["http/1.1"] })
      : plainSocket(identity, target);
    const timer = setTimeout(() => socket.destroy(lateError(hostname)), CONNECT_TIME);
    let isAnswered = false;
    const answer = (error?: Error): void => {
      if (isAnswered) return;
      isAnswered = true;
      clearTimeout(timer);
      if (error) callback(error, null);
      else callback(null, socket as Socket);
    };
    socket.on("error", answer);
    socket.once("close", () => answer(closedError()));
    socket.once(isSecure ? "secureConnect" : "connect", () => answer());
  };
}

function lateError(host: string): TorError {
  return new TorError("timeout", `No connection to ${quote(host)} was made within ${CONNECT_TIME / 1000} s.`);
}

export function createDispatcher(tor: TorClient, options: TorDispatcherOptions = {}): Dispatcher {
  const client = nodeClientOf(tor);
  const { connections, headersTimeout, bodyTimeout, keepAliveTimeout } = options;
  /** One for each identity that still has requests under way. */
  const agents = new Set<Agent>();
  let current: Agent | undefined;

  function currentAgent(): Agent {
    if (current) return current;
    const identity = client.identity();
    const connect = connector(client, identity, options);
    const agent = new Agent({ connections, headersTimeout, bodyTimeout, keepAliveTimeout, connect });
    const forget = (): unknown => agents.delete(agent);
    agents.add(agent);
    current = agent;
    onAbort(identity.over, () => {
      current = undefined;
      // Not at once, so that on a closed client the request can begin, and fail with `client-closed`.
      queueMicrotask(() => agent.close().then(forget, forget));
    });
    return agent;
  }

  return new Switch(currentAgent, () => [...agents]);
}

/** Hands each request to the agent of the moment. */
class Switch extends Dispatcher {
  readonly #current: () => Agent;
  readonly #all: () => Agent[];
  #isEnded = false;

  constructor(current: () => Agent, all: () => Agent[]) {
    super();
    this.#current = current;
    this.#all = all;
  }

  override dispatch(request: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandlers): boolean {
    if (this.#isEnded) handler.onError?.(new errors.ClientClosedError());
    else this.#current().dispatch(request, handler);
    // An agent queues whatever it is given.
    return !this.#isEnded;
  }

  override close(done?: () => void): Promise<void> {
    return this.#end((agent) => agent.close(), done);
  }

  override destroy(first?: Error | null | (() => void), second?: () => void): Promise<void> {
    const [error, done] = typeof first === "function" ? [null, first] : [first ?? null, second];
    return this.#end((agent) => agent.destroy(error), done);
  }

  async #end(end: (agent: Agent) => Promise<void>, done: (() => void) | undefined): Promise<void> {
    this.#isEnded = true;
    await Promise.allSettled(this.#all().map(end));
    done?.();
  }
}
