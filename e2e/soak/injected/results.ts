/** What the injected code reports to the run. */

/** The length and SHA-256 of some bytes. Every body of a run is the beginning of the site's byte sequence. */
export interface Digest {
  length: number;
  sha256: string;
}

/** How a call ended, as its page saw it. */
export interface Outcome {
  /** What arrived, even if the call then failed. For an upload, what the other side says that it got. */
  body?: Digest;
  /** Only a `TorError` has a `code`. */
  failure?: { code?: string; text: string };
  /** It ended with the reason of the caller's own abort. */
  isAborted?: boolean;
}

export type Measure = "heap" | "sockets" | "timers";
export type Reading = Record<Measure, number>;
