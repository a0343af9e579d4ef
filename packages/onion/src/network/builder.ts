/**
 * Builds the circuits of onion clients and services. Each begins with a stem: guard, vanguard, middle. A client's
 * rendezvous point is that middle; every other destination is a fourth hop (proposal 333).
 */

import { abortable, type Clock, closeOnFailure, SECOND, Semaphore, TorError, withDeadline } from "@tearless/base";
import {
  type CircuitManager,
  checkUsableWithin,
  discard,
  type PathRules,
  PreemptiveCircuits,
  rulesAt,
  type TrackedCircuit,
} from "@tearless/circuits";
import type { Directory, DirectoryManager, NetworkStorage, Relay } from "@tearless/directory";
import { linkSpecifiersOf, ntorHandshake } from "@tearless/protocol";
import { type NamedRelay, relayNamed } from "./named-relay.ts";
import type { OnionCircuitRequest } from "./network.ts";
import { chooseForRole, chooseStem, type StemPlan } from "./paths.ts";
import { Vanguards } from "./vanguards.ts";

/** Stems that are built at once. */
const MAX_BUILDS = 8;
/** A first visit takes three: to a directory, an introduction point and a rendezvous point. */
const PREEMPTIVE_STEMS = 3;
/** For the wait for a permit and the stem together. */
const STEM_TIME = 120 * SECOND;
/** The least that a fourth hop is given. It may need a new link, and no other relay can take its place. */
const MIN_EXTENSION_TIME = 15 * SECOND;

/** Whether `exclude` rules it out of every position. What is asked of middles or exits alone does not bind it. */
function isExcluded({ fingerprint }: Relay, rules: PathRules): boolean {
  return (["guard", "middle", "exit"] as const).every((position) =>
    rulesAt(rules, position).some(({ exclude }) => exclude.has(fingerprint)),
  );
}

function builtOrDiscarded(building: Promise<TrackedCircuit>, signal: AbortSignal): Promise<TrackedCircuit> {
  return abortable(building, signal).catch((error: unknown) => {
    discard(building);
    throw error;
  });
}

export interface OnionCircuitBuilderOptions {
  readonly circuits: CircuitManager;
  readonly directories: DirectoryManager;
  /** For the vanguards. */
  readonly storage: NetworkStorage;
  readonly testing: boolean;
  readonly clock: Clock;
  /** Aborts when the client closes. */
  readonly signal: AbortSignal;
}

export class OnionCircuitBuilder {
  readonly #options: OnionCircuitBuilderOptions;
  readonly #vanguards: Vanguards;
  /** Stems, once onion services are in use. */
  readonly #preemptive: PreemptiveCircuits<TrackedCircuit>;
  readonly #builds = new Semaphore(MAX_BUILDS);

