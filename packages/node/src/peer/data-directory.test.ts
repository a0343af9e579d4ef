import { createHash } from "node:crypto";
import { chmod, cp, mkdtemp, readdir, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { leadsTo, PIECE_DATA, writePieces } from "../../../peer/src/files/pieces.ts";
import { openFileStore } from "../file-store.ts";
import { openPeerDirectory } from "./platform.ts";

const { signal } = new AbortController();
const hex = (bytes) => Buffer.from(bytes).toString("hex");

async function temporary() {
  const path = await mkdtemp(join(tmpdir(), "tearless-"));
  onTestFinished(() => rm(path, { recursive: true }));
  return path;
}

async function open(path) {
  const directory = await openPeerDirectory(path);
  onTestFinished(() => directory.close());
  return directory;
}

test("opens a shared file of version 1, removes a crash's draft, and leaves a later version alone", async () => {
  const path = await temporary();
  await cp(new URL("./testing/version-1", import.meta.url), path, { recursive: true });
  await chmod(path, 0o700);
  const [hash, later] = [createHash("sha256").update("Tearless\n").digest("hex"), "f".repeat(64)];
  await writeFile(join(path, "files", later), Buffer.from("000000020000000000000001", "hex"));
  await writeFile(join(path, "files/draft-0123456789abcdef"), "unfinished");
  const { files } = await open(path);
  expect(await files.list()).toEqual([{ hash, size: 9 }]);
  expect(hex(leadsTo(await files.piece(hash, 0), 0, 9))).toBe(hash);
  expect((await readdir(join(path, "files"))).sort()).toEqual([hash, later]);
});

test("a kept file outlives the opening, until it is deleted, and a draft does not", async () => {
  const path = await temporary();
  const first = await open(path);
  const [kept, left] = [await first.files.createTemporary(), await first.files.createTemporary()];
  const file = await writePieces(new Blob([Buffer.alloc(2 * PIECE_DATA + 5, "abc")]), kept, signal);
  await left.put(2, Uint8Array.of(7));
  expect([await left.get(1), await left.get(2), await left.get(3)]).toEqual([undefined, Uint8Array.of(7), undefined]);
  expect(await first.files.list()).toEqual([]);
  await kept.keep(file);
  await kept.discard();
  await first.close();
  expect(await readdir(join(path, "files"))).toEqual([file.hash]);

  const { files } = await open(path);
  expect(await files.list()).toEqual([file]);
  expect(hex(leadsTo(await files.piece(file.hash, 2), 2, file.size))).toBe(file.hash);
  const changed = vi.fn();
  files.onChange(changed);
  await files.delete(file.hash);
  expect([await files.list(), await files.piece(file.hash, 0)]).toEqual([[], undefined]);
  expect(changed).toHaveBeenCalledOnce();
  await expect(files.delete("../keys")).rejects.toMatchObject({ code: "bad-argument" });
});

test("the peers of a process share records and locks, and keep others out until the last has left", async () => {
  const path = await temporary();
  const [one, two] = await Promise.all([open(path), open(path)]);
  await one.store.put("peers/0123/guards", Uint8Array.of(1));
  const unlock = await one.store.lock("name", signal);
  const granted = vi.fn();
  const waiting = two.store.lock("name", signal).then(granted);
  expect(await two.store.get("peers/0123/guards")).toEqual(Uint8Array.of(1));
  expect(granted).not.toHaveBeenCalled();
  unlock();
  await waiting;

  await Promise.all([one.close(), one.close()]);
  await expect(openFileStore(path)).rejects.toThrow("in use");
  await two.close();
  await (await openFileStore(path)).close();
});
