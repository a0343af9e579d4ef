/** Waiting, with a bound and a way out. */

export interface Deferred<T> {
  promise: Promise<T>;
  resolve(value: T): void;
  reject(reason: unknown): void;
}

/** A promise settled from outside. Rejecting it while nobody waits is not an unhandled rejection. */
export function deferred<T = void>(): Deferred<T> {
  let resolve!: (value: T) => void;
  let reject!: (reason: unknown) => void;
  const promise = new Promise<T>((onValue, onError) => {
    resolve = onValue;
    reject = onError;
  });
  promise.catch(() => {});
  return { promise, resolve, reject };
}

/** A condition variable: `open` wakes all who wait now, and they check their condition again. */
export class Gate {
  #next: Deferred<void> | undefined;

  wait(): Promise<void> {
    this.#next ??= deferred();
    return this.#next.promise;
  }

  open(): void {
    this.#next?.resolve();
    this.#next = undefined;
  }
}

/** All who wait on a signal share one listener: Node warns of more than ten, and searches them all for each new one. */
const waiters = /* @__PURE__ */ new WeakMap<AbortSignal, Set<() => void>>();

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

/** Stops waiting on abort. The work behind `promise` goes on. */
export function abortable<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    const stopListening = onAbort(signal, reject);
    promise.then(resolve, reject).finally(stopListening);
  });
}

export async function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  const { promise, resolve } = deferred();
  const timer = setTimeout(resolve, milliseconds);
  try {
    await abortable(promise, signal);
  } finally {
    clearTimeout(timer);
  }
}

export interface Deadline {
  milliseconds: number;
  error(): Error;
  signal?: AbortSignal | undefined;
}

/** Runs `work` with a signal that aborts at the deadline, or with the caller's. `work` must heed it. */
export async function withDeadline<T>(deadline: Deadline, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  deadline.signal?.throwIfAborted();
  const controller = new AbortController();
  const stopListening = onAbort(deadline.signal, (reason) => controller.abort(reason));
  const timer = setTimeout(() => controller.abort(deadline.error()), deadline.milliseconds);
  try {
    return await work(controller.signal);
  } finally {
    clearTimeout(timer);
    stopListening();
  }
}

/** Runs `work` on a resource, and closes that with the cause if the work fails or the signal aborts meanwhile. */
export async function closeOnFailure<T>(
  resource: { close(reason?: unknown): void },
  signal: AbortSignal | undefined,
  work: () => Promise<T>,
): Promise<T> {
  try {
    signal?.throwIfAborted();
    return await abortable(work(), signal);
  } catch (error) {
    resource.close(error);
    throw error;
  }
}

/** Lets a limited number of tasks run at once. The others wait their turn. */
export class Turns {
  readonly #waiting = new Set<Deferred<void>>();
  #free: number;

  constructor(count: number) {
    this.#free = count;
  }

  async run<T>(signal: AbortSignal | undefined, task: () => Promise<T>): Promise<T> {
    if (this.#free > 0) this.#free--;
    else {
      const turn = deferred();
      this.#waiting.add(turn);
      const stopListening = onAbort(signal, (reason) => this.#waiting.delete(turn) && turn.reject(reason));
      await turn.promise.finally(stopListening);
    }
    try {
      return await task();
    } finally {
      const [next] = this.#waiting;
      if (next && this.#waiting.delete(next)) next.resolve();
      else this.#free++;
    }
  }
}
