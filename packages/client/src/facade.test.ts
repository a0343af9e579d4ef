import { runInNewContext } from "node:vm";
import { TorError } from "@tearless/base";
import { expect, test } from "vitest";
import { createFacade } from "./facade.ts";

/** A client whose backend notes the scope of each call, and fails it. */
function recording() {
  const scopes = [];
  const note = async (scope) => {
    scopes.push(scope);
    throw new TorError("timeout", "Noted.");
  };
  const tor = createFacade(() => ({
    ready: async () => {},
    newIdentity: async () => {},
    controlCircuit: async () => ({ id: 1 }),
    fetch: ({ isolation }) => note(isolation),
    webSocket: ({ isolation }) => note(isolation),
    connect: ({ scope }) => note(scope),
    resolve: (_, scope) => note(scope),
  }));
  return { tor, scopes };
}

/** Makes each of the four calls, and waits for them all. */
const callAll = (tor, options) =>
  Promise.allSettled([
    tor.fetch("https://a.example", { method: "POST", body: new FormData(), ...options }),
    tor.connect({ host: "a.example", port: 443, ...options }),
    tor.resolve("a.example", options),
    new Promise((resolve) => tor.webSocket("wss://a.example", options).addEventListener("close", resolve)),
  ]);

test("all four calls have one scope for each isolation key and each constraint", async () => {
  const { tor, scopes } = recording();
  const path = { exit: { port: 22 } };
  const kinds = [{}, { isolation: "" }, { isolation: "a" }, { path }, { isolation: "a", path }];
  for (const options of kinds) await callAll(tor, options);
  expect(scopes.map((scope) => scopes.indexOf(scope) / 4)).toEqual(kinds.flatMap((_, index) => Array(4).fill(index)));
  expect(JSON.parse(scopes.at(-1))).toMatchObject({ isolation: "a", path });
});

test("a call keeps the identity under which it began", async () => {
  const { tor, scopes } = recording();
  await callAll(tor, {});
  await Promise.all([callAll(tor, {}), tor.newIdentity()]);
  await callAll(tor, {});
  expect(scopes.map((scope) => scopes.indexOf(scope))).toEqual([...Array(8).fill(0), ...Array(4).fill(8)]);
});

test.each([
  new Map([["exit", { port: 22 }]]),
  Promise.resolve({}),
  () => ({}),
  Object.create({ exit: { port: 22 } }),
  { exit: () => ({}) },
  { exclude: new Set(["A".repeat(40)]) },
  { exit: { port: 22n } },
])("a constraint that would not arrive whole is refused, and nothing is sent (%#)", async (path) => {
  const { tor, scopes } = recording();
  const codes = (await callAll(tor, { path })).slice(0, 3).map(({ reason }) => reason.code);
  expect([codes, scopes]).toEqual([Array(3).fill("bad-argument"), []]);
});

test("a constraint may come from another realm", async () => {
  const { tor, scopes } = recording();
  await callAll(tor, { path: runInNewContext("({ exit: { flags: ['Stable'] } })") });
  expect(scopes).toEqual(Array(4).fill(expect.stringContaining('{"exit":{"flags":["Stable"]}}')));
});

test("calls on a circuit take no path, and get a new scope when the circuit changes", async () => {
  const { tor, scopes } = recording();
  const circuit = await tor.buildCircuit();
  await callAll(circuit, { path: {} });
  await callAll(circuit, {});
  await circuit.extend();
  await callAll(circuit, {});
  expect(scopes.map((scope) => scopes.indexOf(scope))).toEqual([0, 0, 0, 0, 4, 4, 4, 4]);
});
