import { closedError, MINUTE } from "@tearless/base";
import { afterEach, expect, test, vi } from "vitest";
import { toConnection } from "../../../client/src/connection.ts";
import { incomingStream } from "./incoming-stream.ts";

afterEach(() => vi.useRealTimers());

test.each([
  ["at once if no write waits", 0],
  ["within a minute if the visitor does not read", MINUTE],
])("a close with a reason ends the stream %s", async (_, wait) => {
  vi.useFakeTimers();
  const below = { write: () => new Promise(() => {}), close: vi.fn() };
  const stream = incomingStream(toConnection({ stream: below }, undefined));
  if (wait) void stream.write(Uint8Array.of(1));
  await vi.advanceTimersByTimeAsync(0);
  stream.close(closedError());
  await vi.advanceTimersByTimeAsync(wait);
  expect(below.close.mock.calls[0]).toMatchObject([{ code: "connection-closed" }]);
});
