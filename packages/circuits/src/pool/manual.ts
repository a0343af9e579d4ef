/** Circuits that the caller builds, changes and destroys itself. */

import { TorError } from "@tearless/base";
import { type Directory, isEligible } from "@tearless/directory";
import { chooseRelay } from "../path/choose.ts";
import {
  checkUsableWithin,
  obeys,
  type PathConstraints,
  type PathRules,
  parsePath,
  parseRule,
  rulesAt,
} from "../path/constraints.ts";
import type { TrackedCircuit } from "../tunnel/tracked-circuit.ts";
import type { CircuitInfo } from "../tunnel/tunnel.ts";
import type { CircuitBuilder, PathRequest } from "./builder.ts";
import type { TunnelSource } from "./pool.ts";

const MAX_CIRCUITS = 256;
/** Seven extensions are all that RELAY_EARLY is sure to allow. */
const MAX_HOPS = 8;

/** The caller's values in it are unchecked. */
export type CircuitCommand =
  | { readonly action: "build"; readonly hops: unknown; readonly path: unknown }
  | { readonly action: "extend"; readonly id: number; readonly relay: unknown }
  | { readonly action: "truncate"; readonly id: number; readonly hops: unknown }
  | { readonly action: "destroy"; readonly id: number };

export interface ManualOptions {
  readonly builder: CircuitBuilder;
  /** The client's own constraints, which hold here too. */
  readonly rules: PathRules;
  readonly testing: boolean;
  directory(): Promise<Directory>;
  build(request: PathRequest): Promise<TrackedCircuit>;
}

function checkHops(hops: unknown, max: number): number {
  if (Number.isInteger(hops) && Number(hops) >= 1 && Number(hops) <= max) return Number(hops);
  throw new TorError("bad-argument", `The number of hops must be a whole number from 1 to ${max}.`);
}

interface Owned {
  readonly circuit: TrackedCircuit;
  /** What holds for every later hop: the client's constraints, and what this circuit's own exclude everywhere. */
  readonly rules: PathRules;
}

export class ManualCircuits {
  readonly #options: ManualOptions;
  readonly #circuits = new Map<number, Owned>();
  #building = 0;

  constructor(options: ManualOptions) {
    this.#options = options;
  }

  async run(command: CircuitCommand): Promise<CircuitInfo> {
    if (command.action === "build") return (await this.#build(command.hops, command.path)).info();
    const { circuit, rules } = this.#get(command.id, command.action === "destroy");
    if (command.action === "destroy") circuit.circuit.close();
    else if (command.action === "truncate") await circuit.truncate(checkHops(command.hops, circuit.path.length));
    else await this.#extend(circuit, rules, command.relay);
    return circuit.info();
  }

  source(id: number): TunnelSource {
    return { hasOthers: false, use: async (_need, _signal, use) => use(checkExit(this.#get(id))) };
  }

  retireAll(): void {
    for (const { circuit } of this.#circuits.values()) circuit.retire();
  }

  #get(id: number, mayBeRetired = false): Owned {
    const owned = this.#circuits.get(id);
    if (owned && (mayBeRetired || !owned.circuit.isRetired)) return owned;
    throw new TorError("circuit-destroyed", `Circuit ${id} has been closed. Build a new one.`);
  }

  async #build(hops: unknown = 3, path: unknown): Promise<TrackedCircuit> {
    const length = checkHops(hops, MAX_HOPS);
    const rules = parsePath(path, this.#options.rules);
    const { middle, exit, exclude } = (path ?? {}) as PathConstraints;
    if ((middle && length < 2) || (exit && length < 3)) {
      const position = exit ? "exit" : "middle";
      throw new TorError("bad-argument", `So short a circuit has no ${position}. Give that constraint to extend().`);
    }
    const port = rulesAt(rules, "exit").findLast((rule) => rule.port)?.port ?? 443;
    if (this.#circuits.size + this.#building >= MAX_CIRCUITS) {
      throw new TorError("too-large", `${MAX_CIRCUITS} circuits are open. Destroy those that are no longer needed.`);
    }
    this.#building++;
    // A shorter circuit is only the beginning of a path, so it does not end at an exit.
    const circuit = await this.#options
      .build({ length, rules, target: length >= 3 ? { port, ipv6: false } : undefined })
      .finally(() => this.#building--);
    this.#circuits.set(circuit.id, { circuit, rules: parsePath({ exclude }, this.#options.rules) });
    void circuit.circuit.closed.then(() => this.#circuits.delete(circuit.id));
    return circuit;
  }

  async #extend(circuit: TrackedCircuit, rules: PathRules, constraint: unknown): Promise<void> {
    const { builder, testing } = this.#options;
    const rule = parseRule(constraint, "the relay", true);
    checkHops(circuit.path.length + 1, MAX_HOPS);
    const position = rule.port === undefined ? "middle" : "exit";
    const directory = await this.#options.directory();
    const target = rule.port === undefined ? undefined : { port: rule.port, ipv6: false };
    const context = { directory, testing, target, rules: { [position]: [...rulesAt(rules, position), rule] } };
    checkUsableWithin(directory, context.rules);
    await builder.extend(circuit, chooseRelay(context, position, circuit.path), directory);
  }
}

/** Extending and truncating put relays in positions that they were not chosen for. */
function checkExit({ circuit, rules }: Owned): TrackedCircuit {
  const { path, last, id } = circuit;
  const isExit = path.length > 1 && isEligible(last, "exit") && obeys(last, rulesAt(rules, "exit"));
  if (isExit && path.slice(1, -1).every((relay) => obeys(relay, rulesAt(rules, "middle")))) return circuit;
  const problem = isExit ? "a middle relay that the client's constraints forbid" : "a last hop that may not be an exit";
  throw new TorError("no-path", `Circuit ${id} has ${problem}. Extend or truncate it first.`);
}
