import { once } from "node:events";
import { setImmediate } from "node:timers/promises";
import { deferred, Inbox, TorError } from "@tearless/base";
import { afterEach, expect, test, vi } from "vitest";
import { TorSocket } from "./tor-socket.ts";

afterEach(() => vi.useRealTimers());

function open(overrides = {}, signal = undefined) {
  const inbox = new Inbox(() => {});
  const stream = { read: () => inbox.read(), write: vi.fn(async () => {}), close: vi.fn(), ...overrides };
  return { inbox, stream, socket: new TorSocket(async () => ({ stream }), signal) };
}

async function settle() {
  for (let turn = 0; turn < 20; turn++) await setImmediate();
}

test("stops reading while nobody takes the data", async () => {
  const { socket, stream } = open({ read: vi.fn(async () => new Uint8Array(16 * 1024)) });
  await settle();
  expect(stream.read).toHaveBeenCalledTimes(4);
  socket.destroy();
});

test("holds the writer back until the stream has room, and sends a copy", async () => {
  const room = deferred();
  const { socket, stream } = open({ write: vi.fn(() => room.promise) });
  const bytes = Buffer.alloc(100_000, 1);
  expect(socket.write(bytes)).toBe(false);
  await settle();
  expect(socket.writableNeedDrain).toBe(true);
  room.resolve();
  await once(socket, "drain");
  bytes.fill(2);
  expect(stream.write.mock.calls[0][0][0]).toBe(1);
});

test("end() leaves the stream open for the answer, whose end closes it", async () => {
  const { socket, stream, inbox } = open();
  await once(socket.end("question"), "finish");
  expect(stream.close).not.toHaveBeenCalled();
  const closed = once(socket, "close");
  inbox.push(Uint8Array.of(7));
  inbox.end();
  expect(await socket.toArray()).toEqual([Buffer.of(7)]);
  await closed;
  expect(stream.close).toHaveBeenCalledOnce();
});

test("destroySoon() sends what was written, and then closes", async () => {
  const { socket, stream } = open();
  socket.write("last words");
  socket.destroySoon();
  await once(socket, "close");
  expect(stream.write).toHaveBeenCalledBefore(stream.close);
  expect(stream.close).toHaveBeenCalledWith(undefined);
});

test("a broken stream is an error, not an end", async () => {
  const { socket, inbox } = open();
  inbox.end(new TorError("circuit-destroyed", "Gone."));
  await expect(socket.toArray()).rejects.toMatchObject({ code: "circuit-destroyed" });
});

test("an answer that came before the close is read before a write fails", async () => {
  const { socket, inbox } = open({ write: () => Promise.reject(new TorError("connection-closed", "Closed.")) });
  const received = [];
  socket.on("data", (chunk) => received.push(...chunk)).pause();
  const failed = once(socket, "error");
  socket.write("upload");
  inbox.push(Uint8Array.of(7));
  inbox.end();
  await settle();
  socket.resume();
  expect([(await failed)[0].code, received]).toEqual(["connection-closed", [7]]);
});

test("destroying it gives up the opening, and closes a stream that comes all the same", async () => {
  const [opening, stream] = [deferred(), { close: vi.fn() }];
  const begin = vi.fn(() => opening.promise);
  new TorSocket(begin).destroy();
  expect(begin.mock.calls[0][0].aborted).toBe(true);
  opening.resolve({ stream });
  await settle();
  expect(stream.close).toHaveBeenCalled();
});

test("a signal destroys it, even one that has already aborted", async () => {
  const { socket } = open({}, AbortSignal.abort(new Error("Enough.")));
  expect((await once(socket, "error"))[0].message).toBe("Enough.");
});

test("emits timeout after a silence, and stays open", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  const { socket } = open();
  const onTimeout = vi.fn();
  socket.setTimeout(1000, onTimeout);
  await vi.advanceTimersByTimeAsync(900);
  await new Promise((resolve) => socket.write("x", resolve));
  await vi.advanceTimersByTimeAsync(900);
  expect(onTimeout).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(100);
  expect([onTimeout.mock.calls.length, socket.destroyed]).toEqual([1, false]);
});
