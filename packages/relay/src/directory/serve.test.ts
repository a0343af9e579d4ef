import { createHash } from "node:crypto";
import { setMaxListeners } from "node:events";
import { gunzipSync, inflateSync } from "node:zlib";
import { DAY, HOUR, MINUTE, memoryPipe, readToEnd, SECOND } from "@tearless/base";
import { toByteString } from "@tearless/crypto";
import { DocumentStore } from "@tearless/directory";
import { applyConsensusDiff } from "@tearless/netdoc";
import { afterEach, beforeAll, expect, test, vi } from "vitest";
import { CACHE_LIMITS, PEER_LIMITS, quotaOf } from "./quota.ts";
import { serveDirectory } from "./serve.ts";
import {
  authorities,
  bytesOf,
  describeRelay,
  makeKeys,
  makeRelay,
  microdescriptorOf,
  publish,
  START,
} from "./testing/made-up-cache.ts";

const NS = "/tor/status-vote/current/consensus";
const MICRO = `${NS}-microdesc`;
const NOW = START + HOUR;
const relays = Array.from({ length: 400 }, (_, index) => makeRelay(index, { lines: [`family $${"A".repeat(400)}`] }));
const documents = new DocumentStore();
let [old, latest, own, other] = [];

beforeAll(async () => {
  [own, other] = await Promise.all([1, 2].map(async () => describeRelay(await makeKeys())));
  old = await publish(documents, { relays });
  latest = await publish(documents, { validAfter: NOW, relays: relays.slice(1), descriptors: [other] });
});
afterEach(() => vi.useRealTimers());

const nameOf = (text) =>
  createHash("sha3-256")
    .update(text.slice(0, text.indexOf("\ndirectory-signature ") + 21))
    .digest("hex");
const digestOf = (relay) => createHash("sha256").update(microdescriptorOf(relay)).digest("base64").slice(0, 43);

function connect(changes = {}, capacity = undefined) {
  const [near, far] = memoryPipe(capacity);
  return { near, served: serveDirectory(far, { documents, own: () => own, clock: () => NOW, ...changes }) };
}

async function send(request, changes) {
  const { near } = connect(changes);
  near.write(bytesOf(request)).catch(() => {});
  const reply = Buffer.from(await readToEnd(near, 1e7, "It"));
  const end = reply.indexOf("\r\n\r\n");
  const [head, raw] = [reply.toString("latin1", 0, end), reply.subarray(end + 4)];
  const encoding = /Content-Encoding: (\w+)/.exec(head)?.[1];
  const body = ({ deflate: inflateSync, gzip: gunzipSync }[encoding]?.(raw) ?? raw).toString("latin1");
  return { status: Number(head.split(" ")[1]), encoding, body, size: raw.length };
}

const get = (path, headers = [], changes = {}) =>
  send([`GET ${path} HTTP/1.0`, ...headers, "", ""].join("\r\n"), changes);
const statusOf = async (...request) => (await get(...request)).status;
const bodyOf = async (...request) => (await get(...request)).body;

test.each([
  ["", [], "identity"],
  [".z", [], "deflate"],
  [".z", ["Accept-Encoding: identity, x-zstd"], "deflate"],
  ["", ["Accept-Encoding: x-zstd, deflate, gzip"], "deflate"],
  ["", ["accept-encoding: deflate;q=0, GZIP"], "gzip"],
  ["", ["Accept-Encoding: x-tor-lzma"], "identity"],
])("with suffix %j and %j it answers in %s", async (suffix, headers, encoding) => {
  expect(await get(MICRO + suffix, headers)).toMatchObject({ encoding, body: latest.microdesc });
  expect(await get(NS + suffix, headers)).toMatchObject({ encoding, body: latest.ns });
  const path = `/tor/micro/d/${relays.map(digestOf).join("-")}${suffix}`;
  expect(await get(path, headers)).toMatchObject({ encoding, body: relays.map(microdescriptorOf).join("") });
});

test("gives a consensus only if over half of the named authorities signed it", async () => {
  const [a, b] = authorities.map(({ identity }) => identity.slice(0, 12).toLowerCase());
  const unknown = "0".repeat(12);
  const lists = [`${a}+${b}+${unknown}`, `${a}+${unknown}`, `${a}+${a}+${unknown}`, "all"];
  expect(await Promise.all(lists.map((list) => statusOf(`${MICRO}/${list}.z`)))).toEqual([200, 404, 404, 200]);
});