  constructor(options: OnionCircuitBuilderOptions) {
    const { circuits, storage, clock, signal } = options;
    this.#options = options;
    this.#vanguards = new Vanguards(storage, clock);
    this.#preemptive = new PreemptiveCircuits(
      () => this.#buildStem({ next: undefined, notLast: [] }, circuits.rules, signal),
      clock,
    );
  }

  /** The caller closes it. */
  async open(request: OnionCircuitRequest, signal: AbortSignal): Promise<TrackedCircuit> {
    const { circuits, directories, testing } = this.#options;
    const { side, purpose, to, avoid = [] } = request;
    const rules = circuits.rulesFor(request.isolationKey) ?? circuits.rules;
    const directory = await directories.current(signal);
    circuits.closeDeadLinks();

    checkUsableWithin(directory, { middle: rulesAt(rules, "middle") });

    let last: Relay | undefined;
    if (to) last = relayNamed(to, directory, testing);
    else if (side === "service" && purpose === "introduction")
      last = chooseForRole({ directory, testing, rules }, "HSIntro", avoid);
    else if (side !== "client" || purpose !== "rendezvous") {
      throw new TorError("bad-argument", `A ${side}'s ${purpose} circuit needs a relay to go to.`);
    }
    if (last && isExcluded(last, rules)) {
      throw new TorError(
        "no-path",
        `The ${purpose} relay ${last.fingerprint} is excluded. Loosen the path constraints.`,
      );
    }

    const stem = await this.#stem({ next: last?.fingerprint, notLast: last ? [] : avoid }, rules, signal);
    await closeOnFailure(stem.circuit, signal, async () => {
      stem.assignTo(request.site);
      request.onLastHop?.();
      if (last) await this.#extend(stem, last, to?.specifiers ?? linkSpecifiersOf(last), directory, signal);
    });
    return stem;
  }

  /** Closes the preemptive stems. The vanguards stay, as the guards do. */
  newIdentity(): void {
    this.#preemptive.clear();
  }

  async #stem(plan: Omit<StemPlan, "layer2">, rules: PathRules, signal: AbortSignal): Promise<TrackedCircuit> {
    const fits = ({ path, last }: TrackedCircuit): boolean =>
      !plan.notLast.includes(last.fingerprint) && path.slice(1).every(({ fingerprint }) => fingerprint !== plan.next);
    const error = (): TorError => new TorError("timeout", "No circuit for an onion service could be built in time.");
    return withDeadline({ milliseconds: STEM_TIME, error, signal }, async (own) => {
      if (rules !== this.#options.circuits.rules) return this.#buildStem(plan, rules, own);
      const stem = this.#takePreemptive(fits, own).then((ready) => ready ?? this.#buildStem(plan, rules, own));
      // A moment later, so that this circuit's cells do not wait behind those handshakes.
      setTimeout(() => {
        while (this.#preemptive.size < PREEMPTIVE_STEMS) this.#preemptive.add();
      });
      return stem;
    });
  }

  /** One that is built and fits, or else one that is on its way, if that turns out to fit. */
  async #takePreemptive(
    fits: (stem: TrackedCircuit) => boolean,
    signal: AbortSignal,
  ): Promise<TrackedCircuit | undefined> {
    const usable = this.#preemptive.usable();
    const chosen = usable.find(({ built }) => built && fits(built)) ?? usable.find(({ built }) => !built);
    if (!chosen) return undefined;
    const stem = await builtOrDiscarded(this.#preemptive.take(chosen), signal);
    if (!stem.isRetired && fits(stem)) return stem;
    if (this.#preemptive.size < PREEMPTIVE_STEMS && !stem.isRetired) this.#preemptive.putBack(chosen);
    else stem.retire();
    return undefined;
  }

  async #buildStem(plan: Omit<StemPlan, "layer2">, rules: PathRules, signal: AbortSignal): Promise<TrackedCircuit> {
    const { directories, circuits } = this.#options;
    const building = this.#builds.run(signal, async () => {
      const directory = await directories.current(signal);
      const isOn = directory.parameter("vanguards-lite-enabled", 1, 0, 1);
      const layer2 = isOn ? await this.#vanguards.layer2(directory) : undefined;
      signal.throwIfAborted();
      return circuits.build({ rules, pick: (context, guard) => chooseStem(context, guard, { ...plan, layer2 }) });
    });
    return builtOrDiscarded(building, signal);
  }

  /** With ntor, as in C tor: a newer handshake would show whether our directory lists the relay. */
  async #extend(
    stem: TrackedCircuit,
    relay: Relay,
    specifiers: NamedRelay["specifiers"],
    directory: Directory,
    signal: AbortSignal,
  ): Promise<void> {
    const { parameter } = directory;
    const { timeout, abandon } = this.#options.circuits.buildLimits(parameter);
    // The fourth hop takes four round trips of one hop; the limits are for three hops, which take six.
    const milliseconds = Math.min(STEM_TIME, Math.max(MIN_EXTENSION_TIME, ((timeout ?? abandon) * 4) / 6));
    const error = (): TorError =>
      new TorError(
        "timeout",
        `Relay ${relay.fingerprint} was not reached within ${Math.ceil(milliseconds / SECOND)} s.`,
      );
    const handshake = await ntorHandshake(relay, parameter);
    await withDeadline({ milliseconds, error, signal }, (own) => stem.extend(relay, handshake, own, specifiers));
  }
}
