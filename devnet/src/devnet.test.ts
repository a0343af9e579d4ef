import { once } from "node:events";
import { createServer } from "node:http";
import { concatAll, DAY, HOUR, MINUTE, parseIp, readToEnd, SECOND } from "@tearless/base";
import { toByteString, utf8 } from "@tearless/crypto";
import { decodeBundle } from "@tearless/directory";
import {
  joinMicrodescriptor,
  parseConsensus,
  parseMicrodescriptor,
  parseNetwork,
  splitServerDescriptors,
} from "@tearless/netdoc";
import { dialTcp } from "@tearless/node";
import { Circuit, fastHandshake, linkSpecifiersOf, ntorHandshake, openLink } from "@tearless/protocol";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { assemble } from "./assemble.ts";
import { startDevnet } from "./devnet.ts";
import { siteBytes } from "./site/bytes.ts";
import { HOME_PAGE } from "./site/routes.ts";
import { bridgeRequest, bundleFrom, visit } from "./testing/visitor.ts";

const { signal } = new AbortController();
const PATIENT = { timeout: 100_000, interval: 200 };
const NAMES = { "far.example": "93.184.2.2", "rebound.example": "127.0.0.1", "own.example": "93.184.1.1" };

// The machine has a public address of its own.
vi.mock("node:os", async (original) => ({
  ...(await original()),
  networkInterfaces: () => ({ eth0: [{ address: "93.184.1.1" }] }),
}));

/** It stands for a public site and for the user's own programs. Every host that an exit dials leads to loopback. */
const server = createServer((_, response) => response.end("elsewhere"));
let connections = 0;
let port;
const dialled = [];
const machine = {
  resolve: async (name) => (NAMES[name] ? [{ address: parseIp(NAMES[name]), ttl: 60 }] : []),
  reverse: async () => undefined,
  connect(endpoint, own) {
    dialled.push(endpoint.host);
    return dialTcp({ host: "127.0.0.1", port: endpoint.port }, own);
  },
  close: vi.fn(),
};
const warnings = [];
let devnet;
let visitor;

beforeAll(async () => {
  // Five past the hour, so that no consensus falls due by itself.
  vi.useFakeTimers({ toFake: ["Date", "setInterval", "clearInterval"], now: Date.UTC(2031, 2, 3, 4, 5) });
  server.on("connection", () => connections++);
  await once(server.listen(0, "127.0.0.1"), "listening");
  port = server.address().port;
  devnet = await assemble({ onWarning: (message) => warnings.push(message) }, machine);
  visitor = visit(devnet);
});

afterAll(async () => {
  server.closeAllConnections();
  await Promise.all([visitor?.close(), devnet?.close(), once(server.close(), "close")]);
  vi.useRealTimers();
});

async function directory() {
  const bundle = decodeBundle(await bundleFrom(devnet));
  const consensus = parseConsensus(bundle.consensus);
  const keys = bundle.microdescriptors.map((text) => parseMicrodescriptor(joinMicrodescriptor(text)));
  return { ...consensus, relays: consensus.readRelays(), keys, certificates: toByteString(bundle.certificates) };
}

async function linkToAuthority() {
  const [relay] = parseNetwork(devnet.network).authorities;
  const options = { relay, endpoint: relay.ipv4, clock: Date.now, signal };
  const link = await openLink(await dialTcp(relay.ipv4, signal), options);
  onTestFinished(() => link.close());
  return link;
}

test("a client that knows only the torrc fetches the site over HTTP and HTTPS, and a range of a big file", async () => {
  for (const origin of Object.values(devnet.site)) expect(String((await visitor.get(origin)).body)).toBe(HOME_PAGE);
  const { status, body } = await visitor.get(`${devnet.site.https}/bytes/5000000000`, [["Range", "bytes=7-999999"]]);
  expect(status).toBe(206);
  expect(body.equals(siteBytes(1e6).subarray(7))).toBe(true);
});

test("all relays are on loopback, and two exits are not guards", async () => {
  const { relays } = await directory();
  expect(relays.map(({ ipv4 }) => ipv4.host)).toEqual(Array(10).fill("127.0.0.1"));
  expect(relays.filter(({ flags }) => flags.has("Exit") && !flags.has("Guard"))).toHaveLength(2);
});

