import { abortable, deferred, SECOND } from "@tearless/base";
import { linkSpecifiersOf } from "@tearless/protocol";
import { beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { pass, settle, useFakeTime } from "../../../onion/src/host/testing/fake-time.ts";
import { PeerCircuitBuilder } from "./builder.ts";
import { PeerListSource } from "./list-source.ts";

vi.mock("./hop.ts", async (original) => ({ ...(await original()), handshakeWith: async () => ({}) }));
vi.mock("@tearless/circuits", async (original) => ({
  ...(await original()),
  TrackedCircuit: class {
    constructor(_id, circuit, first) {
      Object.assign(this, { circuit, path: [first], last: first });
    }
    async extend(hop, _handshake, signal) {
      if (hop.isSilent) await abortable(deferred().promise, signal);
      this.path.push(hop);
      this.last = hop;
    }
    assignTo() {}
    markBuilt() {}
  },
}));

beforeEach(useFakeTime);

/** The first peer is the guard, and the second is every circuit's middle. */
function setUp() {
  const peers = [1, 2, 3, 4, 5].map((number) => ({
    fingerprint: `${number}`.repeat(40),
    ipv4: { host: "127.0.0.1", port: number },
    ed25519Identity: new Uint8Array(32),
    ntorKey: new Uint8Array(32),
    isSilent: false,
  }));
  const list = { peers, router: {}, peer: (wanted) => peers.find(({ fingerprint }) => fingerprint === wanted) };
  const open = vi.fn(async () => ({ circuit: { link: { isOpen: true }, close() {} }, guard: peers[0], echo: 1 }));
  const builder = new PeerCircuitBuilder({
    hops: 2,
    lists: new PeerListSource({ list: async () => list }, Date.now, () => new Set()),
    connector: { open },
    guards: { resting: new Set() },
    costs: { note() {}, draw: ([first]) => first },
    clock: Date.now,
  });
  const ending = new AbortController();
  onTestFinished(() => ending.abort());
  function build(peer) {
    const to = { specifiers: linkSpecifiersOf(peer), ntorKey: peer.ntorKey };
    const call = { onLastHop: vi.fn(), outcome: undefined };
    builder.build({ side: "service", purpose: "rendezvous", to, onLastHop: call.onLastHop }, ending.signal).then(
      ({ path }) => Object.assign(call, { outcome: path.map(({ ipv4 }) => ipv4.port) }),
      ({ code }) => Object.assign(call, { outcome: code }),
    );
    return call;
  }
  return { peers, open, build };
}

test("silent last hops hold no turn, are announced, and get two attempts", async () => {
  const { peers, open, build } = setUp();
  peers[3].isSilent = true;
  const silent = Array.from({ length: 20 }, () => build(peers[3]));
  const answering = build(peers[4]);
  await settle();
  expect(answering.outcome).toEqual([1, 2, 5]);
  for (const { onLastHop } of silent) expect(onLastHop).toHaveBeenCalledOnce();
  await pass(25 * SECOND);
  expect(silent.map(({ outcome }) => outcome)).toEqual(silent.map(() => "timeout"));
  expect(open).toHaveBeenCalledTimes(2 * 20 + 1);
});

test("hops of our own choice are built eight at once, and before the last is announced", async () => {
  const { peers, open, build } = setUp();
  peers[1].isSilent = true;
  const calls = Array.from({ length: 9 }, () => build(peers[4]));
  await settle();
  expect(open).toHaveBeenCalledTimes(8);
  for (const { onLastHop } of calls) expect(onLastHop).not.toHaveBeenCalled();
  await pass(5 * SECOND);
  expect(calls.map(({ outcome }) => outcome)).toEqual(calls.map(() => [1, 3, 5]));
});
