/** A caller's constraints on a path. A mistake in them is refused, since ignoring it could expose the caller. */

import { isPort, messageOf, quote, TorError } from "@tearless/base";
import { checkAllowedUsable, type Directory, type Position } from "@tearless/directory";
import { type Fingerprint, parseFingerprint, type RouterStatus } from "@tearless/netdoc";

const MAX_LIST_LENGTH = 20_000;

// The next three are part of the public API.

export interface RelayConstraint {
  /** Flags of the consensus that it must all have, such as `Stable`. */
  flags?: readonly string[] | undefined;
  /** It must be one of these. */
  fingerprints?: readonly string[] | undefined;
  /** The fingerprints that it must not have. */
  exclude?: readonly string[] | undefined;
}

export interface ExitConstraint extends RelayConstraint {
  /** A port that its exit policy must allow. */
  port?: number | undefined;
}

/** They narrow the usual rules of path selection, and never lift one. */
export interface PathConstraints {
  guard?: RelayConstraint | undefined;
  middle?: RelayConstraint | undefined;
  exit?: ExitConstraint | undefined;
  /** Fingerprints that no position may have. */
  exclude?: readonly string[] | undefined;
}

export interface Rule {
  readonly flags: readonly string[];
  readonly fingerprints: ReadonlySet<Fingerprint> | undefined;
  readonly exclude: ReadonlySet<Fingerprint>;
  readonly port: number | undefined;
}

/** A relay must obey every rule of its position. */
export type PathRules = Readonly<Partial<Record<Position, readonly Rule[]>>>;

/** Of any realm. A Map, a Promise or an instance of a class would look empty, and so constrain nothing. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && !!value && !Object.getPrototypeOf(Object.getPrototypeOf(value) ?? value);
}

function refuse(problem: string): never {
  throw new TorError("bad-argument", `The path constraint is not valid: ${problem}.`);
}

function fieldsOf(value: unknown, name: string, allowed: readonly string[]): Record<string, unknown> {
  if (value === undefined) return {};
  if (!isPlainObject(value)) refuse(`${name} must be a plain object`);
  const unknown = Object.keys(value).find((key) => !allowed.includes(key));
  if (unknown !== undefined) refuse(`${name} has no ${quote(unknown)}, only ${allowed.join(", ")}`);
  return value;
}

function listOf(value: unknown, name: string): string[] {
  const isList =
    Array.isArray(value) && value.length <= MAX_LIST_LENGTH && value.every((each) => typeof each === "string");
  return isList ? value : refuse(`${name} must be a list of up to ${MAX_LIST_LENGTH} strings`);
}

function fingerprintsOf(value: unknown, name: string): Set<Fingerprint> {
  const texts = listOf(value, name);
  try {
    return new Set(texts.map((text) => parseFingerprint(text)));
  } catch (error) {
    return refuse(`in ${name}, ${messageOf(error).replace(/\.$/, "")}`);
  }
}

export function parseRule(constraint: unknown, name: string, mayExit: boolean): Rule {
  const allowed = ["flags", "fingerprints", "exclude", ...(mayExit ? ["port"] : [])];
  const { flags = [], fingerprints, exclude = [], port } = fieldsOf(constraint, name, allowed);
  if (port !== undefined && !isPort(port)) {
    refuse(`${name}.port must be a whole number from 1 to 65535`);
  }
  return {
    flags: listOf(flags, `${name}.flags`),
    fingerprints: fingerprints === undefined ? undefined : fingerprintsOf(fingerprints, `${name}.fingerprints`),
    exclude: fingerprintsOf(exclude, `${name}.exclude`),
    port: port as number | undefined,
  };
}

/** The rules of `constraints`, added to those of `base`. */
export function parsePath(constraints: unknown, base: PathRules = {}): PathRules {
  const { exclude, ...given } = fieldsOf(constraints, "path", ["guard", "middle", "exit", "exclude"]);
  const everywhere = exclude === undefined ? [] : [parseRule({ exclude }, "path", false)];
  const at = (position: Position): Rule[] => [
    ...rulesAt(base, position),
    ...everywhere,
    ...(given[position] === undefined ? [] : [parseRule(given[position], position, position === "exit")]),
  ];
  return { guard: at("guard"), middle: at("middle"), exit: at("exit") };
}

export function rulesAt(rules: PathRules | undefined, position: Position): readonly Rule[] {
  return rules?.[position] ?? [];
}

export function obeys(
  { fingerprint, flags }: Pick<RouterStatus, "fingerprint" | "flags">,
  rules: readonly Rule[],
): boolean {
  return rules.every(
    (rule) =>
      rule.flags.every((flag) => flags.has(flag)) &&
      (rule.fingerprints?.has(fingerprint) ?? true) &&
      !rule.exclude.has(fingerprint),
  );
}

/** Throws `directory-incomplete` unless enough of the relays that the rules allow are described. */
export function checkUsableWithin(directory: Directory, rules: PathRules): void {
  const filter = (own: readonly Rule[]) => (own.length > 0 ? (status: RouterStatus) => obeys(status, own) : undefined);
  checkAllowedUsable(directory, { middle: filter(rulesAt(rules, "middle")), exit: filter(rulesAt(rules, "exit")) });
}

/** The shortest list of fingerprints that a relay must be on, if there is any. */
export function namedBy(rules: readonly Rule[]): ReadonlySet<Fingerprint> | undefined {
  return rules.flatMap(({ fingerprints }) => fingerprints ?? []).sort((first, second) => first.size - second.size)[0];
}

/** Phrases that go on from "No relay". */
export function describeRules(rules: readonly Rule[]): string[] {
  return rules.flatMap(({ flags, fingerprints, exclude, port }) => [
    ...flags.map((flag) => `has the flag ${quote(flag)}`),
    ...(fingerprints ? [`is among the ${fingerprints.size} named`] : []),
    ...(exclude.size > 0 ? [`is not among the ${exclude.size} excluded`] : []),
    ...(port === undefined ? [] : [`allows port ${port}`]),
  ]);
}