test("a relay serves the full consensus and every descriptor that it lists", async () => {
  const circuit = await Circuit.create(await linkToAuthority(), fastHandshake(), signal);
  const get = async (path) => {
    const stream = circuit.edge.beginDirectory();
    await stream.write(utf8(`GET ${path} HTTP/1.0\r\n\r\n`));
    return toByteString(await readToEnd(stream, 1e6, "It")).split("\r\n\r\n")[1];
  };
  const digests = Array.from(
    (await get("/tor/status-vote/current/consensus")).matchAll(/^r \S+ \S+ (\S+)/gm),
    (match) => Buffer.from(match[1], "base64").toString("hex"),
  );
  const descriptors = await Promise.all(digests.map(async (digest) => utf8(await get(`/tor/server/d/${digest}`))));
  expect(splitServerDescriptors(concatAll(descriptors))).toHaveLength(10);
});

test("the exits reach a public address", async () => {
  expect(String((await visitor.get(`http://far.example:${port}/`)).body)).toBe("elsewhere");
  expect(dialled.at(-1)).toBe(NAMES["far.example"]);
});

test.each([
  ["127.0.0.1", "exit-policy"],
  ["rebound.example", "exit-policy"],
  ["own.example", "connection-refused"],
  ["site.test", "connection-refused"],
])("the exits do not reach a program on this machine as %s", async (host, code) => {
  const before = dialled.length;
  await expect(visitor.get(`http://${host}:${port}/`)).rejects.toMatchObject({ code });
  expect(dialled.slice(before)).toEqual([]);
});

test("neither a relay nor the bridge dials a port that is not a relay's", async () => {
  const before = connections;
  const { keys } = await directory();
  const [authority] = parseNetwork(devnet.network).authorities;
  // The authority's microdescriptor comes first.
  const first = await ntorHandshake({ ...authority, ...keys[0] });
  const circuit = await Circuit.create(await linkToAuthority(), first, signal);
  const stranger = { fingerprint: "AB".repeat(20), ntorKey: keys[1].ntorKey, ipv4: { host: "127.0.0.1", port } };
  await expect(circuit.extend(linkSpecifiersOf(stranger), await ntorHandshake(stranger), signal)).rejects.toMatchObject(
    {
      code: expect.stringMatching(/^(relay-unreachable|circuit-destroyed)$/),
    },
  );
  expect((await bridgeRequest(devnet, `/relay/127.0.0.1:${port}`)).status).toBe(403);
  expect((await bridgeRequest(devnet, `/relay/127.0.0.1:${authority.ipv4.port}`)).status).not.toBe(403);
  expect(connections).toBe(before);
});

test("after a sleep of 40 days it has a new certificate, lists new keys, and serves old and new clients", async () => {
  const before = await directory();
  async function wake(slept) {
    vi.setSystemTime(Date.now() + slept);
    await vi.waitFor(async () => {
      vi.advanceTimersByTime(SECOND);
      expect((await directory()).freshUntil).toBeGreaterThan(Date.now());
    }, PATIENT);
    return directory();
  }
  const hasOldKey = ({ keys }) => keys.some(({ ntorKey }, at) => String(ntorKey) === String(before.keys[at].ntorKey));
  vi.setSystemTime(Date.now() + 40 * DAY);
  vi.advanceTimersByTime(MINUTE);
  // A relay that replaces its keys after one hour's consensus is listed with them in the next.
  let after = await wake(0);
  for (let hour = 0; hour < 5 && hasOldKey(after); hour++) after = await wake(HOUR);
  expect(hasOldKey(after)).toBe(false);
  expect(after.certificates).not.toBe(before.certificates);
  const newcomer = visit(devnet, { usesBundle: true });
  onTestFinished(() => newcomer.close());
  for (const client of [newcomer, visitor]) expect(String((await client.get(devnet.site.https)).body)).toBe(HOME_PAGE);
  expect(warnings).toEqual([]);
}, 120_000);

test("closing it twice frees every port and timer", async () => {
  await visitor.close();
  await Promise.all([devnet.close(), devnet.close()]);
  expect(machine.close).toHaveBeenCalledOnce();
  await expect.poll(() => process.getActiveResourcesInfo().filter((kind) => kind === "TCPServerWrap")).toHaveLength(1);
  await expect.poll(() => vi.getTimerCount()).toBe(0);
});

test("a bridge port that is taken or impossible is named", async () => {
  await expect(startDevnet({ bridgePort: port })).rejects.toThrow(String(port));
  await expect(startDevnet({ bridgePort: 1.5 })).rejects.toMatchObject({ code: "bad-argument" });
});
