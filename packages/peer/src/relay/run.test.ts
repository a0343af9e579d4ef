import { memoryPipe, TorError } from "@tearless/base";
import { ed25519FromSeed, encode, randomBytes, toByteString } from "@tearless/crypto";
import { requestDocument } from "@tearless/directory";
import { acceptLink, CellCommand, encodeCell, overByteStream } from "@tearless/protocol";
import { introduce1, OnionCommand } from "@tearless/protocol/onion";
import { expect, onTestFinished, test, vi } from "vitest";
import { peerOf } from "../signalling/index.ts";
import { channelTo, circuitThrough, never } from "../testing/circuits.ts";
import { madeUpPeer } from "../testing/fake-bridge.ts";
import { type RigOptions, rigKeys, startRig } from "../testing/rig.ts";
import { CALLS_AT_ONCE } from "./limits.ts";

const until = (check: () => unknown) => vi.waitFor(check, { timeout: 20_000, interval: 5 });

async function open(options: RigOptions) {
  const rig = await startRig(options);
  onTestFinished(rig.close);
  return { rig, peers: rig.relays.map(({ peer }) => peer) };
}

async function introduce(circuit) {
  const { publicKey } = await ed25519FromSeed(randomBytes(32));
  const message = encode(introduce1, { authKey: publicKey, encrypted: randomBytes(100) });
  return circuit.request(OnionCommand.introduce1, message, OnionCommand.introduceAck, never);
}

test("carries a circuit through peers, counts it, and uses one link for both directions", async () => {
  const { rig, peers } = await open({ relays: 2 });
  const circuit = await circuitThrough(rig, peers);
  const descriptor = await requestDocument(circuit, { path: "/tor/server/authority", limit: 10_000 }, never);
  expect(toByteString(descriptor)).toMatch(/^router TearlessPeer 2[45]\d\.[\s\S]*\nreject \*:\*\n/);
  expect(rig.relays[0].stats().bytesRelayed).toBeGreaterThan(descriptor.length / 2);
  await circuitThrough(rig, peers.toReversed());
  // Each has a client's link, and the one between them.
  expect(rig.relays.map(({ stats }) => stats())).toMatchObject(
    Array(2).fill({ links: 2, circuits: 2, isListed: true }),
  );
});

test("is no exit and looks up no name, even for a listed peer", async () => {
  const { rig, peers } = await open({ relays: 2 });
  rig.bridge.dial = vi.fn();
  const circuit = await circuitThrough(rig, peers);
  const stream = circuit.edge.begin({ host: "127.0.0.1", port: 1, flags: 0 });
  await expect(stream.connected).rejects.toMatchObject({ code: "exit-policy" });
  expect(await circuit.edge.resolve("site.test")).toMatchObject([{ type: 0xf1 }]);
  expect(rig.bridge.dial).not.toHaveBeenCalled();
});

test("dials nothing in 240/4 but a listed peer at its own endpoint", async () => {
  const { rig, peers } = await open({ relays: 3 });
  const [first, second, third] = peers;
  rig.bridge.dial = vi.fn();
  await circuitThrough(rig, [first, second]);
  for (const target of [madeUpPeer(), { ...second, ipv4: third.ipv4 }, { ...third, ipv4: rig.router.peer.ipv4 }]) {
    await expect(circuitThrough(rig, [first, target])).rejects.toMatchObject({ reason: "CONNECTFAILED" });
  }
  expect([rig.bridge.dial.mock.calls, rig.relays[2].stats().links, rig.router.stats().links]).toEqual([[], 0, 0]);
});

test("looks like a client to a Tor relay, and takes no circuit from it", async () => {
  const { rig, peers } = await open({ relays: 1 });
  const keys = await rigKeys(9);
  const [near, far] = memoryPipe();
  rig.bridge.dial = vi.fn(async () => near);
  const ipv4 = { host: "192.0.2.1", port: 9001 };
  circuitThrough(rig, [peers[0], { ...peerOf(keys), ipv4 }]).catch(() => {});
  const options = { credentials: keys.link, peerAddress: undefined, ownAddresses: [], clock: Date.now, signal: never };
  const { stream, peer, peerAddresses } = await acceptLink(overByteStream(far), options);
  expect([peer, peerAddresses, rig.bridge.dial.mock.calls[0][0]]).toEqual([undefined, [], ipv4]);
  await stream.write(encodeCell({ circuitId: 1, command: CellCommand.createFast, body: randomBytes(20) }));
  await until(() => expect(rig.relays[0].stats()).toMatchObject({ violations: 1, handshakes: { "ntor-v3": 1 } }));
  expect(rig.relays[0].stats().handshakes.fast).toBeUndefined();
});

test("is a point only behind a listed peer, even one newer than its list", async () => {
  const { rig, peers } = await open({ relays: 1 });
  const unlisted = await rigKeys(9);
  for (const [index, keys] of [undefined, unlisted].entries()) {
    await expect(introduce(await circuitThrough(rig, peers, keys))).rejects.toMatchObject({ reason: "PROTOCOL" });
    const waiting = await circuitThrough(rig, peers, keys);
    waiting
      .request(OnionCommand.establishRendezvous, randomBytes(20), OnionCommand.rendezvousEstablished, never)
      .catch(() => {});
    await until(() => expect(rig.relays[0].stats().onion.events.rendezvousSingleHop).toBe(index + 1));
  }
  const path = [(await rig.addRelay()).peer, peers[0]];
  await introduce(await circuitThrough(rig, path));
  const circuit = await circuitThrough(rig, path);
  await circuit.request(OnionCommand.establishRendezvous, randomBytes(20), OnionCommand.rendezvousEstablished, never);
  expect(rig.relays[0].stats().onion).toMatchObject({ waitingRendezvous: 1, events: { introductionUnknown: 1 } });
});

test("holds no descriptors", async () => {
  const { rig, peers } = await open({ relays: 2 });
  const circuit = await circuitThrough(rig, peers);
  await requestDocument(circuit, { path: `/tor/hs/3/${"A".repeat(43)}`, limit: 1 }, never);
  expect(rig.relays[1].stats().onion.events).toEqual({});
});

test("keeps to its limit of circuits", async () => {
  const { rig } = await open({ relays: 0 });
  const { peer } = await rig.addRelay({ circuits: 1 });
  await circuitThrough(rig, [peer]);
  await expect(circuitThrough(rig, [peer])).rejects.toMatchObject({ reason: "RESOURCELIMIT" });
});

test("answers a bounded number of calls at once, and gives those up when it stops", async () => {
  const { rig } = await open({ relays: 0 });
  const signals: AbortSignal[] = [];
  const connect = (call, _, signal) => {
    signals.push(signal);
    // The bridge has a limit of its own, which counts only open calls.
    call.close();
    return new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
  };
  const relay = await rig.addRelay({ platform: { connect } });
  for (let count = 0; count <= CALLS_AT_ONCE; count++) await expect(channelTo(rig, relay)).rejects.toThrow(TorError);
  expect(signals).toHaveLength(CALLS_AT_ONCE);
  relay.stop();
  expect(signals.every(({ aborted }) => aborted)).toBe(true);
});
