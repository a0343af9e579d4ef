/** One time period's descriptor: when it gets a new revision, and whether clients can use it. */

import { type Bytes, HOUR, SECOND, type Semaphore, TokenBucket } from "@tearless/base";
import { randomBelow } from "@tearless/crypto";
import type { Period } from "@tearless/netdoc/onion";
import type { ListedRelay, NetworkView } from "../network/network.ts";
import { type HostContext, take } from "./context.ts";
import type { DescriptorWriter } from "./descriptor.ts";
import type { IntroductionPoint } from "./introduction-point.ts";
import { DESCRIPTOR_LIFETIME, IntroductionPointSet } from "./introduction-point-set.ts";
import { DescriptorUploads, type Revision } from "./uploads.ts";

/** How long a change waits for the points that are still missing, so that one revision has them all. */
const SETTLING_TIME = 5 * SECOND;
/** Each revision costs a path to every directory, and whoever cuts circuits can cause one. */
const REVISION_INTERVAL = 60 * SECOND;
const REVISION_BURST = 4;

class DescriptorRevision implements Revision {
  readonly introductionPoints: readonly IntroductionPoint[];
  readonly madeAt: number;
  /** rend-spec, section 2.2.2. */
  readonly renewAt: number;
  readonly document: () => Promise<Bytes>;

  constructor(introductionPoints: readonly IntroductionPoint[], now: number, writer: DescriptorWriter) {
    this.introductionPoints = introductionPoints;
    this.madeAt = now;
    this.renewAt = now + HOUR + randomBelow(HOUR);
    this.document = () => writer.write(introductionPoints);
  }
}

export class Publication {
  readonly introductionPoints: IntroductionPointSet;
  readonly #context: HostContext;
  readonly #writer: DescriptorWriter;
  readonly #uploads: DescriptorUploads;
  readonly #revisions = new TokenBucket(1, REVISION_INTERVAL, REVISION_BURST);
  #view: NetworkView | undefined;
  /** The directories that clients ask. */
  #asked: readonly ListedRelay[] = [];
  #revision: DescriptorRevision | undefined;
  #changedAt: number | undefined;

  constructor(context: HostContext, writer: DescriptorWriter, semaphore: Semaphore) {
    this.#context = context;
    this.#writer = writer;
    this.#uploads = new DescriptorUploads(context, semaphore);
    this.introductionPoints = new IntroductionPointSet(context, writer);
  }

  /** Whether some directory that clients ask has a descriptor that leads to the service. */
  get isReachable(): boolean {
    return this.#asked.some((relay) => this.#serves(relay));
  }

  /** Whether all of them have, but for those that do not answer. */
  get isSettled(): boolean {
    return this.isReachable && this.#asked.every((relay) => this.#serves(relay) || this.#uploads.isUnreachable(relay));
  }

  maintain(view: NetworkView, period: Period, hasSlept: boolean): void {
    if (view !== this.#view) {
      this.#view = view;
      this.#uploads.setDirectories(view.directories(period, this.#writer.blindedKey, "store"), view.watchTime);
      this.#asked = view.directories(period, this.#writer.blindedKey, "fetch");
    }
    this.introductionPoints.maintain(view, hasSlept);
    const { named } = this.introductionPoints;
    // With no point that works an upload would help nobody, and most likely the network is out of reach.
    if (!named.some(({ isWorking }) => isWorking)) return;
    if (this.#needsRevision(named) && take(this.#revisions)) {
      this.#revision = new DescriptorRevision(named, this.#context.network.clock(), this.#writer);
      this.#changedAt = undefined;
    }
    if (this.#revision) this.#uploads.maintain(this.#revision);
  }

  /** Its period is over. The points stay for as long as a directory may still hand the descriptor out. */
  windDown(): void {
    this.#uploads.close();
    this.introductionPoints.windDown((this.#uploads.lastAt ?? Number.NEGATIVE_INFINITY) + DESCRIPTOR_LIFETIME);
  }

  close(): void {
    this.#uploads.close();
    this.introductionPoints.close();
  }

  #serves(relay: ListedRelay): boolean {
    const held = this.#uploads.heldBy(relay);
    return (
      held instanceof DescriptorRevision &&
      this.#context.network.clock() < held.madeAt + DESCRIPTOR_LIFETIME &&
      held.introductionPoints.some(({ isWorking }) => isWorking)
    );
  }

  #needsRevision(named: readonly IntroductionPoint[]): boolean {
    const revision = this.#revision;
    if (
      revision &&
      named.length === revision.introductionPoints.length &&
      named.every((introductionPoint) => revision.introductionPoints.includes(introductionPoint))
    ) {
      const now = this.#context.network.clock();
      return now >= revision.renewAt || now < revision.madeAt - HOUR;
    }
    this.#changedAt ??= performance.now();
    return this.introductionPoints.isFull || performance.now() - this.#changedAt >= SETTLING_TIME;
  }
}