test("says 304 to a client that has the latest", async () => {
  const since = (time) => [`If-Modified-Since: ${new Date(time).toUTCString()}`];
  expect(await statusOf(MICRO, since(NOW))).toBe(304);
  expect(await statusOf(MICRO, since(NOW - SECOND))).toBe(200);
  expect(await statusOf(MICRO, ["If-Modified-Since: 9999"])).toBe(200);
  expect(await statusOf(MICRO, [`X-Or-Diff-From-Consensus: ${nameOf(latest.microdesc)}`])).toBe(304);
  expect(await statusOf("/tor/keys/all", since(Date.UTC(2101, 0)))).toBe(304);
});

test("withholds a consensus that is over a day out", async () => {
  const at = (now) => statusOf(MICRO, [], { clock: () => now });
  expect(await Promise.all([NOW - DAY - 1, NOW + DAY + 3 * HOUR, NOW + DAY + 4 * HOUR].map(at))).toEqual([
    404, 200, 404,
  ]);
  expect(await statusOf(MICRO, [], { documents: new DocumentStore() })).toBe(404);
});

test.each([
  ["microdesc", MICRO],
  ["ns", NS],
])("gives diffs of the %s flavour by header and by URL", async (flavour, path) => {
  const [base, unknown] = [nameOf(old[flavour]), "0".repeat(64)];
  const diff = await bodyOf(`${path}.z`, [`X-Or-Diff-From-Consensus: ${unknown}, ${base}`]);
  expect(toByteString(applyConsensusDiff(bytesOf(old[flavour]), base.toUpperCase(), bytesOf(diff)))).toBe(
    latest[flavour],
  );
  expect(await bodyOf(`${path}/diff/${base}/${authorities[0].identity}`)).toBe(diff);
  expect(await bodyOf(path, [`X-Or-Diff-From-Consensus: ${unknown}`])).toBe(latest[flavour]);
  expect(await statusOf(`${path}/diff/${unknown}`)).toBe(404);
});

test("makes diffs from the last six consensuses, each once", async () => {
  const store = new DocumentStore();
  const names = [];
  for (let hour = 0; hour < 8; hour++)
    names.push(nameOf((await publish(store, { validAfter: START + hour * HOUR })).ns).toUpperCase());
  const served = store.served("ns");
  expect(names.map((name) => Number(!!served.diffFrom(name)))).toEqual([0, 1, 1, 1, 1, 1, 1, 0]);
  expect(await served.diffFrom(names[1]).in("gzip")).toBe(await served.diffFrom(names[1]).in("gzip"));
});

test("finds certificates by identity, signing key and both", async () => {
  const [{ identity, certificate }, second] = authorities;
  const key = /^directory-signature sha256 \w+ (\w+)/.exec(authorities[0].sign(""))[1];
  for (const path of [`fp/${identity}+${identity}`, `sk/${key.toLowerCase()}`, `fp-sk/${identity}-${key}.z`]) {
    expect(await bodyOf(`/tor/keys/${path}`)).toBe(certificate);
  }
  expect(await statusOf(`/tor/keys/fp-sk/${second.identity}-${key}`)).toBe(404);
  expect((await bodyOf("/tor/keys/all")).match(/^fingerprint/gm)).toHaveLength(3);
});

test("gives each microdescriptor once, and passes over unknown ones", async () => {
  const digest = digestOf(relays[5]);
  expect(await bodyOf(`/tor/micro/d/${digest}-junk-${digest}`)).toBe(microdescriptorOf(relays[5]));
  expect(await statusOf("/tor/micro/d/junk")).toBe(404);
});

test("each relay on a shared store serves its own descriptors", async () => {
  const [mine, theirs] = [own, other].map(({ bytes }) => toByteString(bytes));
  expect(await bodyOf("/tor/server/authority.z")).toBe(mine);
  expect(await bodyOf("/tor/server/authority.z", [], { own: () => other })).toBe(theirs);
  expect(await statusOf("/tor/server/authority", [], { own: () => undefined })).toBe(404);
  expect(await bodyOf(`/tor/server/fp/${own.fingerprint}+${other.fingerprint}`)).toBe(mine + theirs);
  expect(await bodyOf(`/tor/server/d/${other.digest}+${own.digest.toLowerCase()}`)).toBe(theirs + mine);
  expect(await bodyOf("/tor/server/all")).toBe(theirs);
  for (const path of ["authority", `d/${own.extraInfoDigest}`, `fp/${own.fingerprint}`]) {
    expect(await bodyOf(`/tor/extra/${path}`)).toBe(toByteString(own.extraInfo));
  }
  expect(await statusOf(`/tor/extra/fp/${other.fingerprint}`)).toBe(404);
  expect(await statusOf("/tor/extra/authority", [], { own: () => ({ ...own, isBridge: true }) })).toBe(404);
});

