import { chmod, mkdir, mkdtemp, readdir, rm, stat, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { utf8 } from "@tearless/crypto";
import { expect, onTestFinished, test } from "vitest";
import { openFileStore } from "./file-store.ts";

async function freshPath(name = "data") {
  const parent = await mkdtemp(join(tmpdir(), "tearless-test-"));
  onTestFinished(() => rm(parent, { recursive: true }));
  return join(parent, name);
}

async function opened(directory: string) {
  const store = await openFileStore(directory);
  onTestFinished(() => store.close());
  return store;
}

test("keeps records from one opening to the next, for its user alone", async () => {
  const directory = await freshPath("deep/data");
  const store = await opened(directory);
  expect(await store.get("keys")).toBeUndefined();
  await store.put("keys", utf8("secret"));
  await store.put("empty", utf8(""));
  const modes = ["", ...(await readdir(directory))].map(
    async (name) => (await stat(join(directory, name))).mode & 0o777,
  );
  expect(await Promise.all(modes)).toEqual([0o700, 0o600, 0o600, 0o600]);
  await store.close();
  expect((await readdir(directory)).sort()).toEqual(["empty", "keys"]);
  const again = await opened(directory);
  expect([await again.get("keys"), await again.get("empty")]).toEqual([utf8("secret"), utf8("")]);
});

test("acts in the order of the calls, and finishes them before it closes", async () => {
  const directory = await freshPath();
  const store = await opened(directory);
  const last = utf8("last");
  const calls = [
    store.put("a", new Uint8Array(500_000)),
    store.put("a", utf8("2")),
    store.get("a"),
    store.put("a", last),
  ];
  last.fill(0);
  await store.close();
  expect(await (await opened(directory)).get("a")).toEqual(utf8("last"));
  expect((await Promise.all(calls))[2]).toEqual(utf8("2"));
  await expect(store.put("a", last)).rejects.toMatchObject({ code: "storage-unavailable" });
});

test("closes an empty directory that others could only read", async () => {
  const directory = await freshPath();
  await mkdir(directory);
  await chmod(directory, 0o755);
  await opened(directory);
  expect((await stat(directory)).mode & 0o777).toBe(0o700);
});

test.each([
  [0o750, ["old"]],
  [0o704, ["old"]],
  [0o702, []],
  [0o775, []],
])("refuses a directory that is open to others (mode %i, holding %j), and leaves it so", async (mode, names) => {
  const directory = await freshPath();
  await mkdir(directory);
  for (const name of names) await mkdir(join(directory, name));
  await chmod(directory, mode);
  await expect(openFileStore(directory)).rejects.toMatchObject({
    code: "storage-unavailable",
    message: expect.stringContaining("chmod 700"),
  });
  expect([(await stat(directory)).mode & 0o777, await readdir(directory)]).toEqual([mode, names]);
});

test("refuses a file in the place of its directory, and an empty path", async () => {
  const path = await freshPath();
  await writeFile(path, "");
  await expect(openFileStore(path)).rejects.toMatchObject({ code: "storage-unavailable" });
  await expect(openFileStore("")).rejects.toMatchObject({ code: "bad-argument" });
});

test.each([4, 200])("is held by one user at a time, with a name of %i characters", async (length) => {
  const directory = await freshPath("d".repeat(length));
  const store = await opened(directory);
  for (let attempt = 0; attempt < 2; attempt++) await expect(openFileStore(directory)).rejects.toThrow("is in use");
  await store.close();
  await (await opened(directory)).close();
  expect(await readdir(directory)).toEqual([]);
});

test("never lets two in who come at once", async () => {
  const directory = await freshPath();
  const results = await Promise.allSettled(Array.from({ length: 8 }, () => opened(directory)));
  const refusals = results.flatMap((result) => (result.status === "rejected" ? [result.reason.message] : []));
  expect(refusals.length).toBeGreaterThanOrEqual(7);
  for (const message of refusals) expect(message).toContain("is in use");
});

test("removes its own unfinished files, and no others", async () => {
  const directory = await freshPath();
  await mkdir(directory, { mode: 0o700 });
  for (const name of [".new-0123456789abcdef", ".new-notes", "torrc"]) await writeFile(join(directory, name), "");
  await (await opened(directory)).close();
  expect((await readdir(directory)).sort()).toEqual([".new-notes", "torrc"]);
});

test.each(["", "..", "../keys", "a/b", "a\\b", "Keys", ".lock", "keys.", "keys\n", "k".repeat(101)])(
  "refuses the record name %j",
  async (name) => {
    const store = await opened(await freshPath());
    await expect(store.put(name, utf8("x"))).rejects.toMatchObject({ code: "bad-argument" });
    await expect(store.get(name)).rejects.toMatchObject({ code: "bad-argument" });
  },
);

test("does not take a record that cannot be read for a missing one", async () => {
  const directory = await freshPath();
  const store = await opened(directory);
  await symlink(join(directory, "unmounted"), join(directory, "link"));
  await mkdir(join(directory, "folder"));
  for (const name of ["link", "folder"])
    await expect(store.get(name)).rejects.toMatchObject({ code: "storage-failed" });
});

test("reports a failed write, leaves nothing of it, and goes on", async () => {
  const directory = await freshPath();
  const store = await opened(directory);
  await mkdir(join(directory, "folder"));
  await expect(store.put("folder", utf8("x"))).rejects.toMatchObject({ code: "storage-failed" });
  await store.put("keys", utf8("x"));
  await store.close();
  expect((await readdir(directory)).sort()).toEqual(["folder", "keys"]);
});
