/** Seeded choices. Each name has a sequence of its own, so one loop's timing does not change what another draws. */

import { createHash } from "node:crypto";

export interface Random {
  /** A whole number; both ends are included. */
  between(least: number, most: number): number;
  pick<T>(choices: readonly T[]): T;
}

export function seeded(seed: string, name: string): Random {
  let count = 0;
  const between = (least: number, most: number): number =>
    least + (createHash("sha256").update(`${seed}/${name}/${count++}`).digest().readUInt32BE() % (most - least + 1));
  return { between, pick: <T>(choices: readonly T[]) => choices[between(0, choices.length - 1)] as T };
}