test.each([
  ["an unknown path", "GET /tor/nothing HTTP/1.0\r\n\r\n", 404],
  ["an unknown flavour", `GET ${NS}-other HTTP/1.0\r\n\r\n`, 404],
  ["bare newlines and an absolute URL", "GET http://host/tor/keys/all HTTP/1.1\nHost: host\n\n", 200],
  ["an upload", "POST /tor/ HTTP/1.0\r\nContent-Length: 1\r\n\r\nx", 400],
  ["a GET with a body", "GET /tor/keys/all HTTP/1.0\r\nContent-Length: 1\r\n\r\nx", 400],
  ["no HTTP", "hello\r\n\r\n", 400],
  ["a line that is no header", "GET /tor/keys/all HTTP/1.0\r\nx\r\n\r\n", 400],
  ["an endless line", `GET /${"a".repeat(50_000)}`, 400],
  ["endless headers", `GET /tor/keys/all HTTP/1.0\r\n${"a: b\r\n".repeat(65)}`, 400],
])("answers %s", async (_, request, status) => expect((await send(request)).status).toBe(status));

test("a further route gets its groups, and a body within its limit", async () => {
  const answer = ({ body }, name) => ({ status: 200, body: { length: 9, documents: [bytesOf(name), body] } });
  const routes = [{ method: "POST", path: /^\/echo\/(\w+)$/, maxBodySize: 3, answer }];
  const post = (body) => send(`POST /echo/x HTTP/1.0\r\nContent-Length: ${body.length}\r\n\r\n${body}`, { routes });
  expect((await post("abc")).body).toBe("xabc");
  expect((await post("abcd")).status).toBe(400);
});

test("drops a peer that does not finish its request", async () => {
  vi.useFakeTimers();
  const { near, served } = connect();
  await near.write(bytesOf("GET /tor/"));
  await vi.advanceTimersByTimeAsync(30 * SECOND);
  await served;
  await expect(near.read()).rejects.toMatchObject({ code: "connection-closed" });
  expect(vi.getTimerCount()).toBe(0);
});

test("makes no more of a reply than a peer reads, and drops one that has stopped", async () => {
  vi.useFakeTimers();
  let made = 0;
  function* endless() {
    for (; ; made++) yield new Uint8Array(1024);
  }
  const routes = [
    { method: "GET", path: /./, answer: () => ({ status: 200, body: { length: 1, documents: endless() } }) },
  ];
  const { near, served } = connect({ routes }, 1000);
  await near.write(bytesOf("GET / HTTP/1.0\r\n\r\n"));
  await vi.advanceTimersByTimeAsync(2 * MINUTE);
  await served;
  expect(made).toBe(31);
  expect(vi.getTimerCount()).toBe(0);
});

test.each([
  ["one peer", PEER_LIMITS.requests, 200],
  ["all peers", CACHE_LIMITS.requests, 503],
])("says 503 while %s has too many requests open", async (who, count, forAnother) => {
  const peer = who === "one peer" ? {} : undefined;
  const stop = new AbortController();
  setMaxListeners(count, stop.signal);
  const held = Array.from({ length: count }, () => connect({ peer, signal: stop.signal }));
  expect([await statusOf(NS, [], { peer }), await statusOf(NS, [], { peer: {} })]).toEqual([503, forAnother]);
  stop.abort();
  await Promise.all(held.map(({ served }) => served));
  expect(await statusOf(NS, [], { peer })).toBe(200);
});

test("while the cache is full, the peer with the most requests gives one up to a peer with few", async () => {
  const stop = new AbortController();
  setMaxListeners(CACHE_LIMITS.requests, stop.signal);
  const counts = [63, 64, 63, 63, 3];
  const peers = counts.map(() => ({}));
  const held = peers.map((peer, at) =>
    Array.from({ length: counts[at] }, () => connect({ peer, signal: stop.signal })),
  );
  try {
    expect(await statusOf(NS, [], { peer: peers[0] })).toBe(503);
    expect(await statusOf(NS, [], { peer: {} })).toBe(200);
    await expect(held[1].at(-1).near.read()).rejects.toMatchObject({ code: "connection-closed" });
    expect(peers.map((peer) => quotaOf(peer, PEER_LIMITS).requests.size)).toEqual([63, 63, 63, 63, 3]);
  } finally {
    stop.abort();
    await Promise.all(held.flat().map(({ served }) => served));
  }
});

test("stops compressing for a peer that has used its allowance, until that has grown again", async () => {
  const peer = {};
  const ask = (now) => get(`/tor/micro/d/${relays.map(digestOf).join("-")}.z`, [], { peer, clock: () => now });
  const first = await ask(NOW);
  quotaOf(peer, PEER_LIMITS).spend(PEER_LIMITS.burst - 1.5 * first.body.length);
  const [spent, later] = [await ask(NOW), await ask(NOW + MINUTE)];
  expect(spent.body).toBe(first.body);
  expect([first, spent, later].map(({ size, body }) => size < body.length)).toEqual([true, false, true]);
});
