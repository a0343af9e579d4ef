import { readToEnd } from "@tearless/base";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Frame, FramedChannel, HEARTBEAT, LINGER, MAX_MESSAGE_SIZE, MIN_COST, WINDOW } from "./framing.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => {
  expect(vi.getTimerCount()).toBe(0);
  vi.useRealTimers();
});

const settle = () => vi.advanceTimersByTimeAsync(0);
const pattern = (length) => Uint8Array.from({ length }, (_, index) => index % 251);
const data = (length) => new Uint8Array(1 + length);

function alone() {
  const transport = { send: vi.fn(), close: vi.fn() };
  const channel = new FramedChannel(transport);
  channel.start();
  return { channel, transport };
}

function pair() {
  const sent = [0, 0];
  const ends = [0, 1].map(
    (side) =>
      new FramedChannel({
        send(message) {
          expect(message.length).toBeLessThanOrEqual(MAX_MESSAGE_SIZE);
          if (message[0] === Frame.data) sent[side] += message.length - 1;
          queueMicrotask(() => ends[1 - side].receive(message));
        },
        close: () => queueMicrotask(() => ends[1 - side].lose(new Error("gone"))),
      }),
  );
  for (const end of ends) end.start();
  return { left: ends[0], right: ends[1], sent };
}

test("a writer waits at one window until the other side reads, and a close still delivers the rest", async () => {
  const { left, right, sent } = pair();
  const bytes = pattern(3 * WINDOW + 7);
  const written = vi.fn();
  void left.write(bytes.subarray(0, 2 * WINDOW)).then(written);
  await vi.advanceTimersByTimeAsync(100 * HEARTBEAT);
  expect(sent[0]).toBeGreaterThan(WINDOW - MIN_COST);
  expect(sent[0]).toBeLessThanOrEqual(WINDOW);
  expect(written).not.toHaveBeenCalled();
  const all = readToEnd(right, bytes.length, "It");
  await settle();
  expect(written).toHaveBeenCalled();
  left.write(bytes.subarray(2 * WINDOW)).catch(() => {});
  left.close();
  expect(Buffer.compare(await all, bytes)).toBe(0);
  await expect(left.write(bytes)).rejects.toMatchObject({ code: "connection-closed" });
  await settle();
});

test("small writes get all their credit back", async () => {
  const { left, right } = pair();
  const count = (3 * WINDOW) / MIN_COST;
  const all = readToEnd(right, count, "It");
  for (let index = 0; index < count; index++) await left.write(Uint8Array.of(index % 251));
  left.close();
  expect(await all).toEqual(pattern(count));
  await settle();
});

test("two sides that close with full windows do not wait for each other", async () => {
  const { left, right } = pair();
  for (const end of [left, right]) end.write(new Uint8Array(3 * WINDOW)).catch(() => {});
  await settle();
  left.close();
  right.close();
  await settle();
  expect(vi.getTimerCount()).toBe(0);
});

test("a close gives up on a neighbour that answers but never reads", async () => {
  const { left, right } = pair();
  left.write(new Uint8Array(2 * WINDOW)).catch(() => {});
  left.close();
  await vi.advanceTimersByTimeAsync(LINGER);
  await expect(readToEnd(right, 2 * WINDOW, "It")).rejects.toThrow("gone");
});

test.each([
  ["large", WINDOW / 32768, 32768],
  ["tiny", WINDOW / MIN_COST, 1],
])("cuts off a sender that overruns the window with %s messages", async (_, count, length) => {
  const { channel, transport } = alone();
  for (let index = 0; index < count; index++) channel.receive(data(length));
  expect(transport.close).not.toHaveBeenCalled();
  channel.receive(data(1));
  expect(transport.close).toHaveBeenCalledOnce();
  await expect(channel.read()).rejects.toMatchObject({ code: "tor-protocol" });
});

test.each([
  ["text", "hello"],
  ["an empty message", new Uint8Array()],
  ["empty data", data(0)],
  ["too long a message", data(MAX_MESSAGE_SIZE)],
  ["an unknown type", Uint8Array.of(3)],
  ["a short credit", Uint8Array.of(Frame.credit, 0)],
  ["credit that was not spent", Uint8Array.of(Frame.credit, 0, 0, 0, 1)],
  ["an end with a body", Uint8Array.of(Frame.end, 0)],
])("cuts off a sender of %s", async (_, message) => {
  const { channel, transport } = alone();
  channel.receive(message);
  expect(transport.close).toHaveBeenCalledOnce();
  await expect(channel.write(data(1))).rejects.toMatchObject({ code: "tor-protocol" });
});

test("a neighbour that falls silent is given up on, after what it sent has been read", async () => {
  const { channel, transport } = alone();
  channel.receive(data(3));
  await vi.advanceTimersByTimeAsync(5 * HEARTBEAT);
  expect(transport.close).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(HEARTBEAT);
  expect(await channel.read()).toHaveLength(3);
  await expect(channel.read()).rejects.toThrow("stopped answering");
});
