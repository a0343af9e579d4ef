/** An onion service, from its start to its end. One round of upkeep, each second and after each event, drives it all. */

import {
  abortable,
  deferred,
  MINUTE,
  messageOf,
  onAbort,
  SECOND,
  Semaphore,
  TorError,
  withDeadline,
} from "@tearless/base";
import type { Period } from "@tearless/netdoc/onion";
import { offeredIncrement } from "@tearless/protocol/onion";
import type { NetworkView, OnionNetwork } from "../network/network.ts";
import { type HostContext, RetryTimer } from "./context.ts";
import { checkClients, DescriptorWriter } from "./descriptor.ts";
import { type IntroductionPointSet, introductionBudget } from "./introduction-point-set.ts";
import { checkOptions, type HostedService, type HostOptions, type HostStatus } from "./options.ts";
import { Publication } from "./publication.ts";
import { ServiceRendezvous } from "./rendezvous.ts";
import { RendezvousCircuits } from "./rendezvous-circuits.ts";

const START_TIME = 3 * MINUTE;
/** Once it is reachable, how long the start waits for slow directories, and for the other descriptor. */
const STRAGGLER_TIME = 10 * SECOND;
const ROUND = SECOND;
/** A gap this long between two rounds means that the device slept, or the tab was frozen. */
const SLEEP = 30 * SECOND;
const MAX_UPLOADS = 8;
/** Descriptors of past periods whose points are kept. */
const MAX_FORMER = 2;

class ServiceHost {
  readonly address: string;
  readonly started = deferred();
  lastFailure: unknown;
  readonly #options: HostOptions;
  readonly #context: HostContext;
  readonly #ending = new AbortController();
  readonly #circuits: RendezvousCircuits;
  readonly #rendezvous: ServiceRendezvous;
  readonly #uploadSemaphore = new Semaphore(MAX_UPLOADS);
  readonly #viewBackoff = new RetryTimer(MINUTE);
  readonly #cleanups: (() => void)[] = [];
  readonly #publications = new Map<string, Publication>();
  #former: IntroductionPointSet[] = [];
  #view: NetworkView;
  #isViewDue = false;
  #isFetchingView = false;
  #isWaking = false;
  #lastRoundAt: number;
  #reachableSince: number | undefined;
  #status: HostStatus = { reachable: false, introductionPoints: 0 };

  constructor(network: OnionNetwork, options: HostOptions, limits: HostContext["limits"], view: NetworkView) {
    this.address = options.identity.address;
    this.#options = options;
    this.#view = view;
    this.#lastRoundAt = network.clock();
    this.#context = {
      network,
      limits,
      address: this.address,
      introductionBudget: introductionBudget(limits.introductionPoints),
      wake: () => this.#wake(),
      note: (error) => {
        this.lastFailure = error;
      },
      onIntroduction: (introduction, increment) =>
        this.#rendezvous.admit(introduction, increment, this.#view.parameter),
    };
    this.#circuits = new RendezvousCircuits(options, limits);
    this.#rendezvous = new ServiceRendezvous(this.#context, this.#circuits);
    const timer = setInterval(() => this.#wake(), ROUND);
    const onChange = (): void => {
      this.#isViewDue = true;
      this.#wake();
    };
    this.#cleanups.push(() => clearInterval(timer), network.onChange(onChange));
    this.#cleanups.push(onAbort(network.signal, (reason) => this.close(reason)));
    // Also for a change that came while the first view was on its way here.
    onChange();
  }

