import { expect, test } from "vitest";
import { cgo } from "../relay-cell/cgo.ts";
import { RelayCommand } from "../relay-cell/relay-message.ts";
import { parametersWith, ScriptedRelays, settle } from "../testing/scripted-relay.ts";
import { CLOCK_STEPS, ROUND_TRIP_STEPS, WINDOW_RUNS } from "../testing/vegas-vectors.ts";
import { RoundTrips } from "./round-trips.ts";
import { Vegas } from "./vegas.ts";

test("discards the same samples as C tor", () => {
  const roundTrips = new RoundTrips();
  const discarded = CLOCK_STEPS.map(([average, sample, inSlowStart]) => {
    roundTrips.average = average;
    return Number(!roundTrips.isPlausible(sample, inSlowStart === 1));
  });
  expect(discarded).toEqual(CLOCK_STEPS.map((step) => step[3]));
});

test("estimates the same round trips as C tor", () => {
  const roundTrips = new RoundTrips();
  for (const [sent, acknowledged, window, inSlowStart, ...expected] of ROUND_TRIP_STEPS) {
    roundTrips.add(acknowledged - sent, 2, window === 124 && !inSlowStart ? 100 : 0);
    expect([roundTrips.average, roundTrips.min]).toEqual(expected);
  }
});

function start(parameters) {
  let time = 0;
  const vegas = new Vegas(31, parametersWith(parameters), () => time);
  const exchange = (sent, acknowledged, inFlight = vegas.window, isBlocked = false) => {
    time = sent;
    vegas.onCheckpoint();
    time = acknowledged;
    vegas.onSendme(inFlight, isBlocked);
  };
  return { vegas, exchange };
}

test.each(WINDOW_RUNS.map((run) => [run]))("sets the same windows as C tor (%#)", (run) => {
  const { vegas, exchange } = start();
  for (const [sent, acknowledged, isBlocked, inFlight, ...expected] of run) {
    exchange(sent / 1000, acknowledged / 1000, inFlight, isBlocked === 1);
    const { average, min } = vegas.roundTrips;
    expect([average, min, vegas.window, Number(vegas.inSlowStart)]).toEqual(expected);
  }
});

test.each([
  [{ cc_ss_max: 500, cc_vegas_alpha_exit: 0 }, 500],
  [{ cc_cwnd_max: 700 }, 700],
])("on a path with no queue, %j holds the window at %i", (parameters, window) => {
  const { vegas, exchange } = start(parameters);
  for (let count = 0; count < 200; count++) exchange(0, 100);
  expect(vegas.window).toBe(window);
});

test("recovers from one round trip that was far too short", () => {
  const { vegas, exchange } = start({ cc_vegas_beta_exit: 100, cc_vegas_alpha_exit: 50 });
  exchange(0, 1);
  for (let count = 0; count < 300; count++) exchange(0, 100);
  expect(vegas.roundTrips.min).toBeGreaterThan(99_000);
  expect(vegas.window).toBeGreaterThan(200);
});

test("the window never falls below what earns a SENDME", () => {
  expect(new Vegas(200, parametersWith()).window).toBe(200);
});

test.each([
  [0.1, 0.35],
  [1, 0.35],
  [1, 50],
  [16.67, 50],
  [100, 330],
])("with a clock in steps of %d ms, a round trip of %d ms still opens the window fourfold", (step, roundTrip) => {
  const { vegas, exchange } = start();
  const coarse = (time) => Math.floor(time / step) * step;
  for (let count = 0; count < 400; count++) exchange(coarse(count * 7.13), coarse(count * 7.13 + roundTrip));
  expect(vegas.window).toBeGreaterThan(4 * 124);
});

test("on a circuit, the window starts at 124 cells, and a SENDME frees 31 and adds 31", async () => {
  let time = 0;
  const relays = new ScriptedRelays({ suite: cgo, flowControl: () => new Vegas(31, parametersWith(), () => ++time) });
  const stream = (await relays.build()).edge.beginDirectory();
  stream.write(new Uint8Array(1e6)).catch(() => {});
  await settle();
  expect(relays.sent(RelayCommand.data)).toHaveLength(124);
  relays.acknowledge(relays.sent(RelayCommand.data)[30].tag);
  await settle();
  expect(relays.sent(RelayCommand.data)).toHaveLength(186);

  relays.send(RelayCommand.connected, stream.id);
  const tags = Array.from({ length: 70 }, () => relays.send(RelayCommand.data, stream.id, [1]));
  await settle();
  expect(relays.sent(RelayCommand.sendme).map(({ data }) => [...data])).toEqual(
    [tags[30], tags[61]].map((tag) => [1, 0, 16, ...tag]),
  );
});
