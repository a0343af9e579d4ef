/** Writes consensus diffs (dir-spec, "Consensus diffs"). The work is linear in the number of lines. */

import type { Bytes } from "@tearless/base";
import { fromByteString, toByteString } from "@tearless/crypto";

/** A stretch of more lines than this on either side is replaced whole, since comparing takes their product. */
const MAX_COMPARED_LINES = 256;

/** Lines `from` up to `to` of the base give way to lines `newFrom` up to `newTo` of the target. */
interface Change {
  readonly from: number;
  to: number;
  readonly newFrom: number;
  newTo: number;
}

function identityOf(line: string): string | undefined {
  return line.startsWith("r ") ? line.split(" ", 3)[2] : undefined;
}

/** The pairs of lines that open the same relay's entry. Both documents list relays in one order. */
function* anchors(base: readonly string[], target: readonly string[]): Generator<[number, number]> {
  const entries = new Map<string | undefined, number>();
  for (const [index, line] of base.entries()) entries.set(identityOf(line), index);
  entries.delete(undefined);
  let last = -1;
  for (const [newIndex, line] of target.entries()) {
    const index = entries.get(identityOf(line)) ?? -1;
    if (index <= last) continue;
    last = index;
    yield [index, newIndex];
  }
  yield [base.length, target.length];
}

function findChanges(base: readonly string[], target: readonly string[]): Change[] {
  const changes: Change[] = [];
  const record = (from: number, to: number, newFrom: number, newTo: number): void => {
    if (from === to && newFrom === newTo) return;
    const last = changes.at(-1);
    if (last?.to === from && last.newTo === newFrom) [last.to, last.newTo] = [to, newTo];
    else changes.push({ from, to, newFrom, newTo });
  };

  // Cell (row, column) holds the length of the longest common subsequence of what is left from there on.
  const table = new Uint16Array((MAX_COMPARED_LINES + 1) ** 2);
  const compare = (from: number, rows: number, newFrom: number, columns: number): void => {
    const common = (row: number, column: number): number =>
      row < rows && column < columns ? (table[row * columns + column] as number) : 0;
    const isSame = (row: number, column: number): boolean => base[from + row] === target[newFrom + column];
    for (let row = rows - 1; row >= 0; row--) {
      for (let column = columns - 1; column >= 0; column--) {
        table[row * columns + column] = isSame(row, column)
          ? common(row + 1, column + 1) + 1
          : Math.max(common(row + 1, column), common(row, column + 1));
      }
    }
    let [row, column] = [0, 0];
    while (row < rows && column < columns) {
      const [at, newAt] = [from + row, newFrom + column];
      if (isSame(row, column)) [row, column] = [row + 1, column + 1];
      else if (common(row + 1, column) >= common(row, column + 1)) record(at, from + ++row, newAt, newAt);
      else record(at, at, newAt, newFrom + ++column);
    }
    record(from + row, from + rows, newFrom + column, newFrom + columns);
  };

  let [from, newFrom] = [0, 0];
  for (const [to, newTo] of anchors(base, target)) {
    while (from < to && newFrom < newTo && base[from] === target[newFrom]) [from, newFrom] = [from + 1, newFrom + 1];
    if (Math.max(to - from, newTo - newFrom) > MAX_COMPARED_LINES) record(from, to, newFrom, newTo);
    else compare(from, to - from, newFrom, newTo - newFrom);
    [from, newFrom] = [to, newTo];
  }
  return changes;
}

/**
 * The digests are `diffDigest` of the base's signed part, and of the whole target. `undefined` if a diff cannot
 * express the target.
 */
export function makeConsensusDiff(base: Bytes, baseDigest: string, target: Bytes, digest: string): Bytes | undefined {
  const baseLines = toByteString(base).split("\n");
  const lines = toByteString(target).split("\n");
  const signaturesAt = baseLines.findIndex((line) => line.startsWith("directory-signature "));
  if (lines.pop() !== "" || lines.includes(".") || signaturesAt < 0) return undefined;

  // Copies of one consensus differ in their signatures, so those go first, however many the client has.
  const script = ["network-status-diff-version 1", `hash ${baseDigest} ${digest}`, `${signaturesAt + 1},$d`];
  for (const { from, to, newFrom, newTo } of findChanges(baseLines.slice(0, signaturesAt), lines).reverse()) {
    const range = to - from > 1 ? `${from + 1},${to}` : `${to}`;
    if (newFrom === newTo) script.push(`${range}d`);
    else script.push(`${range}${from === to ? "a" : "c"}`, lines.slice(newFrom, newTo).join("\n"), ".");
  }
  return fromByteString(`${script.join("\n")}\n`);
}
