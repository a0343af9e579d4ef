/** A reporter for vitest, whose own summary counts the skipped tests and does not say why they were. */

import type { Reporter, TestModule } from "vitest/node";

/** One line for each reason that was given to `context.skip`. */
export const skipSummary: Reporter = {
  onTestRunEnd(modules: readonly TestModule[]): void {
    const counts = new Map<string, number>();
    for (const module of modules) {
      for (const test of module.children.allTests()) {
        const result = test.result();
        if (result.state === "skipped" && result.note) counts.set(result.note, (counts.get(result.note) ?? 0) + 1);
      }
    }
    for (const [reason, count] of counts) console.log(`    Skipped  ${count} test${count > 1 ? "s" : ""}: ${reason}`);
  },
};
