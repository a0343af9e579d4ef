import { expect, test } from "vitest";
import { DEFAULT_LIMITS } from "../settings/options.ts";
import { MAX_IDLE_ACCOUNTS } from "./account-table.ts";
import { Limiter } from "./limiter.ts";

function limiterWith(limits) {
  const clock = { now: 0 };
  return { clock, limiter: new Limiter({ ...DEFAULT_LIMITS, ...limits }, () => clock.now) };
}

test("allows a minute's requests at once, then says when the next is due", () => {
  const { clock, limiter } = limiterWith({ requestRatePerAddress: 7 });
  for (let count = 0; count < 7; count++) {
    expect(limiter.refusal("a")).toBeUndefined();
    limiter.open("a").release();
  }
  expect(limiter.refusal("a")).toEqual({ reason: "address-rate", retryAfter: expect.closeTo(60_000 / 7) });
  clock.now = 8571;
  expect(limiter.refusal("a")).toBeDefined();
  clock.now = 8572;
  expect(limiter.refusal("a")).toBeUndefined();
});

test("shares an address's byte rate among its connections, and keeps its debt when they close", () => {
  const { clock, limiter } = limiterWith({ byteRatePerAddress: 1000 });
  const [first, second] = [limiter.open("a"), limiter.open("a")];
  expect([first.meters[0](1000), second.meters[0](500), first.meters[0](500)]).toEqual([0, 500, 1000]);
  expect(limiter.open("b").meters[0](1000)).toBe(0);
  first.release();
  second.release();
  clock.now = 1000;
  limiter.sweep();
  expect(limiter.open("a").meters[0](250)).toBe(250);
});

test("shares the overall byte rate among addresses, and saves up no more than a second", () => {
  const { clock, limiter } = limiterWith({ byteRate: 1000 });
  clock.now = 60_000;
  expect(["a", "b", "c"].map((key) => limiter.open(key).meters[1](1000))).toEqual([0, 1000, 2000]);
});

test("bounds its table without forgetting an address that is connected", () => {
  const { limiter } = limiterWith({ connectionsPerAddress: 1, requestRate: Infinity });
  limiter.open("connected");
  for (let key = 0; key < MAX_IDLE_ACCOUNTS + 100; key++) limiter.open(String(key)).release();
  expect(limiter.addresses).toBe(MAX_IDLE_ACCOUNTS + 1);
  expect(limiter.refusal("connected")?.reason).toBe("address-connections");
});

test("forgets an address once its rates have recovered", () => {
  const { clock, limiter } = limiterWith({ requestRatePerAddress: 1 });
  limiter.acceptSocket("a")();
  limiter.open("a").release();
  clock.now = 59_000;
  limiter.sweep();
  expect(limiter.addresses).toBe(1);
  clock.now = 60_000;
  limiter.sweep();
  expect(limiter.addresses).toBe(0);
});
