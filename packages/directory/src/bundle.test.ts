import { TorError } from "@tearless/base";
import { Transports } from "@tearless/circuits";
import { toByteString, Writer } from "@tearless/crypto";
import { describe, expect, test } from "vitest";
import { bundleOf, decodeBundle, encodeBundle, verifyBundle } from "./bundle.ts";
import { DirectoryCache } from "./cache.ts";
import { Directory } from "./directory.ts";
import { fallbacksOf } from "./download.ts";
import { DirectoryManager } from "./manager.ts";
import { NetworkStorage } from "./storage.ts";
import { bytesOf, EXIT, makeBundle, makeDirectory, makeRelay, network } from "./testing/directories.ts";

const family = `family ${Array.from({ length: 50 }, (_, index) => `$${makeRelay(index).fingerprint}`).join(" ")}`;
const relays = Array.from({ length: 50 }, (_, index) => makeRelay(index, index % 5 ? { lines: [family] } : EXIT));
const downloaded = new Directory((await makeDirectory(relays)).consensus);
await downloaded.add(makeBundle(relays).microdescriptors);
const bytes = encodeBundle(bundleOf(downloaded));
const open = async (bundle) => verifyBundle(decodeBundle(bundle), network, Date.now());

test("a bundle holds a family's line once, and gives back every relay", async () => {
  expect(toByteString(bytes).split(family)).toHaveLength(2);
  const directory = await open(bytes);
  expect(directory.missingDigests()).toEqual([]);
  expect(directory.describe(directory.status(relays[1].fingerprint)).family.size).toBe(50);
});

test.each([
  ["an exit policy", "p accept 80,443", "p accept 80,444"],
  ["a shared family line", "family $", "family #"],
  ["an onion key", relays[7].ntorKey, relays[8].ntorKey],
])("refuses a bundle with %s altered", (_, before, after) =>
  expect(open(bytesOf(toByteString(bytes).replace(before, after)))).rejects.toMatchObject({
    code: "microdescriptor-mismatch",
  }),
);

test("refuses a family line that no relay uses", () => {
  const { certificates, consensus } = decodeBundle(bytes);
  const start = new Writer().bytes(bytes.subarray(0, 20)).vector(4, certificates).vector(4, consensus);
  const padded = start.u32(1).vector(3, new Uint8Array(1000)).u32(0).finish();
  expect(() => decodeBundle(padded)).toThrow(/that no relay uses/);
});

test("names a bundle of a later version, and a page that is no bundle", () => {
  expect(() => decodeBundle(bytes.with(19, 2))).toThrow(/has version 2/);
  expect(() => decodeBundle(bytesOf("<!doctype html><title>Welcome</title>"))).toThrow(/is something else/);
});

describe("a bridge that leaves relays out of its bundle", () => {
  async function bootstrap(kept) {
    const whole = makeBundle(relays);
    const controller = new AbortController();
    let asked = 0;
    async function blocked() {
      asked++;
      throw new TorError("relay-unreachable", "Blocked.");
    }
    const manager = new DirectoryManager({
      network,
      role: "client",
      clock: Date.now,
      signal: controller.signal,
      cache: new DirectoryCache(new NetworkStorage(undefined, network), network),
      bundles: new Transports([
        {
          fetchBundle: async () => encodeBundle({ ...whole, microdescriptors: whole.microdescriptors.slice(0, kept) }),
        },
      ]),
      relays: { bootstrapRelays: () => fallbacksOf(network).map(() => blocked) },
    });
    const result = await manager.current().catch((error) => error);
    controller.abort();
    return { asked, code: result.code };
  }

  test("makes the client ask the relays for them, and fail if it blocks that too", async () => {
    expect(await bootstrap(50)).toEqual({ asked: 0 });
    expect(await bootstrap(49)).toEqual({ asked: 3, code: "directory-unavailable" });
  });
});
