/** Gets a directory, and keeps it current. docs/directory.md says in what order the sources are tried. */

import { abortable, type Clock, Condition, HOUR, hasCode, SECOND, TorError } from "@tearless/base";
import type { Routes } from "@tearless/circuits";
import type { DirectoryInfo } from "@tearless/client";
import { type DirectoryServer, isReasonablyLive, type Network } from "@tearless/netdoc";
import type { Circuit } from "@tearless/protocol";
import { decodeBundle, isFitToStore, verifyBundle } from "./bundle.ts";
import { type DirectoryCache, type Head, headOf, isBetter } from "./cache.ts";
import type { Directory } from "./directory.ts";
import type { Download } from "./download.ts";
import { type DirectoryRole, nextDownloadTime, pauseBeforeRound } from "./update-loop.ts";
import { checkUsable, isUntimely, isUsable, type Sourced } from "./usability.ts";

export interface DirectoryManagerOptions {
  readonly network: Network;
  readonly role: DirectoryRole;
  readonly clock: Clock;
  readonly routes: Routes;
  readonly cache: DirectoryCache;
  /** Stops the keeper. */
  readonly signal: AbortSignal;
  /** A one-hop circuit to a relay that is known without a directory. `soFar` may be incomplete or old. */
  openBootstrapCircuit(server: DirectoryServer, soFar: Directory | undefined): Promise<Circuit>;
  /** A one-hop circuit to a directory cache that the directory lists. */
  openCacheCircuit(directory: Directory): Promise<Circuit>;
  /** A one-hop circuit to a bridge router. With it, no fallback or authority is asked. */
  readonly openSoleSource?: (() => Promise<Circuit>) | undefined;
  onChange?(directory: Directory, source: DirectoryInfo["source"]): void;
  /** From 0 to 1, while a caller waits for a directory. */
  onProgress?(fraction: number): void;
  /** A round has failed. */
  onError?(error: unknown): void;
}

export class DirectoryManager {
  readonly #options: DirectoryManagerOptions;
  readonly #adoption = new Condition();
  /** The best that has been verified, even if it is of no use but as a base. Nothing older ever replaces it. */
  #held: Sourced | undefined;
  /** The one that callers get. */
  #adopted: { readonly directory: Directory; readonly head: Head } | undefined;
  /** All changes happen in rounds, and one runs at a time. */
  #round: Promise<void> | undefined;
  #bootstrap: Promise<Directory> | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #consensusDue = 0;
  #nextRound = 0;
  #fruitlessRounds = 0;

