import { once } from "node:events";
import { createServer } from "node:net";
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test } from "vitest";
import { freePort, HOME_PAGE, listen, names, siteSha256, watchLogs } from "./src/network/index.ts";
import { setStage } from "./src/stage.ts";

const network = inject("network");
const { httpPort, httpsPort } = network.site;
let stage;
let page;
let logs;

beforeAll(async () => {
  logs = watchLogs(network);
  stage = await setStage(network);
  page = await stage.openClient();
});
afterAll(() => stage?.close());

async function tcpServer(onSocket) {
  const server = createServer((socket) => onSocket(socket.on("error", () => {})));
  onTestFinished(() => void server.close());
  return { server, port: await listen(server) };
}

describe("connect", () => {
  const get = (options) =>
    page.evaluate(async (options) => {
      const { readable, writable, alpn, circuit } = await tor.connect(options);
      await new Blob(["GET / HTTP/1.0\r\n\r\n"]).stream().pipeTo(writable);
      return { text: await new Response(readable).text(), alpn, hops: circuit.relays.length };
    }, options);

  test.each([
    ["raw", { host: "Site.Test", port: httpPort }, undefined],
    ["to an IPv4 address", { host: "127.0.0.1", port: httpPort }, undefined],
    ["with TLS", { host: "site.test", port: httpsPort, tls: true }, undefined],
    [
      "with a server name and ALPN",
      { host: "a.b.site.test", port: httpsPort, tls: { serverName: "site.test", alpn: ["http/1.1"] } },
      "http/1.1",
    ],
  ])("%s", async (_, options, alpn) => {
    expect(await get(options)).toEqual({ text: expect.stringContaining(HOME_PAGE), alpn, hops: 3 });
  });

  test.skipIf(!network.ipv6).each(["::1", names.ipv6])("over IPv6 to %s", async (host) => {
    expect((await get({ host, port: httpPort })).text).toContain(HOME_PAGE);
  });

  test("echoes 3 MB while it is still sending", async () => {
    const { port } = await tcpServer((socket) => socket.pipe(socket));
    const hash = await page.evaluate(
      async ({ port, source }) => {
        const connection = await tor.connect({ host: "site.test", port });
        const sending = (await tor.fetch(source)).body.pipeTo(connection.writable);
        const parts = [];
        let length = 0;
        for await (const part of connection.readable) {
          parts.push(part);
          length += part.length;
          if (length === 3e6) break;
        }
        await sending;
        return sha256(await new Blob(parts).arrayBuffer());
      },
      { port, source: `${stage.http}/bytes/3000000` },
    );
    expect(hash).toBe(siteSha256(3e6));
  });

  test("close() first sends what was written, awaited or not", async () => {
    let received = 0;
    const { server, port } = await tcpServer((socket) => socket.on("data", (chunk) => (received += chunk.length)));
    const ended = once(server, "connection").then(([socket]) => once(socket, "end"));
    await page.evaluate(async (port) => {
      const connection = await tor.connect({ host: "site.test", port });
      const writer = connection.writable.getWriter();
      for (let count = 0; count < 20; count++) writer.write(new Uint8Array(100_000));
      await connection.close();
    }, port);
    await ended;
    expect(received).toBe(2_000_000);
  });

  test("an abort fails the reader with its reason, and closes the server's socket", async () => {
    const { server, port } = await tcpServer((socket) => socket.resume());
    const ended = once(server, "connection").then(([socket]) => once(socket, "close"));
    const error = await page.evaluate(async (port) => {
      const controller = new AbortController();
      const reading = (await tor.connect({ host: "site.test", port, signal: controller.signal })).readable
        .getReader()
        .read();
      controller.abort();
      return failure(reading);
    }, port);
    expect(error.name).toBe("AbortError");
    await ended;
  });

  test.each([
    [async () => ({ host: "site.test", port: await freePort() }), "connection-refused"],
    [() => ({ host: "a.b.site.test", port: httpsPort, tls: true }), "certificate-name-mismatch"],
    [() => ({ host: "site.test", port: 0 }), "bad-argument"],
    [() => ({ host: "site.test", port: 1, isolation: 5 }), "bad-argument"],
    [() => undefined, "bad-argument"],
  ])("fails before it resolves (%#)", async (options, code) => {
    expect(await page.evaluate((options) => failure(tor.connect(options)), await options())).toMatchObject({ code });
  });
});

describe("resolve", () => {
  const resolve = (name) => page.evaluate((name) => tor.resolve(name).catch(({ code }) => code), name);
  const ttl = expect.toSatisfy((seconds) => seconds > 0);

  test("a name's IPv4 address", async () =>
    expect(await resolve("SITE.test")).toEqual([{ type: "A", value: "127.0.0.1", ttl }]));
  test.skipIf(!network.ipv6)("a name's IPv6 address", async () => {
    expect(await resolve(names.ipv6)).toEqual([{ type: "AAAA", value: "::1", ttl }]);
  });
  test("an address's name", async () =>
    expect(await resolve(names.reversible)).toEqual([{ type: "PTR", value: "site.test", ttl }]));
  test("an unknown name is not found", async () => expect(await resolve("nowhere.test")).toBe("host-not-found"));
});

test("circuits are kept apart by host, by isolation key and by identity", async () => {
  const { ids, closed } = await page.evaluate(async (port) => {
    const closed = [];
    tor.on("circuit", ({ id, state }) => state === "closed" && closed.push(id));
    const circuit = async (host, isolation) => {
      const response = await tor.fetch(`http://${host}:${port}/`, { isolation });
      await response.text();
      return tor.circuitOf(response).id;
    };
    const ids = [];
    for (const call of [
      ["a.site.test"],
      ["a.site.test"],
      ["b.site.test"],
      ["a.site.test", "x"],
      ["a.site.test", "x"],
      ["a.site.test", "y"],
    ]) {
      ids.push(await circuit(...call));
    }
    await tor.newIdentity();
    ids.push(await circuit("a.site.test"));
    return { ids, closed };
  }, httpPort);
  expect(ids.map((id) => ids.indexOf(id))).toEqual([0, 0, 2, 3, 3, 5, 6]);
  expect(closed).toEqual(expect.arrayContaining(ids.slice(0, -1)));
});

test("close() fails what is under way and what comes later, and ends the worker", async () => {
  const own = await stage.openClient();
  const errors = await own.evaluate(async (site) => {
    const body = (await tor.fetch(`${site}/bytes/1000000000`)).arrayBuffer();
    const connection = await tor.connect({ host: "site.test", port: Number(new URL(site).port) });
    const pending = [body, connection.readable.getReader().read(), tor.fetch(site, { isolation: "new" })].map(failure);
    await tor.close();
    const later = [tor.fetch(site), tor.resolve("site.test"), tor.ready()].map(failure);
    return [
      tor.status.stage,
      tor.circuits.length,
      ...(await Promise.all([...pending, ...later])).map(({ code }) => code),
    ];
  }, stage.http);
  expect(errors).toEqual(["closed", 0, ...Array(6).fill("client-closed")]);
  await expect.poll(() => own.workers().length, { timeout: 10_000 }).toBe(0);
});

test("the relays logged no warning", async () => {
  // So that they have carried something, even if no other test ran.
  expect(await page.evaluate(async (url) => (await tor.fetch(url)).text(), stage.https)).toBe(HOME_PAGE);
  expect(logs.warnings()).toEqual([]);
});
