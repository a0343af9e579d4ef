/** Chooses the relays of a path, other than its guard (path-spec, "Path selection and constraints"). */

import { type Bytes, type Endpoint, hasCode, isPrivateIp, parseIp, sharePrefix, TorError } from "@tearless/base";
import type { Random } from "@tearless/crypto";
import { type Directory, draw, type Position, type Relay, weightedRelays } from "@tearless/directory";
import type { Fingerprint, RouterStatus } from "@tearless/netdoc";
import { describeRules, namedBy, obeys, type PathRules, rulesAt } from "./constraints.ts";

/** C tor's `LongLivedPorts`: chat and shells, which suffer most when a relay goes down. */
const LONG_LIVED_PORTS = [21, 22, 706, 1863, 5050, 5190, 5222, 5223, 6523, 6667, 6697, 8300];
/** Choices for the narrowest position that are tried, if each leaves no relay for another position. */
const MAX_DEAD_ENDS = 16;

export interface ExitTarget {
  readonly port: number;
  /** The destination is an IPv6 address. A name is taken to have an IPv4 one, as in C tor. */
  readonly ipv6: boolean;
}

/** What is built for when nothing else is known. */
export const WEB: ExitTarget = { port: 443, ipv6: false };

export interface PathContext {
  readonly directory: Directory;
  readonly testing: boolean;
  readonly target?: ExitTarget | undefined;
  readonly rules?: PathRules | undefined;
  /** Relays that have just failed this stream or circuit. They are used again only if no other fits. */
  readonly avoid?: readonly Fingerprint[] | undefined;
  readonly random?: Random;
  /** Chooses the hops after the guard, for a circuit that has rules of its own. */
  readonly pick?: (context: PathContext, guard: Relay | undefined) => Relay[];
}

export function canExitTo(relay: Relay, { port, ipv6 }: ExitTarget): boolean {
  return (ipv6 ? relay.ipv6Policy : relay.ipv4Policy).allows(port);
}

/** Whether a relay is as steady and fast as the destination asks for. */
export function isGoodFor({ flags }: RouterStatus, target: ExitTarget | undefined): boolean {
  return flags.has("Fast") && (flags.has("Stable") || !LONG_LIVED_PORTS.includes(target?.port ?? 0));
}

/** A consensus must not make the client dial into its own network. */
export function isReachable({ ipv4 }: RouterStatus, testing: boolean): boolean {
  return testing || !isPrivateIp(parseIp(ipv4.host) as Bytes);
}

/** The relay, if it may stand at that position beside `others`. Its flags are judged by `weightedRelays`. */
function fitting(
  context: PathContext,
  position: Position,
  status: RouterStatus,
  others: readonly Relay[],
): Relay | undefined {
  const { directory, testing, target } = context;
  const rules = rulesAt(context.rules, position);
  const relay = status.protocols.has("Relay", 2) && obeys(status, rules) ? directory.describe(status) : undefined;
  if (!relay || !isReachable(relay, testing) || (position === "exit" && target && !canExitTo(relay, target)))
    return undefined;
  if (rules.some(({ port }) => port !== undefined && !relay.ipv4Policy.allows(port))) return undefined;
  return others.some((other) => areRelated(relay, other, directory, testing)) ? undefined : relay;
}

export function noPath({ target, rules }: PathContext, position: Position, besideOthers: boolean): TorError {
  const demands = [
    ...(position === "exit" && target ? [`allows port ${target.port}${target.ipv6 ? " over IPv6" : ""}`] : []),
    ...describeRules(rulesAt(rules, position)),
    ...(besideOthers ? ["is unrelated to the rest of the path"] : []),
  ];
  const subject = position === "guard" ? "guard that this client may use" : `${position} relay`;
  const mend = rulesAt(rules, position).length > 0 ? " Loosen the path constraints." : "";
  return new TorError("no-path", `No ${subject} ${demands.join(" and ") || "is listed"}.${mend}`);
}

