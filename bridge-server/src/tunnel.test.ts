import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { buffer } from "node:stream/consumers";
import { sleep } from "@tearless/base";
import { expect, test } from "vitest";
import { liftedForTesting } from "./settings/options.ts";
import { bridgeTo, deafRelay, eventually, expectEcho, MIB, mockRelay, settled } from "./testing/rig.ts";

const UP = 'bytes_total{direction="up"}';
const DOWN = 'bytes_total{direction="down"}';
const ended = (reason) => `tunnels_closed_total{reason="${reason}"}`;

function sendAll(socket, data, size = MIB) {
  for (let start = 0; start < data.length; start += size) socket.send(data.subarray(start, start + size));
}

async function open(onSocket, options, clientOptions) {
  const relay = await mockRelay(onSocket);
  const bridge = await bridgeTo([relay], options);
  return { relay, bridge, tunnel: await bridge.tunnel(relay.target, clientOptions) };
}

test("keeps the bytes of concurrent tunnels intact and apart, whatever the message size", async () => {
  const relay = await mockRelay();
  const bridge = await bridgeTo([relay]);
  await Promise.all(
    [514, 4096, 65_537, MIB].map(async (size) => {
      const data = randomBytes(3 * MIB);
      const { socket, received } = await bridge.tunnel(relay.target);
      sendAll(socket, data, size);
      await eventually(() => received().length).toBe(data.length);
      expect(received().equals(data)).toBe(true);
    }),
  );
});

test("declines compression", async () => {
  const { tunnel } = await open(undefined, {}, { perMessageDeflate: true });
  expect(tunnel.socket.extensions).toBe("");
});

test("closes with 4502 when the relay refuses the connection", async () => {
  const relay = await mockRelay();
  const bridge = await bridgeTo([relay]);
  await relay.close();
  const tunnel = await bridge.tunnel(relay.target);
  sendAll(tunnel.socket, Buffer.alloc(2 * MIB));
  expect(await tunnel.closed).toBe(4502);
  await eventually(() => bridge.metric("tunnels")).toBe(0);
});

test("closes with 4502 when the relay does not answer", async () => {
  const relay = await deafRelay();
  const bridge = await bridgeTo([relay], { timeouts: { connect: 200 } });
  expect(await (await bridge.tunnel(relay.target)).closed).toBe(4502);
});

test("upgrades before the relay answers, and holds the visitor back meanwhile", async () => {
  const relay = await deafRelay();
  const bridge = await bridgeTo([relay]);
  const { socket } = await bridge.tunnel(relay.target);
  sendAll(socket, Buffer.alloc(48 * MIB));
  expect(await settled(() => bridge.metric(UP))).toBe(64 * 1024);
  expect(await settled(() => socket.bufferedAmount)).toBeGreaterThan(16 * MIB);
});

test("gives up the dial when the visitor leaves", async () => {
  const relay = await deafRelay();
  const bridge = await bridgeTo([relay], { timeouts: { connect: 60_000 } });
  (await bridge.tunnel(relay.target)).socket.close();
  await eventually(() => bridge.metric("tunnels")).toBe(0);
  expect(await bridge.metric(ended("visitor-closed"))).toBe(1);
});

test("holds the relay back for a visitor who does not read, then delivers everything and closes with 1000", async () => {
  const data = randomBytes(48 * MIB);
  const { relay, bridge, tunnel } = await open((socket) => socket.once("data", () => socket.end(data)));
  tunnel.socket.pause();
  tunnel.socket.send(Buffer.from("go"));
  expect(await settled(() => bridge.metric(DOWN))).toBeLessThan(16 * MIB);
  expect(relay.sockets[0].writableFinished).toBe(false);
  tunnel.socket.resume();
  expect(await tunnel.closed).toBe(1000);
  expect(tunnel.received().equals(data)).toBe(true);
});

test("reads less at once as tunnels grow many, so that all can stall within the budget, and serves another meanwhile", async () => {
  const flood = Buffer.alloc(MIB);
  const [flooding, echoing] = [await mockRelay((socket) => socket.resume()), await mockRelay()];
  // The byte rate holds each tunnel's first read as a full socket would, with no need to fill the kernel's buffers.
  const limits = { ...liftedForTesting(), bufferedBytes: 4_000_000, byteRatePerAddress: 100 };
  const bridge = await bridgeTo([flooding, echoing], { limits });
  await Promise.all(Array.from({ length: 80 }, () => bridge.tunnel(flooding.target, { localAddress: "127.0.0.2" })));
  await eventually(() => flooding.sockets.length).toBe(80);
  for (const socket of flooding.sockets) socket.write(flood);
  expect(await settled(() => bridge.metric("buffered_bytes"))).toBeGreaterThan(1_000_000);
  await expectEcho(await bridge.tunnel(echoing.target));
  expect([await bridge.metric(ended("memory")), await bridge.metric("tunnels")]).toEqual([undefined, 81]);
});

