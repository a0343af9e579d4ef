/** Prints a run's figures. */

import { SECOND } from "@tearless/base";
import { MB, median } from "../bench/report.ts";
import { trendsOf } from "./flatness.ts";
import { type Call, failureOf, type RunRecord, succeeded } from "./record.ts";

function tally(names: readonly string[]): string {
  const counted = (name: string): string => `${name} ${names.filter((each) => each === name).length}`;
  return [...new Set(names)].sort().map(counted).join(", ") || "none";
}

function endingOf(call: Call): string {
  if (typeof call.outcome !== "object") return call.outcome ?? "pending";
  return call.outcome.isAborted ? "aborted" : (failureOf(call)?.code ?? "no code");
}

export function printReport({ calls, kills, samples }: RunRecord): void {
  console.log("\nCalls: successes, median and longest time; other endings");
  for (const kind of [...new Set(calls.map(({ kind }) => kind))].sort()) {
    const all = calls.filter((call) => call.kind === kind);
    const times = all.map(({ start, end = start }) => (end - start) / SECOND);
    const others = all.filter((call) => !succeeded(call));
    const figures = `${all.length - others.length}, ${median(times).toFixed(1)} s, ${Math.max(...times).toFixed(1)} s`;
    console.log(`  ${kind.padEnd(16)}${figures}; ${tally(others.map(endingOf))}`);
  }
  console.log(`\nKills: ${tally(kills.map(({ kind }) => kind))}`);
  console.log("\nEarly > late (limit), with the heap in MB");
  for (const [place, series] of samples) {
    const columns = trendsOf(series).map(({ measure, early, late, limit }) => {
      const shown = (value: number): string => (measure === "heap" ? (value / MB).toFixed(2) : `${value}`);
      return `${measure} ${shown(early)} > ${shown(late)} (${shown(limit)})`.padEnd(30);
    });
    console.log(`  ${place.padEnd(28)}${columns.join("")}`.trimEnd());
  }
}
