import { runInNewContext } from "node:vm";
import { TorError } from "@tearless/base";
import { isolationId } from "@tearless/circuits";
import { expect, test } from "vitest";
import { createFacade } from "./facade.ts";

/** A client whose backend notes the isolation key of each call, and fails it. */
function recording() {
  const ids = [];
  const keys = [];
  const note = async (key) => {
    keys.push(key);
    ids.push(isolationId(key));
    throw new TorError("timeout", "Noted.");
  };
  const calls = { controlCircuit: () => ({ id: 1 }), resolve: ({ isolationKey }) => note(isolationKey) };
  const tor = createFacade(() => ({
    invoke: async (name, request) => calls[name]?.(request),
    fetch: ({ isolation }) => note(isolation),
    webSocket: ({ isolation }) => note(isolation),
    connect: ({ isolationKey }) => note(isolationKey),
  }));
  return { tor, ids, keys };
}

/** Makes each of the four calls, and waits for them all. */
const callAll = (tor, options) =>
  Promise.allSettled([
    tor.fetch("https://a.example", { method: "POST", body: new FormData(), ...options }),
    tor.connect({ host: "a.example", port: 443, ...options }),
    tor.resolve("a.example", options),
    new Promise((resolve) => tor.webSocket("wss://a.example", options).addEventListener("close", resolve)),
  ]);

test("all four calls have one isolation key for each label and each constraint", async () => {
  const { tor, ids, keys } = recording();
  const path = { exit: { port: 22 } };
  const kinds = [{}, { isolation: "" }, { isolation: "a" }, { path }, { isolation: "a", path }];
  for (const options of kinds) await callAll(tor, options);
  expect(ids.map((isolationKey) => ids.indexOf(isolationKey) / 4)).toEqual(
    kinds.flatMap((_, index) => Array(4).fill(index)),
  );
  expect(keys.at(-1)).toMatchObject({ label: "a", path });
});

test("a call keeps the identity under which it began", async () => {
  const { tor, ids } = recording();
  await callAll(tor, {});
  await Promise.all([callAll(tor, {}), tor.newIdentity()]);
  await callAll(tor, {});
  expect(ids.map((isolationKey) => ids.indexOf(isolationKey))).toEqual([...Array(8).fill(0), ...Array(4).fill(8)]);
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
  const { tor, ids } = recording();
  const codes = (await callAll(tor, { path })).slice(0, 3).map(({ reason }) => reason.code);
  expect([codes, ids]).toEqual([Array(3).fill("bad-argument"), []]);
});

test("a constraint may come from another realm", async () => {
  const { tor, ids } = recording();
  await callAll(tor, { path: runInNewContext("({ exit: { flags: ['Stable'] } })") });
  expect(ids).toEqual(Array(4).fill(expect.stringContaining('{"exit":{"flags":["Stable"]}}')));
});

test("calls on a circuit take no path, and get a new isolation key when the circuit changes", async () => {
  const { tor, ids } = recording();
  const circuit = await tor.buildCircuit();
  await callAll(circuit, { path: {} });
  await callAll(circuit, {});
  await circuit.extend();
  await callAll(circuit, {});
  expect(ids.map((isolationKey) => ids.indexOf(isolationKey))).toEqual([0, 0, 0, 0, 4, 4, 4, 4]);
});