/** `others` are the relays that the path has so far. */
export function chooseRelay(
  context: PathContext,
  position: Position,
  others: readonly Relay[],
  deadEnds: readonly Fingerprint[] = [],
): Relay {
  const { directory, target, avoid, random } = context;
  const candidates = weightedRelays(directory, position);
  const fits = (status: RouterStatus): boolean =>
    !deadEnds.includes(status.fingerprint) && !!fitting(context, position, status, others);
  const isNew = ({ fingerprint }: RouterStatus): boolean => !avoid?.includes(fingerprint);
  // Like C tor, it does without Fast and Stable only where no relay that fits has them.
  const chosen =
    draw(candidates, (status) => isGoodFor(status, target) && isNew(status) && fits(status), random) ??
    draw(candidates, (status) => isGoodFor(status, target) && fits(status), random) ??
    draw(candidates, fits, random);
  if (!chosen) throw noPath(context, position, others.length > 0);
  return directory.describe(chosen) as Relay;
}

/** The hops that follow `guard` in a path of `length`. The last is an exit if there is a target. */
export function chooseRest(context: PathContext, guard: Relay | undefined, length: number): Relay[] {
  if (context.pick) return context.pick(context, guard);
  const positionAt = (index: number): Position => (context.target && index === length - 2 ? "exit" : "middle");
  // The position with the fewest candidates goes first, so that another does not take its only relay.
  const choices = (index: number): number => namedBy(rulesAt(context.rules, positionAt(index)))?.size ?? 2 ** 32;
  const order = [...Array(length - 1).keys()].reverse().sort((first, second) => choices(first) - choices(second));
  const deadEnds: Fingerprint[] = [];
  for (let failure: unknown; ; ) {
    const rest: Relay[] = [];
    const chosen: Relay[] = [];
    try {
      for (const index of order) {
        const others = guard ? [guard, ...chosen] : chosen;
        rest[index] = chooseRelay(context, positionAt(index), others, chosen[0] ? [] : deadEnds);
        chosen.push(rest[index]);
      }
      return rest;
    } catch (error) {
      failure ??= error;
      if (!hasCode(error, "no-path")) throw error;
      if (!chosen[0] || deadEnds.push(chosen[0].fingerprint) === MAX_DEAD_ENDS) throw failure;
    }
  }
}

/** The path that starts at this guard, or the reason why there is none. */
export function pathFrom(context: PathContext, status: RouterStatus, length: number): [Relay, ...Relay[]] | TorError {
  const guard = fitting(context, "guard", status, []);
  try {
    return guard ? [guard, ...chooseRest(context, guard, length)] : noPath(context, "guard", false);
  } catch (error) {
    if (hasCode(error, "no-path")) return error;
    throw error;
  }
}

function shareSubnet(first: Endpoint | undefined, second: Endpoint | undefined, bits: number): boolean {
  const [one, other] = [first && parseIp(first.host), second && parseIp(second.host)];
  return !!one && !!other && sharePrefix(one, other, bits);
}

function claims(relay: Relay, other: Relay): boolean {
  return relay.family.has(`$${other.fingerprint}`) || relay.family.has(other.nickname.toUpperCase());
}

/** Whether they may not share a path, because one operator or one network could see both. */
function areRelated(first: Relay, second: Relay, directory: Directory, testing: boolean): boolean {
  if (first.fingerprint === second.fingerprint) return true;
  if (!testing && (shareSubnet(first.ipv4, second.ipv4, 16) || shareSubnet(first.ipv6, second.ipv6, 32))) return true;
  if (directory.parameter("use-family-lists", 1, 0, 1) && claims(first, second) && claims(second, first)) return true;
  return (
    !!directory.parameter("use-family-ids", 1, 0, 1) && first.familyIds.some((id) => second.familyIds.includes(id))
  );
}
