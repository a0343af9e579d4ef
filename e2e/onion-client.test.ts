import { once, setMaxListeners } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { readToEnd, TorError } from "@tearless/base";
import { randomBytes, utf8 } from "@tearless/crypto";
import { OnionIdentity, parseOnionAddress } from "@tearless/netdoc/onion";
import { OnionClient } from "@tearless/onion";
import { afterAll, beforeAll, describe, expect, inject, test, vi } from "vitest";
import { searchDescriptor } from "../packages/onion/src/client/descriptor-search.ts";
import { HOME_PAGE, siteSha256, temporaryDirectory } from "./src/network/index.ts";
import { makeSiteCertificate } from "./src/network/site-certificate.ts";
import { startNodeClient } from "./src/node-client.ts";
import { makeClientKey, startOnionServices } from "./src/onion-service.ts";
import { setStage } from "./src/stage.ts";

const SIZE = 10_000_000;
const network = inject("network");
const [known, unknown] = [makeClientKey(), makeClientKey()];
const secure = createSecureServer((request, response) => response.end(request.headers.host));
const redirector = createServer(({ url }, response) => response.writeHead(302, { Location: url.slice(1) }).end());
let services;
let open;
let restricted;
let stage;
let page;
let bridgeData;
let inNode;
const { signal } = new AbortController();
setMaxListeners(0, signal);

beforeAll(async () => {
  await Promise.all([secure, redirector].map((server) => once(server.listen(0, "127.0.0.1"), "listening")));
  bridgeData = await temporaryDirectory("bridge");
  inNode = startNodeClient(network);
  const ports = { 80: network.site.httpPort, 443: secure.address().port };
  [services, stage] = await Promise.all([
    startOnionServices(network, {
      open: { ports },
      restricted: { ports, clients: [known.publicLine] },
      defended: { ports, lines: ["HiddenServicePoWDefensesEnabled 1"] },
    }),
    setStage(network, { bridgeFlags: ["--router", "--data-dir", `${bridgeData.path}/keys`] }),
  ]);
  ({ open, restricted } = services.addresses);
  const { rootPem, cert, key } = await makeSiteCertificate(open);
  secure.setSecureContext({ cert, key });
  page = await stage.openClient({ extraRoots: [rootPem], onionKeys: [known.privateLine(restricted)] });
});

afterAll(async () => {
  await Promise.all([stage?.close(), services?.stop(), inNode?.close()]);
  await bridgeData?.remove();
  for (const server of [secure, redirector]) server.close().closeAllConnections();
});

const text = (url, init) => page.evaluate(async ([url, init]) => (await tor.fetch(url, init)).text(), [url, init]);
const codeOf = async (url, from = page) => (await from.evaluate((url) => failure(tor.fetch(url)), url)).code;
const viaRedirect = (url) => `http://${network.site.host}:${redirector.address().port}/${url}`;

