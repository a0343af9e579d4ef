import { TorError } from "@tearless/base";
import { decodeBundle, encodeBundle } from "@tearless/directory";
import { parseNetwork } from "@tearless/netdoc";
import { dialTcp } from "@tearless/node";
import { afterAll, beforeAll, expect, inject, onTestFinished, test, vi } from "vitest";
import { memoryStore } from "../packages/base/src/testing/memory-store.ts";
import { join, pathOf } from "../packages/peer/src/client/testing/join.ts";
import { startRig } from "../packages/peer/src/testing/rig.ts";
import { startBridgeProcess } from "./src/bridge-process.ts";
import { HOME_PAGE, watchLogs } from "./src/network/index.ts";
import { startNodeClient } from "./src/node-client.ts";

const network = inject("network");
const { site } = network;
const home = `https://${site.host}:${site.httpsPort}/`;
const roleOf = ({ kind, fingerprint }) => kind ?? network.nodes.find((node) => node.fingerprint === fingerprint).role;
let bridge;
beforeAll(async () => {
  bridge = await startBridgeProcess(network);
});
afterAll(() => bridge?.stop());

/** Relays that reach C tor over TCP, unless `isLying` says otherwise, and a client that has only the bundle. */
async function setUp(count, { store = memoryStore(), isLying = (_fingerprint) => false, withheld = 0 } = {}) {
  const rig = await startRig({ relays: 0, network: parseNetwork(network.torrc) });
  const asked = [];
  for (let index = 0; index < count; index++) {
    const dial = async (endpoint, signal) => {
      asked.push(endpoint.port);
      if (isLying(relay.fingerprint)) throw new TorError("relay-unreachable", "It is said to be down.");
      return dialTcp(endpoint, signal);
    };
    const relay = await rig.addRelay({ platform: { bridges: [{ ...rig.bridge.bridgeFrom("here"), dial }] } });
  }
  const ownDial = vi.fn();
  async function fetchBundle() {
    const bundle = decodeBundle(new Uint8Array(await (await fetch(`${bridge.httpUrl}/directory`)).arrayBuffer()));
    return encodeBundle({ ...bundle, microdescriptors: bundle.microdescriptors.slice(withheld) });
  }
  const bridges = [{ ...rig.bridge.bridgeFrom("here"), dial: ownDial, fetchBundle }];
  const peers = await join(rig.platform({ bridges, store }), { network: network.torrc, extraRoots: [site.rootPem] });
  onTestFinished(async () => {
    await peers.close();
    await rig.close();
    expect(ownDial).not.toHaveBeenCalled();
  });
  return { rig, peers, asked };
}

test("a fetch goes peer, guard, middle, exit in one circuit, and survives the peer", async () => {
  const logs = watchLogs(network);
  const { rig, peers } = await setUp(2);
  const response = await peers.fetch(home);
  expect(await response.text()).toBe(HOME_PAGE);
  const circuit = peers.circuitOf(response);
  const inTor = expect.stringMatching(/authority|relay|exit/);
  expect(circuit.relays.map(roleOf)).toEqual(["peer", inTor, inTor, "exit"]);
  expect(circuit.relays.map(({ cipher }) => cipher)).toEqual(["tor1", "cgo", "cgo", "cgo"]);
  expect(await peers.resolve(site.host)).toContainEqual(expect.objectContaining({ value: "127.0.0.1" }));

  const first = rig.relays.find(({ fingerprint }) => fingerprint === pathOf(circuit)[0]);
  expect(first.stats().bytesRelayed).toBeGreaterThan(0);
  first.stop();
  await vi.waitUntil(() => peers.circuits.every((each) => pathOf(each)[0] !== first.fingerprint), { timeout: 30_000 });
  const again = await peers.fetch(home);
  expect(await again.text()).toBe(HOME_PAGE);
  expect(pathOf(peers.circuitOf(again))[0]).not.toBe(first.fingerprint);
  expect(logs.warnings().filter((line) => /protocol|cell/i.test(line))).toEqual([]);
});

test("a peer that says the guard is down is passed over, and the guard is not", async () => {
  let liar;
  const store = memoryStore();
  const { peers } = await setUp(2, {
    store,
    isLying(fingerprint) {
      liar ??= fingerprint;
      return liar === fingerprint;
    },
  });
  const response = await peers.fetch(home);
  const [peer, guard] = peers.circuitOf(response).relays;
  expect(peer.fingerprint).not.toBe(liar);
  const [, record] = [...store.records].find(([key]) => /^behind-peer.*\/guards$/.test(key));
  expect(guard.fingerprint).toBe(JSON.parse(new TextDecoder().decode(record)).guards[0].fingerprint);
});

test("a peer that says every guard is down learns three, and changes nothing that createClient stores", async () => {
  const store = memoryStore();
  const direct = startNodeClient(network, { bundleFrom: bridge.httpUrl, store });
  await direct.get();
  await direct.close();
  const { peers, asked } = await setUp(1, { store, isLying: () => true });
  const put = vi.spyOn(store, "put");
  for (let count = 0; count < 3; count++) {
    await expect(peers.fetch(home)).rejects.toMatchObject({ code: "guards-unreachable" });
  }
  expect(new Set(asked).size).toBe(3);
  const written = put.mock.calls.map(([key]) => key);
  expect(written).toContainEqual(expect.stringMatching(/^behind-peer\/\w+\/guards$/));
  expect(written.filter((key) => !/^(behind-peer|peers)\/|\/directory(-head)?$/.test(key))).toEqual([]);
});

test("a bundle is completed, the directory kept up, and a Tor onion service is reached, through the peer", async () => {
  const host = startNodeClient(network, { bundleFrom: bridge.httpUrl });
  onTestFinished(() => host.close());
  const { peers } = await setUp(1, { withheld: 1 });
  const sources = [];
  peers.on("directory", ({ source }) => sources.push(source));
  const events = { onStream: (stream) => void stream.write(Uint8Array.of(42)), onReachable() {} };
  const [service] = await Promise.all([
    (await host.onions()).host({ ports: [7], limits: {} }, events, new AbortController().signal),
    peers.ready(),
  ]);
  const { readable, circuit } = await peers.connect({ host: service.address, port: 7 });
  expect((await readable.getReader().read()).value).toEqual(Uint8Array.of(42));
  expect(circuit.relays.map(({ kind }) => kind)).toEqual(["peer", undefined, undefined, undefined]);
  await vi.waitUntil(() => sources.includes("diff") || sources.includes("relay"), { timeout: 90_000 });
});
