import { Reader, Writer } from "@tearless/crypto";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { cgo } from "../relay-cell/cgo.ts";
import { RelayCommand } from "../relay-cell/relay-message.ts";
import { tor1 } from "../relay-cell/tor1.ts";
import { parametersWith, ScriptedRelays, settle } from "../testing/scripted-relay.ts";
import { Vegas } from "./vegas.ts";
import { MAX_CELLS_AFTER_XOFF } from "./xon-xoff.ts";

const { connected, data, sendme, xoff, xon } = RelayCommand;
const FULL = new Uint8Array(488);
/** Limits of ten cells, and a circuit window that stays out of the way. */
const SMALL = { cc_xoff_client: 10, cc_xoff_exit: 10, cc_xon_rate: 10, cc_cwnd_init: 10_000 };

beforeEach(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] }));
afterEach(() => vi.useRealTimers());

async function open(parameters = SMALL, suite = cgo) {
  const relays = new ScriptedRelays({ suite, flowControl: () => new Vegas(31, parametersWith(parameters)) });
  const circuit = await relays.build(1);
  const stream = circuit.edge.beginDirectory();
  relays.send(connected, stream.id);
  await settle();
  return {
    relays,
    circuit,
    stream,
    async arrive(cells) {
      for (let cell = 0; cell < cells; cell++) relays.send(data, stream.id, FULL);
      await settle();
    },
    async write(length) {
      stream.write(new Uint8Array(length)).catch(() => {});
      await settle();
    },
    async tell(command, rate) {
      relays.send(
        command,
        stream.id,
        command === xon
          ? new Writer()
              .u8(0)
              .u32(rate ?? 0)
              .finish()
          : [0],
      );
      await settle();
    },
    async read() {
      await stream.read();
      await settle();
    },
    sentBytes: () => relays.sent(data).reduce((sum, message) => sum + message.data.length, 0),
    rates: () => relays.sent(xon).map((message) => new Reader(message.data.subarray(1), "XON").u32()),
  };
}

describe("receiving", () => {
  test("XOFF goes once, when the reader has been over the limit for 5 ms, and XON when it has read all", async () => {
    const { relays, stream, arrive, read, rates } = await open();
    await arrive(10);
    vi.advanceTimersByTime(100);
    await arrive(2);
    expect(relays.sent(xoff)).toEqual([]);
    vi.advanceTimersByTime(6);
    await arrive(600);
    expect(relays.sent(xoff)).toMatchObject([{ streamId: stream.id, data: Uint8Array.of(0) }]);
    await read();
    expect(rates()).toEqual([]);
    await read();
    expect(rates()).toEqual([0]);
  });

  test("bursts that the reader keeps up with cause no XOFF", async () => {
    const { relays, arrive, read } = await open();
    for (let burst = 0; burst < 3; burst++) {
      await arrive(30);
      await read();
      vi.advanceTimersByTime(100);
    }
    expect([relays.sent(xoff), relays.sent(xon)]).toEqual([[], []]);
  });

  test("XOFF does not wait for a clock that stands still", async () => {
    const { relays, arrive } = await open();
    await arrive(41);
    expect(relays.sent(xoff)).toHaveLength(1);
  });

  test("XON names the reader's rate without its pause, and the rate doubles while the reader keeps up", async () => {
    const { arrive, read, rates } = await open();
    await arrive(1074);
    vi.advanceTimersByTime(60_000);
    await read();
    vi.advanceTimersByTime(1000);
    await read();
    expect(rates()).toEqual([Math.floor((1074 * 488 - 256 * 1024) / 1000)]);
    for (const cells of [5, 6, 11]) {
      await arrive(cells);
      await read();
    }
    expect(rates()).toEqual([261, 522, 1044]);
  });

  test.each([
    ["XOFF", ({ arrive }) => arrive(41)],
    ["END", ({ stream, arrive }) => stream.close() ?? arrive(1)],
  ])("a peer that ignores %s loses the circuit at the bound", async (_, stop) => {
    const all = await open();
    await stop(all);
    await all.arrive(MAX_CELLS_AFTER_XOFF);
    expect(all.circuit.isOpen).toBe(true);
    await all.arrive(1);
    expect(await all.circuit.closed).toMatchObject({ message: expect.stringMatching(/told to stop/) });
  });
});

describe("sending", () => {
  test("XOFF stops that stream alone, until XON", async () => {
    const { circuit, write, tell, sentBytes } = await open();
    await write(5000);
    await tell(xoff);
    await write(7000);
    await circuit.edge.beginDirectory().write(new Uint8Array(1));
    await settle();
    expect(sentBytes()).toBe(5001);
    await tell(xon);
    expect(sentBytes()).toBe(12_001);
  });

  test("XON's rate is kept, after a burst of one second's worth, until another lifts it", async () => {
    const { write, tell, sentBytes } = await open();
    await write(10_000);
    await tell(xon, 20);
    await write(200_000);
    for (const expected of [30_000, 50_000, 70_000]) {
      expect(Math.abs(sentBytes() - expected)).toBeLessThan(488);
      vi.advanceTimersByTime(1000);
      await settle();
    }
    await tell(xon, 0);
    vi.advanceTimersByTime(100);
    await settle();
    expect(sentBytes()).toBe(210_000);
  });

  test("a rate is spent in bursts too small for C tor to take for a backlog", async () => {
    const { write, tell, sentBytes } = await open();
    await write(10_000);
    await tell(xon, 300);
    await write(400_000);
    const before = sentBytes();
    vi.advanceTimersToNextTimer();
    await settle();
    expect(sentBytes() - before).toBeGreaterThan(0);
    expect(sentBytes() - before).toBeLessThan(10 * 488);
  });

  test("a stream that waits for its rate leaves no timer when the circuit ends", async () => {
    const { circuit, write, tell } = await open();
    await write(10_000);
    await tell(xon, 1);
    await write(10_000);
    expect(vi.getTimerCount()).toBe(1);
    circuit.close();
    expect(vi.getTimerCount()).toBe(0);
  });

  // Each XOFF takes 2,440 bytes here, and each XON that follows no XOFF takes 2,490.
  test.each([
    [0, [xoff], /XOFF too early/],
    [2439, [xoff], /XOFF too early/],
    [4879, [xoff, xon, xoff], /XOFF too early or too often/],
    [9000, [xoff, xoff], /XOFF twice/],
    [0, [xon], /XON too early/],
    [4979, [xoff, xon, xon, xon], /XON too early or too often/],
    [9000, [sendme], /message 5 on a stream/],
  ])("after %i bytes, the last of the messages %j closes the circuit", async (length, commands, message) => {
    const { circuit, write, tell } = await open(SMALL, tor1);
    await write(length);
    for (const command of commands) {
      expect(circuit.isOpen).toBe(true);
      await tell(command);
    }
    expect(await circuit.closed).toMatchObject({ code: "tor-protocol", message: expect.stringMatching(message) });
  });

  test.each([
    [xoff, [1], /unknown version/],
    [xon, [1, 0, 0, 0, 0], /unknown version/],
    [xon, [0, 0], /cut short/],
  ])("message %i with the body %j closes the circuit", async (command, body, message) => {
    const { relays, circuit, stream, write } = await open();
    await write(9000);
    relays.send(command, stream.id, body);
    expect(await circuit.closed).toMatchObject({ code: "tor-protocol", message: expect.stringMatching(message) });
  });
});
