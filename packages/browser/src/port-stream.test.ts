import { readToEnd, sleep, TorError } from "@tearless/base";
import { expect, test, vi } from "vitest";
import { portPair, portStream, pump } from "./port-stream.ts";

function pair() {
  const [near, port] = portPair();
  return [near, portStream(port)];
}

test("an endless source is read only as far as the reader allows, and closed when that closes", async () => {
  const [writer, reader] = pair();
  const source = { read: vi.fn(async () => new Uint8Array(65_536)), close: vi.fn() };
  const pumping = pump(source, writer);
  await sleep(20);
  expect(source.read).toHaveBeenCalledTimes(9);
  for (let count = 0; count < 100; count++) await reader.read();
  await expect.poll(() => source.read.mock.calls.length).toBe(109);
  reader.close();
  await pumping;
  expect(source.close).toHaveBeenCalledOnce();
});

test("small chunks do not stall, and a view leaves its buffer whole", async () => {
  const [writer, reader] = pair();
  const buffer = new Uint8Array(1000).fill(7);
  const reading = readToEnd(reader, 1e7, "It");
  for (let count = 0; count < 2000; count++) await writer.write(buffer.subarray(1));
  writer.close();
  expect([(await reading).length, buffer.length]).toEqual([1_998_000, 1000]);
});

test("an error crosses with its class, code, reason and cause, after the data", async () => {
  const [writer, reader] = pair();
  await writer.write(Uint8Array.of(1));
  writer.close(new TorError("circuit-destroyed", "Gone.", { reason: "TIMEOUT", cause: new RangeError("Why.") }));
  expect(await reader.read()).toEqual(Uint8Array.of(1));
  const error = await reader.read().catch((thrown) => thrown);
  expect(error).toBeInstanceOf(TorError);
  expect(error).toMatchObject({
    code: "circuit-destroyed",
    reason: "TIMEOUT",
    cause: { name: "RangeError", message: "Why." },
  });
});

test("a chunk that is given moves if it fills its buffer, and is copied if it does not", async () => {
  const [writer, reader] = pair();
  const [whole, shared] = [Uint8Array.of(1, 2), Uint8Array.of(0, 3)];
  const chunks = [whole, shared.subarray(1)];
  await pump({ read: async () => chunks.shift(), close() {} }, writer, { givesChunks: true });
  expect([[...(await readToEnd(reader, 10, "It"))], whole.length, shared.length]).toEqual([[1, 2, 3], 0, 2]);
});
