/** The public shapes of `tearless/downloads`. docs/reference/api.md describes them. */

import type { ErrorCode } from "@tearless/base";

/** A download at one moment. It is plain data, and does not change. */
export interface Download {
  readonly id: string;
  readonly url: string;
  /** Safe as a file's name. Until the server has answered, it comes from the URL. */
  readonly name: string;
  /** What the server says it is, in lower case and without parameters. Empty if unknown. */
  readonly type: string;
  /** `waiting` is for its turn or, if there is an `error`, for the next try. */
  readonly state: "waiting" | "running" | "verifying" | "paused" | "failed" | "canceled" | "done";
  /** How many bytes are stored. */
  readonly received: number;
  /** The length of the whole file, once that is known. */
  readonly size: number | undefined;
  /** Of the stored bytes, in lower-case hex, once it is done. */
  readonly sha256: string | undefined;
  readonly error: { readonly code: ErrorCode; readonly message: string } | undefined;
  /** In milliseconds since 1970. */
  readonly startedAt: number;
}

export interface DownloadOptions {
  /** A file name to use instead of the server's. */
  name?: string | undefined;
  /** The hash that the file must have, in hex. */
  sha256?: string | undefined;
  /** Sent with each request, and so stored in the clear until the download is done, canceled or deleted. */
  headers?: HeadersInit | undefined;
  /** Passed on to `fetch`. */
  isolation?: string | undefined;
}

export interface DownloadsOptions {
  /** Which list to open. Any tab that has a list open may carry on its downloads, with its own client. */
  name?: string | undefined;
  /** How many downloads this tab runs at once. Default: 4. */
  concurrency?: number | undefined;
  /** How often a download is tried again without having gained a byte. Default: 8. */
  retries?: number | undefined;
}

export interface Downloads {
  /** Resolves as soon as the download is recorded. */
  start(url: string | URL, options?: DownloadOptions): Promise<Download>;
  /** Oldest first. */
  list(): Promise<Download[]>;
  get(id: string): Promise<Download | undefined>;
  /** Resolves when it is done. Rejects with its error if it fails, and with an `AbortError` if it is given up. */
  finished(id: string, options?: { signal?: AbortSignal | undefined }): Promise<Download>;
  pause(id: string): Promise<void>;
  /** Carries on a download that is paused or has failed. */
  resume(id: string): Promise<void>;
  /** Ends an unfinished download for good and drops its bytes. It stays in the list. */
  cancel(id: string): Promise<void>;
  delete(id: string): Promise<void>;
  /** A finished file, read from storage as it is pulled. */
  stream(id: string): Promise<ReadableStream<Uint8Array<ArrayBuffer>>>;
  /** A temporary copy of a finished file. Its type is `application/octet-stream`, so that it can never run. */
  blob(id: string): Promise<Blob>;
  /** Hands a finished file to the browser, to be saved as any download is. */
  save(id: string): Promise<void>;
  /** Reports what any tab does. Returns the function that removes the listener. */
  on(event: "change", listener: (download: Download) => void): () => void;
  on(event: "delete", listener: (id: string) => void): () => void;
  /** Stops this tab's work. Unfinished downloads go on in another tab, or when the list is next opened. */
  close(): Promise<void>;
}

export interface Fetcher {
  fetch(url: string, init: RequestInit & { isolation?: string }): Promise<Response>;
}
