import { expect, test } from "vitest";
import { createNodeClient } from "./node-client.ts";

const bridge = "ws://127.0.0.1:1";

test.each([[bridge], [[bridge]], [new URL(bridge)], [{ bridges: [bridge] }]])(
  "a bridge that is given as %j is refused, and not passed over",
  (options) => {
    expect(() => createNodeClient(options)).toThrow(expect.objectContaining({ code: "bad-argument" }));
  },
);

test("dataDir is refused, with the option's right name", () => {
  expect(() => createNodeClient({ bridge, dataDir: "state" })).toThrow("dataDirectory");
});
