import { abortable, memoryPipe, onAbort, readToEnd, SECOND, sleep, TorError } from "@tearless/base";
import { encode, randomBytes } from "@tearless/crypto";
import { beforeEach, describe, expect, it, vi } from "vitest";
import { pass, settle, useFakeTime } from "../../../onion/src/host/testing/fake-time.ts";
import { download } from "./download.ts";
import { memoryFileStore } from "./memory-file-store.ts";
import { fileRequest } from "./messages.ts";
import { PIECE_DATA, writePieces } from "./pieces.ts";
import { serveFile } from "./serve-file.ts";
import { sample, sha256Of } from "./testing/sample.ts";
import { visitOver } from "./visit-holder.ts";

const never = new AbortController().signal;
const proof = randomBytes(32);
const forever = () => new Promise(() => {});

async function stored(size) {
  const file = sample(size);
  const temporary = await memoryFileStore().createTemporary();
  await writePieces(file.blob, temporary, never);
  return { ...file, temporary };
}

const usual = await stored(7 * PIECE_DATA + 100);

/** `alter` gets each piece on its way out, and may change it, delay it or throw. */
function holder({ file = usual, size = file.size, alter = (piece, _index) => piece, join = async (_) => {} } = {}) {
  const self = {
    key: randomBytes(32),
    visits: 0,
    open: 0,
    sent: [],
    async visit(signal) {
      self.visits++;
      await abortable(join(self.visits), signal);
      const [near, far] = memoryPipe();
      self.open++;
      onAbort(signal, () => {
        self.open--;
        near.close();
      });
      const piece = async (index) => {
        const altered = await abortable(Promise.resolve(alter(await file.temporary.get(index), index)), signal);
        self.sent.push(index);
        return altered;
      };
      void serveFile(far, { size, proof, piece });
      return visitOver(near, proof, signal);
    },
  };
  return self;
}

const late = (seconds) => () => sleep(seconds * SECOND);
const flipping = (at, byte) => (piece, index) => (index === at ? piece.with(byte, piece[byte] ^ 1) : piece);
const offline = () => Promise.reject(new TorError("onion-offline", "Offline."));

function start(holders, options = {}, { file = usual, store = memoryFileStore(), find = async () => {} } = {}) {
  const source = {
    find: () => find().then(() => holders.map(({ key }) => key)),
    visit: (key, signal) => holders.find((each) => each.key === key).visit(signal),
  };
  return download(source, store, file.hash, options, never);
}

/** Reads the body, and moves the clock until it has ended. */
async function outcome(responding) {
  const result = { chunks: [], seconds: 0, isOver: false };
  void (async () => {
    for await (const chunk of (await responding).body) result.chunks.push(chunk);
    result.hash = sha256Of(Buffer.concat(result.chunks));
  })()
    .catch((error) => Object.assign(result, { error, code: error.code }))
    .finally(() => Object.assign(result, { isOver: true }));
  for (await settle(); !result.isOver; result.seconds++) await pass(SECOND);
  return result;
}

/** Whether all of a store's room is free. */
async function isEmpty(store, capacity) {
  await settle();
  return (await store.createTemporary()).put(0, new Uint8Array(capacity)).then(
    () => true,
    () => false,
  );
}

beforeEach(useFakeTime);

describe.each([false, true])("with early: %s", (early) => {
  it.each([0, 1, 55, 56, 64, PIECE_DATA, PIECE_DATA + 1, 2 * PIECE_DATA])("gives a file of %i bytes", async (size) => {
    const file = await stored(size);
    const onProgress = vi.fn();
    const response = await start([holder({ file })], { early, onProgress, maxBytes: size }, { file });
    expect(response.headers.get("content-length")).toBe(`${size}`);
    expect(sha256Of(new Uint8Array(await response.arrayBuffer()))).toBe(file.hash);
    expect(onProgress).toHaveBeenLastCalledWith(size, size);
    await settle();
    expect(vi.getTimerCount()).toBe(0);
  });

  it("resumes at another holder, at the piece where the first one left", async () => {
    const first = holder({ alter: (piece, index) => (index === 3 ? offline() : piece) });
    const second = holder({ join: late(1) });
    expect((await outcome(start([first, second], { early }))).hash).toBe(usual.hash);
    expect(second.sent).toEqual(early ? [3, 4, 5, 6] : [3, 2, 1, 0]);
  });

  it.each([
    ["breaks", offline],
    ["falls silent", forever],
  ])("joins the only holder again when its circuit %s", async (_, fault) => {
    const only = holder({ alter: (piece, index) => (index === 3 && only.visits === 1 ? fault() : piece) });
    expect((await outcome(start([only], { early }))).hash).toBe(usual.hash);
    expect([only.visits, only.sent.length]).toEqual([2, 8]);
  });

  it("believes no size that is not proved", async () => {
    const liar = holder({ size: usual.size + PIECE_DATA, alter: () => usual.temporary.get(7) });
    const responding = start([liar, holder({ join: late(1) })], { early, maxBytes: usual.size });
    expect((await outcome(responding)).hash).toBe(usual.hash);
    expect(liar.visits).toBe(1);
  });

  it("refuses a file over maxBytes", async () => {
    const only = holder();
    await expect(start([only], { early, maxBytes: usual.size - 1 })).rejects.toMatchObject({ code: "too-large" });
    expect(only.open).toBe(0);
  });

  it.each(["abort", "cancel"])("lets go of holders, timers and storage on %s", async (how) => {
    const [store, controller] = [memoryFileStore(usual.size), new AbortController()];
    const only = holder({ alter: (piece, index) => (index === 3 ? forever() : piece) });
    const response = await start([only], { early, signal: controller.signal }, { store });
    await settle();
    if (how === "cancel") await response.body.cancel();
    else {
      controller.abort(new Error("enough"));
      await expect(response.body.getReader().read()).rejects.toThrow("enough");
    }
    await pass(SECOND);
    expect([only.open, vi.getTimerCount(), await isEmpty(store, usual.size)]).toEqual([0, 0, true]);
  });
});

