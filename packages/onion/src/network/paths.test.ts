import { parsePath } from "@tearless/circuits";
import { expect, test } from "vitest";
import { makeDirectory, makeRelay, seeded } from "../../../directory/src/testing/directories.ts";
import { chooseForRole, chooseStem } from "./paths.ts";

const protocols = "HSIntro=4 HSRend=2 Relay=2";
/** All in one /16. Relays 5 and 6 cannot be rendezvous or introduction points. */
const relays = [
  ...Array.from({ length: 5 }, (_, index) => makeRelay(index, { protocols, host: `11.0.0.${index + 1}` })),
  makeRelay(5, { protocols, flags: "Fast MiddleOnly Running Stable Valid" }),
  makeRelay(6),
];
const directory = await makeDirectory(relays);
const ids = relays.map(({ fingerprint }) => fingerprint);
const guard = directory.describe(directory.status(ids[0]));
const context = { directory, testing: false, random: seeded(1) };
const seen = (draw) => [...new Set(Array.from({ length: 200 }, () => ids.indexOf(draw().fingerprint)))].sort();

test("the second hop is a vanguard, in whatever subnet, but neither the guard nor the destination", () => {
  const plan = { layer2: ids.slice(0, 4), next: ids[3], notLast: [] };
  expect(seen(() => chooseStem(context, guard, plan)[0])).toEqual([1, 2]);
});

test("the third hop can be a rendezvous point, and is no other hop", () => {
  expect(seen(() => chooseStem(context, guard, { layer2: [ids[1]], next: ids[2], notLast: [] })[1])).toEqual([3, 4]);
});

test("an introduction point has the protocol, and may be the guard", () => {
  expect(seen(() => chooseForRole(context, "HSIntro", [ids[4]]))).toEqual([0, 1, 2, 3]);
});

test("constraints that rule out every vanguard bring in no other relay", () => {
  const rules = parsePath({ exclude: [ids[1]] });
  expect(() => chooseStem({ ...context, rules }, guard, { layer2: [ids[1]], notLast: [] })).toThrow("vanguards");
});
