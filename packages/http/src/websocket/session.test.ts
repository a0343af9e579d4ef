import { readToEnd } from "@tearless/base";
import { afterEach, expect, test, vi } from "vitest";
import { SIZE_LIMIT } from "./contract.ts";
import { FRAGMENT_LIMIT } from "./frames.ts";
import { CLOSE_TIMEOUT, PONG_LIMIT, UNSENT_MESSAGE_LIMIT } from "./session.ts";
import { clientFrames, frame, scripted } from "./testing/servers.ts";

afterEach(() => vi.useRealTimers());

const message = (data) => ({ type: "message", data });
const closing = (code, reason = []) => frame(0x88, [code >> 8, code & 255, ...Buffer.from(reason)]);
const brief = (bytes) => clientFrames(bytes).map(({ first, payload }) => [first, payload]);
const written = (server) => readToEnd(server, 2 ** 24, "The client's output");
const settle = () => new Promise((resolve) => setImmediate(resolve));

/** All that a client learns from these reads, and what it answers. */
async function outcomeOf(...pieces) {
  const { session, stream, server } = await scripted();
  const chunks = pieces.filter((piece) => piece.length > 0).map((piece) => Uint8Array.from(piece));
  stream.read = async () => chunks.shift();
  const outcome = { events: [] };
  try {
    while (outcome.events.at(-1)?.type !== "close") outcome.events.push(...(await session.receive()));
  } catch (error) {
    outcome.error = error;
  }
  expect(stream.close).toHaveBeenCalledOnce();
  return { ...outcome, sent: brief((await server.read().catch(() => {})) ?? []) };
}

const CONVERSATION = [
  ...frame(0x01, [0x61, 0xe2, 0x82]),
  ...frame(0x89, "ping"),
  ...frame(0x00),
  ...frame(0x8a, "unasked"),
  ...frame(0x80, [0xac]),
  ...frame(0x82, new Uint8Array(130).fill(7)),
  ...frame(0x81),
  ...closing(3000, "bye"),
  ...frame(0x81, "after the end"),
];

test("reads the example frames of RFC 6455, section 5.7", async () => {
  const examples = [
    "810548656c6c6f",
    "010348656c",
    "80026c6f",
    "890548656c6c6f",
    `827f0000000000010000${"00".repeat(65_536)}`,
    "8800",
  ];
  const { events, sent } = await outcomeOf(...examples.map((hex) => Buffer.from(hex, "hex")));
  expect(events).toEqual([
    message("Hello"),
    message("Hello"),
    message(new Uint8Array(65_536)),
    { type: "close", code: 1005, reason: "" },
  ]);
  expect(sent).toEqual([
    [0x8a, "Hello"],
    [0x88, ""],
  ]);
});

test("joins fragments around control frames, and echoes the close code", async () => {
  const outcome = await outcomeOf(CONVERSATION);
  expect(outcome).toEqual({
    events: [
      message("a€"),
      message(new Uint8Array(130).fill(7)),
      message(""),
      { type: "close", code: 3000, reason: "bye" },
    ],
    sent: [
      [0x8a, "ping"],
      [0x88, "\x0b\xb8"],
    ],
  });
  expect(outcome.events[1].data.buffer.byteLength).toBe(130);
  expect(await outcomeOf(...CONVERSATION.map((byte) => [byte]))).toEqual(outcome);
});

test.each([
  ...[0xc1, 0xa1, 0x91].map((first) => [`reserved bits 0x${first.toString(16)}`, frame(first), 1002]),
  ...[3, 7, 11, 15].map((opcode) => [`opcode ${opcode}`, frame(0x80 | opcode), 1002]),
  ...[0, 999, 1004, 1005, 1006, 1015, 2999, 5000].map((code) => [`close code ${code}`, closing(code), 1002]),
  ...["c080", "eda080", "f4908080", "e282"].map((hex) => [
    `the text ${hex}`,
    frame(0x81, Buffer.from(hex, "hex")),
    1007,
  ]),
  ["a masked frame", [0x81, 0x80, 1, 2, 3, 4], 1002],
  ["a fragmented ping", frame(0x09), 1002],
  ["a long ping", frame(0x89, new Uint8Array(126)), 1002],
  ["a lone continuation", frame(0x80), 1002],
  ["a message inside another", [...frame(0x01), ...frame(0x81)], 1002],
  ["a padded 16-bit length", [0x82, 126, 0, 125], 1002],
  ["a padded 64-bit length", [0x82, 127, 0, 0, 0, 0, 0, 0, 255, 255], 1002],
  ["half a close code", frame(0x88, [3]), 1002],
  ["a close reason that is not UTF-8", closing(1000, [0xff]), 1007],
  ["a length with its top bit set", [0x82, 127, 128, 0, 0, 0, 0, 1, 0, 0], 1009],
  ["fragments that add up to over 64 MiB", [...frame(0x02, [1]), 0x80, 127, 0, 0, 0, 0, 4, 0, 0, 0], 1009],
  ["too many fragments", [...frame(0x02), ...new Uint8Array(2 * FRAGMENT_LIMIT)], 1009],
])("fails the connection on %s", async (_, bytes, code) => {
  expect(await outcomeOf([...frame(0x81, "before"), ...bytes, ...frame(0x81, "after")])).toMatchObject({
    events: [message("before")],
    error: { code: code === 1009 ? "too-large" : "websocket-protocol" },
    sent: [[0x88, String.fromCharCode(code >> 8, code & 255)]],
  });
});

