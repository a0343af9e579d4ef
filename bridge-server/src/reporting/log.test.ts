import { TorError } from "@tearless/base";
import { expect, test } from "vitest";
import { describeError } from "./log.ts";

test("logs an error's code and text without the addresses in it", () => {
  const message = "At 12:30:00, 198.51.100.1:443, [2001:db8::1]:9001 and 2001:db8::2 failed.";
  expect(describeError(new TorError("relay-unreachable", message, { cause: { address: "198.51.100.1" } }))).toEqual({
    code: "relay-unreachable",
    error: "At 12:30:00, [address], [address] and [address] failed.",
  });
});
