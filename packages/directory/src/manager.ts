/**
 * Gets a directory, and keeps it current. A round tries the store first. With a directory that is still usable it then
 * asks the first hop for what is new; without one, the bridge's bundle, and then the relays that are known without one.
 */

import { abortable, type Bytes, type Clock, Condition, hasCode } from "@tearless/base";
import { isReasonablyLive, type Network } from "@tearless/netdoc";
import type { Circuit } from "@tearless/protocol";
import { decodeBundle, isFitToStore, verifyBundle } from "./bundle.ts";
import { type DirectoryCache, type DirectoryHead, headOf, isBetter } from "./cache.ts";
import type { Directory, DirectoryInfo, SourcedDirectory } from "./directory.ts";
import type { OpenCircuit } from "./documents.ts";
import { type DirectoryDownload, downloadDirectory } from "./download.ts";
import { type DirectoryRole, UpdateLoop, type UpdateState } from "./update-loop.ts";
import { checkUsable, isUntimely, isUsable } from "./usability.ts";

/** A WebSocket bridge is one. Nothing that it gives is trusted. */
export interface BundleSource {
  /** A directory bundle. `undefined` if it has none. */
  fetchBundle?(signal: AbortSignal, onProgress: (fraction: number) => void): Promise<Bytes | undefined>;
}

/** The relays that this client may ask for documents. Its first hop decides which those are. */
export interface DirectoryRelays {
  /** Those to ask, in order, while there is no usable directory. `soFar` may be incomplete or old. */
  bootstrapRelays(soFar: Directory | undefined): OpenCircuit[];
  /** A circuit of one hop to the cache to ask once there is one. */
  directoryCircuit(directory: Directory): Promise<Circuit>;
}

export interface DirectoryManagerOptions {
  readonly network: Network;
  /** A cache serves others, so it keeps trying without a caller. */
  readonly role: DirectoryRole;
  readonly clock: Clock;
  readonly cache: DirectoryCache;
  readonly bundles: {
    /** An error or `undefined` from one source sends it on to the next. */
    inTurn<T>(signal: AbortSignal, attempt: (source: BundleSource) => Promise<T | undefined>): Promise<T | undefined>;
  };
  readonly relays: DirectoryRelays;
  /** Stops the manager. */
  readonly signal: AbortSignal;
  /** From 0 to 1, while a caller waits for a directory. */
  onProgress?(fraction: number): void;
  /** A round has failed. */
  onError?(error: unknown): void;
}

type Listener = (directory: Directory, source: DirectoryInfo["source"]) => void;

export class DirectoryManager {
  readonly #options: DirectoryManagerOptions;
  /** All changes happen in its rounds, and one runs at a time. */
  readonly #loop: UpdateLoop;
  readonly #adoption = new Condition();
  readonly #listeners = new Set<Listener>();
  /** The best that has been verified, even if it is of no use but as a base. Nothing older ever replaces it. */
  #held: SourcedDirectory | undefined;
  /** The one that callers get. */
  #adopted: { readonly directory: Directory; readonly head: DirectoryHead } | undefined;
  #bootstrap: Promise<Directory> | undefined;
  #consensusDue = 0;

