import { deferred } from "@tearless/base";
import { expect, test } from "vitest";
import { toConnection } from "./connection.ts";

test("aborting the writable ends a write that the peer does not take", async () => {
  const [begun, stuck] = [deferred(), deferred()];
  const stream = {
    write() {
      begun.resolve();
      return stuck.promise;
    },
    close: stuck.reject,
  };
  const writer = toConnection({ stream }, undefined).writable.getWriter();
  const writing = writer.write(Uint8Array.of(1));
  await begun.promise;
  const reason = new Error("Enough.");
  await Promise.all([expect(writing).rejects.toBe(reason), writer.abort(reason)]);
});
