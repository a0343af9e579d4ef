import { TorError } from "@tearless/base";
import { expect, test } from "vitest";
import { LinkManager } from "./links.ts";
import { Transports } from "./transport.ts";

const { signal } = new AbortController();
const fail = (code) => Promise.reject(new TorError(code, "It failed."));

test("starts with the transport that last worked, until a connection through it breaks", async () => {
  const transports = new Transports(["a", "b", "c"]);
  const first = () => transports.inTurn(signal, async (transport) => transport);
  await transports.inTurn(signal, async (transport) => (transport === "a" ? fail("bridge-unreachable") : transport));
  expect(await first()).toBe("b");
  transports.passOver("a");
  expect(await first()).toBe("b");
  transports.passOver("b");
  expect(await first()).toBe("c");
});

test.each([
  [["bridge-refused", "relay-unreachable"], "relay-unreachable"],
  [["bridge-unreachable", "bridge-busy"], "bridge-busy"],
  [["bridge-unreachable", "bridge-unreachable"], "bridge-unreachable"],
])("when the transports fail with %j, the cause is %s", async (codes, code) => {
  await expect(new Transports(codes).inTurn(signal, fail)).rejects.toMatchObject({ code });
});

test.each([
  [true, "relay-unreachable"],
  [false, "clock-skew"],
])("if it is %s that a consensus vouches for the clock, a relay that disputes it gives %s", async (isRight, code) => {
  const transports = new Transports([{ dial: () => fail("clock-skew") }]);
  const links = new LinkManager({ transports, clock: Date.now, signal, isClockRight: () => isRight });
  const relay = { fingerprint: "A".repeat(40), ipv4: { host: "127.0.0.1", port: 1 } };
  await expect(links.directoryCircuit(relay)).rejects.toMatchObject({ code });
});
