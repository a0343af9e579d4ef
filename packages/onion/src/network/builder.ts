/**
 * Builds the circuits of onion clients and services. Each begins with a stem: guard, vanguard, middle. A client's
 * rendezvous point is that middle; every other destination is a fourth hop (proposal 333).
 */

import { abortable, closeOnFailure, SECOND, Semaphore, TorError, withDeadline } from "@tearless/base";
import type { TrackedCircuit } from "@tearless/circuits";
import { decodeScope, type PathRules, parsePath, rulesAt } from "@tearless/circuits";
import type { Directory, Relay } from "@tearless/directory";
import { checkUsableWithin } from "@tearless/directory";
import type { Fingerprint } from "@tearless/netdoc";
import { linkSpecifiersOf, ntorHandshake } from "@tearless/protocol";
import type { OnionContext } from "./hook.ts";
import { type NamedRelay, relayNamed } from "./named-relay.ts";
import { choosePoint, chooseStem, type StemPlan } from "./paths.ts";
import { discard, SpareStems } from "./stems.ts";
import { Vanguards } from "./vanguards.ts";

/** Stems that are built at once. */
const MAX_BUILDS = 8;
/** For a turn and a stem together. */
const STEM_TIME = 120 * SECOND;
/** The least that a fourth hop is given. It may need a new link, and no other relay can take its place. */
const MIN_EXTENSION_TIME = 15 * SECOND;

export interface OnionCircuitRequest {
  readonly side: "client" | "service";
  readonly purpose: "directory" | "introduction" | "rendezvous";
  /** Without it the network picks one that fits: a client's rendezvous point, or a service's introduction point. */
  readonly to?: NamedRelay | undefined;
  /** Not to be picked as the last hop. */
  readonly avoid?: readonly Fingerprint[] | undefined;
  /** The call's scope, which may hold path constraints. */
  readonly scope?: string | undefined;
  /** The onion address, for the reports that the user gets. It is sent nowhere. */
  readonly site: string;
  /** A network may call it when only the hop to `to` is left to build. */
  readonly onLastHop?: (() => void) | undefined;
}

/** Whether `exclude` rules it out of every position. What is asked of middles or exits alone does not bind it. */
function isExcluded({ fingerprint }: Relay, rules: PathRules): boolean {
  return (["guard", "middle", "exit"] as const).every((position) =>
    rulesAt(rules, position).some(({ exclude }) => exclude.has(fingerprint)),
  );
}

export class OnionCircuits {
  readonly #context: OnionContext;
  readonly #vanguards: Vanguards;
  readonly #spares: SpareStems;
  readonly #turns = new Semaphore(MAX_BUILDS);

  constructor(context: OnionContext) {
    this.#context = context;
    this.#vanguards = new Vanguards(context.storage, context.clock);
    this.#spares = new SpareStems(
      () => this.#buildStem({ next: undefined, notLast: [] }, context.rules, context.signal),
      context.clock,
    );
  }

  /** The caller closes it. */
  async open(request: OnionCircuitRequest, signal: AbortSignal): Promise<TrackedCircuit> {
    const { keeper, links, testing, rules: own } = this.#context;
    const { side, purpose, to, avoid = [] } = request;
    const { path } = decodeScope(request.scope);
    const rules = path === undefined ? own : parsePath(path, own);
    const directory = await keeper.current(signal);
    links.closeDead();

    checkUsableWithin(directory, { middle: rulesAt(rules, "middle") });

    let last: Relay | undefined;
    if (to) last = relayNamed(to, directory, testing);
    else if (side === "service" && purpose === "introduction")
      last = choosePoint({ directory, testing, rules }, "HSIntro", avoid);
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

  /** Closes the spares. The vanguards stay, as the guards do. */
  newIdentity(): void {
    this.#spares.clear();
  }

  async #stem(plan: Omit<StemPlan, "layer2">, rules: PathRules, signal: AbortSignal): Promise<TrackedCircuit> {
    const fits = ({ path, last }: TrackedCircuit): boolean =>
      !plan.notLast.includes(last.fingerprint) && path.slice(1).every(({ fingerprint }) => fingerprint !== plan.next);
    const error = (): TorError => new TorError("timeout", "No circuit for an onion service could be built in time.");
    return withDeadline({ milliseconds: STEM_TIME, error, signal }, async (own) => {
      if (rules !== this.#context.rules) return this.#buildStem(plan, rules, own);
      const stem = this.#spares.take(fits, own).then((spare) => spare ?? this.#buildStem(plan, rules, own));
      // A moment later, so that this circuit's cells do not wait behind those handshakes.
      setTimeout(() => this.#spares.fill());
      return stem;
    });
  }

  async #buildStem(plan: Omit<StemPlan, "layer2">, rules: PathRules, signal: AbortSignal): Promise<TrackedCircuit> {
    const { keeper, build } = this.#context;
    const building = this.#turns.run(signal, async () => {
      const directory = await keeper.current(signal);
      const isOn = directory.parameter("vanguards-lite-enabled", 1, 0, 1);
      const layer2 = isOn ? await this.#vanguards.layer2(directory) : undefined;
      signal.throwIfAborted();
      return build({ rules, pick: (context, guard) => chooseStem(context, guard, { ...plan, layer2 }) });
    });
    return abortable(building, signal).catch((error: unknown) => {
      discard(building);
      throw error;
    });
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
    const { timeout, abandon } = this.#context.timeout.limits(parameter);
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
