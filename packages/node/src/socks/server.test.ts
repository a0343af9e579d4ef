import { once } from "node:events";
import { connect } from "node:net";
import { abortable, deferred, MINUTE, memoryPipe, readToEnd, SECOND, StreamReader, TorError } from "@tearless/base";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { socketStream } from "../socket-stream.ts";
import { statusOf } from "./replies.ts";
import { startSocksServer } from "./server.ts";

const ascii = (text) => [...Buffer.from(text, "latin1")];
const counted = (text) => [text.length, ...ascii(text)];
const request = (host, command = 1) => [5, command, 0, 3, ...counted(host), 0, 80];
const plain = (host, command) => [5, 1, 0, ...request(host, command)];
const login = (user, password) => [5, 2, 0, 2, 1, ...counted(user), ...counted(password), ...request("example.com")];
const socks4a = (user, host) => [4, 1, 0, 80, 0, 0, 0, 1, ...ascii(`${user}\0${host}\0`)];
const replied = (status) => [5, 0, 5, status, 0, 1, 0, 0, 0, 0, 0, 0];

afterEach(() => vi.useRealTimers());

async function start(options = {}) {
  const [calls, warnings] = [[], []];
  const server = await startSocksServer({
    listen: { host: "127.0.0.1", port: 0 },
    maxConnections: 100,
    extendedErrors: false,
    async openStream(call) {
      const [stream, far] = memoryPipe();
      calls.push({ ...call, far });
      return { stream };
    },
    onWarning: (message) => warnings.push(message),
    ...options,
  });
  onTestFinished(server.close);
  function dial(bytes) {
    const socket = connect(server.endpoint);
    const reader = new StreamReader(socketStream(socket));
    socket.write(Uint8Array.from(bytes));
    const take = async (count) => [...(await reader.exactly(count))];
    return { socket, take, rest: async () => [...(await readToEnd(reader, 1e6, "It"))] };
  }
  return { calls, warnings, dial };
}

test("refuses a SOCKS4 field that does not end, and a name with a zero byte", async () => {
  const { dial, calls } = await start();
  const rejected = [0, 0x5b, 0, 0, 0, 0, 0, 0];
  expect(await dial(socks4a("u".repeat(600), "").slice(0, -2)).rest()).toEqual(rejected);
  expect(await dial(socks4a("", "h".repeat(300)).slice(0, -1)).rest()).toEqual(rejected);
  expect(await dial(plain("example.com\0.onion")).rest()).toEqual(replied(1));
  expect(calls).toEqual([]);
});

test("isolates by user and password, wherever the line between them falls", async () => {
  const { dial, calls } = await start();
  const pairs = [
    ["", ""],
    ["ab", "c"],
    ["a", "bc"],
    ["a:b", "c"],
    ["a", "b:c"],
    ['a","b', ""],
    ["a", 'b","'],
    ["\xfe", ""],
    ["\xff", ""],
    ["<torS0X>0", "c"],
    ["", "c"],
  ];
  for (const pair of [...pairs, ["ab", "c"]]) await dial(login(...pair)).take(14);
  await dial(socks4a("other", "example.com")).take(8);
  const keys = calls.map(({ isolation }) => isolation);
  expect(new Set(keys).size).toBe(pairs.length + 1);
  expect(keys[pairs.length]).toBe(keys[1]);
});

test("passes on data that came with the request, and all that came before a half-close", async () => {
  const { dial, calls } = await start();
  const client = dial([...plain("example.com"), 1, 2]);
  expect(await client.take(12)).toEqual(replied(0));
  client.socket.end(new Uint8Array(500_000));
  const received = await readToEnd(calls[0].far, 1e6, "It");
  expect([received.length, ...received.subarray(0, 3)]).toEqual([500_002, 1, 2, 0]);
  expect(await client.rest()).toEqual([]);
});

test("resets the connection when the stream breaks, and closes it when the stream ends", async () => {
  const { dial, calls } = await start();
  const ended = dial(plain("example.com"));
  await ended.take(12);
  await calls[0].far.write(Uint8Array.of(1));
  calls[0].far.close();
  expect(await ended.rest()).toEqual([1]);
  const broken = dial(plain("example.com"));
  await broken.take(12);
  calls[1].far.close(new Error("The circuit is gone."));
  await expect(broken.rest()).rejects.toMatchObject({ cause: { code: "ECONNRESET" } });
});

