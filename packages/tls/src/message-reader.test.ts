import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { expect, test } from "vitest";
import { streamOf } from "../../base/src/testing/properties.ts";
import { Handshake } from "./handshake.ts";

test("holds a message that comes one byte to a record in little more than its own size", async () => {
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc");
  const heap = () => {
    collect();
    return process.memoryUsage().heapUsed;
  };
  let growth = Number.NaN;
  function* records() {
    const before = heap();
    yield Uint8Array.of(22, 3, 3, 0, 4, 4, 1, 255, 252);
    for (let count = 0; count < 127; count++) yield new Uint8Array(Buffer.alloc(6 * 1024, "160303000107", "hex"));
    growth = heap() - before;
  }
  await expect(new Handshake(streamOf(records())).reader.next()).rejects.toMatchObject({ code: "tls-truncated" });
  // An array for each byte takes over 20 MB.
  expect(growth).toBeLessThan(4_000_000);
});
