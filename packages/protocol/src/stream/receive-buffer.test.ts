import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { ReceiveBuffer } from "./receive-buffer.ts";

beforeEach(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] }));
afterEach(() => void vi.useRealTimers());

/** A stream whose reader keeps up, after so many full cells. */
async function keptUp(cells) {
  const [receiveBuffer, lengths] = [new ReceiveBuffer(), []];
  const reading = (async () => {
    for (let chunk = await receiveBuffer.read(); chunk; chunk = await receiveBuffer.read()) lengths.push(chunk.length);
  })();
  const arrive = async (count, length = 488) => {
    for (let index = 0; index < count; index++) receiveBuffer.push(new Uint8Array(length));
    await vi.advanceTimersByTimeAsync(0);
  };
  await arrive(cells);
  lengths.length = 0;
  return { receiveBuffer, arrive, lengths, reading };
}

test("the start of a stream is never held back", async () => {
  const { arrive, lengths } = await keptUp(100);
  await arrive(10);
  expect(lengths).toEqual([4880]);
});

test("bulk data waits for 256 cells, a short cell or 20 ms", async () => {
  const { arrive, lengths } = await keptUp(256);
  for (const count of [100, 100, 56, 10]) await arrive(count);
  await arrive(1, 20);
  await arrive(2);
  await vi.advanceTimersByTimeAsync(19);
  await arrive(1);
  expect(lengths).toEqual([256 * 488, 4900]);
  await vi.advanceTimersByTimeAsync(1);
  expect(lengths.slice(2)).toEqual([3 * 488]);
});

test("what is held back is read before the end, and leaves no timer", async () => {
  const { receiveBuffer, arrive, lengths, reading } = await keptUp(256);
  await arrive(3);
  receiveBuffer.end();
  await reading;
  expect([lengths, vi.getTimerCount()]).toEqual([[3 * 488], 0]);
});

test("what is held back is dropped when the reader closes", async () => {
  const { receiveBuffer, arrive, lengths, reading } = await keptUp(256);
  await arrive(3);
  receiveBuffer.discard(new Error("Closed."));
  await expect(reading).rejects.toThrow("Closed.");
  expect([lengths, vi.getTimerCount()]).toEqual([[], 0]);
});
