import { expect, test } from "vitest";
import { seeded } from "../../../directory/src/testing/directories.ts";
import { PeerCosts } from "./costs.ts";

test("the cheapest peer is four times as likely as the dearest, and an unmeasured one as likely as the median", () => {
  const costs = new PeerCosts(seeded(1));
  const echoes = { instant: 0, near: 40, median: 50, far: 80, frozen: 60_000 };
  for (const [name, echo] of Object.entries(echoes)) costs.note(name, echo, 0);
  const weights = { instant: 2, near: 1.25, median: 1, far: 0.625, frozen: 0.5, unmeasured: 1 };
  const peers = Object.keys(weights).map((fingerprint) => ({ fingerprint }));
  const draws = Array.from({ length: 60_000 }, () => costs.draw(peers).fingerprint);
  for (const [name, weight] of Object.entries(weights)) {
    expect(draws.filter((each) => each === name).length / draws.length, name).toBeCloseTo(weight / 6.375, 2);
  }
});

test("a cost leaves out the hops before it, and the time that a new link took", () => {
  const costs = new PeerCosts();
  costs.note("peer", 10, 900);
  expect(costs.of("peer")).toBeUndefined();
  costs.note("peer", 900, 30);
  costs.note("peer", 50, 30);
  expect(costs.of("peer")).toBe(20);
  for (let count = 0; count < 3; count++) costs.note("peer", 230, 30);
  expect(costs.of("peer")).toBe(200);
});
