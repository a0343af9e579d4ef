import { abortable, deferred } from "@tearless/base";
import { fromByteString, randomBytes, toByteString } from "@tearless/crypto";
import { loadIdentity } from "@tearless/onion";
import { describe, test, vi } from "vitest";
import { runPeerRouter } from "../../../../bridge-server/src/peers/router.ts";
import { memoryState } from "../../../../bridge-server/src/peers/state.ts";
import { memoryStore } from "../../../base/src/testing/memory-store.ts";
import { torrc } from "../../../directory/src/testing/directories.ts";
import { acceptance, clientFrames, frame } from "../../../http/src/websocket/testing/servers.ts";
import { rigKeys, startRig } from "../testing/rig.ts";
import { join, pathOf } from "./testing/join.ts";

const WAIT_OPTIONS = { timeout: 50_000, interval: 50 };
const hello = (request) => new Response(`Hello, ${request.url}`);

async function setUp({ onTestFinished }, relays) {
  const rig = await startRig({ relays });
  const clients = [];
  onTestFinished(async () => {
    await Promise.all(clients.map((client) => client.close()));
    await rig.close();
  });
  async function client(settings = {}, changes = {}) {
    const peers = await join(rig.platform(changes), { network: torrc, listKey: rig.listKey, ...settings });
    clients.push(peers);
    return peers;
  }
  const stop = (fingerprint) => rig.relays.find((relay) => relay.fingerprint === fingerprint).stop();
  return { rig, client, stop, router: rig.router.peer.fingerprint };
}

const get = async (peers, { address }, init = {}) => (await peers.fetch(`http://${address}/`, init)).text();

