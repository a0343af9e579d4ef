/** Takes one claimed download from where it stands to its end. */

import { abortable, hasCode, LinkedAbortController, sleep, TorError } from "@tearless/base";
import { type Answer, judgeAnswer, rangeHeaders } from "./answer.ts";
import { batches, STALL_TIMEOUT, stallError } from "./batches.ts";
import { free, MissingChunkError, readChunks, toHash } from "./contents.ts";
import { fileName } from "./file-name.ts";
import { isRetryable, retryDelay, toTorError } from "./retry.ts";
import type { Change, DownloadStore, Entry } from "./store.ts";
import type { Fetcher } from "./types.ts";

/** Bytes that are thrown away again are no progress, so this bound is apart from the retries. */
const MAX_RESTARTS = 5;
const START_AGAIN: Change = { discard: true, size: undefined, validator: undefined };

export interface TaskContext {
  readonly client: Fetcher;
  readonly store: DownloadStore;
  readonly retries: number;
}

function mediaType(headers: Headers): string {
  return /^[\w.+-]{1,127}\/[\w.+-]{1,127}(?=\s*(;|$))/.exec(headers.get("content-type") ?? "")?.[0].toLowerCase() ?? "";
}

export class DownloadTask {
  readonly #context: TaskContext;
  readonly #controller: AbortController;
  #entry: Entry;
  #failures = 0;
  #restarts = 0;

  /** The controller is aborted, from either side, when the claim is lost. */
  constructor(context: TaskContext, entry: Entry, controller: AbortController) {
    this.#context = context;
    this.#entry = entry;
    this.#controller = controller;
  }

  /** Records how the download ended. It rejects only if it could not, or if the client or the claim is gone. */
  async run(): Promise<void> {
    try {
      if (this.#entry.state !== "verifying") await this.#receive();
      await this.#verify();
    } catch (cause) {
      const error = toTorError(cause);
      if (hasCode(error, "client-closed")) throw error;
      await this.#fail(error);
    }
  }

  /** The lock keeps other tabs out, but a pause or a deletion does not wait for it: hence the guard. */
  async #write(change: Change): Promise<void> {
    const { signal } = this.#controller;
    signal.throwIfAborted();
    const { id, claim, received } = this.#entry;
    const isOurs = (entry: Entry): boolean => entry.claim === claim && entry.received === received;
    const written = await this.#context.store.update(id, (entry) => (isOurs(entry) ? change : undefined));
    if (written) this.#entry = written;
    else this.#controller.abort();
    signal.throwIfAborted();
  }

  #fail({ code, message }: TorError, change?: Change): Promise<void> {
    return this.#write({ ...change, state: "failed", error: { code, message } });
  }

  async #receive(): Promise<void> {
    while (this.#entry.received !== this.#entry.size) {
      try {
        if (this.#entry.state !== "running") await this.#write({ state: "running", error: undefined });
        await this.#attempt();
      } catch (cause) {
        const error = toTorError(cause);
        const exhausted = this.#failures >= this.#context.retries || this.#restarts >= MAX_RESTARTS;
        if (exhausted || !isRetryable(error)) throw error;
        await this.#write({ state: "waiting", error: { code: error.code, message: error.message } });
        await sleep(retryDelay(this.#failures++), this.#controller.signal);
      }
    }
  }

  async #attempt(): Promise<void> {
    const attempt = new LinkedAbortController(this.#controller.signal);
    const { signal } = attempt;
    const timer = setTimeout(() => attempt.abort(stallError()), STALL_TIMEOUT);
    try {
      const { url, request } = this.#entry;
      const responding = this.#context.client.fetch(url, {
        headers: [...(request?.headers ?? []), ["Accept-Encoding", "identity"], ...rangeHeaders(this.#entry)],
        cache: "no-store",
        signal,
        ...(request?.isolation !== undefined && { isolation: request.isolation }),
      });
      const response = await abortable(responding, signal);
      clearTimeout(timer);
      await this.#follow(judgeAnswer(response, this.#entry), response, signal);
    } finally {
      clearTimeout(timer);
      // Frees the stream of a body that was not read to its end.
      attempt.abort();
    }
  }

  async #follow(answer: Answer, response: Response, signal: AbortSignal): Promise<void> {
    if (answer.kind === "complete") return this.#write({ size: this.#entry.received });
    if (answer.kind === "part") {
      if (answer.size !== this.#entry.size) await this.#write({ size: answer.size });
      return this.#copy(response, answer.end, signal);
    }
    if (this.#entry.received > 0) this.#restarts++;
    if (answer.kind === "mismatch") return this.#write(START_AGAIN);
    const { url, request } = this.#entry;
    const { size, validator } = answer;
    const name = request?.name ?? fileName(response.url || url, response.headers.get("content-disposition"));
    await this.#write({ discard: true, size, validator, name, type: mediaType(response.headers) });
    await this.#copy(response, size, signal);
    if (size === undefined) await this.#write({ size: this.#entry.received });
  }

  /** Stores a body that should reach the offset `end`, if that is known. */
  async #copy({ body }: Response, end: number | undefined, signal: AbortSignal): Promise<void> {
    for await (const chunk of body ? batches(body, signal) : []) {
      if (end !== undefined && this.#entry.received + chunk.length > end) {
        // What it did send cannot be trusted to be the bytes that it named.
        await this.#write(START_AGAIN);
        throw new TorError("http-protocol", "The server sent more bytes than it announced. Try another source.");
      }
      await this.#write({ append: chunk });
      free(chunk.buffer);
      this.#failures = 0;
    }
    if (end !== undefined && this.#entry.received < end) {
      throw new TorError("http-truncated", "The server sent fewer bytes than it announced. Try again later.");
    }
  }

  /** The hash is of what the storage gives back, not of what was handed to it. */
  async #verify(): Promise<void> {
    await this.#write({ state: "verifying", error: undefined });
    try {
      const sha256 = await toHash(readChunks(this.#context.store, this.#entry, this.#controller.signal));
      const expected = this.#entry.request?.sha256 ?? sha256;
      if (sha256 !== expected) {
        throw new TorError("integrity-mismatch", `The file's SHA-256 is ${sha256}, not ${expected}. Check its source.`);
      }
      await this.#write({ state: "done", sha256, request: undefined, validator: undefined });
    } catch (error) {
      if (!(error instanceof MissingChunkError || hasCode(error, "integrity-mismatch"))) throw error;
      await this.#fail(error, START_AGAIN);
    }
  }
}
