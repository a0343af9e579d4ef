import { siteSha256 } from "@tearless/devnet";
import { expect, test } from "vitest";
import { CALL_BOUND, judge } from "./judge.ts";

const lane = { kind: "download", lane: "client 1" };
const bodyOf = (length) => ({ length, sha256: siteSha256(length) });
const callOf = (outcome, more = {}) => ({ ...lane, size: 100, start: 2000, end: 3000, outcome, ...more });
const good = callOf({ body: bodyOf(100) });
const failure = { code: "circuit-destroyed", text: "TorError: The circuit was destroyed." };
const series = (change = (_index) => ({}), length = 40) =>
  new Map([
    ["worker", Array.from({ length }, (_, time) => ({ time, heap: 5e6, sockets: 2, timers: 20, ...change(time) }))],
  ]);
const problemsOf = (changes) => [
  ...judge({ calls: [good], lanes: [lane], kills: [], errors: [], samples: series(), healed: 1000, ...changes }),
];

test("passes whole bodies, a TorError after a right beginning, an abort, and a call whose tab was killed", () => {
  const calls = [good, callOf({ failure, body: bodyOf(40) }), callOf({ isAborted: true }), callOf("tab killed")];
  expect(problemsOf({ calls })).toEqual([]);
});

test.for([
  ["a wrong byte", callOf({ body: { length: 100, sha256: siteSha256(99) } }), /wrong byte/],
  ["a wrong byte before a failure", callOf({ failure, body: { length: 40, sha256: siteSha256(41) } }), /wrong byte/],
  ["a short body", callOf({ body: bodyOf(99) }), /took 99 bytes for a whole body of 100/],
  ["a long body", callOf({ body: bodyOf(101) }), /took 101 bytes/],
  ["a success without a body", callOf({}), /for a whole body of 100/],
  ["a late call", { ...good, end: good.start + CALL_BOUND + 1 }, /did not settle within 330 s/],
  ["a late call whose tab was then killed", callOf("tab killed", { end: 2 * CALL_BOUND }), /did not settle/],
  ["a pending call", callOf(undefined, { end: undefined }), /still pending/],
  ["another kind of error", callOf({ failure: { text: "RangeError: No." } }), /no TorError: RangeError: No/],
])("reports %s", ([, call, problem]) => {
  expect(problemsOf({ calls: [good, call] })).toEqual([expect.stringMatching(problem)]);
});

test("reports uncaught errors", () => {
  expect(problemsOf({ errors: ["worker: Uncaught (in promise)"] })).toEqual(["worker: Uncaught (in promise)"]);
});

test("reports a lane whose last success began before the faults were over, though another lane works", () => {
  const other = { ...lane, lane: "client 2" };
  const calls = [good, { ...good, ...other, start: 999 }, callOf({ failure }, other)];
  expect(problemsOf({ calls, lanes: [lane, other] })).toEqual([
    "download (client 2) did not work again after the faults.",
  ]);
});

test("reports a kind that mostly fails", () => {
  const calls = [good, callOf({ failure }), callOf({ failure })];
  expect(problemsOf({ calls })).toEqual(["download succeeded in only 1 of 3 calls."]);
});

test.for([
  ["heap", (index) => ({ heap: 5e6 + index * 100_000 })],
  ["heap", (index) => ({ heap: 1.5e6 + index * 30_000 })],
  ["sockets", (index) => ({ sockets: Math.floor(index / 2) })],
  ["timers", (index) => ({ timers: 20 + 2 * index })],
  ["heap", () => ({ heap: Number.NaN })],
])("reports a rise in %s (%#)", ([measure, change]) => {
  expect(problemsOf({ samples: series(change) })).toEqual([expect.stringContaining(`worker: ${measure} grew`)]);
});

test("passes a warm-up, and a late spike", () => {
  const samples = series((index) => (index < 10 ? { heap: 1e6, timers: 0 } : index > 37 ? { sockets: 50 } : {}));
  expect(problemsOf({ samples })).toEqual([]);
});

test("does not call a few samples flat", () => {
  expect(problemsOf({ samples: series(undefined, 3) })).toEqual(["worker was measured only 3 times."]);
});
