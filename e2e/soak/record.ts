/** What a run leaves for the judges. Times are in milliseconds since its start. */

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

export interface Call {
  kind: string;
  /** Who called whom. */
  lane: string;
  /** The length of a whole body. */
  size?: number | undefined;
  start: number;
  end?: number;
  outcome?: Outcome | "tab killed";
}

export type Measure = "heap" | "sockets" | "timers";
export type Reading = Record<Measure, number>;

export interface Sample extends Reading {
  time: number;
}

export interface RunRecord {
  calls: Call[];
  /** Each kind and lane that has to work. */
  lanes: Pick<Call, "kind" | "lane">[];
  kills: { kind: string; time: number }[];
  /** Uncaught errors, unhandled rejections, and deaths that nobody asked for. */
  errors: string[];
  /** For each page, worker or process, in its last life. */
  samples: Map<string, Sample[]>;
  /** When the last victim was back. */
  healed: number;
}

export const succeeded = ({ outcome }: Call): boolean =>
  typeof outcome === "object" && !outcome.failure && !outcome.isAborted;

export const failureOf = ({ outcome }: Call): Outcome["failure"] =>
  typeof outcome === "object" ? outcome.failure : undefined;
