/** Joins the store, the scheduler and the other tabs into the object that callers use. */

import {
  abortable,
  type Bytes,
  deferred,
  hasCode,
  LinkedAbortController,
  onAbort,
  quote,
  TorError,
} from "@tearless/base";
import { newDownload, parseId, parseOptions, refuse } from "./arguments.ts";
import { readChunks, saveBlob, toBlob, toStream } from "./contents.ts";
import { openDatabase, storageError } from "./database.ts";
import { DownloadScheduler } from "./scheduler.ts";
import { isActive, toDownload } from "./schema.ts";
import { type Change, DownloadStore, type Entry } from "./store.ts";
import type { Download, Downloads, DownloadsOptions, Fetcher } from "./types.ts";

type Watcher = (id: string, entry: Entry | undefined) => void;

const CANCELED: Change = {
  state: "canceled",
  discard: true,
  error: undefined,
  request: undefined,
  validator: undefined,
};

/** Opens the stored downloads, and carries on the unfinished ones through `client`. */
export async function openDownloads(client: Fetcher, options?: DownloadsOptions): Promise<Downloads> {
  const { name, concurrency, retries } = parseOptions(client, options);
  if (globalThis.isSecureContext === false) {
    throw new TorError("insecure-context", "Downloads need a secure context. Serve the page over https: or localhost.");
  }
  // The name of the database and of the channel, and the start of each lock's.
  const storageName = `tearless-downloads/${name}`;
  const closing = new AbortController();
  // A closed client ends the work, but what is stored can still be read.
  const working = new LinkedAbortController(closing.signal);
  const database = await openDatabase(storageName, (error) => closing.abort(error));
  if (!navigator.locks) {
    database.close();
    throw new TorError("storage-unavailable", "Downloads need Web Locks, which this browser lacks. Update it.");
  }

  const watchers = new Set<Watcher>();
  const channel = new BroadcastChannel(storageName);
  const store = new DownloadStore(database, (id, entry) => {
    channel.postMessage(id);
    announce(id, entry);
  });
  const onFailure = (error: TorError): void => working.abort(error);
  const scheduler = new DownloadScheduler({
    client,
    store,
    retries,
    concurrency,
    lockPrefix: `${storageName}/`,
    refresh,
    onFailure,
  });
  /** The last that listeners heard of each download, so that they hear nothing twice. */
  const announced = new Map<string, string>();
  const calls = new Set<Promise<unknown>>();
  const closed = deferred();
  let lastStart = 0;

  function announce(id: string, entry: Entry | undefined): void {
    if (closing.signal.aborted) return;
    scheduler.notice(id, entry);
    const text = entry && JSON.stringify(toDownload(entry));
    if (text === announced.get(id)) return;
    if (text) announced.set(id, text);
    else announced.delete(id);
    for (const watcher of [...watchers]) {
      try {
        watcher(id, entry);
      } catch (error) {
        reportError(error);
      }
    }
  }

  /** Other tabs send only an id, so that a late message cannot bring old news. */
  function refresh(id: string): void {
    store.get(id).then((entry) => announce(id, entry), onFailure);
  }

  function watch(watcher: Watcher): () => void {
    watchers.add(watcher);
    return () => void watchers.delete(watcher);
  }

  /** Refuses work after `signal`, and lets closing wait for the work that has begun. */
  async function call<T>({ signal }: AbortController, work: () => Promise<T>): Promise<T> {
    closing.signal.throwIfAborted();
    signal.throwIfAborted();
    const result = work();
    calls.add(result);
    return result.finally(() => calls.delete(result));
  }

  async function find(id: string): Promise<Entry> {
    return (await store.get(parseId(id))) ?? refuse(`No download has the id ${quote(id)}. It may have been deleted.`);
  }

  async function change(id: string, decide: (entry: Entry) => Change | undefined, ifFull?: () => Promise<void>) {
    try {
      if (!(await store.update(parseId(id), decide))) await find(id);
    } catch (error) {
      if (!ifFull || !hasCode(error, "storage-full")) throw error;
      await ifFull();
    }
  }

  async function read(id: string): Promise<Entry & { chunks: AsyncGenerator<Bytes> }> {
    const entry = await find(id);
    if (isActive(entry)) throw new TorError("download-busy", "The download is still going on. Wait for finished().");
    if (entry.state !== "done") refuse(`The download is not done, but ${entry.state}, so it has no file.`);
    return { ...entry, chunks: readChunks(store, entry, closing.signal) };
  }

  async function finished(id: string, signal: AbortSignal | undefined): Promise<Download> {
    const end = deferred<Download>();
    const check = (entry: Entry | undefined): void => {
      if (entry?.state === "done") end.resolve(toDownload(entry));
      else if (entry?.state === "failed" && entry.error)
        end.reject(new TorError(entry.error.code, entry.error.message));
      else if (!entry || entry.state === "canceled") {
        end.reject(new DOMException(`The download was ${entry ? "canceled" : "deleted"}.`, "AbortError"));
      }
    };
    const stops = [watch((changed, entry) => changed === id && check(entry))];
    try {
      check(await call(closing, () => find(id)));
      stops.push(onAbort(working.signal, end.reject));
      return await abortable(end.promise, signal);
    } finally {
      for (const stop of stops) stop();
    }
  }

  channel.onmessage = ({ data }) => typeof data === "string" && !closing.signal.aborted && refresh(data);
  onAbort(working.signal, () => void scheduler.stop());
  onAbort(closing.signal, async () => {
    await Promise.allSettled([scheduler.stop(), ...calls]);
    database.close();
    channel.close();
    closed.resolve();
  });

  try {
    for (const entry of await store.list()) announce(entry.id, entry);
  } catch (error) {
    closing.abort(error);
    throw storageError(error);
  }

  return {
    start: (url, startOptions) =>
      call(working, async () => {
        // Downloads that start within one millisecond keep their order.
        lastStart = Math.max(Date.now(), lastStart + 1);
        const stored = newDownload(url, startOptions, lastStart);
        await store.add(stored);
        return toDownload(stored);
      }),
    list: () => call(closing, async () => (await store.list()).map(toDownload)),
    get: (id) =>
      call(closing, async () => {
        const entry = await store.get(parseId(id));
        return entry && toDownload(entry);
      }),
    finished: (id, waitOptions) => finished(id, waitOptions?.signal),
    pause: (id) =>
      call(closing, () =>
        change(
          id,
          (entry) => (isActive(entry) ? { state: "paused", error: undefined } : undefined),
          () => store.halt(id),
        ),
      ),
    resume: (id) =>
      call(working, () =>
        change(id, ({ state }) => {
          if (state === "canceled") refuse("A canceled download cannot be resumed. Start it again.");
          return state === "paused" || state === "failed" ? { state: "waiting", error: undefined } : undefined;
        }),
      ),
    cancel: (id) =>
      call(closing, () =>
        change(
          id,
          ({ state }) => (state === "done" || state === "canceled" ? undefined : CANCELED),
          () => store.delete(id),
        ),
      ),
    delete: (id) => call(closing, () => store.delete(parseId(id))),
    stream: (id) => call(closing, async () => toStream((await read(id)).chunks)),
    blob: (id) => call(closing, () => read(id).then(({ chunks, received }) => toBlob(chunks, received))),
    save: (id) =>
      call(closing, async () => {
        if (typeof document === "undefined")
          refuse("Only a page can save a file. In a worker, use stream() or blob().");
        const { name, chunks, received } = await read(id);
        saveBlob(await toBlob(chunks, received), name, closing.signal);
      }),
    on(event: "change" | "delete", listener: ((download: Download) => void) | ((id: string) => void)) {
      if (event !== "change" && event !== "delete") refuse('The events of downloads are "change" and "delete".');
      if (typeof listener !== "function") refuse("A listener must be a function.");
      const notify = listener as (value: Download | string) => void;
      return watch((id, entry) => {
        if (event === (entry ? "change" : "delete")) notify(entry ? toDownload(entry) : id);
      });
    },
    close() {
      closing.abort(new TorError("client-closed", "The downloads were closed. Open them again."));
      return closed.promise;
    },
  };
}
