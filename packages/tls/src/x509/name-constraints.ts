/** The names that an authority may certify (RFC 5280, section 4.2.1.10). */

import type { DerReader } from "@tearless/crypto";
import { readList } from "./der-values.ts";
import { type GeneralName, isDnsName, readGeneralName } from "./general-name.ts";
import { dnsNameCovers } from "./host-name.ts";

export interface NameConstraints {
  readonly permitted: readonly GeneralName[];
  readonly excluded: readonly GeneralName[];
}

function readSubtree(list: DerReader): GeneralName {
  const subtree = list.enter();
  const base = readGeneralName(subtree);
  // The profile forbids `minimum` and `maximum`.
  subtree.end();
  // An exclusion that could match nothing would quietly exclude nothing.
  if (
    (base.form === "dns" && base.value !== "" && !isDnsName(base.value.replace(/^\./, ""))) ||
    (base.form === "ip" && base.value.length !== 8 && base.value.length !== 32)
  ) {
    list.fail("has a name constraint that is neither a domain nor an address range");
  }
  return base;
}

export function readNameConstraints(value: DerReader): NameConstraints {
  const fields = value.enter();
  if (fields.nextTag === undefined) fields.fail("has empty name constraints");
  const subtrees = (tag: number): GeneralName[] => (fields.nextTag === tag ? readList(fields, readSubtree, tag) : []);
  const constraints = { permitted: subtrees(0xa0), excluded: subtrees(0xa1) };
  fields.end();
  return constraints;
}

/** Whether all that `name` stands for is inside the subtree. */
function isWithin(name: GeneralName, base: GeneralName): boolean {
  if (name.form === "dns" && base.form === "dns") {
    // By common practice, a leading dot means subdomains only.
    return (
      `.${name.value}`.endsWith(`.${base.value}`) || (/^(\.|$)/.test(base.value) && name.value.endsWith(base.value))
    );
  }
  if (name.form === "ip" && base.form === "ip") {
    const { length } = name.value;
    const range = base.value;
    const agrees = (byte: number, index: number) =>
      ((byte ^ (range[index] as number)) & (range[length + index] as number)) === 0;
    return range.length === 2 * length && name.value.every(agrees);
  }
  return name.form === "directory" && base.form === "directory" && name.value.startsWith(base.value);
}

/** Whether any of what `name` stands for may be inside the subtree. */
function mayOverlap(name: GeneralName, base: GeneralName): boolean {
  if (isWithin(name, base)) return true;
  return name.form === "dns" && base.form === "dns" && dnsNameCovers(name.value, base.value);
}

/** Constraints bind only names of their own form. They allow no such name that is not understood. */
export function allowsName({ permitted, excluded }: NameConstraints, name: GeneralName): boolean {
  const ofItsForm = (base: GeneralName) => base.form === name.form;
  const bases = permitted.filter(ofItsForm);
  const understood = name.form === "dns" ? isDnsName(name.value.replace(/^\*\./, "")) : name.value !== undefined;
  if (!understood) return bases.length === 0 && !excluded.some(ofItsForm);
  if (bases.length > 0 && !bases.some((base) => isWithin(name, base))) return false;
  return !excluded.some((base) => mayOverlap(name, base));
}
