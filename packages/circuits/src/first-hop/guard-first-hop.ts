/** Circuits that start at a guard: the usual first hop. */

import type { TorError } from "@tearless/base";
import { type Directory, fallbacksOf, type OpenCircuit, type Relay } from "@tearless/directory";
import type { Network, RouterStatus } from "@tearless/netdoc";
import { type Circuit, chooseHandshake } from "@tearless/protocol";
import type { LinkManager } from "../links/links.ts";
import { isReachable, noPath, type PathContext, pathFrom } from "../path/choose.ts";
import { type Rule, rulesAt } from "../path/constraints.ts";
import type { FirstHop, ReachedCircuit, StartedCircuit } from "./first-hop.ts";
import type { GuardManager } from "./guard-manager.ts";

export interface GuardChoice {
  readonly guards: GuardManager;
  readonly network: Network;
  /** The client's own constraints on the guard. */
  readonly guardRules: readonly Rule[];
}

/** Calls `reach` for one guard after another, each with a path that suits it. */
export function startAtGuard(
  guards: GuardManager,
  context: PathContext,
  length: number,
  reach: (guard: Relay) => Promise<ReachedCircuit>,
): Promise<StartedCircuit> {
  const { directory } = context;
  let unsuited: TorError | undefined;
  const plan = (status: RouterStatus): StartedCircuit["path"] | undefined => {
    const path = pathFrom(context, status, length);
    if (Array.isArray(path)) return path;
    unsuited = path;
    return undefined;
  };
  const noneSuits = (): TorError => unsuited ?? noPath(context, "guard", false);
  const rules = rulesAt(context.rules, "guard");
  return guards.use({ directory, purpose: "traffic", rules, plan, noneSuits }, async (path) => {
    const reached = await reach(path[0]);
    const confirm = () => guards.confirm(directory, path[0].fingerprint, rules);
    return { ...reached, path, confirm, close: () => reached.circuit.close() };
  });
}

/** Calls `reach` for one directory guard after another. */
export function reachDirectoryGuard(
  { guards, network: { testing }, guardRules: rules }: GuardChoice,
  directory: Directory,
  reach: (guard: RouterStatus) => Promise<Circuit>,
): Promise<Circuit> {
  const noneSuits = (): TorError => noPath({ directory, testing, rules: { guard: rules } }, "guard", false);
  const plan = (status: RouterStatus): RouterStatus | undefined =>
    isReachable(status, testing) ? (directory.describe(status) ?? status) : undefined;
  return guards.use({ directory, purpose: "directory", rules, plan, noneSuits }, reach);
}

export class GuardFirstHop implements FirstHop {
  readonly #links: LinkManager;
  readonly #choice: GuardChoice;

  constructor({ links, ...choice }: GuardChoice & { readonly links: LinkManager }) {
    this.#links = links;
    this.#choice = choice;
  }

  async start(context: PathContext, length: number): Promise<StartedCircuit> {
    const { parameter } = context.directory;
    const started = await startAtGuard(this.#choice.guards, context, length, (guard) =>
      this.#links.createCircuit(guard, () => chooseHandshake(guard, parameter)),
    );
    this.#links.pad(started.circuit.link, parameter);
    return started;
  }

  bootstrapRelays(): OpenCircuit[] {
    return fallbacksOf(this.#choice.network).map((server) => () => this.#links.directoryCircuit(server));
  }

  directoryCircuit(directory: Directory): Promise<Circuit> {
    return reachDirectoryGuard(this.#choice, directory, (guard) => this.#links.directoryCircuit(guard));
  }

  closeDeadLinks(): void {
    this.#links.closeDead();
  }
}
