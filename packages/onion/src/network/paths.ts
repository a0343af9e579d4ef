/**
 * Chooses the relays of onion circuits. As in C tor, families and subnets do not count here: with so few second hops,
 * the relays that a path avoids would tell which guard it has.
 */

import { TorError } from "@tearless/base";
import { noPath, obeys, type PathContext, rulesAt } from "@tearless/circuits";
import { shuffled } from "@tearless/crypto";
import { draw, isEligible, type Relay, weightedRelays } from "@tearless/directory";
import type { Fingerprint, RouterStatus } from "@tearless/netdoc";

/** The version of each role that version 3 services need (tor-spec, "Subprotocol versioning"). */
const ROLE_VERSIONS = { HSRend: 2, HSIntro: 4 } as const;

function fits({ directory, rules }: PathContext, status: RouterStatus, not: readonly Fingerprint[]): boolean {
  return (
    !not.includes(status.fingerprint) &&
    status.protocols.has("Relay", 2) &&
    obeys(status, rulesAt(rules, "middle")) &&
    !!directory.describe(status)
  );
}

/** A relay, weighted as a middle, that can play the role. Without one, it is just a middle. */
export function chooseForRole(
  context: PathContext,
  role: keyof typeof ROLE_VERSIONS | undefined,
  not: readonly Fingerprint[],
): Relay {
  const { directory, avoid, random } = context;
  const candidates = weightedRelays(directory, "middle");
  const isAble = (status: RouterStatus): boolean =>
    (!role || (!status.flags.has("MiddleOnly") && status.protocols.has(role, ROLE_VERSIONS[role]))) &&
    fits(context, status, not);
  const isGood = (status: RouterStatus): boolean =>
    status.flags.has("Fast") && status.flags.has("Stable") && isAble(status);
  const chosen =
    draw(candidates, (status) => !avoid?.includes(status.fingerprint) && isGood(status), random) ??
    draw(candidates, isGood, random) ??
    draw(candidates, isAble, random);
  if (!chosen) throw noPath(context, "middle", not.length > 0);
  return directory.describe(chosen) as Relay;
}

export interface StemPlan {
  /** `undefined` where the consensus has turned vanguards off. */
  readonly layer2: readonly Fingerprint[] | undefined;
  /** The fourth hop, if it is known. No relay extends to itself, or back to the one before it. */
  readonly next: Fingerprint | undefined;
  readonly notLast: readonly Fingerprint[];
}

/** The two hops after the guard. The second of them can serve as a rendezvous point. */
export function chooseStem(context: PathContext, guard: Relay | undefined, plan: StemPlan): Relay[] {
  const taken = [guard?.fingerprint, plan.next].filter((each) => each !== undefined);
  const second = plan.layer2 ? chooseVanguard(context, plan.layer2, taken) : chooseForRole(context, undefined, taken);
  return [second, chooseForRole(context, "HSRend", [...taken, second.fingerprint, ...plan.notLast])];
}

function chooseVanguard(context: PathContext, layer2: readonly Fingerprint[], not: readonly Fingerprint[]): Relay {
  const { directory, avoid, random } = context;
  // Evenly, since the set was drawn by weight.
  const usable = shuffled(layer2, random)
    .flatMap((fingerprint) => directory.status(fingerprint) ?? [])
    .filter((status) => isEligible(status, "middle") && fits(context, status, not));
  const chosen = usable.find(({ fingerprint }) => !avoid?.includes(fingerprint)) ?? usable[0];
  if (chosen) return directory.describe(chosen) as Relay;
  throw new TorError(
    "no-path",
    "None of this client's vanguards can be the second hop of this onion circuit. Loosen the path constraints, or try later.",
  );
}
