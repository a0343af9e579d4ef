import { MINUTE, SECOND } from "@tearless/base";
import { expect, test } from "vitest";
import { DEFAULT_LIMITS, liftedForTesting } from "../settings/options.ts";
import { MAX_IDLE_ACCOUNTS } from "./account-table.ts";
import { RelayLimiter } from "./relay-limiter.ts";

function limiterWith(limits) {
  const clock = { now: 0 };
  const limiter = new RelayLimiter({ ...DEFAULT_LIMITS, ...limits }, () => clock.now);
  /** Opens all that it may, up to 100, and returns the functions that close them. */
  const grab = (keyOf) => {
    const releases = [];
    for (let index = 0; index < 100; index++) {
      if (!limiter.refusal(keyOf(index), "relay")) releases.push(limiter.open(keyOf(index), "relay"));
    }
    return releases;
  };
  return { clock, limiter, grab };
}

test.each([1, 5])("by default never empties C tor's bucket at a relay that accepts every %i s", (stall) => {
  const { clock, grab } = limiterWith();
  // dos.c, conn_update_on_connect: 40 at most, 20 more each whole second, and a ban at 0.
  let tokens = 40;
  for (let round = 0; round < 60; round++) {
    const ownDirectoryLink = 1;
    tokens = Math.min(40, tokens + 20 * stall) - ownDirectoryLink;
    for (const end = clock.now + stall * SECOND; clock.now < end; clock.now += 100) {
      const releases = grab(String);
      tokens -= releases.length;
      for (const release of releases) release();
    }
    expect(tokens).toBeGreaterThan(0);
    expect(tokens).toBeLessThan(39);
  }
});

test("by default gives an address 12 tunnels at once and 16 in all, and everybody 36", () => {
  const { clock, limiter, grab } = limiterWith();
  expect(grab(() => "a")).toHaveLength(12);
  expect(limiter.refusal("a", "relay")).toEqual({
    reason: "address-relay-rate",
    retryAfter: expect.closeTo(MINUTE / 54),
  });
  clock.now += MINUTE;
  expect(grab(() => "a")).toHaveLength(4);
  expect(grab(String)).toHaveLength(20);
  clock.now += MINUTE;
  expect(limiter.refusal("a", "relay").reason).toBe("address-relay-connections");
  expect(limiter.refusal("b", "relay").reason).toBe("relay-connections");
  expect(limiter.refusal("a", "another relay")).toBeUndefined();
});

test("leaves room for others while one address reconnects as fast as it may", () => {
  const { clock, grab } = limiterWith();
  for (; clock.now < 5 * MINUTE; clock.now += 100) for (const release of grab(() => "a")) release();
  expect(grab(() => "b")).toHaveLength(12);
});

test("bounds its tables without forgetting a relay's rate, and empties them when the rates recover", () => {
  const { clock, limiter, grab } = limiterWith();
  for (const release of grab(String)) release();
  for (let key = 0; key < MAX_IDLE_ACCOUNTS + 100; key++) limiter.open(String(key), "another relay")();
  limiter.sweep();
  expect(limiter.accounts).toBe(MAX_IDLE_ACCOUNTS + 2);
  expect(limiter.refusal("new", "relay").reason).toBe("relay-rate");
  clock.now = MAX_IDLE_ACCOUNTS * SECOND;
  limiter.sweep();
  expect(limiter.accounts).toBe(0);
});

test.each([
  [{}, 100],
  [{ connectionsPerRelay: 50 }, 50],
  [{ requestRatePerRelay: 1 }, 28],
  [{ requestBurstPerRelay: 5 }, 5],
  [{ requestBurstPerRelay: Infinity }, 100],
])("on a testing network given %j, admits %i of 100 from one address", (given, count) => {
  expect(limiterWith({ ...given, ...liftedForTesting(given) }).grab(() => "a")).toHaveLength(count);
});
