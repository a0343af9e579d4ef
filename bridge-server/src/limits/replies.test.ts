import { WebSocketBridge } from "@tearless/circuits";
import { openWebSocket } from "@tearless/node";
import { expect, test } from "vitest";
import { untilTestEnds } from "../testing/peer-rig.ts";
import { bridgeTo, expectEcho, mockRelay } from "../testing/rig.ts";

/** The bridge's answer to a WebSocket and to a plain request, and the error that the client makes of them. */
async function expectRefusal(bridge, path, { status, text, code, headers = {} }) {
  const plain = await bridge.get(`/${path}`, { headers });
  expect([(await bridge.webSocket(`/${path}`, { headers })).status, plain.status]).toEqual([status, status]);
  expect(plain.text).toContain(text);
  expect("retry-after" in plain.headers).toBe(status !== 403);

  // Only a browser sends an origin, and it hides a refused upgrade just so.
  const open = headers.origin ? async () => undefined : openWebSocket;
  const get = (url, init) => fetch(url, { ...init, headers });
  const client = new WebSocketBridge({ url: `${bridge.url}/`, router: undefined }, open, get);
  const error = await client.open(path, untilTestEnds().signal).catch((failure) => failure);
  expect(error.code).toBe(code);
  expect((error.cause ?? error).message).toContain(plain.text.trim());
}

async function setUp(options) {
  const relay = await mockRelay();
  const bridge = await bridgeTo([relay], options);
  await bridge.serve(Buffer.from("bundle"));
  return { relay, bridge, path: `relay/${relay.target}` };
}

const perRelay = { requestRatePerRelay: 1, requestBurstPerRelay: 1 };

test.each([
  [{ connectionsPerAddress: 1 }, "127.0.0.1", 429, "Your address has too many connections to this bridge."],
  [{ requestRatePerAddress: 1 }, "127.0.0.1", 429, "Your address has made too many requests to this bridge."],
  [{ connectionsPerRelay: 1 }, "127.0.0.1", 429, "Your address has too many connections to this relay."],
  [perRelay, "127.0.0.1", 429, "Your address has connected to this relay too often."],
  [{ connectionsPerRelay: 1 }, "127.0.0.2", 503, "has all the connections that this relay allows it."],
  [perRelay, "127.0.0.2", 503, "is connecting to this relay as often as it may."],
  [{ connections: 1 }, "127.0.0.2", 503, "This bridge has too many connections."],
  [{ requestRate: 1 }, "127.0.0.2", 503, "This bridge has too many requests."],
])("with %j used up from %s, the client is told %i: %s", async (limits, localAddress, status, text) => {
  const { relay, bridge, path } = await setUp({ limits });
  await expectEcho(await bridge.tunnel(relay.target, { localAddress }));
  await expectRefusal(bridge, path, { status, text, code: "bridge-busy" });
});

test.each([
  ["relay/127.0.0.1:0", "relay-unreachable", "connects only to relays in its directory"],
  ["router", "bridge-refused", "is not an onion router"],
  ["peers/signal", "bridge-refused", "has no peer network"],
])("%s is refused with 403, and the client's error is %s", async (path, code, text) => {
  await expectRefusal((await setUp()).bridge, path, { status: 403, text, code });
});

test("a page of another origin is told so, and blames no relay", async () => {
  const { bridge, path } = await setUp();
  const headers = { origin: "https://a.example" };
  await expectRefusal(bridge, path, { status: 403, text: "origin may not use", code: "bridge-refused", headers });
});

test("a router with no directory yet says so", async () => {
  const bridge = await bridgeTo([], { router: { dataDirectory: "unused" } });
  await expectRefusal(bridge, "router", { status: 503, text: "no live Tor directory", code: "bridge-busy" });
});

test("a bridge that is stopping says so", async () => {
  const { relay, bridge, path } = await setUp();
  // It keeps the bridge waiting.
  const { socket } = await bridge.tunnel(relay.target);
  socket.pause();
  void bridge.close();
  await expectRefusal(bridge, path, { status: 503, text: "is stopping", code: "bridge-busy" });
  socket.terminate();
});
