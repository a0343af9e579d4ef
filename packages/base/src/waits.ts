/** Waiting, with a bound and a way out. */

import { LinkedAbortController, onAbort } from "./signals.ts";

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

/** A condition variable: `notifyAll` wakes all who wait now, and they check their condition again. */
export class Condition {
  #next: Deferred<void> | undefined;

  wait(): Promise<void> {
    this.#next ??= deferred();
    return this.#next.promise;
  }

  notifyAll(): void {
    this.#next?.resolve();
    this.#next = undefined;
  }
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
  const controller = new LinkedAbortController(deadline.signal);
  const timer = setTimeout(() => controller.abort(deadline.error()), deadline.milliseconds);
  try {
    return await work(controller.signal);
  } finally {
    clearTimeout(timer);
    controller.unlink();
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

/** Lets a limited number of tasks run at once. The others wait, and start in the order in which they came. */
export class Semaphore {
  readonly #count: number;
  readonly #waiting = new Set<Deferred<void>>();
  #free: number;

  constructor(count: number) {
    this.#count = this.#free = count;
  }

  /** Whether nobody holds a permit, and so nobody waits. */
  get isIdle(): boolean {
    return this.#free === this.#count;
  }

  /** Resolves with the function that gives the permit back. Calling that again does nothing. */
  async acquire(signal: AbortSignal | undefined): Promise<() => void> {
    await this.#take(signal);
    let isHeld = true;
    return () => {
      if (isHeld) this.#give();
      isHeld = false;
    };
  }

  /** With a permit free, the task starts at once. `signal` gives up the wait for one. */
  async run<T>(signal: AbortSignal | undefined, task: () => Promise<T>): Promise<T> {
    const waiting = this.#take(signal);
    if (waiting) await waiting;
    try {
      return await task();
    } finally {
      this.#give();
    }
  }

  #take(signal: AbortSignal | undefined): Promise<void> | undefined {
    if (this.#free > 0) {
      this.#free--;
      return undefined;
    }
    const waiter = deferred();
    this.#waiting.add(waiter);
    const stopListening = onAbort(signal, (reason) => this.#waiting.delete(waiter) && waiter.reject(reason));
    return waiter.promise.finally(stopListening);
  }

  #give(): void {
    const [next] = this.#waiting;
    if (next && this.#waiting.delete(next)) next.resolve();
    else this.#free++;
  }
}

/** One task at a time. */
export class Mutex extends Semaphore {
  constructor() {
    super(1);
  }
}

export interface BackoffSchedule {
  /** The pause after the first failure. */
  readonly firstMs: number;
  readonly maxMs: number;
  /** Multiplies the pause by a random factor in this range, so that many who failed together do not return together. */
  readonly jitter?: readonly [min: number, max: number];
}

/** The pause before another try. It doubles with each of the `earlierFailures` in a row. */
export function backoffMs({ firstMs, maxMs, jitter }: BackoffSchedule, earlierFailures: number): number {
  const pause = Math.min(maxMs, firstMs * 2 ** earlierFailures);
  if (!jitter) return pause;
  const [random = 0] = crypto.getRandomValues(new Uint32Array(1));
  return pause * (jitter[0] + (random / 2 ** 32) * (jitter[1] - jitter[0]));
}
