/** Reaches one service under one isolation key. Its calls share a descriptor and a tunnel, and no other calls do. */

import {
  abortable,
  type Endpoint,
  hasCode,
  LinkedAbortController,
  MINUTE,
  TorError,
  withDeadline,
} from "@tearless/base";
import { DescriptorCache } from "./descriptor-cache.ts";
import type { Target } from "./descriptor-search.ts";
import { joinService } from "./join.ts";
import { type OnionStream, OnionTunnel } from "./tunnel.ts";

/** C tor's `SocksTimeout`. */
const JOIN_TIME = 2 * MINUTE;
/** Circuits that one stream tries, if each dies before the service has answered. */
const MAX_CIRCUITS = 2;

interface Joining {
  readonly done: Promise<OnionTunnel>;
  readonly controller: AbortController;
  waiting: number;
}

export class ServiceConnector {
  readonly #target: Target;
  readonly #cache: DescriptorCache;
  #tunnel: OnionTunnel | undefined;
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

  async open(endpoint: Endpoint, signal: AbortSignal): Promise<OnionStream> {
    this.#calls++;
    try {
      for (let circuits = 1; ; circuits++) {
        signal.throwIfAborted();
        const tunnel = this.#tunnel?.isRetired === false ? this.#tunnel : await this.#join(signal);
        try {
          return { stream: await tunnel.open(endpoint, signal), tunnel };
        } catch (error) {
          // Nothing has been written yet, so another circuit repeats nothing.
          const isLost = tunnel.isRetired && !hasCode(error, "connection-refused");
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
    if (!this.isBusy) this.#tunnel?.retire();
  }

  /** Calls share one attempt, which is given up when the last of them is. */
  async #join(signal: AbortSignal): Promise<OnionTunnel> {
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
    const controller = new LinkedAbortController(network.signal);
    const error = (): TorError =>
      new TorError("onion-unreachable", `${address} was not reached within ${JOIN_TIME / MINUTE} minutes. Try later.`);
    this.#tunnel?.retire();
    const done = withDeadline({ milliseconds: JOIN_TIME, error, signal: controller.signal }, async (own) => {
      const joined = await joinService(this.#target, this.#cache, own);
      if (own.aborted) joined.circuit.close();
      own.throwIfAborted();
      this.#tunnel = new OnionTunnel(joined, network.clock);
      return this.#tunnel;
    }).finally(() => {
      controller.unlink();
      if (this.#joining?.controller === controller) this.#joining = undefined;
    });
    return { done, controller, waiting: 0 };
  }
}