test("passes a whole download while visitors of the same address and relay do not read", async () => {
  const data = randomBytes(24 * MIB);
  const relay = await mockRelay((socket) => socket.once("data", () => socket.end(data)));
  const bridge = await bridgeTo([relay]);
  for (let count = 0; count < 3; count++) {
    const { socket } = await bridge.tunnel(relay.target);
    socket.pause();
    socket.send(Buffer.from("go"));
  }
  await settled(() => bridge.metric(DOWN));
  const good = await bridge.tunnel(relay.target);
  good.socket.send(Buffer.from("go"));
  expect(await good.closed).toBe(1000);
  expect(good.received().equals(data)).toBe(true);
  await eventually(() => bridge.metric("tunnels")).toBe(3);
  expect(await bridge.metric("buffered_bytes")).toBeLessThanOrEqual(3 * 64 * 1024);
});

test("holds the visitor back for a relay that does not read, then delivers all that came before the close", async () => {
  const data = randomBytes(48 * MIB);
  const { relay, bridge, tunnel } = await open(() => {});
  sendAll(tunnel.socket, data);
  tunnel.socket.close();
  expect(await settled(() => bridge.metric(UP))).toBeLessThan(16 * MIB);
  expect(tunnel.socket.bufferedAmount).toBeGreaterThan(16 * MIB);
  expect((await buffer(relay.sockets[0])).equals(data)).toBe(true);
});

test("closes with 1000 when the relay resets the connection", async () => {
  const { tunnel } = await open((socket) => socket.once("data", () => socket.resetAndDestroy()));
  tunnel.socket.send(Buffer.from("cell"));
  expect(await tunnel.closed).toBe(1000);
});

test("closes the relay's connection when the visitor vanishes", async () => {
  const { relay, tunnel } = await open();
  await expectEcho(tunnel);
  tunnel.socket.terminate();
  await eventually(() => relay.sockets[0].closed).toBe(true);
});

test.each([
  ["a text message", "text", 1003],
  ["a message over 1 MiB", Buffer.alloc(MIB + 1), 1009],
])("closes on %s and passes none of it on", async (_, message, code) => {
  const { relay, tunnel } = await open();
  await expectEcho(tunnel);
  tunnel.socket.send(message);
  tunnel.socket.send(Buffer.from("more"));
  expect(await tunnel.closed).toBe(code);
  await eventually(() => relay.sockets[0].closed).toBe(true);
  expect(relay.sockets[0].bytesRead).toBe(4);
});

test("closes with 4408 when idle, which pongs and empty messages do not prevent", async () => {
  const { relay, tunnel } = await open(undefined, { timeouts: { idle: 600, ping: 250 } });
  const chatter = setInterval(() => tunnel.socket.send(Buffer.alloc(0)), 20);
  expect(await tunnel.closed.finally(() => clearInterval(chatter))).toBe(4408);
  await eventually(() => relay.sockets[0].closed).toBe(true);
});

test.each(["visitor", "relay"])("stays open past the idle and request limits while the %s sends", async (side) => {
  const { relay, tunnel } = await open((socket) => socket.resume(), { timeouts: { idle: 1500, request: 1500 } });
  for (let round = 0; round < 25; round++) {
    await sleep(100);
    if (side === "visitor") tunnel.socket.send(Buffer.of(1));
    else relay.sockets[0]?.write("1");
  }
  expect(tunnel.socket.readyState).toBe(tunnel.socket.OPEN);
});

test("reaps a tunnel that is paused both ways as idle, not as dead", async () => {
  const flood = Buffer.alloc(48 * MIB);
  const { bridge, tunnel } = await open((socket) => socket.write(flood), { timeouts: { idle: 3500, ping: 1000 } });
  tunnel.socket.pause();
  sendAll(tunnel.socket, flood);
  await eventually(() => bridge.metric("tunnels")).toBe(0);
  expect(await bridge.metric(ended("idle"))).toBe(1);
});

test("drops a visitor who answers no pings", async () => {
  const { bridge, tunnel } = await open(undefined, { timeouts: { ping: 50 } }, { autoPong: false });
  expect(await tunnel.closed).toBe(1006);
  expect(await bridge.metric(ended("visitor-silent"))).toBe(1);
});

test("keeps a visitor who answers pings", async () => {
  const { tunnel } = await open(undefined, { timeouts: { ping: 200 } });
  for (let pings = 0; pings < 5; pings++) await once(tunnel.socket, "ping");
  await expectEcho(tunnel);
});

test("pings among a long download, so that a slow reader is heard", async () => {
  const { tunnel } = await open((socket) => socket.once("data", () => socket.end(Buffer.alloc(2 * MIB))));
  let pings = 0;
  tunnel.socket.on("ping", () => pings++).send(Buffer.from("go"));
  await tunnel.closed;
  expect(pings).toBeGreaterThanOrEqual(6);
});

