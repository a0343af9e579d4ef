import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { openChannel } from "../channel/open.ts";
import { madeUpPeer } from "../testing/fake-bridge.ts";
import { PeerGuardConnector } from "./guard-connector.ts";

const ANSWER = `answer active frag ${"p".repeat(24)} ${"AB".repeat(32)}`;
afterEach(() => void vi.useRealTimers());

/** Each of three guards answers the call, and no channel ever opens. */
async function enterWith(candidates: string[]) {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  const life = new AbortController();
  onTestFinished(() => life.abort());
  const resting = new Set();
  const guards = { resting, next: async (peers, not) => peers.find(({ fingerprint }) => !not.has(fingerprint)) };
  const dial = vi.fn((_, signal) => {
    const texts = [ANSWER];
    const call = { send() {}, close() {}, receive: async () => texts.shift() };
    const create = (events) => ({
      send() {},
      close() {},
      setDescription: () => candidates.forEach(events.onCandidate),
    });
    return openChannel({ call, role: "caller", relayOnly: false, testing: false, create }, signal);
  });
  const connector = new PeerGuardConnector({ guards, dial, clock: Date.now, signal: life.signal });
  const failure = connector.open([madeUpPeer(), madeUpPeer(), madeUpPeer()], [], life.signal).catch((error) => error);
  await vi.runAllTimersAsync();
  return { code: (await failure).code, dialled: dial.mock.calls.length, blamed: resting.size };
}

test("a device that never gets an address fails with ice-failed at its first guard, and blames none", async () => {
  expect(await enterWith([])).toEqual({ code: "ice-failed", dialled: 1, blamed: 0 });
});

test("checks that get no answer end in ice-failed, not in the link's own timeout", async () => {
  const candidate = "candidate:1 1 udp 1 198.51.100.1 5000 typ host";
  expect(await enterWith([candidate])).toEqual({ code: "ice-failed", dialled: 3, blamed: 3 });
});
