import { MINUTE, SECOND, TorError } from "@tearless/base";
import { expect, it, onTestFinished, vi } from "vitest";
import { pass, settle, useFakeTime } from "../../../onion/src/host/testing/fake-time.ts";
import { Files, memoryFileStore } from "./index.ts";
import { findHolders } from "./index-client.ts";
import { IndexedNetwork } from "./testing/indexed-network.ts";
import { sample } from "./testing/sample.ts";

const never = new AbortController().signal;

function setUp(store = memoryFileStore()) {
  useFakeTime();
  const network = new IndexedNetwork();
  function tab() {
    const { network: own, close } = network.client();
    onTestFinished(close);
    return { files: new Files(own, store), close };
  }
  return { network, store, tab, holders: (hash) => findHolders(network, hash, never) };
}

it("offers each file at an address of its own, and asks the index over a new circuit each time", async () => {
  const { network, tab, holders } = setUp();
  const [first, second] = [sample(10), sample(0)];
  const { files } = tab();
  expect(await files.share(first.blob)).toEqual({ hash: first.hash, size: 10 });
  await files.share(second.blob);
  const [[one], [other]] = [await holders(first.hash), await holders(second.hash)];
  expect([one.length, other.length]).toEqual([32, 32]);
  expect(one).not.toEqual(other);
  expect(network.indexStreams).toEqual([1, 1, 1, 1]);
});

it("keeps the address of a file that is shared twice", async () => {
  const { tab, holders } = setUp();
  const { blob, hash } = sample(10);
  const { files } = tab();
  await files.share(blob);
  const before = await holders(hash);
  await files.share(blob);
  expect(await holders(hash)).toEqual(before);
  expect(await files.shared()).toEqual([{ hash, size: 10 }]);
});

it.each([
  ["too-few-peers", (network) => (network.fault = () => new TorError("too-few-peers", "Too few."))],
  ["onion-publish-failed", (network) => network.emptyIndex({ records: 0 })],
])("rejects with %s, and then neither stores the file nor offers it later", async (code, spoil) => {
  const { network, tab } = setUp(memoryFileStore(100));
  const { files } = tab();
  const { blob, hash } = sample(60);
  spoil(network);
  await expect(files.share(blob)).rejects.toMatchObject({ code });
  network.fault = () => undefined;
  network.emptyIndex();
  await pass(2 * MINUTE, 10 * SECOND);
  expect([await files.shared(), await network.records(hash), network.introductionPoints]).toEqual([[], [], []]);
  // There is room for only one.
  await files.share(sample(60).blob);
});

it("shares nothing after an abort", async () => {
  const { network, tab } = setUp();
  const { files } = tab();
  const controller = new AbortController();
  network.fault = ({ site }) => void (site === "file index" && controller.abort(new Error("enough")));
  const { blob, hash } = sample(10);
  await expect(files.share(blob, { signal: controller.signal })).rejects.toThrow("enough");
  await settle();
  expect([await files.shared(), await network.records(hash), network.introductionPoints]).toEqual([[], [], []]);
});

it("renews its record, and announces it again when the index has lost it", async () => {
  const { network, tab } = setUp();
  const { blob, hash } = sample(10);
  await tab().files.share(blob);
  await pass(7 * MINUTE, 5 * SECOND);
  expect(await network.records(hash)).toHaveLength(1);
  network.emptyIndex();
  await pass(100 * SECOND, 5 * SECOND);
  expect(await network.records(hash)).toHaveLength(1);
});

it("announces within seconds to a new router", async () => {
  const { network, tab } = setUp();
  const { blob, hash } = sample(10);
  await tab().files.share(blob);
  await settle();
  network.emptyIndex();
  network.setConsensus({ shift: 10 });
  await pass(4 * SECOND);
  expect(await network.records(hash)).toHaveLength(1);
});

it("offers a stored file from one tab at a time, once there are peers, and from none after unshare", async () => {
  const { network, tab } = setUp();
  const { blob, hash } = sample(10);
  const [first, second, third] = [tab(), tab(), tab()];
  await first.files.share(blob);
  await pass(2 * SECOND);
  expect(await network.records(hash)).toHaveLength(1);
  const points = network.introductionPoints.length;

  network.fault = () => new TorError("too-few-peers", "Too few.");
  first.close();
  network.emptyIndex();
  await pass(10 * SECOND);
  expect(network.introductionPoints).toEqual([]);
  network.fault = () => undefined;
  await pass(20 * SECOND);
  expect(await network.records(hash)).toHaveLength(1);
  expect(network.introductionPoints).toHaveLength(points);

  // Whichever of the two serves it, one of these takes it over.
  for (const { files } of [second, third]) await files.share(blob);
  await settle();
  expect(await network.records(hash)).toHaveLength(1);
  expect(network.introductionPoints).toHaveLength(points);

  await second.files.unshare(hash.toUpperCase());
  await pass(20 * SECOND);
  expect([await third.files.shared(), await network.records(hash), network.introductionPoints]).toEqual([[], [], []]);
  second.close();
  third.close();
  await settle();
  expect(vi.getTimerCount()).toBe(0);
});

it("refuses a file past the most that may be shared", async () => {
  const store = memoryFileStore();
  const stored = Array.from({ length: 32 }, (_, index) => ({ hash: `${index}`, size: 0 }));
  const { tab } = setUp({ ...store, list: async () => stored, claim: () => new Promise(() => {}) });
  await expect(tab().files.share(sample(1).blob)).rejects.toMatchObject({ code: "too-large" });
});

it("refuses bad arguments, and says at once that nobody has a file", async () => {
  const { files } = setUp().tab();
  const { hash } = sample(1);
  const calls = [files.share("text"), files.unshare("ab"), files.download(`${hash}0`)];
  for (const call of [...calls, files.download(hash, { maxBytes: Number.NaN })].map((each) => each.catch((e) => e))) {
    expect(await call).toMatchObject({ code: "bad-argument" });
  }
  await expect(files.download(hash)).rejects.toMatchObject({ code: "file-not-found" });
});