  constructor(options: DirectoryManagerOptions) {
    const { role, network, clock, signal, onError } = options;
    this.#options = options;
    this.#loop = new UpdateLoop({
      role,
      testing: network.testing,
      unattended: role === "cache",
      clock,
      signal,
      round: () =>
        this.#update().catch((error: unknown) => {
          signal.throwIfAborted();
          onError?.(error);
          throw error;
        }),
      state: () => this.#state(),
    });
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
      this.catchUp();
      return directory;
    }
    this.#bootstrap ??= this.#start().finally(() => {
      this.#bootstrap = undefined;
    });
    return abortable(this.#bootstrap, signal);
  }

  /** Fetches what is due or missing, now. It does not reject. */
  refresh(): Promise<void> {
    return this.#loop.run().catch(() => {});
  }

  /** Starts a round if one is overdue, as after a sleep. */
  catchUp(): void {
    this.#loop.catchUp();
  }

  /** Calls the listener with each better directory. Returns the function that removes it. */
  onChange(listener: Listener): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  #timely(): Directory | undefined {
    const directory = this.#adopted?.directory;
    return directory && isReasonablyLive(directory.consensus, this.#options.clock()) ? directory : undefined;
  }

  #state(): UpdateState | undefined {
    const directory = this.#timely();
    if (!directory) return undefined;
    const isComplete = directory.missingDigests().length === 0;
    return { consensus: directory.consensus, dueAt: this.#consensusDue, isComplete };
  }

  async #start(): Promise<Directory> {
    // A round that is under way may date from before a sleep, so its failure is not the answer.
    await this.#loop.settled();
    // The caller need not wait for the rest of the round, such as the storing.
    if (!this.#timely()) await Promise.race([this.#adoption.wait(), this.#loop.run()]);
    return this.#adopted?.directory as Directory;
  }

  async #update(): Promise<void> {
    const { cache, clock, signal } = this.#options;
    if (await this.#takeStored()) return;
    if (this.#timely()?.missingDigests().length === 0 && clock() < this.#consensusDue) return;
    await cache.exclusively(signal, async () => {
      if (await this.#takeStored()) return;
      this.#loop.noteAttempt();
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

  async #fetch(): Promise<SourcedDirectory> {
    const { clock, signal, relays } = this.#options;
    const held = this.#held;
    if (!held || !isUsable(held.directory, clock())) return this.#fetchAfresh();
    const open = async (): Promise<Circuit> => {
      const circuit = await relays.directoryCircuit(held.directory);
      // A stored directory that is past its time is used from here on: it has shown that it still leads somewhere.
      if (!this.#timely()) this.#adopt(held);
      return circuit;
    };
    try {
      return await this.#download({ base: held, isDue: clock() >= this.#consensusDue, relays: [open] });
    } catch (error) {
      signal.throwIfAborted();
      if (this.#timely() && clock() <= held.directory.consensus.validUntil) throw error;
      // The relays that it lists may all be gone.
      return this.#fetchAfresh();
    }
  }

  /** From a bridge, or else from the relays that are known without a directory. */
  async #fetchAfresh(): Promise<SourcedDirectory> {
    const { network, clock, bundles, relays, signal } = this.#options;
    const held = this.#held;
    let untimely: unknown;
    const bundled = await bundles
      .inTurn(signal, async (source): Promise<SourcedDirectory | undefined> => {
        const bytes = await source.fetchBundle?.(signal, (fraction) => this.#progress(fraction * 0.9));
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
    const base = bundled ?? held;
    return this.#download({ base, isDue: !bundled, relays: relays.bootstrapRelays(base?.directory) }).catch(
      (error: unknown) => {
        throw hasCode(error, "clock-skew") ? error : (untimely ?? error);
      },
    );
  }

  #download(job: Pick<DirectoryDownload, "base" | "isDue" | "relays">): Promise<SourcedDirectory> {
    const { network, clock, signal } = this.#options;
    const onProgress = (fraction: number): void => this.#progress(0.2 + fraction * 0.8);
    return downloadDirectory({ network, clock, signal, ...job, onProgress });
  }

  #progress(fraction: number): void {
    if (this.#bootstrap) this.#options.onProgress?.(fraction);
  }

  #hold(better: SourcedDirectory): void {
    const { consensus } = better.directory;
    if (consensus.validAfter !== this.#held?.directory.consensus.validAfter) {
      this.#consensusDue = this.#loop.noteConsensus(consensus);
    }
    this.#held = better;
  }

  /** Hands it to callers, and says whether it is news. */
  #adopt(sourced: SourcedDirectory): boolean {
    const { signal, clock } = this.#options;
    const { directory, source } = sourced;
    signal.throwIfAborted();
    checkUsable(directory, clock());
    this.#hold(sourced);
    const head = headOf(directory);
    const isNews = !this.#adopted || isBetter(head, this.#adopted.head);
    this.#adopted = { directory, head };
    if (isNews) for (const listener of [...this.#listeners]) listener(directory, source);
    this.#adoption.notifyAll();
    return isNews;
  }
}
