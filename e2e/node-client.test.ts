import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { readdir } from "node:fs/promises";
import http from "node:http";
import https from "node:https";
import net from "node:net";
import { join } from "node:path";
import { buffer, json, text } from "node:stream/consumers";
import { request } from "undici";
import { afterAll, beforeAll, describe, expect, inject, test } from "vitest";
import { createAgents, createConnection } from "../packages/node/src/client/node.ts";
import { createClient } from "../packages/node/src/client/tearless-node.ts";
import { createDispatcher } from "../packages/node/src/client/undici.ts";
import { startBridgeProcess } from "./src/bridge-process.ts";
import { HOME_PAGE, siteSha256, temporaryDirectory } from "./src/network/index.ts";
import { runNode } from "./src/run-node.ts";

const network = inject("network");
const { site } = network;
const [plain, secure] = [`http://site.test:${site.httpPort}`, `https://site.test:${site.httpsPort}`];
const options = { network: network.torrc, extraRoots: [site.rootPem] };
const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");
const cleanUps = [];
const clients = {};
let bridge;
let folder;

function client(more = {}) {
  const tor = createClient({ ...options, ...more });
  cleanUps.push(tor.close);
  return tor;
}

/** Resolves with its port. */
async function listening(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  cleanUps.push(() => server.close());
  return server.address().port;
}

async function send(url, { httpAgent, httpsAgent }, more = {}, body = undefined) {
  const [module, agent] = url.startsWith("https") ? [https, httpsAgent] : [http, httpAgent];
  return (await once(module.request(url, { agent, ...more }).end(body), "response"))[0];
}

/** Closes a client, and then reports each long timer for which the process has had to wait. */
const CLOSE = `
  let isClosed = false;
  const close = (tor) => tor.close().then(() => (isClosed = true));
  const nativeTimeout = setTimeout;
  globalThis.setTimeout = (callback, time, ...rest) => {
    const timer = nativeTimeout(() => {
      if (isClosed && time >= 2000 && timer.hasRef()) console.log("waited for", String(callback));
      callback(...rest);
    }, time);
    return timer;
  };`;

function script(given, body) {
  const head = `import { createClient } from "tearless"; const options = ${JSON.stringify({ ...options, ...given })};`;
  return runNode(["--input-type=module", "-e", head + CLOSE + body]).done.then((end) => ({
    ...end,
    stdout: `${end.stdout}`,
  }));
}

const printed = (stdout) => ({ code: 0, stdout, stderr: "" });

beforeAll(async () => {
  [bridge, folder] = await Promise.all([startBridgeProcess(network), temporaryDirectory("node")]);
  Object.assign(clients, { TCP: client(), "a bridge": client({ bridge: bridge.url }) });
});
afterAll(async () => {
  await Promise.all(cleanUps.map((cleanUp) => cleanUp()));
  await Promise.all([bridge?.stop(), folder?.remove()]);
});

