/** What keeps calls apart. Two calls share a tunnel, a connection or an onion descriptor only under equal keys. */

import { TorError } from "@tearless/base";
import { isPlainObject, type PathConstraints } from "../path/constraints.ts";

/** Whom a call belongs to: a client between two calls of `newIdentity`, or a circuit of the caller's own. */
export interface IsolationOwner {
  /** How often `newIdentity` had been called when the call began. Its redirects and retries keep that number. */
  readonly identity?: number;
  /** With how often it has been changed: a kept connection leaves it at the hop that was last at the time. */
  readonly circuit?: { readonly id: number; readonly changes: number };
}

declare const made: unique symbol;

/** Only `makeIsolationKey` makes one. It is plain data, so it passes to a worker as it is. */
export interface IsolationKey extends IsolationOwner {
  /** The caller's `isolation` option. */
  readonly label: string | undefined;
  /** A copy of the caller's constraints. `parsePath` checks them. */
  readonly path: unknown;
  readonly [made]: true;
}

function refuseNonData(_key: string, value: unknown): unknown {
  const isData = value === null || ["undefined", "string", "number"].includes(typeof value) || Array.isArray(value);
  if (isData || isPlainObject(value)) return value;
  throw new TorError("bad-argument", "A path constraint is made of plain objects, arrays, strings and numbers.");
}

export function makeIsolationKey(
  owner: IsolationOwner,
  options: { readonly isolation?: string | undefined; readonly path?: PathConstraints | undefined } | undefined,
): IsolationKey {
  const { isolation, path } = options ?? {};
  if (isolation !== undefined && typeof isolation !== "string") {
    throw new TorError("bad-argument", "The isolation key must be a string.");
  }
  if (owner.circuit && path !== undefined) {
    throw new TorError("bad-argument", "A call on a circuit takes no path: it has one.");
  }
  // Not `structuredClone`, which refuses the proxies that some frameworks wrap plain objects in.
  const copy: { path?: unknown } = JSON.parse(JSON.stringify({ path }, refuseNonData));
  return { ...owner, label: isolation, path: copy.path } as IsolationKey;
}

/** The one way to compare keys: the texts are equal only if the keys are. It is for maps, and is never read back. */
export function isolationId(key: IsolationKey | undefined): string {
  return JSON.stringify(key ?? {});
}