  close(reason: unknown = new TorError("connection-closed", "The onion service was closed.")): void {
    this.#ending.abort(reason);
    this.started.reject(reason);
    for (const cleanup of this.#cleanups.splice(0)) cleanup();
    for (const part of [...this.#publications.values(), ...this.#former]) part.close();
    this.#rendezvous.close(reason);
    this.#circuits.close(reason);
  }

  #wake(): void {
    if (this.#isWaking) return;
    this.#isWaking = true;
    queueMicrotask(() => {
      this.#isWaking = false;
      try {
        if (!this.#ending.signal.aborted) this.#round();
      } catch (error) {
        this.lastFailure = error;
      }
    });
  }

  #round(): void {
    const now = this.#context.network.clock();
    const hasSlept = Math.abs(now - this.#lastRoundAt) >= SLEEP;
    this.#lastRoundAt = now;
    this.#circuits.maintain();
    const view = this.#view;
    if (this.#isViewDue || hasSlept || now > view.validUntil) void this.#fetchView();

    const increment = offeredIncrement(view.parameter);
    const nameOf = ({ number, length }: Period): string => `${number} ${length} ${increment}`;
    const { fetch, store } = view.periods;
    // The one that clients look for now goes first.
    const periods = new Map([fetch, ...store].map((period) => [nameOf(period), period]));
    for (const [name, publication] of this.#publications) {
      if (periods.has(name)) continue;
      this.#publications.delete(name);
      publication.windDown();
      this.#former.push(publication.introductionPoints);
    }
    for (const [name, period] of periods) {
      const publication = this.#publications.get(name) ?? this.#publish(period, increment);
      this.#publications.set(name, publication);
      publication.maintain(view, period, hasSlept);
    }
    for (const introductionPoints of this.#former.splice(0, Math.max(0, this.#former.length - MAX_FORMER)))
      introductionPoints.close();
    for (const introductionPoints of this.#former) introductionPoints.maintain(view, hasSlept);
    this.#former = this.#former.filter(({ isEmpty }) => !isEmpty);
    this.#report(!!this.#publications.get(nameOf(fetch))?.isReachable);
  }

  #publish(period: Period, increment: number | undefined): Publication {
    const writer = new DescriptorWriter(this.#options, period, increment, this.#context.network.clock);
    return new Publication(this.#context, writer, this.#uploadSemaphore);
  }

  /** Until it comes the last view serves: clients may be just as far behind. */
  async #fetchView(): Promise<void> {
    if (this.#isFetchingView || !this.#viewBackoff.isOver) return;
    this.#isFetchingView = true;
    this.#isViewDue = false;
    try {
      const view = await this.#context.network.view(this.#ending.signal);
      if (view !== this.#view) this.#wake();
      this.#view = view;
      this.#viewBackoff.reset();
    } catch (error) {
      this.#isViewDue = true;
      this.#viewBackoff.fail(error);
    }
    this.#isFetchingView = false;
  }

  #report(reachable: boolean): void {
    const publications = [...this.#publications.values()];
    this.#reachableSince = reachable ? (this.#reachableSince ?? performance.now()) : undefined;
    const hasWaited = this.#reachableSince !== undefined && performance.now() - this.#reachableSince >= STRAGGLER_TIME;
    if (hasWaited || publications.every(({ isSettled }) => isSettled)) this.started.resolve();

    const sets = [...publications.map(({ introductionPoints }) => introductionPoints), ...this.#former];
    const introductionPoints = sets.reduce((sum, { working }) => sum + working.length, 0);
    if (reachable === this.#status.reachable && introductionPoints === this.#status.introductionPoints) return;
    this.#status = { reachable, introductionPoints };
    this.#options.onStatus?.(this.#status);
  }
}

/** Resolves once a client could reach the service. `signal` gives up the start, and means nothing after it. */
export async function hostService(
  network: OnionNetwork,
  options: HostOptions,
  signal: AbortSignal,
): Promise<HostedService> {
  const limits = checkOptions(options);
  await checkClients(options);
  const view = await network.view(signal);
  signal.throwIfAborted();
  const service = new ServiceHost(network, options, limits, view);
  const error = (): TorError => {
    const cause = service.lastFailure;
    const last =
      cause === undefined ? "No relay answered. Check the connection." : `The last failure: ${messageOf(cause)}`;
    return new TorError(
      "onion-publish-failed",
      `The onion service was not reachable after ${START_TIME / MINUTE} minutes. ${last}`,
      { cause },
    );
  };
  try {
    await withDeadline({ milliseconds: START_TIME, error, signal }, (own) => abortable(service.started.promise, own));
  } catch (cause) {
    service.close(cause);
    throw cause;
  }
  return { address: service.address, close: async () => service.close() };
}
