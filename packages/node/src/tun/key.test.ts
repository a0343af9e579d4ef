import { createHash } from "node:crypto";
import { copyFile, mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { toBase64 } from "@tearless/crypto";
import { expect, onTestFinished, test } from "vitest";
import { loadKey } from "./key.ts";

test("opens a key of format 1 under the name that docs/reference/cli.md gives", async () => {
  const fixture = new URL("../../../onion/src/host/testing/key.v1.json", import.meta.url);
  const directory = await mkdtemp(join(tmpdir(), "tearless-tun-"));
  onTestFinished(() => rm(directory, { recursive: true }));
  await copyFile(fixture, join(directory, `onion-keys.${createHash("sha256").update("tearless tun").digest("hex")}`));
  const { secretKey } = JSON.parse(await readFile(fixture, "utf8"));
  expect(toBase64((await loadKey(directory)).exportExpanded())).toBe(secretKey);
});