test("stops reading either side while the other does not read", async () => {
  const chunk = new Uint8Array(1 << 20);
  let [reads, writes] = [0, 0];
  const read = async () => (++reads < 200 ? chunk : undefined);
  const write = () => new Promise(() => writes++);
  const { dial } = await start({ openStream: async () => ({ stream: { read, write, close() {} } }) });
  const { socket, take } = dial(plain("example.com"));
  await take(12);
  socket.write(new Uint8Array(64 << 20));
  await vi.waitUntil(() => writes > 0, 20 * SECOND);
  for (let turn = 0; turn < 2000; turn++) await new Promise(setImmediate);
  expect(writes).toBe(1);
  expect(reads).toBeLessThan(64);
  expect(socket.writableLength).toBeGreaterThan(0);
});

function neverOpening() {
  const asked = deferred();
  function openStream({ signal }) {
    asked.resolve(signal);
    return abortable(new Promise(() => {}), signal);
  }
  return { asked: asked.promise, openStream };
}

test("gives up the opening for a client that leaves", async () => {
  const { asked, openStream } = neverOpening();
  const client = (await start({ openStream })).dial([...plain("example.com"), 1, 2, 3]);
  const aborted = once(await asked, "abort");
  client.socket.end();
  await aborted;
  expect(await client.rest()).toEqual([5, 0]);
});

test("gives a handshake 30 s and a request two minutes", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  const { asked, openStream } = neverOpening();
  const { dial } = await start({ openStream });
  const [stalled, waiting] = [dial([5, 1, 0]), dial(plain("example.com"))];
  await stalled.take(2);
  const signal = await asked;
  vi.advanceTimersByTime(30 * SECOND);
  expect(await stalled.rest()).toEqual([]);
  expect(signal.aborted).toBe(false);
  vi.advanceTimersByTime(1.5 * MINUTE);
  expect(await waiting.rest()).toEqual(replied(6));
});

test("turns away connections beyond its limit, and says so once", async () => {
  const { dial, warnings } = await start({ maxConnections: 1 });
  await dial([5, 1, 0]).take(2);
  for (let count = 0; count < 2; count++) expect(await dial([]).rest()).toEqual([]);
  expect(warnings).toEqual([expect.stringContaining("--max-connections")]);
});

test("prefers IPv4 in an answer, and gives IPv6 to SOCKS5 alone", async () => {
  const six = { type: "AAAA", value: "2001:db8::1" };
  const { dial } = await start({
    resolve: async (name) => (name === "six" ? [six] : [six, { type: "A", value: "192.0.2.1" }]),
  });
  expect(await dial(plain("both", 0xf0)).rest()).toEqual([5, 0, 5, 0, 0, 1, 192, 0, 2, 1, 0, 0]);
  expect((await dial(plain("six", 0xf0)).rest()).slice(3, 8)).toEqual([0, 0, 4, 0x20, 0x01]);
  expect((await dial(socks4a("", "six").with(1, 0xf0)).rest())[1]).toBe(0x5b);
});

// The failures that a healthy network does not produce on demand. e2e/socks.test.ts compares the others with C tor.
test.each([
  ["exit-policy", { reason: "EXITPOLICY" }, 2, 2],
  ["no-route", { reason: "NOROUTE" }, 4, 4],
  ["connection-refused", { reason: "CONNECTREFUSED" }, 5, 5],
  ["connection-refused", { reason: "MISC" }, 1, 1],
  ["connection-reset", { reason: "CONNRESET" }, 5, 5],
  ["connection-timeout", { reason: "TIMEOUT" }, 6, 6],
  ["circuit-destroyed", { reason: "TIMEOUT" }, 1, 1],
  ["private-address", {}, 1, 1],
  ["onion-offline", { cause: new TorError("onion-offline", "") }, 4, 0xf2],
  ["onion-unreachable", { cause: new TorError("timeout", "") }, 4, 0xf7],
])("answers %s %j with %i, or extended with %i", (code, details, usual, extended) => {
  const error = new TorError(code, "", details);
  expect([statusOf(error, false), statusOf(error, true)]).toEqual([usual, extended]);
});
