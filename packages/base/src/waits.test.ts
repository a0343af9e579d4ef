import { expect, test } from "vitest";
import { backoffMs, Mutex, Semaphore, sleep } from "./waits.ts";

test("a semaphore admits in order, skips who gave up, and takes a permit back only once", async () => {
  const semaphore = new Semaphore(2);
  const [first, second] = [await semaphore.acquire(), await semaphore.acquire()];
  const giving = new AbortController();
  const admitted = [];
  const waits = ["a", "b", "c"].map((name) =>
    semaphore.acquire(name === "a" ? giving.signal : undefined).then((release) => admitted.push(name) && release),
  );
  giving.abort("enough");
  await expect(waits[0]).rejects.toBe("enough");
  first();
  first();
  await sleep(0);
  expect([admitted, semaphore.isIdle]).toEqual([["b"], false]);
  second();
  for (const release of await Promise.all(waits.slice(1))) release();
  expect([admitted, semaphore.isIdle]).toEqual([["b", "c"], true]);
});

test("a mutex starts a task at once, and the next when that has failed", async () => {
  const mutex = new Mutex();
  const started = [];
  const failing = mutex.run(undefined, () => started.push(1) && Promise.reject("failed"));
  const next = mutex.run(undefined, async () => started.push(2));
  expect(started).toEqual([1]);
  await expect(failing).rejects.toBe("failed");
  expect(await next).toBe(2);
});

test("a back-off doubles up to its limit, however many failures there are", () => {
  const pauses = [0, 1, 2, 3, 5000].map((failures) => backoffMs({ firstMs: 100, maxMs: 500 }, failures));
  expect(pauses).toEqual([100, 200, 400, 500, 500]);
});

test("jitter spreads the pauses over its whole range, and no further", () => {
  const pauses = Array.from({ length: 1000 }, () => backoffMs({ firstMs: 100, maxMs: 500, jitter: [0.5, 1.5] }, 1));
  expect([Math.floor(Math.min(...pauses) / 20), Math.floor(Math.max(...pauses) / 20)]).toEqual([5, 14]);
});
