/** One connection to Redis, made again whenever it is lost. Nothing is queued while it is down. */

import { abortable, type Bytes, messageOf, quote, SECOND, sleep, TorError, withDeadline } from "@tearless/base";

const ANSWER_TIME = 10 * SECOND;
const RETRY_PAUSE = SECOND / 2;
/** Of commands that await their answers. */
const MAX_PENDING_BYTES = 32_000_000;
const COMMAND_COST = 1024;

export interface LinkEvents {
  /** Runs on each new connection, before the link counts as up. */
  restore(): Promise<void>;
  onUp(): void;
  /** Once for each new cause. */
  onDown(error: TorError): void;
}

async function newClient(url: string, signal: AbortSignal) {
  // It takes long to load, and most bridges have no use for it.
  const { createClient, RESP_TYPES } = await import("@redis/client");
  return createClient({
    url,
    // It lets one connection both subscribe and give commands.
    RESP: 3,
    socket: { reconnectStrategy: false, connectTimeout: ANSWER_TIME, signal },
    disableOfflineQueue: true,
    disableClientInfo: true,
    // With these, a server could send the client on to another address.
    maintNotifications: "disabled",
    commandOptions: { typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } },
  });
}

interface Connection {
  readonly client: Awaited<ReturnType<typeof newClient>>;
  readonly life: AbortController;
}

export function stateDown(): TorError {
  return new TorError("bridge-busy", "The bridge cannot reach Redis. Try again shortly.");
}

export class RedisLink {
  isUp = false;
  readonly #url: string;
  readonly #events: LinkEvents;
  readonly #closing = new AbortController();
  readonly #channels = new Map<string, (message: Buffer) => void>();
  #connection: Connection | undefined;
  #pendingBytes = 0;
  #lastCause = "";

  constructor(url: string, events: LinkEvents) {
    this.#url = url;
    this.#events = events;
  }

  /** Only this first attempt rejects. */
  async open(): Promise<void> {
    try {
      await this.#connect();
    } catch (cause) {
      throw this.#describe(cause);
    }
    void this.#stayConnected();
  }

  async command<Reply>(...parts: (string | Bytes)[]): Promise<Reply> {
    const cost = parts.reduce((sum, { length }) => sum + length, COMMAND_COST);
    if (this.#pendingBytes + cost > MAX_PENDING_BYTES) throw stateDown();
    const words = parts.map((part) => (typeof part === "string" ? part : Buffer.from(part)));
    this.#pendingBytes += cost;
    try {
      return await this.#ask((client) => client.sendCommand<Reply>(words));
    } finally {
      this.#pendingBytes -= cost;
    }
  }

  subscribe(channel: string, listener: (message: Bytes) => void): Promise<void> {
    const onMessage = (message: Buffer): void => listener(new Uint8Array(message));
    this.#channels.set(channel, onMessage);
    return this.#ask((client) => client.subscribe(channel, onMessage, true));
  }

  close(): void {
    this.#closing.abort();
    this.#connection?.life.abort();
  }

  /** Any failure ends the connection, so that what it cost is put back like all else. */
  async #ask<Reply>(question: (client: Connection["client"]) => Promise<Reply>): Promise<Reply> {
    const connection = this.#connection;
    if (!connection) throw stateDown();
    const { client, life } = connection;
    const error = (): Error => new Error(`No answer within ${ANSWER_TIME / SECOND} s`);
    try {
      return await withDeadline({ milliseconds: ANSWER_TIME, error }, (own) => abortable(question(client), own));
    } catch (cause) {
      life.abort(cause);
      throw this.#describe(life.signal.reason);
    }
  }

  async #connect(): Promise<void> {
    const life = new AbortController();
    const client = await newClient(this.#url, life.signal);
    this.#closing.signal.throwIfAborted();
    client.on("error", (error) => life.abort(error));
    life.signal.addEventListener("abort", () => {
      this.isUp = false;
      this.#connection = undefined;
      client.destroy();
    });
    this.#connection = { client, life };
    try {
      await this.#ask(() => client.connect());
      for (const [channel, listener] of this.#channels)
        await this.#ask(() => client.subscribe(channel, listener, true));
      await this.#events.restore();
      life.signal.throwIfAborted();
    } catch (error) {
      life.abort(error);
      throw life.signal.reason;
    }
    this.isUp = true;
    this.#lastCause = "";
  }

  async #stayConnected(): Promise<void> {
    const { signal } = this.#closing;
    while (!signal.aborted) {
      try {
        const life = this.#connection?.life.signal;
        if (life) await abortable(new Promise(() => {}), life);
        await sleep(RETRY_PAUSE, signal);
        await this.#connect();
        this.#events.onUp();
      } catch (cause) {
        const error = this.#describe(cause);
        if (!signal.aborted && error.message !== this.#lastCause) this.#events.onDown(error);
        this.#lastCause = error.message;
      }
    }
  }

  /** It has no `cause`, and no part of the URL, which may hold a password. A server may repeat one in its answer. */
  #describe(cause: unknown): TorError {
    if (cause instanceof TorError) return cause;
    const password = decodeURIComponent(new URL(this.#url).password);
    const { code } = cause as { code?: unknown };
    const text = typeof code === "string" ? code : messageOf(cause);
    const said = quote(password && text.includes(password.slice(0, 8)) ? text.split(" ", 1).join("") : text, 200);
    return new TorError(
      "bridge-busy",
      `Cannot use Redis: ${said}. Check --redis, and that Redis 6 or later runs there.`,
    );
  }
}
