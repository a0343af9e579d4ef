import { EventEmitter } from "node:events";
import { PassThrough } from "node:stream";
import { isTransportFailure } from "@tearless/base";
import { expect, test, vi } from "vitest";
import { dialTcp } from "./socket-stream.ts";

const machine = vi.hoisted(() => ({ code: "", hasRoute: true }));

vi.mock("node:net", async (original) => ({
  ...(await original()),
  connect: () => new PassThrough().destroy(Object.assign(new Error("failed"), { code: machine.code })),
}));
vi.mock("node:dgram", () => ({
  createSocket: () =>
    Object.assign(new EventEmitter(), {
      connect() {
        this.emit(machine.hasRoute ? "connect" : "error", new Error("no route"));
      },
      close() {},
    }),
}));

test.each([
  ["ENETUNREACH", false, "offline"],
  ["EHOSTUNREACH", false, "offline"],
  ["ENETDOWN", true, "offline"],
  ["EADDRNOTAVAIL", true, "offline"],
  ["EMFILE", true, "offline"],
  ["ENETUNREACH", true, "relay-unreachable"],
  ["EHOSTUNREACH", true, "relay-unreachable"],
  ["ECONNREFUSED", false, "relay-unreachable"],
])("%s, when having a route is %s, is %s", async (code, hasRoute, expected) => {
  Object.assign(machine, { code, hasRoute });
  const error = await dialTcp({ host: "127.0.0.1", port: 1 }, new AbortController().signal).catch((error) => error);
  expect(error).toMatchObject({ code: expected, message: expect.stringContaining(code) });
  expect(isTransportFailure(error)).toBe(expected === "offline");
});
