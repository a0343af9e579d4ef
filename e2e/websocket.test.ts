import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { afterAll, beforeAll, expect, inject, test } from "vitest";
import { WebSocketServer } from "ws";
import { makeSiteCertificate } from "./src/network/site-certificate.ts";
import { setStage } from "./src/stage.ts";

const network = inject("network");
const servers = [];
const origins = {};
let stage;
let page;
let last;

function serve(peer, { url, headers }) {
  last = { peer, headers, hashes: [], closed: once(peer, "close") };
  if (url === "/goodbye") peer.close(4001, "go away");
  peer.on("message", (data, binary) => {
    last.hashes.push(createHash("sha256").update(data).digest("hex"));
    peer.send(data, { binary });
  });
}

beforeAll(async () => {
  const { rootPem, cert, key } = await makeSiteCertificate();
  for (const [scheme, server] of Object.entries({ ws: createServer(), wss: createSecureServer({ cert, key }) })) {
    const sockets = new WebSocketServer({ server, verifyClient: ({ req }) => req.url !== "/refused" });
    servers.push({ server, sockets: sockets.on("connection", serve) });
    await once(server.listen(0, "127.0.0.1"), "listening");
    origins[scheme] = `${scheme}://${network.site.host}:${server.address().port}`;
  }
  stage = await setStage(network);
  page = await stage.openClient({ extraRoots: [rootPem] });
  await page.evaluate(() => {
    globalThis.next = (socket, type) =>
      new Promise((resolve) => socket.addEventListener(type, resolve, { once: true }));
    globalThis.ending = async (socket) => {
      const errors = [];
      socket.onerror = ({ error }) => errors.push(error instanceof tearless.TorError && error.code);
      const event = await next(socket, "close");
      return [...errors, event instanceof CloseEvent && event.code, event.reason, event.wasClean];
    };
  });
});

afterAll(async () => {
  await stage?.close();
  for (const { server, sockets } of servers) {
    for (const client of sockets.clients) client.terminate();
    server.close();
  }
});

const endingOf = (url) => page.evaluate((url) => ending(tor.webSocket(url)), url);

test.each(["ws", "wss"])("%s echoes text, a Blob and 1 MB through C tor, and closes cleanly", async (scheme) => {
  const result = await page.evaluate(async (url) => {
    const socket = tor.webSocket(url, { protocols: "echo", headers: { Cookie: "given=1" } });
    const ended = ending(socket);
    await Promise.race([next(socket, "open"), ended.then((how) => Promise.reject(new Error(how)))]);
    const large = new Uint8Array(1_000_000).map((_, index) => index % 251);
    for (const data of [new Blob(["blob"]), "héllo ✓", large]) socket.send(data);
    const blob = (await next(socket, "message")).data;
    socket.binaryType = "arraybuffer";
    const text = (await next(socket, "message")).data;
    const echoed = (await next(socket, "message")).data;
    socket.close(3000, "done");
    return {
      echoes: [await blob.text(), text, await sha256(echoed)],
      hash: await sha256(large),
      ending: await ended,
      state: [socket.protocol, socket.bufferedAmount, socket.readyState],
    };
  }, origins[scheme]);
  expect(result).toMatchObject({
    echoes: ["blob", "héllo ✓", result.hash],
    ending: [3000, "done", true],
    state: ["echo", 0, 3],
  });
  expect(last.hashes[2]).toBe(result.hash);
  expect((await last.closed).map(String)).toEqual(["3000", "done"]);
  expect(last.headers).toMatchObject({ cookie: "given=1", "user-agent": expect.stringContaining("Firefox") });
  expect(last.headers).not.toHaveProperty("origin");
});

test.each(["ws", "wss"])("a %s server's close code reaches the page, and is echoed", async (scheme) => {
  expect(await endingOf(`${origins[scheme]}/goodbye`)).toEqual([4001, "go away", true]);
  expect((await last.closed)[0]).toBe(4001);
});

test("a refused handshake is an error and then close 1006", async () => {
  expect(await endingOf(`${origins.wss}/refused`)).toEqual(["websocket-handshake", 1006, "", false]);
});

test("a certificate from an unknown root is refused", async () => {
  const url = stage.https.replace("https", "wss");
  expect(await endingOf(url)).toEqual([expect.stringMatching(/^certificate-/), 1006, "", false]);
});

test("closing the client ends an open WebSocket, and the tunnel under it", async () => {
  const result = await page.evaluate(async (url) => {
    const socket = tor.webSocket(url);
    await next(socket, "open");
    return (await Promise.all([ending(socket), tor.close()]))[0];
  }, origins.ws);
  expect(result).toEqual(["client-closed", 1006, "", false]);
  // The site need not notice soon: idle C tor relays can take minutes to pass a closed link on to the exit.
  const metrics = async () => (await fetch(`${stage.bridge.httpUrl}/metrics`)).text();
  await expect.poll(metrics, { timeout: 30_000 }).toMatch(/^tearless_bridge_tunnels 0$/m);
});
