/**
 * Decides which downloads this tab works on. Every tab asks for the Web Lock of every unfinished download, and the
 * browser hands it to the next when its holder is closed, reloaded or crashes.
 */

import { Condition, hasCode, Semaphore, type TorError } from "@tearless/base";
import { randomBytes, toHex } from "@tearless/crypto";
import { storageError } from "./database.ts";
import { isActive } from "./schema.ts";
import type { Change, Entry } from "./store.ts";
import { DownloadTask, type TaskContext } from "./task.ts";

export interface SchedulerContext extends TaskContext {
  readonly lockPrefix: string;
  readonly concurrency: number;
  /** Reads a download afresh, and passes it to `notice`. */
  refresh(id: string): void;
  /** This tab can do no more work. */
  onFailure(error: TorError): void;
}

interface Job {
  readonly controller: AbortController;
  claim?: string;
}

export class DownloadScheduler {
  readonly #context: SchedulerContext;
  readonly #jobs = new Map<string, Job>();
  readonly #jobEnded = new Condition();
  readonly #running: Semaphore;
  #stopped = false;

  constructor(context: SchedulerContext) {
    this.#context = context;
    this.#running = new Semaphore(context.concurrency);
  }

  /** Starts or ends this tab's job, to suit what is stored. */
  notice(id: string, entry: Entry | undefined): void {
    const job = this.#jobs.get(id);
    const wanted = entry !== undefined && isActive(entry);
    if (job && (!wanted || (job.claim !== undefined && job.claim !== entry.claim))) job.controller.abort();
    if (!job && wanted && !this.#stopped) void this.#run(id);
  }

  /** Resolves when all locks are free. */
  async stop(): Promise<void> {
    this.#stopped = true;
    for (const { controller } of this.#jobs.values()) controller.abort();
    while (this.#jobs.size > 0) await this.#jobEnded.wait();
  }

  async #run(id: string): Promise<void> {
    const job: Job = { controller: new AbortController() };
    const { signal } = job.controller;
    this.#jobs.set(id, job);
    try {
      await navigator.locks.request(this.#context.lockPrefix + id, { signal }, () =>
        this.#work(id, job).catch((error: unknown) => {
          if (signal.aborted || !hasCode(error, "storage-full")) throw error;
          return this.#context.store.halt(id);
        }),
      );
    } catch (error) {
      if (!signal.aborted) this.#context.onFailure(storageError(error));
    }
    job.controller.abort();
    this.#jobs.delete(id);
    this.#jobEnded.notifyAll();
    // It may have been resumed while the job was winding down, or ended by a tab that died before it could tell.
    if (!this.#stopped) this.#context.refresh(id);
  }

  async #work(id: string, job: Job): Promise<void> {
    const { store } = this.#context;
    const claim = toHex(randomBytes(16));
    const take = ({ state }: Entry): Change => ({ claim, state: state === "verifying" ? state : "waiting" });
    const entry = await store.update(id, (found) => (isActive(found) ? take(found) : undefined));
    if (!entry) return;
    job.claim = claim;
    await this.#running.run(job.controller.signal, () => new DownloadTask(this.#context, entry, job.controller).run());
  }
}
