import { createHmac } from "node:crypto";
import { concat } from "@tearless/base";
import { randomBytes, toHex } from "@tearless/crypto";
import { expect, it } from "vitest";
import { INDEX_PATH, indexKey, openRecords, RECORD_LENGTH, sealRecord } from "./index-record.ts";
import { fileIndexRoutes } from "./index-routes.ts";
import { memoryFileIndex } from "./memory-file-index.ts";
import { sample } from "./testing/sample.ts";

function setUp() {
  const time = { now: 0 };
  const storage = memoryFileIndex(() => time.now, { lifetime: 100, recordsPerKey: 2, records: 3 });
  const [posting, getting] = fileIndexRoutes(storage);
  const ticket = (number) => new Uint8Array(32).fill(number);
  const post = async (key, number, record = randomBytes(RECORD_LENGTH)) =>
    (await posting.answer({ body: concat(ticket(number), record) }, key)).reason;
  const count = async (key) => (await getting.answer({}, key)).body?.documents.length ?? 0;
  return { time, storage, posting, post, count };
}

it("keeps those who came first when a key or the whole index is full, until they expire", async () => {
  const { time, post, count } = setUp();
  expect([await post("a", 1), await post("a", 2), await post("a", 3)]).toEqual(["Stored", "Stored", "Index full"]);
  expect([await post("b", 1), await post("c", 1)]).toEqual(["Stored", "Index full"]);
  time.now = 99;
  expect(await post("a", 1)).toBe("Renewed");
  time.now = 100;
  expect([await count("a"), await count("b"), await post("c", 1)]).toEqual([1, 0, "Stored"]);
});

it("withdraws a record only for its own ticket", async () => {
  const { post, count } = setUp();
  await post("a", 1);
  await post("a", 2, new Uint8Array(0));
  expect(await count("a")).toBe(1);
  await post("a", 1, new Uint8Array(0));
  expect(await count("a")).toBe(0);
});

it("refuses records and keys of other sizes, and reports storage that is down", async () => {
  const { storage, posting, post } = setUp();
  expect(await post("a", 1, randomBytes(RECORD_LENGTH - 1))).toBe("Bad record");
  expect(await posting.answer({ body: randomBytes(31) }, "a")).toMatchObject({ status: 400 });
  expect([63, 64, 65].map((n) => posting.path.test(INDEX_PATH + "a".repeat(n)))).toEqual([false, true, false]);
  storage.put = () => Promise.reject(new Error("down"));
  expect(await post("a", 1)).toBe("Index unavailable");
});

it("seals a holder so that only the hash opens it, and not the index's key", async () => {
  const [{ hash }, holder] = [sample(8), randomBytes(32)];
  const key = await indexKey(hash);
  expect(key).toBe(createHmac("sha256", Buffer.from(hash, "hex")).update("tearless files 1 index").digest("hex"));
  const record = await sealRecord(hash, holder);
  expect(record).toHaveLength(RECORD_LENGTH);
  expect(toHex(record)).not.toContain(toHex(holder));
  expect(await openRecords(hash, concat(randomBytes(RECORD_LENGTH), record, randomBytes(5)))).toEqual([holder]);
  expect(await openRecords(key, record)).toEqual([]);
});
