/** Keeps one stored file on offer for as long as this client has the claim to it, and waits for the claim otherwise. */

import { abortable, deferred, LinkedAbortController, type Semaphore, sleep } from "@tearless/base";
import type { OnionNetwork } from "@tearless/onion";
import type { SharedFile } from "../api.ts";
import type { Claim, FileStore } from "./file-store.ts";
import { FileOffer } from "./offer.ts";
import { pauseAfter } from "./retry.ts";

export interface SeederContext {
  readonly network: OnionNetwork;
  readonly store: FileStore;
  /** For opening offers, each of which builds several circuits. */
  readonly openingSlots: Semaphore;
}

export class FileSeeder {
  readonly #context: SeederContext;
  readonly #file: SharedFile;
  readonly #ending = new AbortController();
  #offer: FileOffer | undefined;

  /** `begun` is what `share` has set up already. */
  constructor(context: SeederContext, file: SharedFile, begun?: { claim: Claim; offer: FileOffer }) {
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

  /** Until the claim is lost, or the seeder closed. */
  async #serve({ lost }: Claim): Promise<void> {
    const { network, store, openingSlots } = this.#context;
    const { hash } = this.#file;
    const serving = new LinkedAbortController(this.#ending.signal);
    const { signal } = serving;
    void lost.then(() => serving.abort());
    try {
      this.#offer ??= await openingSlots.run(signal, async () => {
        // The claim may have come free because the file was unshared, before word of that got here.
        if (!(await store.list()).some((file) => file.hash === hash)) throw new RangeError("It is no longer stored.");
        return FileOffer.open(network, this.#file, (index) => store.piece(hash, index), signal);
      });
      await abortable(deferred().promise, signal).catch(() => {});
    } finally {
      serving.unlink();
      void this.#offer?.close();
      this.#offer = undefined;
    }
  }
}