describe.concurrent("a page and C tor's onion services", () => {
  test.each(["open", "restricted"])("10 MB come intact from the %s service", async (name) => {
    const url = `http://${services.addresses[name]}/bytes/${SIZE}`;
    const hash = await page.evaluate(async (url) => sha256(await (await tor.fetch(url)).arrayBuffer()), url);
    expect(hash).toBe(siteSha256(SIZE));
  });

  test("a service that offers proof-of-work answers without one", async () => {
    const { defended } = services.addresses;
    expect(await text(`http://${defended}/`)).toBe(HOME_PAGE);
    const { network } = await inNode.onions();
    const offer = vi.fn(() => true);
    await searchDescriptor(
      { ...parseOnionAddress(defended), network, clientKey() {} },
      await network.view(signal),
      offer,
      signal,
    );
    expect(offer.mock.lastCall[0].offersProofOfWork).toBe(true);
  });

  test("a bridge can be the first hop", async () => {
    const { url, fingerprint } = stage.bridge;
    const own = await stage.openClient({ bridge: `${url} ${fingerprint}` });
    // The bridge has first to get a directory of its own.
    await vi.waitFor(() => own.evaluate(() => tor.ready()), { timeout: 90_000, interval: 500 });
    const seen = await own.evaluate(async (url) => {
      const response = await tor.fetch(url);
      return [await response.text(), tor.circuitOf(response).relays[0].fingerprint];
    }, `http://${open}/`);
    expect(seen).toEqual([HOME_PAGE, fingerprint]);
    await own.close();
  });

  test("TLS checks the certificate against the onion name, with its subdomain", async () => {
    expect(await text(`https://WWW.${open.toUpperCase()}/`)).toBe(`www.${open}`);
    expect(await codeOf(`https://${restricted}/`)).toBe("certificate-name-mismatch");
  });

  test("a WebSocket is echoed", async () => {
    const echo = await page.evaluate((url) => {
      const socket = tor.webSocket(url);
      socket.onopen = () => socket.send("hello");
      return new Promise((resolve) => {
        socket.onmessage = ({ data }) => resolve(data);
        socket.onerror = ({ error }) => resolve(error.message);
      }).finally(() => socket.close());
    }, `ws://chat.${open}/ws`);
    expect(echo).toBe("hello");
  });

  test("connect takes any case and a final dot, and a port that is not served is refused", async () => {
    const [answer, refused] = await page.evaluate(async (host) => {
      const { readable, writable } = await tor.connect({ host, port: 80 });
      await writable.getWriter().write(new TextEncoder().encode("GET / HTTP/1.0\r\n\r\n"));
      return [await new Response(readable).text(), await failure(tor.connect({ host, port: 81 }))];
    }, `A.B.${open.toUpperCase()}.`);
    expect(answer).toContain(HOME_PAGE);
    expect(refused.code).toBe("connection-refused");
  });

  test("a redirect leads from an exit to a service", async () => {
    expect(await text(viaRedirect(`http://${open}/`))).toBe(HOME_PAGE);
  });

  test("a mistyped address, a version 2 one and an offline service each have their error", async () => {
    const mistyped = open.replace(/^./, (first) => (first === "a" ? "b" : "a"));
    const { address: offline } = await OnionIdentity.fromSeed(randomBytes(32));
    const codes = await Promise.all(
      [mistyped, "abcdefghijklmnop.onion", offline].map((host) => codeOf(`http://${host}/`)),
    );
    expect(codes).toEqual(["onion-address-invalid", "onion-address-v2", "onion-offline"]);
  });

  test.each([
    ["onion-key-missing", () => []],
    ["onion-key-wrong", () => [unknown.privateLine(restricted)]],
  ])("the restricted service gives %s", async (code, keys) => {
    const other = await stage.openClient({ onionKeys: keys() });
    expect(await codeOf(`http://${restricted}/`, other)).toBe(code);
    await other.close();
  });

  test("circuits pass through the stored vanguards, and are shared only within an isolation key and an identity", async () => {
    const own = await stage.openClient();
    const { ids, paths, layer2 } = await own.evaluate(async (address) => {
      const paths = new Map();
      tor.on(
        "circuit",
        ({ id, site, relays }) =>
          site === address &&
          paths.set(
            id,
            relays.map((each) => each.fingerprint),
          ),
      );
      const circuit = async (host, isolation) => {
        const response = await tor.fetch(`http://${host}/`, { isolation });
        await response.text();
        return tor.circuitOf(response).id;
      };
      const ids = await Promise.all([circuit(address), circuit(`www.${address}`), circuit(address, "other")]);
      ids.push(await circuit(`later.${address}`));
      await tor.newIdentity();
      ids.push(await circuit(address));
      const result = (request) =>
        new Promise((resolve) => request.addEventListener("success", () => resolve(request.result)));
      const records = (await result(indexedDB.open("tearless"))).transaction("records").objectStore("records");
      const key = (await result(records.getAllKeys())).find((each) => each.endsWith("/vanguards"));
      const { layer2 } = JSON.parse(new TextDecoder().decode(await result(records.get(key))));
      return { ids, paths: [...paths], layer2: layer2.map((each) => each.fingerprint) };
    }, open);
    expect(ids.map((id) => ids.indexOf(id))).toEqual([0, 0, 2, 0, 4]);
    expect(layer2).toEqual(expect.arrayContaining(paths.map(([, path]) => path[1])));
    expect(paths.filter(([id]) => ids.includes(id)).map(([, path]) => path.length)).toEqual([3, 3, 3]);
    // Each of the three went to a directory and to an introduction point.
    expect(paths.filter(([, path]) => path.length === 4).length).toBeGreaterThanOrEqual(6);
    await own.close();
  });

  test("what would take an onion name to an exit is refused", async () => {
    const codes = await page.evaluate(
      async ([address, redirect, { host, httpsPort }]) => {
        const circuit = await tor.buildCircuit();
        const calls = [
          tor.resolve(address.toUpperCase()),
          tor.connect({ host, port: httpsPort, tls: { serverName: address } }),
          circuit.resolve(address),
          circuit.connect({ host: `${address}.`, port: 80 }),
          circuit.fetch(`http://${address}/`),
          circuit.fetch(redirect),
        ];
        return (await Promise.all(calls.map(failure))).map(({ code }) => code);
      },
      [open, viaRedirect(`http://${open}/`), network.site],
    );
    expect(codes).toEqual(Array(6).fill("onion-not-for-exits"));
  });
});