it.each([
  ["the last piece's data", 7, 40],
  ["a middle piece's data", 4, 1000],
  ["a chaining value", 4, 0],
  ["the first chaining value", 0, 31],
])("drops a holder that lies in %s, and fails only if it is alone", async (_, index, byte) => {
  const [liar, honest] = [holder({ alter: flipping(index, byte) }), holder({ join: late(1) })];
  expect((await outcome(start([liar, honest]))).hash).toBe(usual.hash);
  expect([liar.visits, honest.sent[0]]).toEqual([1, index]);
  expect(await outcome(start([liar]))).toMatchObject({ code: "integrity-mismatch", chunks: [] });
});

it("refuses the end of a file as a file of its own", async () => {
  const suffix = holder({ size: 100, alter: () => usual.temporary.get(7) });
  expect((await outcome(start([suffix]))).code).toBe("integrity-mismatch");
});

it("fails an early body before its last bytes if a holder lied", async () => {
  const { code, chunks } = await outcome(start([holder({ alter: flipping(2, 50) })], { early: true }));
  expect([code, chunks.length]).toEqual(["integrity-mismatch", 7]);
});

it("fails if the spool has changed", async () => {
  const store = memoryFileStore();
  const temporary = await store.createTemporary();
  store.createTemporary = async () => ({
    ...temporary,
    get: async (index) => flipping(2, 50)(await temporary.get(index), index),
  });
  expect((await outcome(start([holder()], {}, { store }))).code).toBe("integrity-mismatch");
});

it("holds the holder back while an early body is unread, however long", async () => {
  const file = await stored(12 * PIECE_DATA);
  const only = holder({ file });
  const response = await start([only], { early: true }, { file });
  await pass(600 * SECOND, 20 * SECOND);
  expect(only.sent.length).toBeLessThan(8);
  expect((await outcome(response)).hash).toBe(file.hash);
});

it("finds the one live holder behind many that are dead or silent", async () => {
  const dead = Array.from({ length: 26 }, () => holder({ join: offline }));
  const silent = Array.from({ length: 5 }, () => holder({ join: forever }));
  const { hash, seconds } = await outcome(start([...dead, ...silent, holder()]));
  expect(hash).toBe(usual.hash);
  expect(seconds).toBeLessThanOrEqual(10);
});

it("leaves a holder that trickles for one that is faster", async () => {
  const slow = holder({ alter: (piece, index) => (index === 7 ? piece : sleep(15 * SECOND).then(() => piece)) });
  const { hash, seconds } = await outcome(start([slow, holder({ alter: (piece) => sleep(1).then(() => piece) })]));
  expect([hash, slow.sent]).toEqual([usual.hash, [7]]);
  expect(seconds).toBeLessThan(15);
});

it("finds a holder that came after the download began", async () => {
  const holders = [holder({ alter: (piece, index) => (index === 3 ? offline() : piece) })];
  const response = await start(holders);
  holders.push(holder());
  expect((await outcome(response)).hash).toBe(usual.hash);
});

it("gives up when the holders stay away, and frees what it had", async () => {
  expect((await outcome(start([holder({ join: offline })]))).code).toBe("file-not-found");
  const store = memoryFileStore(usual.size);
  const leaving = holder({ alter: (piece, index) => (index === 3 ? offline() : piece) });
  expect(await outcome(start([leaving], {}, { store }))).toMatchObject({ code: "file-not-found", chunks: [] });
  expect(await isEmpty(store, usual.size)).toBe(true);
});

it("reports why the index could not be asked, and outlasts one failure", async () => {
  for (const code of ["too-few-peers", "timeout"]) {
    const find = () => Promise.reject(new TorError(code, "No."));
    expect((await outcome(start([holder()], {}, { find }))).code).toBe(code);
  }
  const find = vi.fn(async () => {}).mockRejectedValueOnce(new TorError("timeout", "No."));
  expect((await outcome(start([holder()], {}, { find }))).hash).toBe(usual.hash);
});

it("fails when storage is full, and leaves nothing there or shared", async () => {
  const store = memoryFileStore(2 * PIECE_DATA);
  expect((await outcome(start([holder()], {}, { store }))).code).toBe("storage-full");
  expect([await isEmpty(store, 2 * PIECE_DATA), await store.list()]).toEqual([true, []]);
});

it("gives no byte to a visitor that does not know the hash", async () => {
  const [near, far] = memoryPipe();
  void serveFile(far, { size: usual.size, proof, piece: usual.temporary.get });
  await near.write(encode(fileRequest, { proof: proof.with(31, proof[31] ^ 1), isForwards: false, skip: 0 }));
  expect(await readToEnd(near, 100, "The answer")).toHaveLength(0);
});
