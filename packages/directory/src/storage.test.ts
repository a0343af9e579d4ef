import { deferred } from "@tearless/base";
import { publicNetwork } from "@tearless/netdoc";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { memoryStore } from "../../base/src/testing/memory-store.ts";
import { NetworkStorage } from "./storage.ts";

const network = publicNetwork();
beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

test("goes on when every call of the store fails", async () => {
  const fail = () => Promise.reject(new Error("Broken."));
  const storage = new NetworkStorage({ get: fail, put: fail, lock: fail }, network);
  const work = async () => [await storage.getJson("guards"), await storage.putJson("guards", {})];
  expect(await storage.exclusively("guards", 1000, work)).toEqual([undefined, false]);
  expect(vi.getTimerCount()).toBe(0);
});

test("waits once for a store that hangs, and does not overwrite what it could not read", async () => {
  const store = { ...memoryStore(), get: vi.fn(() => new Promise(() => {})) };
  const storage = new NetworkStorage(store, network);
  const reading = storage.get("guards");
  await vi.runAllTimersAsync();
  expect([await reading, await storage.get("directory")]).toEqual([undefined, undefined]);
  expect(await storage.putJson("guards", {})).toBe(false);
  expect([store.get.mock.calls.length, store.records.size]).toEqual([1, 0]);
});

test("releases a lock when the work fails, and one that is granted too late", async () => {
  const [unlock, late] = [vi.fn(), deferred()];
  const lock = vi.fn().mockResolvedValueOnce(unlock).mockReturnValueOnce(late.promise);
  const storage = new NetworkStorage({ lock }, network);
  await expect(storage.exclusively("guards", 1000, () => Promise.reject(new Error("No.")))).rejects.toThrow("No.");
  const working = storage.exclusively("guards", 1000, async () => "done");
  await vi.advanceTimersByTimeAsync(1000);
  expect(await working).toBe("done");
  late.resolve(unlock);
  await vi.runAllTimersAsync();
  expect(unlock).toHaveBeenCalledTimes(2);
});

test("one failed read does not make a record look absent", async () => {
  const get = vi.fn(async () => Uint8Array.of(7)).mockRejectedValueOnce(new Error("The connection was closed."));
  expect(await new NetworkStorage({ ...memoryStore(), get }, network).get("guards")).toEqual(Uint8Array.of(7));
});
