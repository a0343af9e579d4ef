/** Keeps one stored file on offer for as long as this client has the claim to it, and waits for the claim otherwise. */

import { abortable, deferred, onAbort, type Semaphore, sleep } from "@tearless/base";
import type { OnionNetwork } from "@tearless/onion";
import type { SharedFile } from "../api.ts";
import type { Claim, FileStore } from "./file-store.ts";
import { Offer } from "./offer.ts";
import { pauseAfter } from "./retry.ts";

export interface HoldingContext {
  readonly network: OnionNetwork;
  readonly store: FileStore;
  /** For opening offers, each of which builds several circuits. */
  readonly turns: Semaphore;
}

export class Holding {
  readonly #context: HoldingContext;
  readonly #file: SharedFile;
  readonly #ending = new AbortController();
  #offer: Offer | undefined;

  /** `begun` is what `share` has set up already. */
  constructor(context: HoldingContext, file: SharedFile, begun?: { claim: Claim; offer: Offer }) {
    this.#context = context;
    this.#file = file;
    this.#offer = begun?.offer;
    void this.#run(begun?.claim);
  }

  get isFindable(): boolean {
    return !!this.#offer?.isFindable;
  }

  async close(): Promise<void> {
    const closing = this.#offer?.close();
    this.#ending.abort();
    await closing;
  }

  async #run(first: Claim | undefined): Promise<void> {
    const { signal } = this.#ending;
    for (let claim = first, failures = 0; !signal.aborted; claim = undefined) {
      try {
        claim ??= await this.#context.store.claim(this.#file.hash, signal);
        await this.#serve(claim).finally(claim.release);
        failures = 0;
      } catch {
        await sleep(pauseAfter(++failures), signal).catch(() => {});
      }
    }
  }

  /** Until the claim is lost, or the holding closed. */
  async #serve({ lost }: Claim): Promise<void> {
    const { network, store, turns } = this.#context;
    const { hash } = this.#file;
    const term = new AbortController();
    const { signal } = term;
    const stopListening = onAbort(this.#ending.signal, () => term.abort());
    void lost.then(() => term.abort());
    try {
      this.#offer ??= await turns.run(signal, async () => {
        // The claim may have come free because the file was unshared, before word of that got here.
        if (!(await store.list()).some((file) => file.hash === hash)) throw new RangeError("It is no longer stored.");
        return Offer.open(network, this.#file, (index) => store.piece(hash, index), signal);
      });
      await abortable(deferred().promise, signal).catch(() => {});
    } finally {
      stopListening();
      void this.#offer?.close();
      this.#offer = undefined;
    }
  }
}
