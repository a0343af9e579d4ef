/** One WebSocket bridge, as its clients use it: its tunnels or its Tor bridge, its bundle, and its routes for peers. */

import {
  abortable,
  type ByteStream,
  type Bytes,
  type Endpoint,
  formatEndpoint,
  MINUTE,
  quote,
  readToEnd,
  SECOND,
  TorError,
  withDeadline,
} from "@tearless/base";
import { Writer } from "@tearless/crypto";
import { MAX_BUNDLE_SIZE } from "@tearless/directory";
import type { Transport } from "./transport.ts";

const ANSWER_TIME = 10 * SECOND;
const EXPLANATION_TIME = 3 * SECOND;
const DOWNLOAD_SILENCE = 30 * SECOND;
const DOWNLOAD_TIME = 10 * MINUTE;
/** The statuses with which a bridge says why it will not serve. */
const REFUSALS = [403, 429, 503];

/**
 * No cookies, no referrer and no redirect: the request goes to the bridge alone, and says nothing of the page. The client
 * stores the directory itself, and a validator kept in the browser's cache could serve the bridge as a cookie.
 */
const ANONYMOUS: RequestInit = {
  credentials: "omit",
  referrerPolicy: "no-referrer",
  redirect: "error",
  cache: "no-store",
};

type Fetch = (url: string, init: RequestInit) => Promise<Response>;

/** A bridge as the caller gave it, checked. */
export interface BridgeLine {
  /** A `ws:` or `wss:` URL that ends in a slash. */
  readonly url: string;
  readonly router: Transport["router"];
}

/** Resolves with `undefined` if the WebSocket does not open, since browsers do not say why. */
export type OpenWebSocket = (url: string, signal: AbortSignal) => Promise<ByteStream | undefined>;

/** The bridge's close codes. */
const RELAY_CLOSED = 1000;
const RELAY_UNREACHABLE = 4502;

/** `undefined` for a clean end. */
export function closeError(code: number): TorError | undefined {
  if (code === RELAY_CLOSED) return undefined;
  if (code === RELAY_UNREACHABLE) return new TorError("relay-unreachable", "The bridge could not reach the relay.");
  return new TorError("bridge-unreachable", `The connection to the bridge was lost (WebSocket code ${code}).`);
}

export class WebSocketBridge implements Transport {
  readonly router: Transport["router"];
  readonly url: string;
  readonly #openWebSocket: OpenWebSocket;
  readonly #fetch: Fetch;

  constructor({ url, router }: BridgeLine, openWebSocket: OpenWebSocket, get: Fetch = (...call) => fetch(...call)) {
    this.#fetch = get;
    this.router = router;
    this.url = url;
    this.#openWebSocket = openWebSocket;
  }

  dial(endpoint: Endpoint, signal: AbortSignal): Promise<ByteStream> {
    return this.open(this.router ? "router" : `relay/${formatEndpoint(endpoint)}`, signal);
  }

  /** A WebSocket to a path below the bridge's URL. */
  async open(path: string, signal: AbortSignal): Promise<ByteStream> {
    const error = (): TorError => this.#unreachable(`it did not answer within ${ANSWER_TIME / SECOND} s`);
    const stream = await withDeadline({ milliseconds: ANSWER_TIME, error, signal }, async (own) => {
      try {
        return await this.#openWebSocket(this.url + path, own);
      } catch (cause) {
        own.throwIfAborted();
        throw this.#unreachable("the browser does not allow it. A page on https needs a wss bridge", cause);
      }
    });
    if (stream) return stream;
    throw await this.#explainRefusal(path, signal);
  }

