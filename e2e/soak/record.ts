/** What a run leaves for the judges. Times are in milliseconds since its start. */

import type { Outcome, Reading } from "./injected/results.ts";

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
