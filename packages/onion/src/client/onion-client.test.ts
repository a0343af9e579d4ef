import { setMaxListeners } from "node:events";
import { abortable, TorError } from "@tearless/base";
import { OnionIdentity } from "@tearless/netdoc/onion";
import { expect, onTestFinished, test, vi } from "vitest";
import { OnionClient } from "./onion-client.ts";

const { address: host } = await OnionIdentity.fromSeed(new Uint8Array(32));
const KEY = "B".repeat(51).concat("A");

/** On a network where every circuit meets the fate that `circuit` gives it. */
function clientWith(circuit, keys = []) {
  const closing = new AbortController();
  setMaxListeners(0, closing.signal);
  onTestFinished(() => closing.abort(new TorError("client-closed", "The test is over.")));
  const view = {
    parameter: (_, fallback) => fallback,
    periods: { fetch: { number: 1, length: 1440 } },
    directories: () => [{}, {}, {}],
  };
  const network = { clock: Date.now, signal: closing.signal, view: async () => view, circuit: vi.fn(circuit) };
  const client = new OnionClient(network, keys);
  const open = (isolationKey, signal = closing.signal) => client.open({ host, port: 80, isolationKey }, signal);
  const asked = () => network.circuit.mock.calls.filter(([{ purpose }]) => purpose === "directory");
  return { open, asked, network };
}
const failing = (code) => () => Promise.reject(new TorError(code, "It failed."));
const hanging = (_, signal) => abortable(new Promise(() => {}), signal);

test.each([
  ["relay-unreachable", "onion-unreachable", 3],
  ["no-path", "no-path", 3],
  ["bridge-unreachable", "bridge-unreachable", 1],
  ["offline", "offline", 1],
])("circuits that fail with %s give %s, and never say that the service is offline", async (cause, code, count) => {
  const { open, asked } = clientWith(failing(cause));
  await expect(open()).rejects.toMatchObject({ code });
  expect(asked()).toHaveLength(count);
});

test("a slow directory has the next asked beside it, and the search ends without a timer left", async () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const { open, asked } = clientWith(hanging);
  const failed = expect(open()).rejects.toMatchObject({ code: "onion-unreachable" });
  await vi.advanceTimersByTimeAsync(7000);
  expect(asked()).toHaveLength(2);
  await vi.advanceTimersByTimeAsync(60_000);
  await failed;
  expect(vi.getTimerCount()).toBe(0);
});

test("calls share their circuits, which are given up when the last call is", async () => {
  const { open, network } = clientWith(hanging);
  const callers = [new AbortController(), new AbortController()];
  const calls = callers.map(({ signal }) => open(undefined, signal).catch((reason) => reason));
  await vi.waitFor(() => expect(network.circuit).toHaveBeenCalledTimes(2));
  const aborted = () => network.circuit.mock.calls.slice(0, 2).map(([, signal]) => signal.aborted);
  callers[0].abort("first");
  expect([await calls[0], aborted()]).toEqual(["first", [false, false]]);
  callers[1].abort("second");
  expect([await calls[1], aborted()]).toEqual(["second", [true, true]]);
});

test("an idle isolation key makes room for another, and a busy one does not", async () => {
  const { open, network } = clientWith(hanging);
  network.view = (signal) => hanging(undefined, signal);
  const first = new AbortController();
  const calls = Array.from({ length: 128 }, (_, index) =>
    open(`${index}`, index ? undefined : first.signal).catch(() => {}),
  );
  await expect(open("more")).rejects.toMatchObject({ code: "too-large" });
  first.abort();
  await calls[0];
  await expect(open("more", AbortSignal.abort("admitted"))).rejects.toBe("admitted");
});

test.each([
  ["has no address", [`${KEY}:descriptor:x25519:${KEY}`]],
  ["is given twice", Array(2).fill(`${host}:descriptor:x25519:${KEY}`)],
])("a key that %s is refused unquoted, before any circuit", async (_, keys) => {
  const { open, network } = clientWith(hanging, keys);
  await expect(open()).rejects.toMatchObject({ code: "bad-argument", message: expect.not.stringContaining("BBBB") });
  expect(network.circuit).not.toHaveBeenCalled();
});
