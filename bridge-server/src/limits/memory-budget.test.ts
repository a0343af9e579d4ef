import { expect, test } from "vitest";
import { MemoryBudget } from "./memory-budget.ts";

function budgetOf(limit) {
  const budget = new MemoryBudget(limit);
  const dropped = [];
  const hold = (key, bytes) => {
    const lease = budget.lease(key, () => dropped.push(`${key} ${bytes}`));
    lease.hold(bytes);
    return lease;
  };
  return { budget, dropped, hold };
}

test("drops nothing at the budget, and beyond it the largest until a tenth is free", () => {
  const { budget, dropped, hold } = budgetOf(100);
  for (const [index, bytes] of [9, 10, ...Array(10).fill(8), 1].entries()) hold(`v${index}`, bytes);
  expect(dropped).toEqual([]);
  hold("last", 2);
  expect(dropped).toEqual(["v1 10", "v0 9"]);
  expect(budget.total).toBe(83);
});

test("takes from the address that holds the most, though another has the largest tunnel", () => {
  const { dropped, hold } = budgetOf(100);
  for (const bytes of [0, 20, 25, 21]) hold("many", bytes);
  hold("one", 40);
  expect(dropped).toEqual(["many 25"]);
});

test("counts nothing for a tunnel that was dropped or released", () => {
  const { budget, dropped, hold } = budgetOf(100);
  const [small, large] = [hold("a", 10), hold("b", 101)];
  large.hold(200);
  large.release();
  expect([budget.total, dropped]).toEqual([10, ["b 101"]]);
  small.release();
  small.hold(5);
  expect(budget.total).toBe(0);
});