  /** `undefined` if it has none yet, or the page may not fetch it: a tunnel may work all the same. */
  fetchBundle(signal: AbortSignal, onProgress: (fraction: number) => void): Promise<Bytes | undefined> {
    return this.#download("directory", signal, async (response, read) => {
      if (!response?.ok || !response.body) return undefined;
      // The length is only a hint. Where it is right, the bundle is never in memory twice.
      const total = Math.min(Math.max(Number(response.headers.get("Tearless-Length")) || 0, 0), MAX_BUNDLE_SIZE);
      const bundle = new Writer(MAX_BUNDLE_SIZE, total);
      for (let piece = await read(); piece; piece = await read()) {
        if (bundle.length + piece.length > MAX_BUNDLE_SIZE) {
          throw new TorError("too-large", `The directory bundle is over the limit of ${MAX_BUNDLE_SIZE} bytes.`);
        }
        bundle.bytes(piece);
        if (total > 0) onProgress(Math.min(1, bundle.length / total));
      }
      return bundle.take();
    });
  }

  /** The body of a reply with status 200, of at most `limit` bytes. */
  get(path: string, limit: number, signal: AbortSignal): Promise<Bytes> {
    return this.#download(
      path,
      signal,
      async (response, read) => {
        if (response?.status === 200) return readToEnd({ read }, limit, `The bridge's ${path}`);
        throw this.#unreachable(response ? `it answers ${response.status} for ${path}` : "no connection could be made");
      },
      REFUSALS,
    );
  }

  /** Bounds each wait of a request. A status among `refusals` fails with the bridge's own words. */
  #download<T>(
    path: string,
    signal: AbortSignal,
    use: (response: Response | undefined, read: ByteStream["read"]) => Promise<T>,
    refusals = [403],
  ): Promise<T> {
    const error = (): TorError => this.#unreachable(`it is too slow in sending the ${path}`);
    return withDeadline({ milliseconds: DOWNLOAD_TIME, error, signal }, async (overall) => {
      const finished = new AbortController();
      const within = <T>(milliseconds: number, work: Promise<T>): Promise<T> =>
        withDeadline({ milliseconds, error, signal: overall }, (own) => abortable(work, own));
      try {
        const response = await within(ANSWER_TIME, this.#get(path, finished.signal));
        if (response && refusals.includes(response.status))
          throw await within(EXPLANATION_TIME, this.#refusal(response));
        const reader = response?.body?.getReader();
        return await use(response, async () => {
          const piece = reader?.read().catch((cause: unknown) => {
            throw this.#unreachable(`the connection broke while it sent the ${path}`, cause);
          });
          return piece && (await within(DOWNLOAD_SILENCE, piece)).value;
        });
      } finally {
        finished.abort();
      }
    });
  }

  #get(path: string, signal: AbortSignal, method = "GET"): Promise<Response | undefined> {
    return this.#fetch(this.url.replace(/^ws/, "http") + path, { ...ANONYMOUS, method, signal }).catch(() => undefined);
  }

  /** A plain request to the tunnel's URL gets the status that the browser hid from us. */
  async #explainRefusal(path: string, signal: AbortSignal): Promise<TorError> {
    const error = (): TorError => this.#unreachable("no connection could be made");
    return withDeadline({ milliseconds: EXPLANATION_TIME, error, signal }, async (own) => {
      const response = await this.#get(path, own);
      signal.throwIfAborted();
      if (!response) return error();
      if (response.status === 403) return this.#explainForbidden(path, response, own);
      if (REFUSALS.includes(response.status)) return abortable(this.#refusal(response), own);
      void response.body?.cancel();
      return this.#unreachable(`it answers HTTP (status ${response.status}), but no WebSocket reaches it`);
    });
  }

  /** The bridge refuses either this page, or this relay. Only the second may count against a guard. */
  async #explainForbidden(path: string, response: Response, signal: AbortSignal): Promise<TorError> {
    const cause = await abortable(this.#refusal(response), signal);
    if (!path.startsWith("relay/")) return cause;
    const status = (await this.#get("directory", signal, "HEAD"))?.status;
    if (status === undefined || status === 403) return cause;
    // It is asked again, because its first directory may have come between the two answers.
    return status === 200 && (await this.#get(path, signal, "HEAD"))?.status === 403
      ? new TorError("relay-unreachable", "The bridge's directory does not list the relay.", { cause })
      : new TorError("bridge-busy", `The bridge at ${this.url} is not ready. Try again shortly.`, { cause });
  }

  async #refusal(response: Response): Promise<TorError> {
    const reader = response.body?.getReader();
    const first = await reader?.read().catch(() => undefined);
    reader?.cancel().catch(() => {});
    const said = quote(new TextDecoder().decode(first?.value).trim(), 200);
    return response.status === 403
      ? new TorError("bridge-refused", `The bridge at ${this.url} refused: ${said}. Check its --origin and --network.`)
      : new TorError("bridge-busy", `The bridge at ${this.url} is at its limits: ${said}. Try again later.`);
  }

  #unreachable(problem: string, cause?: unknown): TorError {
    const mend = "Check that it is running, that this device is online, and that the page's connect-src allows it";
    return new TorError("bridge-unreachable", `Cannot use the bridge at ${this.url}: ${problem}. ${mend}.`, { cause });
  }
}
