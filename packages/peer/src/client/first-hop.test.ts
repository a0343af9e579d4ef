import { deferred, SECOND, TorError } from "@tearless/base";
import { afterEach, expect, test, vi } from "vitest";
import { madeUpPeer } from "../testing/fake-bridge.ts";
import { PeerFirstHop } from "./first-hop.ts";

afterEach(() => void vi.useRealTimers());

/** Two peers, which both reach the Tor guard. `build` says which of them a circuit took. */
function setUp() {
  vi.useFakeTimers();
  const peers = [madeUpPeer(), madeUpPeer()];
  const list = { router: madeUpPeer() };
  const lists = { withList: async (_signal, _fresh, work) => work(list), demand: () => peers };
  const hop = { handshake: "ntor-v3", cipher: { name: "tor1" }, edge: { flowControl: { name: "vegas" } } };
  async function open(_peers, not) {
    const guard = peers.find(({ fingerprint }) => !not.includes(fingerprint));
    const [hops, { promise: closed, resolve: close }] = [[hop], deferred()];
    return { guard, circuit: { guard, hops, closed, close, extend: async () => void hops.push(hop) } };
  }
  const firstHop = new PeerFirstHop({
    connector: { open },
    lists,
    clock: Date.now,
    signal: new AbortController().signal,
  });
  return async function build(torRelays, failure?) {
    const { circuit } = await firstHop.reachGuard(madeUpPeer(), async () => ({}));
    while (circuit.hops.length <= torRelays) await circuit.extend();
    if (failure) circuit.close(new TorError(failure, "It has ended."));
    await vi.advanceTimersByTimeAsync(30 * SECOND);
    return peers.indexOf(circuit.guard);
  };
}

test("a peer through which three circuits in a row stall behind the Tor guard is passed over for a time", async () => {
  const build = setUp();
  expect([await build(1), await build(2), await build(1, "timeout"), await build(3)]).toEqual([0, 0, 0, 1]);
  await vi.advanceTimersByTimeAsync(600 * SECOND);
  expect(await build(3)).toBe(0);
});

test("a circuit that is built clears the peer, even if its fourth relay or its streams get no answer", async () => {
  const build = setUp();
  for (const _ of [1, 2, 3]) expect([await build(1), await build(1), await build(3, "timeout")]).toEqual([0, 0, 0]);
});

test("a circuit that a relay refuses counts against no peer", async () => {
  const build = setUp();
  for (const _ of [1, 2, 3, 4]) expect(await build(1, "circuit-destroyed")).toBe(0);
});