describe.concurrent("among peers", { timeout: 90_000 }, () => {
  test("two tabs and the router carry a service, and the Tor directory is never asked for", async (context) => {
    const { expect } = context;
    const { rig, client, router } = await setUp(context, 2);
    const fetchBundle = vi.fn();
    const bridges = [{ ...rig.bridge.bridgeFrom("here"), fetchBundle }];
    const [host, visitor] = await Promise.all([client(), client({}, { bridges })]);
    const service = await host.serve(hello);
    expect(service.address).toMatch(/^[a-z2-7]{56}\.peer\.onion$/);

    await visitor.newIdentity();
    const response = await visitor.fetch(`http://www.${service.address}/`);
    expect(await response.text()).toBe(`Hello, http://${service.address}/`);
    const agreed = { handshake: "ntor-v3", cipher: "tor1", flowControl: "vegas" };
    expect(visitor.circuitOf(response)).toMatchObject({
      site: service.address,
      relays: [{ kind: "peer", ...agreed }, { kind: "peer" }, { kind: "bridge", fingerprint: router }],
    });
    expect(fetchBundle).not.toHaveBeenCalled();
    expect([visitor.status.stage, "buildCircuit" in visitor]).toEqual(["ready", false]);
    expect(visitor.status.message).toBe("Joined the peer network.");
    const listed = await visitor.list();
    expect(listed.filter(({ isGuard }) => isGuard)).toMatchObject([{ cost: expect.any(Number) }]);
    await expect(get(visitor, service, { path: {} })).rejects.toMatchObject({ code: "bad-argument" });
  });

  test("any protocol goes through tabs as points, on paths of the full length from one guard", async (context) => {
    const { expect } = context;
    const { rig, client, router } = await setUp(context, 5);
    const own = rig.relays[0].fingerprint;
    const [host, visitor] = await Promise.all([client({ hops: 3, ownRelays: [own] }), client({ hops: 3 })]);
    const service = await host.listen(({ readable, writable }) => readable.pipeTo(writable).catch(() => {}), {
      ports: [7],
    });
    const hosting = host.built.map(pathOf);
    expect(hosting.flat()).not.toContain(own);

    const { readable, writable, circuit } = await visitor.connect({ host: service.address, port: 7 });
    const sent = randomBytes(400);
    await writable.getWriter().write(sent);
    expect((await readable.getReader().read()).value).toEqual(sent);
    expect(circuit.relays.map(({ kind }) => kind)).toEqual(["peer", "peer", "peer"]);
    for (const peers of [host, visitor]) {
      const paths = peers.built.filter(({ id }) => peers === host || id !== circuit.id).map(pathOf);
      expect(paths.map((path) => new Set(path).size)).toEqual(paths.map(() => 4));
      expect(paths.flatMap((path) => path.slice(0, 3))).not.toContain(router);
      // The second guard serves where the first is the last hop.
      expect(new Set(paths.map(([first]) => first)).size).toBeLessThanOrEqual(2);
    }
  });

  test("a WebSocket reaches a service, and its message comes back", async (context) => {
    const { client } = await setUp(context, 2);
    const [host, visitor] = await Promise.all([client(), client()]);
    async function echo({ readable, writable }) {
      const [reader, writer] = [readable.getReader(), writable.getWriter()];
      await writer.write(fromByteString(acceptance(toByteString((await reader.read()).value))));
      const [{ first, payload }] = clientFrames((await reader.read()).value);
      await writer.write(Uint8Array.from(frame(first, payload)));
      await reader.read().catch(() => {});
    }
    const { address } = await host.listen(echo, { ports: [80] });
    const socket = visitor.webSocket(`ws://${address}/`);
    const answer = deferred();
    socket.onopen = () => socket.send("Hello");
    socket.onmessage = ({ data }) => answer.resolve(data);
    socket.onclose = ({ code }) => answer.resolve(code);
    context.expect(await answer.promise).toBe("Hello");
  });

  test("too few peers is said with the numbers, and one more mends it", async (context) => {
    const { expect } = context;
    const { rig, client } = await setUp(context, 2);
    const peers = await client({ path: { exclude: [rig.relays[0].fingerprint.toLowerCase()] } });
    const { address } = await loadIdentity({ store: undefined });
    const absent = { address: address.replace(".onion", ".peer.onion") };
    const tooFew = {
      code: "too-few-peers",
      message: expect.stringMatching(/needs 2 peers, .* lists 1, not counting 1/),
    };
    await expect(peers.serve(hello)).rejects.toMatchObject(tooFew);
    await expect(get(peers, absent)).rejects.toMatchObject(tooFew);
    expect(peers.built).toEqual([]);
    await rig.addRelay();
    await expect(get(peers, absent)).rejects.toMatchObject({
      code: "onion-offline",
      message: expect.stringContaining(absent.address),
    });
  });

  test("a name gives the same key again, and another than on Tor", async (context) => {
    const { expect } = context;
    const store = memoryStore();
    const onTor = await loadIdentity({ store, name: "shop" });
    const host = await (await setUp(context, 2)).client({}, { store });
    const first = await host.serve(hello, { name: "shop" });
    await first.close();
    expect(first.address.slice(0, 56)).not.toBe(onTor.address.slice(0, 56));
    const second = await host.serve(hello, { name: "shop" });
    await second.close();
    expect(second.address).toBe(first.address);
    await host.deleteServiceKey("shop");
    onTor.release();
    expect((await loadIdentity({ store, name: "shop" })).address).toBe(onTor.address);
  });

  test("a service uploads again to a router that has restarted with the same keys", async (context) => {
    const { expect, onTestFinished } = context;
    const { rig, client } = await setUp(context, 0);
    const keys = await rigKeys("router");
    const listed = (fingerprint) => rig.bridge.signalling.registry.peer(fingerprint);
    const parts = { network: rig.network, clock: Date.now, queuedBytes: 1e7, listed, warn: expect.fail };
    async function startRouter() {
      const router = await runPeerRouter({ ...parts, state: memoryState(Date.now) }, () => keys);
      onTestFinished(() => router.close());
      rig.bridge.router = { peer: () => router.peer, accept: router.accept };
      return router;
    }
    const first = await startRouter();
    await Promise.all([rig.addRelay(), rig.addRelay(), rig.addRelay()]);
    const service = await (await client()).serve(hello);
    const restarted = await startRouter();
    await first.close();
    await vi.waitUntil(() => restarted.stats().onion.descriptors === 2, WAIT_OPTIONS);
    expect(await get(await client(), service)).toContain("Hello");
  });

  test("a service outlives its only introduction point and its guard", async (context) => {
    const { expect } = context;
    const { rig, client, stop, router } = await setUp(context, 3);
    const host = await client();
    const service = await host.serve(hello, { limits: { introductionPoints: 1 } });
    const used = host.circuits.map(pathOf).filter((path) => !path.includes(router));
    for (let count = 0; count < 3; count++) await rig.addRelay();
    await host.list();
    for (const [guard, , point] of used) for (const fingerprint of [guard, point]) stop(fingerprint);
    const visitor = await client();
    expect(await vi.waitFor(() => get(visitor, service), WAIT_OPTIONS)).toContain("Hello");
  });

  test("a tab that is listed but frozen is routed around, and then left alone", async (context) => {
    const { expect } = context;
    const { rig, client } = await setUp(context, 2);
    const peers = await client();
    const begun = new Set();
    peers.on("circuit", ({ id }) => begun.add(id));
    const ask = () => expect(peers.download("0".repeat(64))).rejects.toMatchObject({ code: "file-not-found" });
    // This settles the guard, so that the frozen tab is met as a second hop.
    await ask();
    const connect = vi.fn((_call, _role, signal) => abortable(deferred().promise, signal));
    await rig.addRelay({ platform: { connect } });
    await peers.list();
    while (connect.mock.calls.length === 0) await ask();
    const failed = begun.size - peers.built.length;
    expect(failed).toBeGreaterThan(0);
    for (let count = 0; count < 6; count++) await ask();
    expect(begun.size - peers.built.length).toBe(failed);
  });
});
