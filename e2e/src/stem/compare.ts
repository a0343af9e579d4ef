/**
 * Compares a document of ours with stem's, field by field. A view has a rule for each of stem's attributes, and an
 * attribute without one is a failure. So nothing that stem reads can be overlooked.
 */

import type { Digests } from "@tearless/netdoc-toolkit";
import type { StemObject } from "./read.ts";

/** What the view of a whole document is given. */
export type Inspected<Document> = Document & { readonly digests: Digests };

/** Gives our value in stem's form. `undefined` stands for None, a Map for a dict and a Set for a list. */
type Getter<Ours> = (ours: Ours) => unknown;

interface Custom<Ours> {
  compare(ours: Ours, theirs: unknown, path: string, result: Comparison): void;
}

export type View<Ours> = Readonly<Record<string, Getter<Ours> | Custom<Ours>>>;

export class Comparison {
  /** The first few. */
  readonly failures: string[] = [];
  /** The reasons that were needed, with how often. */
  readonly explained = new Map<string, number>();
  /** How many values were equal. */
  agreed = 0;

  fail(path: string, problem: string): void {
    if (this.failures.length < 20) this.failures.push(`${path}: ${problem}`);
  }

  explain(reason: string): void {
    this.explained.set(reason, (this.explained.get(reason) ?? 0) + 1);
  }

  values(ours: unknown, theirs: unknown, path: string): void {
    if (isSame(ours, theirs)) this.agreed++;
    else this.fail(path, `we have ${show(ours)}, and stem has ${show(theirs)}`);
  }

  objects<Ours>(ours: Ours, theirs: StemObject, view: View<Ours>, path = theirs.$class): void {
    for (const [name, value] of Object.entries(theirs)) {
      if (name === "$class") continue;
      const rule = Object.hasOwn(view, name) ? view[name] : undefined;
      if (!rule) this.fail(`${path}.${name}`, `neither compared nor explained; stem has ${show(value)}`);
      else if (typeof rule === "function") this.values(rule(ours), value, `${path}.${name}`);
      else rule.compare(ours, value, `${path}.${name}`, this);
    }
  }
}

function plain(value: unknown): unknown {
  if (value instanceof Map) return Object.fromEntries(value);
  return value instanceof Set ? [...value] : (value ?? null);
}

function show(value: unknown): string {
  return JSON.stringify(value, (_, each) => plain(each)).slice(0, 300);
}

function isSame(ours: unknown, theirs: unknown): boolean {
  const value = plain(ours);
  if (typeof value !== "object" || typeof theirs !== "object" || !value || !theirs) return value === theirs;
  if (Array.isArray(value) || Array.isArray(theirs)) {
    if (!Array.isArray(value) || !Array.isArray(theirs)) return false;
    return value.length === theirs.length && value.every((each, index) => isSame(each, theirs[index]));
  }
  const names = Object.keys(theirs).filter((name) => name !== "$class");
  return (
    Object.keys(value).length === names.length &&
    names.every((name) => Object.hasOwn(value, name) && isSame(Reflect.get(value, name), Reflect.get(theirs, name)))
  );
}

/** The values may differ only where `applies` says so. The reason names the part of dir-spec that we follow. */
export function differs<Ours>(
  get: Getter<Ours>,
  reason: string,
  applies: (ours: Ours, theirs: unknown) => boolean,
): Custom<Ours> {
  return {
    compare(ours, theirs, path, result) {
      const value = get(ours);
      if (!isSame(value, theirs) && applies(ours, theirs)) result.explain(reason);
      else result.values(value, theirs, path);
    },
  };
}

/** For an attribute that says nothing about the document. */
export function notCompared(reason: string): Custom<unknown> {
  return { compare: (_ours, _theirs, _path, result) => result.explain(reason) };
}

/** For an attribute that holds one of stem's objects, or None. */
export function nested<Ours, Part>(get: (ours: Ours) => Part | undefined, view: View<Part>): Custom<Ours> {
  return {
    compare(ours, theirs, path, result) {
      const part = get(ours);
      if (part === undefined || theirs === null) result.values(part, theirs, path);
      else result.objects(part, theirs as StemObject, view, path);
    },
  };
}

/** For an attribute that holds a list or a dict of stem's objects, which must be in the order of ours. */
export function each<Ours, Part>(get: (ours: Ours) => readonly Part[], view: View<Part>): Custom<Ours> {
  return {
    compare(ours, theirs, path, result) {
      const [parts, others] = [get(ours), Object.values((theirs ?? []) as Record<string, StemObject>)];
      result.values(parts.length, others.length, `${path}.length`);
      if (parts.length !== others.length) return;
      for (const [index, part] of parts.entries()) {
        result.objects(part, others[index] as StemObject, view, `${path}[${index}]`);
      }
    },
  };
}
