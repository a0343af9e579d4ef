import { MINUTE } from "@tearless/base";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { parametersWith, ScriptedRelays, settle } from "../testing/scripted-relay.ts";
import { CellCommand } from "./cell.ts";

const FIXED = { nf_ito_low: 3000, nf_ito_high: 3000 };
const EMPTY = new Uint8Array(0);

beforeEach(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance", "Date"] }));
afterEach(() => vi.useRealTimers());

/** `times` tells when each padding cell was sent. */
function start(parameters, linkVersion) {
  const relays = new ScriptedRelays({ linkVersion });
  const { link } = relays;
  const times = [];
  const [send, startedAt] = [link.send.bind(link), Date.now()];
  link.send = (cell) => {
    if (cell.command === CellCommand.padding) times.push(Date.now() - startedAt);
    send(cell);
  };
  if (parameters) link.enablePadding(parametersWith(parameters));
  return { relays, link, times };
}

test("an idle link pads after the greater of two draws from 1.5 to 9.5 s, and negotiates nothing", async () => {
  const { relays, times } = start({});
  await vi.advanceTimersByTimeAsync(60 * MINUTE);
  const gaps = times.map((time, index) => time - (times[index - 1] ?? 0));
  expect(Math.min(...gaps)).toBeGreaterThanOrEqual(1500);
  expect(Math.max(...gaps)).toBeLessThanOrEqual(9500);
  // The mean is 6,833 ms, give or take 82 over these 527 gaps. A single draw would make it 5,500.
  expect(Math.abs(times.at(-1) / times.length - 6833)).toBeLessThan(600);
  await settle();
  expect(new Set(relays.cells.map((cell) => cell.command))).toEqual(new Set([CellCommand.padding]));
  expect(relays.cells[0]).toEqual({ circuitId: 0, command: CellCommand.padding, body: new Uint8Array(509) });
});

test.each([
  ["sent", ({ link }) => link.send({ circuitId: 1, command: CellCommand.destroy, body: EMPTY })],
  ["received", ({ relays }) => relays.sendCell(CellCommand.padding, EMPTY)],
])("a cell that is %s starts the wait anew", async (_, act) => {
  const all = start(FIXED);
  await vi.advanceTimersByTimeAsync(2500);
  act(all);
  await settle();
  await vi.advanceTimersByTimeAsync(7000);
  expect(all.times).toEqual([5500, 8500]);
});

test.each([
  ["a consensus that turns padding off", { nf_ito_low: 0, nf_ito_high: 0 }, 5],
  ["link version 4", {}, 4],
  ["a link that must be used first", { nf_pad_before_usage: 0 }, 5],
])("with %s, only the keep-alive is sent", async (_, parameters, version) => {
  const { times } = start(parameters, version);
  await vi.advanceTimersByTimeAsync(11 * MINUTE);
  expect(times).toEqual([5 * MINUTE, 10 * MINUTE]);
});

test("PADDING_NEGOTIATE from the relay closes the link", async () => {
  const { relays, link } = start({});
  relays.sendCell(CellCommand.paddingNegotiate, Uint8Array.of(0, 1));
  expect(await link.closed).toMatchObject({ code: "tor-protocol" });
});

test("a RELAY cell counts as use", async () => {
  const { link, times } = start({ ...FIXED, nf_pad_before_usage: 0 });
  link.send({ circuitId: 1, command: CellCommand.relay, body: EMPTY });
  await vi.advanceTimersByTimeAsync(4000);
  expect(times).toEqual([3000]);
});

test("there is no timer until padding is enabled, one however often that is, and none after the end", () => {
  const { link } = start();
  const counts = [vi.getTimerCount()];
  const enable = () => link.enablePadding(parametersWith());
  for (const act of [enable, enable, () => link.close(), enable]) {
    act();
    counts.push(vi.getTimerCount());
  }
  expect(counts).toEqual([0, 1, 1, 0, 0]);
});

test("the age of the last cell counts what arrives, and not what is sent", async () => {
  const { relays, link } = start(FIXED);
  await vi.advanceTimersByTimeAsync(7000);
  expect(link.ageOfLastCell).toBe(7000);
  relays.sendCell(CellCommand.padding, EMPTY);
  await settle();
  expect(link.ageOfLastCell).toBe(0);
});
