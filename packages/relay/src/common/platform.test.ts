import { expect, test } from "vitest";
import { memoryRelayStore } from "./platform.ts";

test("keeps its own copy of each record", async () => {
  const store = memoryRelayStore();
  const value = Uint8Array.of(1);
  await store.put("keys", value);
  value.fill(2);
  (await store.get("keys"))?.fill(3);
  expect([await store.get("keys"), await store.get("other")]).toEqual([Uint8Array.of(1), undefined]);
});
