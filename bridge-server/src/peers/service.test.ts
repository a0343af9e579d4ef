import { cpSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { peerOf } from "@tearless/peer/signalling";
import { MessageStream, prove } from "@tearless/peer/wire";
import { expect, test } from "vitest";
import { madeUpPeer } from "../../../packages/peer/src/testing/fake-bridge.ts";
import { provingKeys } from "../../../packages/peer/src/testing/proving-keys.ts";
import { peerBridge, routeTo, untilTestEnds } from "../testing/peer-rig.ts";
import { eventually, temporaryFolder } from "../testing/rig.ts";

test("lists a peer, carries its calls, and drops it when it leaves", async () => {
  const bridge = await peerBridge();
  const peer = await bridge.enlist({ listKey: bridge.listKey });
  expect(await bridge.list()).toMatchObject({ peers: [peerOf(peer.keys)], isRouterAPoint: true });
  expect(await bridge.ask(peer, "é")).toBe("heard é");
  expect([await bridge.metric("peers"), await bridge.metric("peer_calls_total")]).toEqual([1, 1]);
  const call = await bridge.call(peer);
  peer.leave();
  await expect(call.receive()).rejects.toMatchObject({ code: "peer-unreachable" });
  expect(await bridge.listed()).toEqual([]);
  await expect(bridge.ask(madeUpPeer(), "x")).rejects.toMatchObject({ code: "peer-unreachable" });
  await eventually(() => bridge.metric("tunnels")).toBe(0);
});

test("refuses peers' routes without the option, and to other origins", async () => {
  const [plain, bridge] = await Promise.all([peerBridge({ peers: false }), peerBridge()]);
  await expect(plain.list()).rejects.toThrow("start it with --peers");
  await expect(plain.enlist()).rejects.toMatchObject({ code: "bridge-refused" });
  for (const path of ["/peers/list", "/peers/signal", "/peers/router"]) {
    expect((await bridge.webSocket(path, { origin: "https://other.example" })).status).toBe(403);
  }
  const { headers } = await bridge.get("/peers/list", { headers: { origin: "http://localhost:1" } });
  expect(headers["access-control-allow-origin"]).toBe("http://localhost:1");
});

test("proves nothing to a bridge with another key than the pinned one, and tries the next bridge", async () => {
  const [wrong, right] = await Promise.all([peerBridge(), peerBridge()]);
  await expect(wrong.enlist({ listKey: right.listKey })).rejects.toMatchObject({ code: "peer-list-invalid" });
  const keys = await provingKeys();
  const both = right.membership({ bridges: [routeTo(wrong.url), routeTo(right.url)], listKey: right.listKey });
  await both.enlist({ keys: () => keys, onCall() {} }, untilTestEnds().signal);
  expect([await wrong.listed(), await right.listed()]).toEqual([[], [keys.fingerprint]]);
});

test("keeps a listed peer that is idle, while it closes an idle tunnel", async () => {
  const bridge = await peerBridge({ timeouts: { idle: 50 } });
  const peer = await bridge.enlist();
  expect(await (await bridge.webSocket("/peers/router")).closed).toBe(4408);
  expect(await bridge.ask(peer, "x")).toBe("heard x");
  expect(peer.changes).toEqual([]);
});

test("drops a peer that answers no pings", async () => {
  const bridge = await peerBridge({ timeouts: { ping: 100 } });
  const keys = await provingKeys();
  const { socket, received } = await bridge.webSocket("/peers/signal");
  await eventually(() => received().length).toBeGreaterThan(0);
  const messages = new MessageStream({
    read: async () => new Uint8Array(received()),
    write: async (bytes) => socket.send(bytes),
  });
  messages.send({ type: "enlist", proof: await prove(keys, await messages.receive()) });
  await eventually(bridge.listed).toEqual([keys.fingerprint]);
  socket.pause();
  await eventually(bridge.listed).toEqual([]);
  expect(await bridge.metric('tunnels_closed_total{reason="visitor-silent"}')).toBe(1);
});

test("has its peers back after it restarts with a new key", async () => {
  const first = await peerBridge();
  const peer = await first.enlist();
  await first.close();
  const second = await peerBridge({ listen: new URL(first.url).host });
  expect(second.listKey).not.toBe(first.listKey);
  await eventually(() => peer.changes).toEqual([false, true]);
  expect(await first.listed()).toEqual([peer.fingerprint]);
  expect(await first.ask(peer, "x")).toBe("heard x");
});

test("keeps its list key and its router in the data directory, which it has to itself", async () => {
  const options = { peers: { dataDirectory: temporaryFolder() } };
  const first = await peerBridge(options);
  const { router } = await first.list();
  await expect(peerBridge(options)).rejects.toMatchObject({ code: "storage-unavailable" });
  await first.close();
  const second = await peerBridge(options);
  expect([second.listKey, (await second.list()).router]).toEqual([first.listKey, router]);
});

test("opens a list key of format 1, and refuses a damaged one", async () => {
  const dataDirectory = temporaryFolder();
  const file = join(dataDirectory, "peers", "list-key");
  mkdirSync(join(dataDirectory, "peers"), { mode: 0o700 });
  writeFileSync(file, "{}");
  await expect(peerBridge({ peers: { dataDirectory } })).rejects.toMatchObject({ code: "keys-damaged" });
  cpSync(new URL("../testing/list-key.v1.json", import.meta.url), file);
  // The secret is that of RFC 8032, section 7.1, test 1.
  const { listKey } = await peerBridge({ peers: { dataDirectory } });
  expect(listKey).toBe("d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a");
});

test.each([["yes"], [null], [{ redis: "http://127.0.0.1" }], [{ redis: "redis://:%zz@127.0.0.1" }], [{ other: 1 }]])(
  "refuses %j as the option",
  async (peers) => {
    await expect(peerBridge({ peers })).rejects.toMatchObject({ code: "bad-argument" });
  },
);
