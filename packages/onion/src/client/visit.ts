/** One scope's dealings with one service. Its calls share a descriptor and a circuit, and no other scope's do. */

import { abortable, type Endpoint, hasCode, MINUTE, onAbort, TorError, withDeadline } from "@tearless/base";
import type { Stream } from "@tearless/protocol";
import { DescriptorCache } from "./descriptor-cache.ts";
import type { Target } from "./descriptor-search.ts";
import { joinService } from "./join.ts";
import { Joined } from "./tunnel.ts";

/** C tor's `SocksTimeout`. */
const JOIN_TIME = 2 * MINUTE;
/** Circuits that one stream tries, if each dies before the service has answered. */
const MAX_CIRCUITS = 2;

export interface Opened {
  readonly stream: Stream;
  readonly joined: Joined;
}

interface Joining {
  readonly done: Promise<Joined>;
  readonly controller: AbortController;
  waiting: number;
}

export class Visit {
  readonly #target: Target;
  readonly #cache: DescriptorCache;
  #joined: Joined | undefined;
  #joining: Joining | undefined;
  #calls = 0;
  #isOver = false;

  constructor(target: Target) {
    this.#target = target;
    this.#cache = new DescriptorCache(target.network.clock);
  }

  /** Whether a call is waiting for its stream. */
  get isBusy(): boolean {
    return this.#calls > 0;
  }

  async open(endpoint: Endpoint, signal: AbortSignal): Promise<Opened> {
    this.#calls++;
    try {
      for (let circuits = 1; ; circuits++) {
        signal.throwIfAborted();
        const joined = this.#joined?.isRetired === false ? this.#joined : await this.#join(signal);
        try {
          return { stream: await joined.open(endpoint, signal), joined };
        } catch (error) {
          // Nothing has been written yet, so another circuit repeats nothing.
          const isLost = joined.isRetired && !hasCode(error, "connection-refused");
          if (!isLost || circuits === MAX_CIRCUITS) throw error;
        }
      }
    } finally {
      if (--this.#calls === 0 && this.#isOver) this.end();
    }
  }

  /** Calls and streams that are under way run to their end. */
  end(): void {
    this.#isOver = true;
    if (!this.isBusy) this.#joined?.retire();
  }

  /** Calls share one attempt, which is given up when the last of them is. */
  async #join(signal: AbortSignal): Promise<Joined> {
    if (!this.#joining || this.#joining.controller.signal.aborted) this.#joining = this.#begin();
    const joining = this.#joining;
    joining.waiting++;
    try {
      return await abortable(joining.done, signal);
    } finally {
      if (--joining.waiting === 0) joining.controller.abort(signal.reason);
    }
  }

  #begin(): Joining {
    const { network, address } = this.#target;
    const controller = new AbortController();
    const stopListening = onAbort(network.signal, (reason) => controller.abort(reason));
    const error = (): TorError =>
      new TorError("onion-unreachable", `${address} was not reached within ${JOIN_TIME / MINUTE} minutes. Try later.`);
    this.#joined?.retire();
    const done = withDeadline({ milliseconds: JOIN_TIME, error, signal: controller.signal }, async (own) => {
      const circuit = await joinService(this.#target, this.#cache, own);
      if (own.aborted) circuit.close();
      own.throwIfAborted();
      this.#joined = new Joined(circuit, network.clock);
      return this.#joined;
    }).finally(() => {
      stopListening();
      if (this.#joining?.controller === controller) this.#joining = undefined;
    });
    return { done, controller, waiting: 0 };
  }
}
