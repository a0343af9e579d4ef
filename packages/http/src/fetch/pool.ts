/** Sends each request on a kept connection or a new one. Origins and isolation keys never share a connection. */

import { abortable, Condition, hasCode, Inbox, SECOND, Semaphore, TorError } from "@tearless/base";
import { HttpConnection } from "../connection.ts";
import type { HttpResponse } from "../exchange.ts";
import type { BodySource } from "../message.ts";
import { isStream, toMessage } from "./request.ts";
import type { Connect, ConnectTarget, FetchRequest } from "./types.ts";

/** For one origin and isolation key. Further requests wait, in order. */
export const MAX_PARALLEL_REQUESTS = 8;
export const IDLE_TIME = 60 * SECOND;
/** A request that cannot be repeated takes only a connection that a server is unlikely to be closing just now. */
export const FRESH_TIME = 2 * SECOND;
export const IDLE_LIMIT = 64;
export const BUSY_LIMIT = 1024;
/**
 * A request gives its permit back early after this long, or with this much unread: the caller may be waiting for a
 * later one.
 */
export const PERMIT_TIME = 5 * SECOND;
export const READ_AHEAD = 64 * 1024;

/** RFC 9110, section 9.2.2. */
const IDEMPOTENT = /^(DELETE|GET|HEAD|OPTIONS|PUT)$/;

interface Pooled<Route> {
  key: string;
  connection: HttpConnection;
  route: Route;
  mayServe(): boolean;
}

export interface PoolResponse<Route> extends HttpResponse {
  route: Route;
  /** Resolves when the connection has been given back or closed. */
  finished: Promise<void>;
}

/** Takes in a small body before anyone reads it, which frees its connection. */
function readAhead(body: BodySource, onFull: () => void): BodySource {
  const room = new Condition();
  const inbox = new Inbox(() => room.notifyAll());
  const fill = async (): Promise<void> => {
    for (let chunk = await body.read(); chunk; chunk = await body.read()) {
      inbox.push(chunk);
      if (inbox.length > READ_AHEAD) onFull();
      while (inbox.length > READ_AHEAD) await room.wait();
    }
  };
  fill().then(
    () => inbox.end(),
    (error) => inbox.end(error),
  );
  return {
    read: () => inbox.read(),
    close(reason) {
      inbox.discard(reason);
      body.close(reason);
      room.notifyAll();
    },
  };
}

export class ConnectionPool<Route, Key> {
  readonly #connect: Connect<Route, Key>;
  readonly #idOf: (key: Key) => string;
  readonly #semaphores = new Map<string, Semaphore>();
  /** Oldest first. */
  readonly #idle = new Map<Pooled<Route>, { since: number; timer: ReturnType<typeof setTimeout> }>();
  #busy = 0;
  #generation = 0;

  constructor(connect: Connect<Route, Key>, idOf: (key: Key) => string) {
    this.#connect = connect;
    this.#idOf = idOf;
  }

  async send(request: FetchRequest<Key>): Promise<PoolResponse<Route>> {
    const { isolation, signal } = request;
    const url = new URL(request.url);
    const message = toMessage(url, request);
    const secure = url.protocol === "https:";
    const target = { host: url.hostname, port: Number(url.port || (secure ? 443 : 80)), secure, isolation };
    const key = JSON.stringify({ ...target, isolation: isolation === undefined ? undefined : this.#idOf(isolation) });
    const repeatable = IDEMPOTENT.test(request.method) && !isStream(request.body);

    const release = await this.#acquire(key, signal);
    let timer: ReturnType<typeof setTimeout> | undefined;
    const leave = (): void => {
      clearTimeout(timer);
      this.#busy--;
      release();
    };
    const exchange = async (pooled: Pooled<Route>, sent = message): Promise<PoolResponse<Route>> => {
      timer ??= setTimeout(release, PERMIT_TIME);
      const response = await pooled.connection.send(sent, signal);
      const finished = pooled.connection.finished.then(() => {
        this.#keep(pooled);
        leave();
      });
      return { ...response, body: readAhead(response.body, release), route: pooled.route, finished };
    };
    try {
      if (++this.#busy > BUSY_LIMIT) {
        throw new TorError("too-large", `${BUSY_LIMIT} requests are under way. Read or cancel the bodies of some.`);
      }
      const kept = this.#reuse(key, repeatable ? IDLE_TIME : FRESH_TIME);
      if (!kept) return await exchange(await this.#open(key, target, signal));
      return await exchange(kept).catch(async (error) => {
        // RFC 9112, section 9.3.1: the server may have closed the connection while the request was on its way.
        if (!repeatable || kept.connection.answered || hasCode(error, "timeout", "bad-argument")) throw error;
        return exchange(await this.#open(key, target, signal), toMessage(url, request));
      });
    } catch (error) {
      leave();
      throw error;
    }
  }

  clear(): void {
    this.#generation++;
    for (const pooled of this.#idle.keys()) this.#drop(pooled);
  }

  /** Resolves with the function that gives the permit back. That may be called more than once. */
  async #acquire(key: string, signal: AbortSignal | undefined): Promise<() => void> {
    signal?.throwIfAborted();
    const semaphore = this.#semaphores.get(key) ?? new Semaphore(MAX_PARALLEL_REQUESTS);
    this.#semaphores.set(key, semaphore);
    const release = await semaphore.acquire(signal);
    return () => {
      release();
      if (semaphore.isIdle && this.#semaphores.get(key) === semaphore) this.#semaphores.delete(key);
    };
  }

  async #open(key: string, target: ConnectTarget<Key>, signal: AbortSignal | undefined): Promise<Pooled<Route>> {
    signal?.throwIfAborted();
    const generation = this.#generation;
    const connecting = this.#connect(target, signal);
    try {
      const opened = await abortable(connecting, signal);
      const connection = new HttpConnection(opened.stream);
      const mayServe = (): boolean => connection.reusable && generation === this.#generation && !opened.isRetired?.();
      return { key, connection, route: opened.route, mayServe };
    } catch (error) {
      // The connection may still come, after the abort.
      connecting.then(({ stream }) => stream.close(error)).catch(() => {});
      throw error;
    }
  }

  #reuse(key: string, maxIdleMs: number): Pooled<Route> | undefined {
    for (const [pooled, { since, timer }] of [...this.#idle].reverse()) {
      if (!pooled.mayServe()) this.#drop(pooled);
      else if (pooled.key === key && performance.now() - since <= maxIdleMs) {
        clearTimeout(timer);
        this.#idle.delete(pooled);
        return pooled;
      }
    }
    return undefined;
  }

  #keep(pooled: Pooled<Route>): void {
    if (!pooled.mayServe()) {
      pooled.connection.close();
      return;
    }
    this.#idle.set(pooled, { since: performance.now(), timer: setTimeout(() => this.#drop(pooled), IDLE_TIME) });
    const all = [...this.#idle.keys()];
    const alike = all.filter(({ key }) => key === pooled.key);
    const [surplus] = alike.length > MAX_PARALLEL_REQUESTS ? alike : all.length > IDLE_LIMIT ? all : [];
    if (surplus) this.#drop(surplus);
  }

  #drop(pooled: Pooled<Route>): void {
    clearTimeout(this.#idle.get(pooled)?.timer);
    this.#idle.delete(pooled);
    pooled.connection.close();
  }
}
