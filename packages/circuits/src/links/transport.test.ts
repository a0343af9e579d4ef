import { TorError } from "@tearless/base";
import { expect, test } from "vitest";
import { Links } from "./links.ts";
import { Routes } from "./transport.ts";

const { signal } = new AbortController();
const fail = (code) => Promise.reject(new TorError(code, "It failed."));

test("starts with the route that last worked, until a connection through it breaks", async () => {
  const routes = new Routes(["a", "b", "c"]);
  const first = () => routes.inTurn(signal, async (route) => route);
  await routes.inTurn(signal, async (route) => (route === "a" ? fail("bridge-unreachable") : route));
  expect(await first()).toBe("b");
  routes.passOver("a");
  expect(await first()).toBe("b");
  routes.passOver("b");
  expect(await first()).toBe("c");
});

test.each([
  [["bridge-refused", "relay-unreachable"], "relay-unreachable"],
  [["bridge-unreachable", "bridge-busy"], "bridge-busy"],
  [["bridge-unreachable", "bridge-unreachable"], "bridge-unreachable"],
])("when the routes fail with %j, the cause is %s", async (codes, code) => {
  await expect(new Routes(codes).inTurn(signal, fail)).rejects.toMatchObject({ code });
});

test.each([
  [true, "relay-unreachable"],
  [false, "clock-skew"],
])("if it is %s that a consensus vouches for the clock, a relay that disputes it gives %s", async (isRight, code) => {
  const links = new Links(new Routes([{ dial: () => fail("clock-skew") }]), Date.now, signal, () => isRight);
  const relay = { fingerprint: "A".repeat(40), ipv4: { host: "127.0.0.1", port: 1 } };
  await expect(links.directoryCircuit(relay)).rejects.toMatchObject({ code });
});
