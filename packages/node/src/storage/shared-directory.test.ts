import { mkdtemp, readdir, rm, utimes, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { tryLock } from "../directory-lock.ts";
import { openFileStore } from "../file-store.ts";
import { openSharedDirectory } from "./shared-directory.ts";

const { signal } = new AbortController();

async function temporary() {
  const path = await mkdtemp(join(tmpdir(), "tearless-"));
  onTestFinished(() => rm(path, { recursive: true, force: true }));
  return path;
}

test("users that start together take turns at a record, and lose no change", async () => {
  const path = await temporary();
  await Promise.all(
    Array.from({ length: 8 }, async () => {
      const { store, close } = await openSharedDirectory(path);
      const unlock = await store.lock("public/guards", signal);
      const [count] = (await store.get("public/guards")) ?? [0];
      await store.put("public/guards", Uint8Array.of(count + 1));
      unlock();
      await close();
    }),
  );
  const alone = await openFileStore(path);
  expect(await alone.get("public.guards")).toEqual(Uint8Array.of(8));
  await alone.close();
});

test("a lock keeps out only its own name, and a wait for it can be given up", async () => {
  const path = await temporary();
  const { store, close } = await openSharedDirectory(path);
  const unlock = await tryLock(path, "one");
  (await store.lock("two", signal))();
  await expect(store.lock("one", AbortSignal.timeout(50))).rejects.toMatchObject({ name: "TimeoutError" });
  await unlock();
  (await store.lock("one", signal))();
  await close();
});

test("those who share a directory and one who wants it alone keep each other out", async () => {
  const path = await temporary();
  const shared = await openSharedDirectory(path);
  await expect(openFileStore(path)).rejects.toThrow("in use");
  await shared.close();
  const alone = await openFileStore(path);
  await expect(openSharedDirectory(path)).rejects.toThrow("in use");
  await alone.close();
  expect(await readdir(path)).toEqual([]);
});

test("removes what a crash left long ago, but not what another user may be writing", async () => {
  const path = await temporary();
  const [recent, ...old] = [".new-0000000000000000", ".new-1111111111111111", ".user-2222222222222222"];
  for (const name of [recent, ...old]) await writeFile(join(path, name), "");
  for (const name of old) await utimes(join(path, name), 0, 0);
  await (await openSharedDirectory(path)).close();
  expect(await readdir(path)).toEqual([recent]);
});