describe.concurrent("a client whose network misbehaves", () => {
  /** `alter` may change a request for a circuit, or throw. Each `get` needs a new circuit to the service. */
  async function clientWith({ alter = (request) => request, view = (real) => real }) {
    const { network } = await inNode.onions();
    const requests = [];
    const circuit = async (request, own) => {
      requests.push(request);
      return network.circuit(alter(request, requests.filter(({ purpose }) => purpose === request.purpose).length), own);
    };
    const client = new OnionClient({ ...network, circuit, view: async (own) => view(await network.view(own)) }, []);
    async function get() {
      const { stream, tunnel } = await client.open({ host: open, port: 80 }, signal);
      await stream.write(utf8("GET / HTTP/1.0\r\n\r\n"));
      expect(new TextDecoder().decode(await readToEnd(stream, 1000, "The page"))).toContain(HOME_PAGE);
      tunnel.circuit.close();
      return tunnel.circuit.edge.flowControl.name;
    }
    return { get, asked: (purpose) => requests.filter((each) => each.purpose === purpose).map(({ to }) => to) };
  }
  /** The consensus, and with it the time period, stands still. */
  function frozen() {
    let first;
    return (real) => {
      first ??= real;
      return first;
    };
  }
  const unreachable = () => {
    throw new TorError("relay-unreachable", "The relay is down.");
  };

  test("remembers a dead introduction point, keeps the descriptor, and has congestion control", async () => {
    const alter = (request, count) => (request.purpose === "introduction" && count === 1 ? unreachable() : request);
    const { get, asked } = await clientWith({ alter, view: frozen() });
    expect(await get()).toBe("vegas");
    const searches = asked("directory").length;
    await get();
    const [dead, ...others] = asked("introduction");
    expect([others.includes(dead), asked("directory").length]).toEqual([false, searches]);
  });

  test("says when only the last hop of a circuit is left", async () => {
    const told = [];
    await (
      await clientWith({ alter: (request) => ({ ...request, onLastHop: () => told.push(request.purpose) }) })
    ).get();
    expect(told).toEqual(expect.arrayContaining(["directory", "introduction"]));
  });

  test("asks the directories again when every point refuses, says offline, and recovers", async () => {
    const view = frozen();
    let stranger;
    // A relay that is no introduction point of the service answers as one that the service has left.
    const alter = (request) =>
      request.purpose === "introduction" && stranger ? { ...request, to: stranger(request.to) } : request;
    const { get, asked } = await clientWith({ alter, view });
    await get();
    const [{ periods, directories }, searches] = [view(), asked("directory").length];
    const relays = directories(periods.fetch, new Uint8Array(32), "store");
    stranger = ({ ntorKey }) => relays.find((relay) => Buffer.compare(relay.ntorKey, ntorKey) !== 0);
    await expect(get()).rejects.toMatchObject({ code: "onion-offline" });
    expect(asked("directory").length).toBeGreaterThan(searches);
    stranger = undefined;
    await get();
  });

  test("searches anew in another time period, and uses the old descriptor while there is no new one", async () => {
    const real = frozen();
    let ahead = 0;
    const view = (now) => {
      const { fetch } = real(now).periods;
      return { ...real(now), periods: { fetch: { ...fetch, number: fetch.number + ahead } } };
    };
    const { get, asked } = await clientWith({ view });
    await get();
    const searches = asked("directory").length;
    ahead = 5;
    await get();
    expect(asked("directory").length).toBeGreaterThan(searches);
  });
});

test("the exits, which look up every name that they are given, were given no onion name", async () => {
  // So that the client has had such a name to leak, even if no other test ran.
  expect(await text(viaRedirect(`http://${open}/`))).toBe(HOME_PAGE);
  await page.evaluate((address) => failure(tor.resolve(address)), open);
  // It holds a service's name too, which shows that such a name would be in the log.
  const control = `${open.slice(0, 56)}.${network.site.host}`;
  await text(`http://${control}:${network.site.httpPort}/`);
  const asked = readFileSync(network.dnsLogPath, "utf8").split("\n");
  const labels = Object.values(services.addresses).map((address) => address.slice(1, 56));
  const leaks = asked.filter((name) => name.endsWith(".onion") || labels.some((label) => name.includes(label)));
  expect([...new Set(leaks)]).toEqual([control]);
});
