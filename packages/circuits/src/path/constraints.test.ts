import { expect, test } from "vitest";
import { EXIT, makeDirectory, makeRelay, seeded } from "../../../directory/src/testing/directories.ts";
import { pathFrom } from "./choose.ts";
import { parsePath } from "./constraints.ts";

const id = (index) => makeRelay(index).fingerprint;
const ids = (...indexes) => indexes.map(id);
const directory = await makeDirectory(
  [
    {},
    { flags: "Fast HSDir Running Valid" },
    { flags: "Fast Running Valid", host: "30.1.0.1" },
    { flags: "Running Valid" },
    { ...EXIT, host: "30.1.0.2" },
    { ...EXIT, host: "30.1.0.3", flags: `HSDir ${EXIT.flags}`, lines: ["p accept 443,993"] },
    EXIT,
    { ...EXIT, flags: `BadExit ${EXIT.flags}` },
  ].map((fields, index) => makeRelay(index, fields)),
);

/** The relays that stood in the middle and at the end of 300 paths from guard 0, or why there is no path. */
function outcome(path, { base, ...fields } = {}) {
  const rules = parsePath(path, parsePath(base));
  const context = {
    directory,
    testing: false,
    target: { port: 443, ipv6: false },
    rules,
    random: seeded(1),
    ...fields,
  };
  const paths = Array.from({ length: 300 }, () => pathFrom(context, directory.status(id(0)), 3));
  const error = paths.find((each) => !Array.isArray(each));
  const at = (hop) => [...new Set(paths.map((each) => Number(each[hop].nickname.slice(5))))].sort();
  return error ? `${error.code}: ${error.message}` : { middle: at(1), exit: at(2) };
}

test.each([
  ["none", undefined, { middle: [1, 2, 4, 5, 6, 7], exit: [4, 5, 6] }],
  ["a middle's flags", { middle: { flags: ["HSDir", "Stable"] } }, { middle: [5], exit: [6] }],
  ["an exit's flags", { exit: { flags: ["HSDir"] } }, { middle: [1, 6, 7], exit: [5] }],
  ["an exit's port", { exit: { port: 993 } }, { exit: [5] }],
  ["exits by name", { exit: { fingerprints: [`$${id(4).toLowerCase()}`, id(6), id(7)] } }, { exit: [4, 6] }],
  ["a middle by name, which no exit takes", { middle: { fingerprints: ids(6) } }, { middle: [6], exit: [4, 5] }],
  ["a middle by name, though it is not Fast", { middle: { fingerprints: ids(3) } }, { middle: [3] }],
  ["one position's exclusions", { exit: { exclude: ids(4, 5) } }, { middle: [1, 2, 4, 5, 7], exit: [6] }],
  ["exclusions everywhere", { exclude: ids(1, 4, 5) }, { middle: [2, 7], exit: [6] }],
  [
    "names of which only some go together",
    { middle: { fingerprints: ids(1, 2) }, exit: { fingerprints: ids(4, 5, 7) } },
    { middle: [1], exit: [4, 5] },
  ],
])("paths obey a constraint: %s", (_, path, expected) => expect(outcome(path)).toMatchObject(expected));

test("a call's constraints add to the client's, and lift none", () => {
  const base = { exit: { fingerprints: ids(4, 5) } };
  expect(outcome({ exit: { fingerprints: ids(5, 6) } }, { base }).exit).toEqual([5]);
  expect(outcome({ exit: { fingerprints: ids(6) } }, { base })).toMatch(/^no-path/);
});

test("an exit that has failed is used again only if there is no other", () => {
  expect(outcome({}, { avoid: ids(4, 5) }).exit).toEqual([6]);
  expect(outcome({ exclude: ids(6) }, { avoid: ids(4, 5) }).exit).toEqual([4, 5]);
});

const UNRELATED = "and is unrelated to the rest of the path";
test.each([
  [{ guard: { flags: ["Exit"] } }, 'guard that this client may use has the flag "Exit"'],
  [{ exclude: ids(0) }, "guard that this client may use is not among the 1 excluded"],
  [{ middle: { flags: ["Unheard"] } }, `middle relay has the flag "Unheard" ${UNRELATED}`],
  [{ middle: { fingerprints: [] } }, `middle relay is among the 0 named ${UNRELATED}`],
  [{ middle: { fingerprints: ids(0) } }, `middle relay is among the 1 named ${UNRELATED}`],
  [{ exit: { port: 25 } }, `exit relay allows port 443 and allows port 25 ${UNRELATED}`],
  [{ exit: { fingerprints: ids(7) } }, `exit relay allows port 443 and is among the 1 named ${UNRELATED}`],
  [{ exit: { exclude: ids(4, 5, 6) } }, `exit relay allows port 443 and is not among the 3 excluded ${UNRELATED}`],
  [
    { middle: { fingerprints: ids(2) }, exit: { fingerprints: ids(4) } },
    `middle relay is among the 1 named ${UNRELATED}`,
  ],
])("an impossible constraint is named (%#)", (path, lacking) => {
  expect(outcome(path)).toBe(`no-path: No ${lacking}. Loosen the path constraints.`);
});

test.each([
  [null, "path must be a plain object"],
  [new Map([["exit", {}]]), "path must be a plain object"],
  [{ exit: [] }, "exit must be a plain object"],
  [{ exits: {} }, 'path has no "exits", only guard, middle, exit, exclude'],
  [{ middle: { port: 80 } }, 'middle has no "port", only flags, fingerprints, exclude'],
  [{ exit: { port: "80" } }, "exit.port must be a whole number from 1 to 65535"],
  [{ exit: { port: 0 } }, "exit.port must be a whole number from 1 to 65535"],
  [{ guard: { flags: "Fast" } }, "guard.flags must be a list of up to 20000 strings"],
  [{ exit: { fingerprints: null } }, "exit.fingerprints must be a list of up to 20000 strings"],
  [{ exclude: ["{de}"] }, "in path.exclude"],
])("a mistaken constraint is refused (%#)", (path, problem) => {
  expect(() => parsePath(path)).toThrow(
    expect.objectContaining({ code: "bad-argument", message: expect.stringContaining(problem) }),
  );
});