describe.concurrent("in Node", () => {
  test("a named service is reached through the adapters, and its name outlives the client", async () => {
    const dataDirectory = join(folder.path, "service");
    const host = client({ dataDirectory });
    const { address, exportKey } = await host.serve(async (asked) => new Response(`got ${await asked.text()}`), {
      name: "a",
    });
    const [url, tor] = [`http://${address}/`, clients.TCP];
    expect(await text(await send(url, createAgents(tor), { method: "POST" }, "agent"))).toBe("got agent");
    const dispatcher = createDispatcher(tor);
    expect(await (await fetch(url, { dispatcher, method: "POST", body: "undici" })).text()).toBe("got undici");

    const key = await exportKey();
    key.set(randomBytes(16), 40);
    await host.close();
    await expect(client({ dataDirectory }).serve(() => new Response(), { name: "a", key })).rejects.toMatchObject({
      code: "onion-key-conflict",
    });
  });

  test("the process exits after close(), with a service and transfers under way, and warns of nothing", async () => {
    const result = await script(
      { dataDirectory: join(folder.path, "busy") },
      `import https from "node:https";
      import { once } from "node:events";
      import { createAgents, createConnection } from "tearless/node";
      import { createDispatcher } from "tearless/undici";
      const tor = createClient(options);
      const { signal } = new AbortController();
      const hosting = tor.serve(() => new Response(new ReadableStream({ start: (body) => body.enqueue(Uint8Array.of(1)) })));
      await Promise.all(Array.from({ length: 15 }, async () => (await tor.fetch("${plain}", { signal })).text()));
      const visit = await tor.fetch("http://" + (await hosting).address);
      const large = "${secure}/bytes/1000000000";
      const [own, undici, [agent]] = await Promise.all([
        tor.fetch(large),
        fetch(large, { dispatcher: createDispatcher(tor) }),
        once(https.get(large, { agent: createAgents(tor).httpsAgent }).on("error", () => {}), "response"),
      ]);
      const socket = createConnection(tor, { host: "site.test", port: ${site.httpPort} });
      const webSocket = tor.webSocket("${secure.replace("http", "ws")}/ws");
      await Promise.all([once(socket, "connect"), once(webSocket, "open")]);
      const ends = [own.arrayBuffer(), visit.text(), socket.toArray(), once(webSocket, "close").then(([{ code }]) => code)];
      const failures = [undici.arrayBuffer(), agent.toArray()].map((end) => end.catch(() => "failed"));
      const all = Promise.all([...ends.map((end) => end.catch((error) => error.code)), ...failures]);
      await close(tor);
      console.log((await all).join(" "));`,
    );
    expect(result).toEqual(printed("client-closed client-closed client-closed 1006 failed failed\n"));
  });

  test.for(["TCP", "a bridge"])("the process exits after close() while %s has not answered", async (way) => {
    const result = await script(
      {},
      `import net from "node:net";
      import { once } from "node:events";
      const silent = net.createServer({ allowHalfOpen: true }, (socket) => socket.unref().on("error", () => {}));
      await once(silent.listen(0, "127.0.0.1"), "listening");
      const { port } = silent.address();
      const network = options.network.replace(/orport=\\d+/g, "orport=" + port);
      const tor = createClient({ network, bridge: ${way === "TCP"} ? undefined : "ws://127.0.0.1:" + port });
      const fetching = tor.fetch("${plain}").catch((error) => error.code);
      await once(silent, "connection");
      silent.unref();
      await close(tor);
      console.log(await fetching);`,
    );
    expect(result).toEqual(printed("client-closed\n"));
  });

  describe.for(["TCP", "a bridge"])("over %s", (way) => {
    test("fetch, connect, resolve and webSocket work", async () => {
      const tor = clients[way];
      const response = await tor.fetch(`${secure}/chunked/300000`);
      expect(sha256(await response.bytes())).toBe(siteSha256(300_000));
      expect(tor.circuitOf(response).relays).toHaveLength(3);
      expect(await tor.resolve("site.test")).toMatchObject([{ value: "127.0.0.1" }]);
      const { readable, writable } = await tor.connect({ host: "site.test", port: site.httpsPort, tls: true });
      await writable.getWriter().write(Buffer.from("GET / HTTP/1.0\r\n\r\n"));
      expect(await text(readable)).toContain(HOME_PAGE);
      const socket = tor.webSocket(`${secure.replace("http", "ws")}/ws`);
      await once(socket, "open");
      socket.send("hello");
      expect((await once(socket, "message"))[0].data).toBe("hello");
      socket.close(1000);
      expect((await once(socket, "close"))[0]).toMatchObject({ code: 1000, wasClean: true });
    });

    test.for(["http", "https"])("the agents and the dispatcher carry 1 MB each way over %s", async (scheme) => {
      const origin = { http: plain, https: secure }[scheme];
      const [agents, dispatcher] = [createAgents(clients[way]), createDispatcher(clients[way])];
      const body = randomBytes(1_000_000);
      const [down, up] = [`${origin}/bytes/1000000`, `${origin}/sha256`];
      const hashes = await Promise.all([
        send(down, agents).then(buffer).then(sha256),
        request(down, { dispatcher })
          .then((response) => buffer(response.body))
          .then(sha256),
        send(up, agents, { method: "POST" }, body)
          .then(json)
          .then((answer) => answer.sha256),
        fetch(up, { dispatcher, method: "POST", body }).then(async (response) => (await response.json()).sha256),
      ]);
      expect(hashes).toEqual([siteSha256(1_000_000), siteSha256(1_000_000), sha256(body), sha256(body)]);
      await dispatcher.close();
      await expect(request(down, { dispatcher })).rejects.toMatchObject({ code: "UND_ERR_CLOSED" });
    });
  });

  test("as the global dispatcher and agents it needs no look-up, and its bridge is still reached", async () => {
    const result = await script(
      { bridge: bridge.url },
      `import { createHook } from "node:async_hooks";
      import { once } from "node:events";
      import https from "node:https";
      import { setGlobalDispatcher } from "undici";
      import { createAgents } from "tearless/node";
      import { createDispatcher } from "tearless/undici";
      createHook({ init: (_, type) => /GETADDRINFO|QUERYWRAP/.test(type) && console.log(type) }).enable();
      const tor = createClient(options);
      const stop = tor.on("directory", ({ source }) => stop(console.log(source)));
      setGlobalDispatcher(createDispatcher(tor));
      https.globalAgent = createAgents(tor).httpsAgent;
      process.stdout.write(await (await fetch("${secure}")).text());
      console.log((await once(https.get("${secure}"), "response"))[0].resume().statusCode);
      await tor.close();
      console.log(await fetch("${secure}").catch((error) => error.cause.code));`,
    );
    expect(result).toEqual(printed(`bundle\n${HOME_PAGE}200\nclient-closed\n`));
  });

  test("a page's client that is rendered on a server connects to nothing, and lets the process end", async () => {
    const result = await script(
      { bridge: bridge.url },
      `import { createHook } from "node:async_hooks";
      const made = [];
      createHook({ init: (_, type) => /TCP|Timeout/.test(type) && made.push(type) }).enable();
      const tor = createClient(options);
      tor.on("status", () => {});
      process.on("exit", () => console.log(tor.status.stage, made.length));`,
    );
    expect(result).toEqual(printed("starting 0\n"));
  });

  test("a data directory keeps a second process out, until the first has closed", async () => {
    const dataDirectory = join(folder.path, "locked");
    const first = client({ dataDirectory });
    await first.ready();
    const other = `const tor = createClient(options);
      console.log(await tor.ready().then(() => "ready", (error) => error.code + " " + error.message));
      await tor.close();`;
    expect((await script({ dataDirectory }, other)).stdout).toMatch(/^storage-unavailable .*locked" is in use/);
    await first.close();
    expect(await readdir(dataDirectory)).toContainEqual(expect.stringMatching(/\.guards$/));
    expect(await script({ dataDirectory }, other)).toEqual(printed("ready\n"));
  });

  test("no option lets a bad certificate through, and a request's own checks count", async () => {
    const [trusting, wary] = [createAgents(clients.TCP), client({ extraRoots: [] })];
    const untrusted = { code: expect.stringMatching(/UNABLE_TO|SELF_SIGNED/) };
    await expect(send(secure, createAgents(wary), { rejectUnauthorized: false })).rejects.toMatchObject(untrusted);
    await expect(request(secure, { dispatcher: createDispatcher(wary) })).rejects.toMatchObject(untrusted);
    expect(await text(await send(secure, createAgents(wary), { ca: site.rootPem }))).toBe(HOME_PAGE);
    await expect(send(secure, trusting, { servername: "other.test", checkServerIdentity() {} })).rejects.toMatchObject({
      code: "ERR_TLS_CERT_ALTNAME_INVALID",
    });
    await expect(send(secure, trusting, { checkServerIdentity: () => new Error("Not pinned.") })).rejects.toThrow(
      "Not pinned.",
    );
    await expect(send(secure, trusting, { headers: { Host: "secret.onion" } })).rejects.toMatchObject({
      code: "onion-not-for-exits",
    });
  });

  test("the adapters report Tor's errors, and the request's timeout", async () => {
    const [agents, dispatcher] = [createAgents(clients.TCP), createDispatcher(clients.TCP)];
    const missing = { code: "host-not-found" };
    for (const url of [plain, secure].map((origin) => origin.replace("site", "nowhere"))) {
      await expect(send(url, agents)).rejects.toMatchObject(missing);
      await expect(fetch(url, { dispatcher })).rejects.toMatchObject({ cause: missing });
    }
    const asked = http.get(
      `http://site.test:${await listening(net.createServer((socket) => socket.on("error", () => {})))}`,
      { agent: agents.httpAgent, timeout: 50 },
    );
    await once(asked, "timeout");
    await expect(once(asked.destroy(new Error("Too slow.")), "response")).rejects.toThrow("Too slow.");
    expect(() => createAgents({})).toThrow("createClient");
    expect(() => createClient({ ...options, bridge: [] })).toThrow("needs a bridge");
  });

  test("a Duplex gets its answer after end()", async () => {
    const socket = createConnection(clients.TCP, { host: "site.test", port: site.httpPort });
    expect(await text(socket.end("GET / HTTP/1.0\r\n\r\n"))).toContain(HOME_PAGE);
  });

  test.for(["agent", "dispatcher"])("the %s keeps a socket until newIdentity, and hosts apart", async (kind) => {
    const sockets = [];
    const server = http.createServer({ keepAliveTimeout: 600_000 }, (_, response) => response.end());
    const port = await listening(server.on("connection", (socket) => sockets.push(socket.on("error", () => {}))));
    const tor = client();
    const [agents, dispatcher] = [createAgents(tor, { maxSockets: 1 }), createDispatcher(tor, { connections: 1 })];
    const get = async (url) =>
      text(kind === "agent" ? await send(url, agents) : (await request(url, { dispatcher })).body);
    for (const host of ["a", "a", "b"]) await get(`http://${host}.site.test:${port}`);
    expect(sockets).toHaveLength(2);
    const used = () => tor.circuits.filter((circuit) => circuit.site);
    expect(
      used()
        .map((circuit) => circuit.site)
        .sort(),
    ).toEqual(["a.site.test", "b.site.test"]);

    const before = used().map(({ id }) => id);
    const dropped = sockets.map((socket) => new Promise((resolve) => socket.once("close", resolve)));
    await tor.newIdentity();
    await Promise.all(dropped);
    await get(`http://a.site.test:${port}`);
    expect(sockets).toHaveLength(3);
    expect(used().filter(({ id }) => !before.includes(id))).toHaveLength(1);
  });
});
