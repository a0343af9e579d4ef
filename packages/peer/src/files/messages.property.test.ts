import { concat, concatAll } from "@tearless/base";
import { encode, Reader, toHex } from "@tearless/crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { mutator, outcomeOf, runs, splitter, streamOf } from "../../../base/src/testing/properties.ts";
import { bytesOf } from "../testing/arbitraries.ts";
import { FILE_INDEX_LIMITS, openRecords, RECORD_LENGTH, sealRecord, TICKET_LENGTH } from "./index-record.ts";
import { fileIndexRoutes } from "./index-routes.ts";
import { memoryFileIndex } from "./memory-file-index.ts";
import { memoryFileStore } from "./memory-file-store.ts";
import { fileRequest, fileSize, pieceAt } from "./messages.ts";
import { CHAIN_LENGTH, leadsTo, PIECE_DATA, pieceLength, writePieces } from "./pieces.ts";
import { serveFile } from "./serve-file.ts";
import { visitOver } from "./visit-holder.ts";

const never = new AbortController().signal;

describe("the file index", () => {
  const LIMIT = FILE_INDEX_LIMITS.recordsPerKey * RECORD_LENGTH;
  const hash = "ab".repeat(32);

  test("gives the holders that were sealed, and no other when its answer is damaged", async () => {
    const property = fc.asyncProperty(fc.array(bytesOf(32), { maxLength: 4 }), mutator, async (holders, mutate) => {
      const answer = concatAll(await Promise.all(holders.map((holder) => sealRecord(hash, holder))));
      expect(await openRecords(hash, answer)).toEqual(holders);
      const { value } = await outcomeOf(LIMIT, () => openRecords(hash, mutate(answer)));
      for (const holder of value) expect(holders).toContainEqual(holder);
    });
    await fc.assert(property, runs(60));
  });

  test("stores a damaged announcement only if it still has a record's length", async () => {
    const property = fc.asyncProperty(bytesOf(TICKET_LENGTH + RECORD_LENGTH), mutator, async (sample, mutate) => {
      const [post, get] = fileIndexRoutes(memoryFileIndex(() => 0));
      const body = mutate(sample);
      const { value } = await outcomeOf(LIMIT, () => post.answer({ body }, hash));
      expect(value.status).toBe([TICKET_LENGTH, sample.length].includes(body.length) ? 200 : 400);
      const stored = body.length === sample.length ? [body.slice(TICKET_LENGTH)] : undefined;
      expect((await get.answer({}, hash)).body?.documents).toEqual(stored);
    });
    await fc.assert(property);
  });
});

const data = Uint8Array.from({ length: 300 }, (_, index) => index);
const temporary = await memoryFileStore().createTemporary();
const { hash, size } = await writePieces(new Blob([data]), temporary, never);

describe("a transfer", () => {
  const LIMIT = CHAIN_LENGTH + PIECE_DATA;
  const proof = new Uint8Array(32).fill(5);
  const request = encode(fileRequest, { proof, isForwards: false, skip: 0 });
  const serve = async (chunks) => {
    const stream = streamOf(chunks);
    await outcomeOf(LIMIT, () => serveFile(stream, { size, proof, piece: (index) => temporary.get(index) }));
    return concatAll(stream.written);
  };

  test("reads its request and size as they were written", () => {
    const anyRequest = fc.record({ proof: bytesOf(32), isForwards: fc.boolean(), skip: fc.nat(2 ** 32 - 1) });
    const property = fc.property(anyRequest, fc.nat(2 ** 48 - 1), (asked, claimed) => {
      expect(fileRequest.read(new Reader(encode(fileRequest, asked), "It"))).toEqual(asked);
      expect(fileSize.read(new Reader(encode(fileSize, claimed), "It"))).toBe(claimed);
    });
    fc.assert(property);
  });

  test("answers a damaged request only if its proof is intact, however it is split", async () => {
    expect(await serve([request])).toEqual(concat(encode(fileSize, size), await temporary.get(0)));
    const property = fc.asyncProperty(mutator, splitter, async (mutate, split) => {
      const input = mutate(request);
      const answer = await serve([input]);
      const isProven = input.length >= request.length && toHex(input).startsWith(toHex(request.subarray(0, 33)));
      expect(answer.length > 0).toBe(isProven);
      expect(await serve(split(input))).toEqual(answer);
    });
    await fc.assert(property);
  });

  test("proves no other file from a damaged answer, however it is split", async () => {
    const answer = await serve([request]);
    const take = (chunks) =>
      outcomeOf(LIMIT, async () => {
        const { ask, read } = visitOver(streamOf(chunks), proof, never);
        const claimed = await ask(false, 0);
        const index = pieceAt(0, claimed, false);
        const piece = await read(pieceLength(claimed, index));
        const end = leadsTo(piece, index, claimed);
        return end && toHex(end) === hash ? [claimed, piece.slice(CHAIN_LENGTH)] : "unproved";
      });
    expect((await take([answer])).value).toEqual([size, data]);
    const property = fc.asyncProperty(mutator, fc.boolean(), splitter, async (mutate, isSizeAlone, split) => {
      const input = isSizeAlone ? concat(mutate(answer.subarray(0, 6)), answer.subarray(6)) : mutate(answer);
      const whole = await take([input]);
      expect([[size, data], "unproved", "connection-closed"]).toContainEqual(whole.value ?? whole.code);
      expect(await take(split(input))).toEqual(whole);
    });
    await fc.assert(property);
  });
});
