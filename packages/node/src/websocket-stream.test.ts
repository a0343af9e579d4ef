import { once } from "node:events";
import { createServer } from "node:http";
import { readToEnd } from "@tearless/base";
import { WebSocketBridge } from "@tearless/circuits";
import { expect, onTestFinished, test, vi } from "vitest";
import { WebSocketServer } from "ws";
import { openWebSocket } from "./websocket-stream.ts";

const { signal } = new AbortController();
const MIB = 2 ** 20;

/** It answers a request for /STATUS with that status and ten bytes, and takes WebSockets at /open. */
async function serve() {
  const server = createServer(({ url }, response) => response.writeHead(Number(url.slice(1)) || 404).end("0123456789"));
  const sockets = new WebSocketServer({ server, path: "/open" });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    for (const socket of sockets.clients) socket.terminate();
    server.close().closeAllConnections();
  });
  const bridge = new WebSocketBridge(
    { url: `ws://127.0.0.1:${server.address().port}/`, router: undefined },
    openWebSocket,
  );
  async function open() {
    const [[far], stream] = await Promise.all([once(sockets, "connection"), bridge.open("open", signal)]);
    return { far, stream };
  }
  return { bridge, open };
}

test("a reader that waits holds the sender back, and then gets everything", async () => {
  const { far, stream } = await (await serve()).open();
  const paused = vi.spyOn(Object.getPrototypeOf(far), "pause");
  onTestFinished(() => paused.mockRestore());
  for (let count = 0; count < 64; count++) far.send(Buffer.alloc(MIB, count));
  far.close(1000);
  await vi.waitFor(() => expect(paused).toHaveBeenCalled(), 20_000);
  expect(far.bufferedAmount).toBeGreaterThan(16 * MIB);
  const all = await readToEnd(stream, 64 * MIB, "It");
  expect([all.length, all[MIB], all.at(-1)]).toEqual([64 * MIB, 1, 63]);
});

test("a write waits for a bridge that does not read, until the stream is closed", async () => {
  const { far, stream } = await (await serve()).open();
  far.pause();
  const writing = stream.write(new Uint8Array(64 * MIB));
  await new Promise(setImmediate);
  stream.close(new Error("Enough."));
  await expect(writing).rejects.toThrow("Enough.");
});

test.each([
  ["relay-unreachable", (far) => far.close(4502)],
  ["bridge-unreachable", (far) => far.terminate()],
  ["bridge-unreachable", (far) => far.send("text")],
  ["bridge-unreachable", (far) => far.send(Buffer.alloc(5 * MIB))],
])("a read fails with %s after %s", async (code, act) => {
  const { far, stream } = await (await serve()).open();
  act(far);
  await expect(stream.read()).rejects.toMatchObject({ code });
});

test.each([
  [403, "bridge-refused"],
  [429, "bridge-busy"],
  [503, "bridge-busy"],
  [404, "bridge-unreachable"],
])("status %i is %s, for a WebSocket and for a body", async (status, code) => {
  const { bridge } = await serve();
  await expect(bridge.open(`${status}`, signal)).rejects.toMatchObject({ code });
  await expect(bridge.get(`${status}`, 10, signal)).rejects.toMatchObject({ code });
});

test("a body is taken up to its limit", async () => {
  const { bridge } = await serve();
  expect(await bridge.get("200", 10, signal)).toHaveLength(10);
  await expect(bridge.get("200", 9, signal)).rejects.toMatchObject({ code: "too-large" });
});
