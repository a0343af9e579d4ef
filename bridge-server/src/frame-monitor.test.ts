import { SECOND } from "@tearless/base";
import { expect, test } from "vitest";
import { Sender } from "ws";
import { CHATTER_BURST, FrameMonitor, PIECE } from "./frame-monitor.ts";

const [MORE, BINARY, PING, PONG] = [0, 2, 9, 10];
const frame = (opcode, length, fin = true) =>
  Buffer.concat(Sender.frame(Buffer.alloc(length, 0x89), { opcode, fin, mask: true, readOnly: true }));

test.each([1, 125, 126, 65_535, 65_536])("follows a message of %i bytes, wherever the reads are cut", (length) => {
  const bytes = Buffer.concat([frame(BINARY, length), frame(BINARY, 7, false), frame(PING, 125)]);
  for (const cut of [...Array(15).keys()].filter((index) => index <= length + 6)) {
    const gauge = new FrameMonitor();
    gauge.read(bytes.subarray(0, cut));
    gauge.read(bytes.subarray(cut));
    expect(gauge.held).toBe(7 + PIECE);
    gauge.read(frame(MORE, 1));
    expect([gauge.held, gauge.flooded]).toEqual([0, false]);
  }
});

test("counts each read of a message that comes a byte at a time", () => {
  const gauge = new FrameMonitor();
  for (const byte of frame(BINARY, 100).subarray(0, -1)) gauge.read(Uint8Array.of(byte));
  expect(gauge.held).toBe(99 * (1 + PIECE));
});

test.each([
  ["pings", frame(PING, 125)],
  ["pongs", frame(PONG, 0)],
  ["empty messages", frame(BINARY, 0)],
  ["empty fragments", frame(MORE, 0, false)],
])("allows a burst of %s and then two a second", (_, bytes) => {
  let now = 0;
  const gauge = new FrameMonitor(() => now);
  for (let count = 0; count < CHATTER_BURST; count++) gauge.read(bytes);
  now += SECOND;
  gauge.read(Buffer.concat([bytes, bytes]));
  expect(gauge.flooded).toBe(false);
  gauge.read(bytes);
  expect(gauge.flooded).toBe(true);
});

test("does not count a pong that was asked for, nor the empty end of a message", () => {
  const gauge = new FrameMonitor(() => 0);
  for (let count = 0; count < 10 * CHATTER_BURST; count++) {
    gauge.expectPong();
    gauge.read(Buffer.concat([frame(BINARY, 1, false), frame(PONG, 0), frame(MORE, 0)]));
  }
  expect(gauge.flooded).toBe(false);
});
