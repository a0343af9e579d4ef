/** Keeps every lane busy, one call at a time, at a gentle pace. */

import { SECOND, sleep } from "@tearless/base";
import { perform } from "./actor.ts";
import type { Lane } from "./lanes.ts";
import { succeeded } from "./record.ts";
import type { Run } from "./run.ts";

const MAX_PAUSE = 30 * SECOND;
const ABORT_ONE_IN = 10;

export interface Traffic {
  /** Some lanes end their pause with a large transfer, so that a fault that comes next has something to break. */
  hurry(): void;
  /** Resolves when `signal` has aborted, and every call has settled or passed its bound. */
  done: Promise<unknown>;
}

export function startTraffic(run: Run, lanes: Lane[], signal: AbortSignal): Traffic {
  let hurrying = new AbortController();

  async function drive({ kind, lane, actor, order, onSuccess }: Lane): Promise<void> {
    const random = run.random(`${kind} ${lane}`);
    run.lanes.push({ kind, lane });
    for (;;) {
      const wakers = [signal, ...(random.between(1, 3) === 1 ? [hurrying.signal] : [])];
      const isHurried = await sleep(random.between(0, MAX_PAUSE), AbortSignal.any(wakers)).catch(() => true);
      if (signal.aborted) return;
      const size = isHurried ? random.between(300_000, 1_000_000) : random.between(1, 2 ** random.between(8, 18));
      const abortAfter = random.between(1, ABORT_ONE_IN) === 1 ? random.between(0, 300) : undefined;
      const next = order(size, random);
      if (!next || !actor.tab) continue;
      if (succeeded(await perform(run, actor.tab, kind, lane, { ...next, abortAfter }))) onSuccess?.(size);
    }
  }

  return {
    hurry() {
      hurrying.abort();
      hurrying = new AbortController();
    },
    done: Promise.all(lanes.map(drive)),
  };
}
