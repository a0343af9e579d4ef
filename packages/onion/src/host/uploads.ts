/** Keeps one descriptor's latest revision at the directories that are responsible for it (rend-spec, section 2.2). */

import {
  type Bytes,
  hasCode,
  MINUTE,
  onAbort,
  quote,
  SECOND,
  type Semaphore,
  TokenBucket,
  TorError,
  withDeadline,
} from "@tearless/base";
import { randomBelow } from "@tearless/crypto";
import { postDocument } from "@tearless/directory";
import type { Fingerprint } from "@tearless/netdoc";
import type { Circuit } from "@tearless/protocol";
import type { ListedRelay } from "../network/network.ts";
import { type HostContext, RetryTimer, take } from "./context.ts";

const UPLOAD_TIME = MINUTE;
/** It outlasts revisions, so a directory that always fails earns a new path only this often. */
const MAX_PAUSE = 10 * MINUTE;
/** Whoever cuts the circuit that watches a directory earns a new path only this often, after the first few. */
const REPEAT_INTERVAL = 30 * SECOND;
const REPEAT_BURST = 4;

export interface Revision {
  /** Each call gives a revision counter that is no lower than the last. */
  document(): Promise<Bytes>;
}

interface Target {
  relay: ListedRelay;
  readonly backoff: RetryTimer;
  holds: Revision | undefined;
  isBusy: boolean;
  /** Whether the last attempt got no answer. A refusal is different: that directory may serve an old descriptor. */
  isUnreachable: boolean;
  /** The circuit of the last upload, where the network has directories watched. */
  watch?: Circuit;
}

/** Whether the directory may have restarted since it took the descriptor. */
function mayBeStale({ watch }: Target): boolean {
  return watch?.isOpen === false;
}

export class DescriptorUploads {
  /** The date at which a directory last took a revision. */
  lastAt: number | undefined;
  readonly #context: HostContext;
  readonly #parallelUploads: Semaphore;
  readonly #ending = new AbortController();
  readonly #repeats = new TokenBucket(1, REPEAT_INTERVAL, REPEAT_BURST);
  #watchTime: number | undefined;
  #targets = new Map<Fingerprint, Target>();
  #revision: Revision | undefined;

  constructor(context: HostContext, semaphore: Semaphore) {
    this.#context = context;
    this.#parallelUploads = semaphore;
  }

  /** One that stays responsible is not sent the same revision again. */
  setDirectories(relays: readonly ListedRelay[], watchTime: number | undefined): void {
    this.#watchTime = watchTime;
    const targets = relays.map((relay): [Fingerprint, Target] => {
      const known = this.#targets.get(relay.fingerprint);
      if (known) known.relay = relay;
      const target = known ?? {
        relay,
        backoff: new RetryTimer(MAX_PAUSE),
        holds: undefined,
        isBusy: false,
        isUnreachable: false,
      };
      return [relay.fingerprint, target];
    });
    this.#targets = new Map(targets);
  }

  heldBy({ fingerprint }: ListedRelay): Revision | undefined {
    return this.#targets.get(fingerprint)?.holds;
  }

  isUnreachable({ fingerprint }: ListedRelay): boolean {
    return !!this.#targets.get(fingerprint)?.isUnreachable;
  }

  maintain(revision: Revision): void {
    this.#revision = revision;
    for (const target of this.#targets.values()) {
      if (target.isBusy || !target.backoff.isOver) continue;
      if (target.holds !== revision || (mayBeStale(target) && take(this.#repeats))) void this.#upload(target);
    }
  }

  close(): void {
    this.#ending.abort(new TorError("circuit-destroyed", "The descriptor is published no more."));
  }

  async #upload(target: Target): Promise<void> {
    const { signal } = this.#ending;
    const error = (): TorError => new TorError("timeout", "A directory did not take the descriptor in time.");
    target.isBusy = true;
    try {
      target.holds = await this.#parallelUploads.run(signal, () =>
        withDeadline({ milliseconds: UPLOAD_TIME, error, signal }, (own) => this.#post(target, own)),
      );
      target.isUnreachable = false;
      target.backoff.reset();
      this.lastAt = this.#context.network.clock();
    } catch (cause) {
      target.isUnreachable = !hasCode(cause, "onion-publish-failed");
      if (target.isUnreachable && mayBeStale(target)) target.holds = undefined;
      target.backoff.fail(cause);
      if (!signal.aborted) this.#context.note(cause);
    }
    target.isBusy = false;
    this.#context.wake();
  }

  async #post(target: Target, signal: AbortSignal): Promise<Revision> {
    const { network, address: site } = this.#context;
    const { circuit } = await network.circuit(
      { side: "service", purpose: "directory", to: target.relay, site },
      signal,
    );
    try {
      const revision = this.#revision as Revision;
      const { status, statusText } = await postDocument(
        circuit,
        "/tor/hs/3/publish",
        await revision.document(),
        signal,
      );
      if (status === 200) {
        if (this.#watchTime) this.#watch(target, circuit, this.#watchTime);
        return revision;
      }
      throw new TorError(
        "onion-publish-failed",
        `A directory refused the descriptor with ${status} ${quote(statusText)}. It may hold a later one, if the key is also in use elsewhere.`,
      );
    } finally {
      if (target.watch !== circuit) circuit.close();
    }
  }

  #watch(target: Target, circuit: Circuit, time: number): void {
    target.watch?.close();
    target.watch = circuit;
    const timer = setTimeout(() => circuit.close(), time + randomBelow(time));
    const stopListening = onAbort(this.#ending.signal, () => circuit.close());
    void circuit.closed.then(() => {
      clearTimeout(timer);
      stopListening();
      this.#context.wake();
    });
  }
}