test.each(["byteRate", "byteRatePerAddress"])("holds bytes back at the %s", async (limit) => {
  const { relay, tunnel } = await open((socket) => socket.resume(), {
    limits: { [limit]: 100 },
    timeouts: { idle: 1500 },
  });
  tunnel.socket.send(Buffer.alloc(100));
  await eventually(() => relay.sockets[0]?.bytesRead).toBe(100);
  tunnel.socket.send(Buffer.alloc(50_000));
  relay.sockets[0].write(Buffer.alloc(50_000));
  expect(await tunnel.closed).toBe(4408);
  expect([relay.sockets[0].bytesRead, tunnel.received().length]).toEqual([100, 0]);
});

test("delivers what the byte rate held back before it reports the relay's close", async () => {
  const data = randomBytes(300_000);
  const { tunnel } = await open((socket) => socket.end(data), { limits: { byteRatePerAddress: 200_000 } });
  expect(await tunnel.closed).toBe(1000);
  expect(tunnel.received().equals(data)).toBe(true);
});

test.each([
  ["pings", (socket) => socket.ping(Buffer.alloc(125))],
  ["pongs", (socket) => socket.pong(Buffer.alloc(125))],
  ["empty messages", (socket) => socket.send(Buffer.alloc(0))],
  ["empty fragments", (socket) => socket.send(Buffer.alloc(0), { fin: false })],
])("closes on a flood of %s", async (_, send) => {
  const { bridge, tunnel } = await open(undefined, { limits: { byteRate: 1000 } });
  let pongs = 0;
  tunnel.socket.on("pong", () => pongs++);
  for (let count = 0; count < 2000; count++) send(tunnel.socket);
  await tunnel.closed;
  expect(pongs).toBeLessThan(100);
  expect(await bridge.metric(ended("flood"))).toBe(1);
  await eventually(() => bridge.metric("tunnels")).toBe(0);
});

test("answers pings one at a time until they are a flood, then closes with 1008", async () => {
  const { tunnel } = await open();
  let pongs = 0;
  tunnel.socket.on("pong", () => tunnel.socket.ping(String(++pongs))).ping();
  expect(await tunnel.closed).toBe(1008);
  expect(pongs).toBeGreaterThanOrEqual(60);
});

test("does not take the pongs of a long download for a flood", async () => {
  const { tunnel } = await open((socket) => socket.once("data", () => socket.end(Buffer.alloc(48 * MIB))));
  let pings = 0;
  tunnel.socket.on("ping", () => pings++).send(Buffer.from("go"));
  expect(await tunnel.closed).toBe(1000);
  expect(pings).toBeGreaterThan(150);
});

test("drops visitors stalled in a message to keep the budget, and still passes another's largest messages", async () => {
  const relay = await mockRelay();
  const bridge = await bridgeTo([relay], { limits: { bufferedBytes: 4 * MIB } });
  const stalled = [];
  for (let count = 0; count < 10; count++) {
    const tunnel = await bridge.tunnel(relay.target, { localAddress: "127.0.0.2" });
    await new Promise((sent) => tunnel.socket.send(Buffer.alloc(0.75 * MIB), { fin: false }, sent));
    stalled.push(tunnel);
  }
  await eventually(() => bridge.metric(ended("memory"))).toBeGreaterThanOrEqual(5);
  expect(await settled(() => bridge.metric("buffered_bytes"))).toBeLessThanOrEqual(4 * MIB);
  await eventually(() => Promise.race([...stalled.map(({ closed }) => closed), "open"])).toBe(1013);

  const data = randomBytes(8 * MIB);
  const { socket, received } = await bridge.tunnel(relay.target);
  sendAll(socket, data);
  await eventually(() => received().length).toBe(data.length);
  expect(received().equals(data)).toBe(true);
  for (const tunnel of stalled) tunnel.socket.terminate();
  await eventually(() => bridge.metric("buffered_bytes")).toBe(0);
});

test("counts whole messages that wait for a relay against the budget", async () => {
  const relay = await deafRelay();
  const bridge = await bridgeTo([relay], { limits: { bufferedBytes: 4 * MIB }, timeouts: { connect: 60_000 } });
  for (let count = 1; count <= 3; count++) {
    (await bridge.tunnel(relay.target)).socket.send(Buffer.alloc(MIB));
    await eventually(() => bridge.metric("buffered_bytes")).toBe(count * MIB);
  }
  for (let count = 0; count < 2; count++) (await bridge.tunnel(relay.target)).socket.send(Buffer.alloc(MIB));
  await eventually(() => bridge.metric(ended("memory"))).toBeGreaterThanOrEqual(1);
});

test("counts what waits for a visitor against the budget", async () => {
  const { bridge } = await open((socket) => socket.write(Buffer.alloc(20_000)), { limits: { byteRate: 100 } });
  await eventually(() => bridge.metric("buffered_bytes")).toBe(20_000);
});
