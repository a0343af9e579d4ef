import { parseNetwork, publicNetwork } from "@tearless/netdoc";
import { expect, onTestFinished, test } from "vitest";
import { createLog } from "./reporting/log.ts";
import { routerAddressOf } from "./router.ts";
import { serve } from "./server.ts";
import { settingsOf } from "./settings/options.ts";
import { bridgeTo, bundleOf, clientOf, eventually, expectEcho, MIB, mockRelay, settled } from "./testing/rig.ts";

const router = { dataDirectory: "unused" };
const { signal } = new AbortController();

/** A server whose router is the test: it gets each link as a stream. */
async function serverWithRouter(options = {}, targets = []) {
  const server = await serve(settingsOf({ ...options, router }), createLog("silent"));
  onTestFinished(server.close);
  const streams = [];
  const stats = { links: 1, circuits: 2, queuedBytes: 3, violations: 4, refusals: { circuits: 5 } };
  server.attach({ accept: (stream) => streams.push(stream), stats: () => stats });
  await server.publish({ targets: new Set(targets), bundle: bundleOf(new Uint8Array(1)) });
  const client = clientOf(server.url);
  const link = async (options) => ({ ...(await client.webSocket("/router", options)), stream: streams.at(-1) });
  return { ...server, ...client, link };
}

test("a bridge that is no router says so", async () => {
  const { get, webSocket } = await bridgeTo([]);
  expect((await webSocket("/router")).status).toBe(403);
  expect((await get("/router")).text).toContain("--router");
});

test("a link carries bytes both ways, and either side's close reaches the other", async () => {
  const { link, metric } = await serverWithRouter();
  const [one, two] = [await link(), await link()];
  const echoed = one.stream.read().then((chunk) => one.stream.write(chunk));
  await Promise.all([expectEcho(one), echoed]);
  void one.stream.write(new TextEncoder().encode("last"));
  one.stream.close();
  expect([await one.closed, one.received().toString()]).toEqual([1000, "celllast"]);
  two.socket.close();
  expect(await two.stream.read()).toBeUndefined();
  await eventually(() => metric("tunnels")).toBe(0);
  const names = ['bytes_total{direction="down"}', "router_circuits", 'router_refusals_total{limit="circuits"}'];
  expect(await Promise.all(names.map(metric))).toEqual([8, 2, 5]);
});

test("links are held to the origins and the limits", async () => {
  const { link } = await serverWithRouter({ limits: { connectionsPerAddress: 1 } });
  expect((await link({ origin: "https://other.example" })).status).toBe(403);
  expect([(await link()).status, (await link()).status]).toEqual([101, 429]);
});

test("a router that does not read holds the visitor back, within the memory budget", async () => {
  const { link, metric } = await serverWithRouter();
  const { socket, stream } = await link();
  for (let sent = 0; sent < 16; sent++) socket.send(Buffer.alloc(MIB));
  expect(await settled(() => metric("buffered_bytes"))).toBeLessThan(3 * MIB);
  let received = 0;
  while (received < 16 * MIB) received += (await stream.read()).length;
  expect(received).toBe(16 * MIB);
});

test("a visitor who does not read holds the router back", async () => {
  const { link } = await serverWithRouter();
  const { socket, stream, received } = await link();
  socket.pause();
  let written = 0;
  const writing = (async () => {
    for (; written < 32 * MIB; written += MIB / 16) await stream.write(new Uint8Array(MIB / 16));
  })();
  expect(await settled(() => written)).toBeLessThan(24 * MIB);
  socket.resume();
  await writing;
  await eventually(() => received().length).toBe(32 * MIB);
  socket.terminate();
  expect(await stream.read()).toBeUndefined();
  await expect(stream.write(new Uint8Array(1))).rejects.toMatchObject({ code: "connection-closed" });
});

test("the router dials only listed relays, within one visitor's share", async () => {
  const [listed, other] = [await mockRelay(), await mockRelay()];
  const { dialForRouter } = await serverWithRouter({ limits: { connectionsPerRelay: 3 } }, [listed.target]);
  const dial = ({ port }) => dialForRouter({ host: "127.0.0.1", port }, signal);
  await expect(dial(other)).rejects.toThrow("only to relays in its directory");
  const transport = await dial(listed);
  await expect(dial(listed)).rejects.toThrow("as often as it may");
  transport.close();
  await eventually(() => dial(listed).then((again) => again.close() ?? true, String)).toBe(true);
  expect(other.sockets).toEqual([]);
});

test("the router's address is never a guess on the public network", () => {
  const addressOf = (listen, address, network = publicNetwork()) =>
    routerAddressOf(settingsOf({ listen, router: { ...router, address } }), network);
  expect([addressOf("192.0.2.1:443"), addressOf("127.0.0.1:80", "192.0.2.2")]).toEqual(["192.0.2.1", "192.0.2.2"]);
  for (const listen of ["0.0.0.0:443", "[::]:443", "localhost:80"]) {
    expect(() => addressOf(listen)).toThrow("--router-address");
  }
  const authority = `DirAuthority a orport=1 no-v2 v3ident=${"A".repeat(40)} 127.0.0.1:2 ${"B".repeat(40)}`;
  expect(addressOf("[::1]:80", undefined, parseNetwork(`TestingTorNetwork 1\n${authority}`))).toBe("127.0.0.1");
});
