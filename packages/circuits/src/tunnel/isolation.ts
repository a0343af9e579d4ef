/** What sets a call apart from others, as one text. Connections and circuits are shared only within a scope. */

import { TorError } from "@tearless/base";
import type { CallOptions } from "@tearless/client";

export interface Scope {
  /** How often `newIdentity` had been called when the call began. Its redirects and retries keep that number. */
  readonly identity?: number;
  readonly isolation?: string | undefined;
  /** Unchecked. */
  readonly path?: unknown;
  /** A circuit of the caller's own, and how often it has been changed. */
  readonly circuit?: readonly [id: number, changes: number] | undefined;
}

/** Of any realm. A Map, a Promise or an instance of a class would look empty, and so constrain nothing. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && !!value && !Object.getPrototypeOf(Object.getPrototypeOf(value) ?? value);
}

function keepWhole(_key: string, value: unknown): unknown {
  const isData = value === null || ["undefined", "string", "number"].includes(typeof value) || Array.isArray(value);
  if (isData || isPlainObject(value)) return value;
  throw new TorError("bad-argument", "A path constraint is made of plain objects, arrays, strings and numbers.");
}

export function encodeScope(options: Omit<CallOptions, "signal"> | undefined, owner: Scope): string {
  const { isolation, path } = options ?? {};
  if (isolation !== undefined && typeof isolation !== "string") {
    throw new TorError("bad-argument", "The isolation key must be a string.");
  }
  if (owner.circuit && path !== undefined) {
    throw new TorError("bad-argument", "A call on a circuit takes no path: it has one.");
  }
  return JSON.stringify({ ...owner, isolation, path }, keepWhole);
}

export function decodeScope(text: string | undefined): Scope {
  return JSON.parse(text ?? "{}");
}
