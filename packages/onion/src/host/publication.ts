/** One time period's descriptor: when it gets a new edition, and whether clients can use it. */

import { type Bytes, HOUR, SECOND, type Semaphore, TokenBucket } from "@tearless/base";
import { randomBelow } from "@tearless/crypto";
import type { Period } from "@tearless/netdoc/onion";
import type { ListedRelay, NetworkView } from "../network/network.ts";
import { type HostContext, take } from "./context.ts";
import type { DescriptorWriter } from "./descriptor.ts";
import type { IntroductionPoint } from "./introduction-point.ts";
import { DESCRIPTOR_LIFETIME, PointSet } from "./point-set.ts";
import { type Edition, Uploads } from "./uploads.ts";

/** How long a change waits for the points that are still missing, so that one edition has them all. */
const SETTLING_TIME = 5 * SECOND;
/** Each edition costs a path to every directory, and whoever cuts circuits can cause one. */
const EDITION_INTERVAL = 60 * SECOND;
const EDITION_BURST = 4;

class PointsEdition implements Edition {
  readonly points: readonly IntroductionPoint[];
  readonly madeAt: number;
  /** rend-spec, section 2.2.2. */
  readonly renewAt: number;
  readonly document: () => Promise<Bytes>;

  constructor(points: readonly IntroductionPoint[], now: number, writer: DescriptorWriter) {
    this.points = points;
    this.madeAt = now;
    this.renewAt = now + HOUR + randomBelow(HOUR);
    this.document = () => writer.write(points);
  }
}

export class Publication {
  readonly points: PointSet;
  readonly #context: HostContext;
  readonly #writer: DescriptorWriter;
  readonly #uploads: Uploads;
  readonly #editions = new TokenBucket(1, EDITION_INTERVAL, EDITION_BURST);
  #view: NetworkView | undefined;
  /** The directories that clients ask. */
  #asked: readonly ListedRelay[] = [];
  #edition: PointsEdition | undefined;
  #changedAt: number | undefined;

  constructor(context: HostContext, writer: DescriptorWriter, turns: Semaphore) {
    this.#context = context;
    this.#writer = writer;
    this.#uploads = new Uploads(context, turns);
    this.points = new PointSet(context, writer);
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
    this.points.maintain(view, hasSlept);
    const { named } = this.points;
    // With no point that works an upload would help nobody, and most likely the network is out of reach.
    if (!named.some(({ isWorking }) => isWorking)) return;
    if (this.#needsEdition(named) && take(this.#editions)) {
      this.#edition = new PointsEdition(named, this.#context.network.clock(), this.#writer);
      this.#changedAt = undefined;
    }
    if (this.#edition) this.#uploads.maintain(this.#edition);
  }

  /** Its period is over. The points stay for as long as a directory may still hand the descriptor out. */
  windDown(): void {
    this.#uploads.close();
    this.points.windDown((this.#uploads.lastAt ?? Number.NEGATIVE_INFINITY) + DESCRIPTOR_LIFETIME);
  }

  close(): void {
    this.#uploads.close();
    this.points.close();
  }

  #serves(relay: ListedRelay): boolean {
    const held = this.#uploads.heldBy(relay);
    return (
      held instanceof PointsEdition &&
      this.#context.network.clock() < held.madeAt + DESCRIPTOR_LIFETIME &&
      held.points.some(({ isWorking }) => isWorking)
    );
  }

  #needsEdition(named: readonly IntroductionPoint[]): boolean {
    const edition = this.#edition;
    if (edition && named.length === edition.points.length && named.every((point) => edition.points.includes(point))) {
      const now = this.#context.network.clock();
      return now >= edition.renewAt || now < edition.madeAt - HOUR;
    }
    this.#changedAt ??= performance.now();
    return this.points.isFull || performance.now() - this.#changedAt >= SETTLING_TIME;
  }
}