  constructor(options: DirectoryManagerOptions) {
    this.#options = options;
    options.signal.addEventListener("abort", () => clearTimeout(this.#timer));
  }

  /** Whether the clock is within the period of a signed consensus, and so is not far wrong. */
  get isClockRight(): boolean {
    const [consensus, now] = [this.#held?.directory.consensus, this.#options.clock()];
    return !!consensus && now >= consensus.validAfter && now <= consensus.validUntil;
  }

  /** Waits if there is no timely directory. If getting one fails, the next call tries again. */
  async current(signal?: AbortSignal): Promise<Directory> {
    this.#options.signal.throwIfAborted();
    const directory = this.#timely();
    if (directory) {
      // Timers stand still while a device sleeps.
      if (this.#options.clock() > this.#nextRound + SECOND) void this.refresh();
      return directory;
    }
    this.#bootstrap ??= this.#start().finally(() => {
      this.#bootstrap = undefined;
    });
    return abortable(this.#bootstrap, signal);
  }

  /** Fetches what is due or missing, now. It does not reject. */
  refresh(): Promise<void> {
    return this.#run().catch(() => {});
  }

  #timely(): Directory | undefined {
    const directory = this.#adopted?.directory;
    return directory && isReasonablyLive(directory.consensus, this.#options.clock()) ? directory : undefined;
  }

  async #start(): Promise<Directory> {
    // A round that is under way may date from before a sleep, so its failure is not the answer.
    await this.#round?.catch(() => {});
    // The caller need not wait for the rest of the round, such as the storing.
    if (!this.#timely()) await Promise.race([this.#adoption.wait(), this.#run()]);
    return this.#adopted?.directory as Directory;
  }

  #run(): Promise<void> {
    const { signal, onError } = this.#options;
    this.#round ??= this.#update()
      .catch((error: unknown) => {
        signal.throwIfAborted();
        onError?.(error);
        throw error;
      })
      .finally(() => {
        this.#round = undefined;
        this.#schedule();
      });
    return this.#round;
  }

  async #update(): Promise<void> {
    const { cache, clock, signal } = this.#options;
    if (await this.#takeStored()) return;
    if (this.#timely()?.missingDigests().length === 0 && clock() < this.#consensusDue) return;
    await cache.exclusively(signal, async () => {
      if (await this.#takeStored()) return;
      this.#fruitlessRounds++;
      const fetched = await this.#fetch();
      if (this.#adopt(fetched)) await cache.save(fetched.directory, fetched.bytes);
    });
  }

  /** Whether an earlier visit or another tab has stored a better directory, which can be used as it is. */
  async #takeStored(): Promise<boolean> {
    const { cache, clock } = this.#options;
    const directory = await cache.load(this.#held?.directory);
    if (!directory) return false;
    const stored = { directory, source: "storage" } as const;
    this.#hold(stored);
    return clock() <= directory.consensus.validUntil && isUsable(directory, clock()) && this.#adopt(stored);
  }

  async #fetch(): Promise<Sourced> {
    const { clock, signal, openCacheCircuit } = this.#options;
    const held = this.#held;
    if (!held || !isUsable(held.directory, clock())) return this.#fetchAfresh();
    const open = async (): Promise<Circuit> => {
      const circuit = await openCacheCircuit(held.directory);
      // A stored directory that is past its time is used from here on: it has shown that it still leads somewhere.
      if (!this.#timely()) this.#adopt(held);
      return circuit;
    };
    try {
      return await this.#download({ base: held, isDue: clock() >= this.#consensusDue, open });
    } catch (error) {
      signal.throwIfAborted();
      if (this.#timely() && clock() <= held.directory.consensus.validUntil) throw error;
      // The relays that it lists may all be gone.
      return this.#fetchAfresh();
    }
  }

  /** From a bridge, or else from the relays that are known without a directory. */
  async #fetchAfresh(): Promise<Sourced> {
    const { network, clock, routes, signal } = this.#options;
    const held = this.#held;
    let untimely: unknown;
    const bundled = await routes
      .inTurn(signal, async (route): Promise<Sourced | undefined> => {
        const bytes = await route.fetchBundle?.(signal, (fraction) => this.#progress(fraction * 0.9));
        if (!bytes) return undefined;
        const bundle = decodeBundle(bytes);
        const directory = await verifyBundle(bundle, network, clock());
        if (held && !isBetter(headOf(directory), headOf(held.directory))) return undefined;
        return { directory, source: "bundle", bytes: isFitToStore(bundle, directory) ? bytes : undefined };
      })
      .catch((error: unknown) => {
        // The bridge may be out of date, or the clock wrong. The relays can tell which.
        if (!isUntimely(error)) throw error;
        untimely = error;
        return undefined;
      });
    // By leaving out even a few relays, such as the other exits for a rare port, a bridge could steer the path.
    // So what it lacks is asked of relays, for which it cannot answer, and until one has answered it counts for nothing.
    if (bundled?.directory.missingDigests().length === 0) return bundled;
    return this.#download({ base: bundled ?? held, isDue: !bundled }).catch((error: unknown) => {
      throw hasCode(error, "clock-skew") ? error : (untimely ?? error);
    });
  }

  async #download(job: Pick<Download, "base" | "isDue" | "open">): Promise<Sourced> {
    const { downloadDirectory } = await import("./download.ts").catch((cause: unknown) => {
      const message = "The code that asks relays for the directory did not load. Serve all of dist/, and reload.";
      throw new TorError("directory-unavailable", message, { cause });
    });
    const onProgress = (fraction: number): void => this.#progress(0.2 + fraction * 0.8);
    return downloadDirectory({ ...this.#options, open: this.#options.openSoleSource, ...job, onProgress });
  }

  #progress(fraction: number): void {
    if (this.#bootstrap) this.#options.onProgress?.(fraction);
  }

  #hold(better: Sourced): void {
    const { consensus } = better.directory;
    if (consensus.validAfter !== this.#held?.directory.consensus.validAfter) {
      this.#consensusDue = nextDownloadTime(consensus, this.#options.role);
      this.#fruitlessRounds = 0;
    }
    this.#held = better;
  }

  /** Hands it to callers, and says whether it is news. */
  #adopt(sourced: Sourced): boolean {
    const { signal, clock, onChange } = this.#options;
    const { directory, source } = sourced;
    signal.throwIfAborted();
    checkUsable(directory, clock());
    this.#hold(sourced);
    const head = headOf(directory);
    const isNews = !this.#adopted || isBetter(head, this.#adopted.head);
    this.#adopted = { directory, head };
    if (isNews) onChange?.(directory, source);
    this.#adoption.notifyAll();
    return isNews;
  }

  /** Without a timely directory nothing is scheduled: the next caller starts afresh. */
  #schedule(): void {
    const { signal, clock } = this.#options;
    const directory = this.#timely();
    clearTimeout(this.#timer);
    if (signal.aborted || !directory) return;
    const isComplete = directory.missingDigests().length === 0;
    const untilDue = Math.min(HOUR, this.#consensusDue - clock());
    const pause = pauseBeforeRound(directory.consensus, untilDue, isComplete, this.#fruitlessRounds);
    this.#nextRound = clock() + pause;
    this.#timer = setTimeout(() => void this.refresh(), pause);
  }
}