test("accepts the close codes at the edges of each range", async () => {
  for (const code of [1000, 1003, 1007, 1014, 3000, 4999]) {
    expect((await outcomeOf(closing(code))).events).toEqual([{ type: "close", code, reason: "" }]);
  }
});

test("masks each frame with its own key, keeps order, and lets a pong between fragments", async () => {
  const { session, server } = await scripted();
  const sends = [session.send(new Uint8Array(300_000)), session.send("next"), session.close(1000)];
  await expect(session.send("late")).rejects.toMatchObject({ code: "connection-closed" });
  const ending = session.receive();
  await server.write(Uint8Array.from(frame(0x89)));
  await settle();
  const output = written(server);
  await Promise.all(sends);
  await settle();
  await server.write(Uint8Array.from([...frame(0x89), ...closing(1000)]));
  expect(await ending).toEqual([{ type: "close", code: 1000, reason: "" }]);
  const frames = clientFrames(await output);
  expect(frames.map(({ first }) => first)).toEqual([0x02, 0x8a, 0x00, 0x80, 0x81, 0x88]);
  expect(new Set(frames.map(({ key }) => key)).size).toBe(6);
});

test("a flood of pings from a server that does not read queues few pongs, and the latest is answered", async () => {
  const { session, server } = await scripted();
  void session.send(new Uint8Array(100_000));
  const ending = session.receive();
  for (let count = 1; count <= 1000; count++) await server.write(Uint8Array.from(frame(0x89, `${count}`)));
  await settle();
  const output = written(server);
  await settle();
  await server.write(Uint8Array.from(closing(1000)));
  await ending;
  const pongs = brief(await output).filter(([first]) => first === 0x8a);
  expect([pongs.length, pongs.at(-1)[1]]).toEqual([PONG_LIMIT + 1, "1000"]);
});

test("reads from the stream only for a receive, and for one at a time", async () => {
  const { session, stream, say } = await scripted();
  const read = vi.spyOn(stream, "read");
  const first = session.receive();
  await expect(session.receive()).rejects.toMatchObject({ code: "bad-argument" });
  await say("\x81\x01a");
  await first;
  await say("\x81\x01b");
  await settle();
  expect(read).toHaveBeenCalledOnce();
  expect(await session.receive()).toEqual([message("b")]);
});

test.each([
  ["bytes", 2, SIZE_LIMIT / 2],
  ["messages", UNSENT_MESSAGE_LIMIT, 0],
])("fails when too many %s are unsent", async (_, count, size) => {
  const { session, stream } = await scripted();
  const data = new Uint8Array(size);
  const ignore = () => {};
  for (let sent = 0; sent < count; sent++) session.send(data).catch(ignore);
  expect(stream.close).not.toHaveBeenCalled();
  await expect(session.send("x")).rejects.toMatchObject({ code: "too-large" });
  await expect(session.receive()).rejects.toMatchObject({ code: "too-large" });
});

test("closing waits while an upload moves, and times out once nothing does", async () => {
  const { session, server, stream } = await scripted();
  vi.useFakeTimers();
  void session.send(new Uint8Array(400_000));
  await session.close();
  const ending = session.receive().catch((error) => error.code);
  for (let fragment = 0; fragment < 3; fragment++) {
    await vi.advanceTimersByTimeAsync(CLOSE_TIMEOUT - 1);
    await server.read();
  }
  expect(stream.close).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(CLOSE_TIMEOUT);
  expect(await ending).toBe("timeout");
  expect(stream.close).toHaveBeenCalledOnce();
});

test("a failed write does not hide the server's Close frame, and leaves no timer", async () => {
  const { session, server } = await scripted();
  vi.useFakeTimers();
  await server.write(Uint8Array.from(closing(1008, "policy")));
  server.close();
  await expect(session.send("x")).rejects.toMatchObject({ code: "connection-closed" });
  expect(await session.receive()).toEqual([{ type: "close", code: 1008, reason: "policy" }]);
  await expect(session.receive()).rejects.toMatchObject({ code: "connection-closed" });
  expect(vi.getTimerCount()).toBe(0);
});

test("refuses to send a Close frame that the RFC forbids", async () => {
  const { session } = await scripted();
  for (const given of [[1005], [3000.5], [1000, "x".repeat(124)]]) {
    await expect(session.close(...given)).rejects.toMatchObject({ code: "bad-argument" });
  }
});

test("an abort drops the connection and rejects all that waits", async () => {
  const { session, stream, controller } = await scripted();
  const waiting = Promise.allSettled([session.receive(), session.send(new Uint8Array(100_000)), session.send("x")]);
  await settle();
  controller.abort("enough");
  expect((await waiting).map(({ reason }) => reason)).toEqual(["enough", "enough", "enough"]);
  expect(stream.close).toHaveBeenCalledWith("enough");
});
