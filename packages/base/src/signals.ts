/** Listening to abort signals, and the one way to join them. */

/** All who wait on a signal share one listener: Node warns of more than ten, and searches them all for each new one. */
const waiters = new WeakMap<AbortSignal, Set<() => void>>();

function notifyWaiters(this: AbortSignal): void {
  for (const notify of waiters.get(this) ?? []) {
    try {
      notify();
    } catch (error) {
      // As with an event's listeners, it is reported and the others still run.
      queueMicrotask(() => {
        throw error;
      });
    }
  }
  waiters.delete(this);
}

/** Calls `listener` on abort, at once if that has happened. Returns the function that removes it. */
export function onAbort(signal: AbortSignal | undefined, listener: (reason: unknown) => void): () => void {
  const notify = (): void => listener(signal?.reason);
  if (signal?.aborted) notify();
  if (!signal || signal.aborted) return () => {};
  const all = waiters.get(signal) ?? new Set();
  if (all.size === 0) signal.addEventListener("abort", notifyWaiters, { once: true });
  waiters.set(signal, all.add(notify));
  return () => {
    if (all.delete(notify) && all.size === 0) signal.removeEventListener("abort", notifyWaiters);
  };
}

/**
 * Aborts with the first of its parents to abort, or when it is told to. `AbortSignal.any` cannot serve: Node 20 never
 * frees what that adds to a parent, and a client's signal lives as long as the client.
 */
export class LinkedAbortController extends AbortController {
  readonly #removers: (() => void)[] = [];

  constructor(...parents: readonly (AbortSignal | undefined)[]) {
    super();
    for (const parent of parents) {
      if (!this.signal.aborted) this.#removers.push(onAbort(parent, (reason) => this.abort(reason)));
    }
  }

  override abort(reason?: unknown): void {
    this.unlink();
    super.abort(reason);
  }

  /** Stops following the parents. Call it when the work has ended without an abort. */
  unlink(): void {
    for (const remove of this.#removers.splice(0)) remove();
  }
}

/** Runs `work` with a signal that follows all of `signals` until the work has settled. */
export async function withSignals<T>(
  signals: readonly (AbortSignal | undefined)[],
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const controller = new LinkedAbortController(...signals);
  try {
    return await work(controller.signal);
  } finally {
    controller.unlink();
  }
}
