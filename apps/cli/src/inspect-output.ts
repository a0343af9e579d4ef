/** How `tearless inspect` shows a document. Whatever could steer a terminal is escaped, in both forms. */

import type { Check } from "@tearless/netdoc-toolkit";

export interface Report {
  readonly type: string;
  readonly checks: readonly Check[];
}

const MAX_VALUE_LENGTH = 160;
const MAX_ELEMENTS = 12;
/** Those of which nothing is left out. */
const WHOLE = new Set(["problems", "unrecognizedLines"]);
const LABELS = { good: "good", bad: "BAD", unchecked: "not checked" } as const;

/** The escapes are JSON's, so they leave JSON's meaning as it was. */
function escaped(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) =>
    character
      .split("")
      .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`)
      .join(""),
  );
}

export function asJson(report: Report): string {
  return `${escaped(JSON.stringify(report))}\n`;
}

function isEmpty(value: unknown): boolean {
  if (value instanceof Date) return false;
  return value === undefined || (typeof value === "object" && Object.values(value ?? {}).every(isEmpty));
}

function inline(value: unknown, isNested = false): string {
  if (value instanceof Date) return value.toISOString().replace(".000", "");
  if (typeof value !== "object" || value === null) {
    const text = String(value);
    return /^[\w+/]{80,}$/.test(text) ? `${text.slice(0, 16)}...` : text;
  }
  const parts = Array.isArray(value)
    ? value.slice(0, MAX_VALUE_LENGTH).map((element) => inline(element, true))
    : Object.entries(value).flatMap(([name, field]) => (isEmpty(field) ? [] : `${name}=${inline(field, true)}`));
  const text = parts.join(Array.isArray(value) ? ", " : " ");
  return isNested ? `(${text})` : text;
}

function rowsOf(name: string, value: unknown): string[] {
  if (WHOLE.has(name)) return (value as unknown[]).map((element) => inline(element));
  const shortened = (each: unknown): string => {
    const text = inline(each);
    return text.length > MAX_VALUE_LENGTH ? `${text.slice(0, MAX_VALUE_LENGTH)}...` : text;
  };
  if (!Array.isArray(value) || typeof value[0] !== "object") return [shortened(value)];
  if (value.length > MAX_ELEMENTS) return [`${value.length} (--json lists them)`];
  return value.map(shortened);
}

/** For people: long values are cut short, and the layout may change. */
export function asText({ type, checks, ...fields }: Report): string {
  const shown = Object.entries(fields).filter(([, value]) => !isEmpty(value));
  const width = Math.max(0, ...shown.map(([name]) => name.length));
  const lines = [
    type,
    ...shown.flatMap(([name, value]) =>
      rowsOf(name, value).map((row, index) => `  ${(index === 0 ? name : "").padEnd(width)}  ${row}`),
    ),
    ...checks.map(({ name, status, detail }) => `  [${LABELS[status]}] ${name}: ${detail}`),
  ];
  return `${lines.map(escaped).join("\n")}\n\n`;
}
