/** `tearless socks` beside C tor's SocksPort: both get the same bytes, and must answer alike. */

import { randomBytes } from "node:crypto";
import { connect, createServer } from "node:net";
import { readToEnd, StreamReader } from "@tearless/base";
import { formatOnionAddress } from "@tearless/netdoc/onion";
import { socketStream } from "@tearless/node";
import { afterAll, beforeAll, describe, expect, inject, test } from "vitest";
import { startClientProcess } from "./src/client-process.ts";
import { curlThrough, freePort, listen, siteBytes, startTorClient, temporaryDirectory } from "./src/network/index.ts";
import { makeClientKey, startOnionServices } from "./src/onion-service.ts";

const network = inject("network");
/** Ed25519's base point: a valid key that nobody publishes. */
const UNPUBLISHED = formatOnionAddress(Uint8Array.of(0x58, ...new Uint8Array(31).fill(0x66)));
const [RESOLVE, RESOLVE_PTR] = [0xf0, 0xf1];

/** Sends back its first line, and closes. */
const lineServer = createServer((socket) => {
  let text = "";
  socket.on("error", () => {});
  socket.on("data", (chunk) => {
    text += chunk;
    if (text.includes("\n") && socket.writable) socket.end(text);
  });
});
let linePort, directory, services, tor, ours, oursExtended, usual, extended;

const start = (...flags) => startClientProcess(network, directory.path, ["socks", ...flags]);
const portOf = async (proxy) => Number(new URL(await proxy.firstLine()).port);

beforeAll(async () => {
  directory = await temporaryDirectory("socks");
  linePort = await listen(lineServer);
  const extendedPort = await freePort();
  ours = start("--listen", "127.0.0.1:0");
  oursExtended = start("--listen", "localhost:0", "--extended-errors");
  [tor, services] = await Promise.all([
    startTorClient(network, [`SocksPort 127.0.0.1:${extendedPort} ExtendedErrors`]),
    startOnionServices(network, {
      open: { ports: { 7: linePort, 80: network.site.httpPort } },
      restricted: { ports: { 7: linePort }, clients: [makeClientKey().publicLine] },
      telling: { ports: { 7: linePort }, lines: ["HiddenServiceExportCircuitID haproxy"] },
    }),
  ]);
  const listeners = [...(await tor.control.getInfo("net/listeners/socks")).matchAll(/:(\d+)"/g)];
  usual = [listeners.map(([, port]) => Number(port)).find((port) => port !== extendedPort), await portOf(ours)];
  extended = [extendedPort, await portOf(oursExtended)];
}, 180_000);

afterAll(async () => {
  await Promise.all([ours?.stop(), oursExtended?.stop(), tor?.stop(), services?.stop()]);
  lineServer.close();
  await directory.remove();
});

const ascii = (text) => [...Buffer.from(text, "latin1")];
const counted = (text) => [text.length, ...ascii(text)];
const u16 = (value) => [value >> 8, value & 255];
const addressOf = (host) => (typeof host === "string" ? [3, ...counted(host)] : [host.length === 4 ? 1 : 4, ...host]);
const request = (command, host, port = linePort) => [5, command, 0, ...addressOf(host), ...u16(port), ...ascii("hi\n")];
const password = (user, word) => [1, ...counted(user), ...counted(word)];
const five = (...parts) => [[5, 1, 0], request(...parts)];
const login = (user, word, host = "site.test", port = linePort) => [
  [5, 2, 0, 2],
  password(user, word),
  request(1, host, port),
];
function four(command, host, port = linePort, user = "") {
  const [address, name] = typeof host === "string" ? [[0, 0, 0, 1], `${host}\0`] : [host, ""];
  return [[4, command, ...u16(port), ...address, ...ascii(`${user}\0${name}hi\n`)]];
}

/** Waits for two bytes after each message but the last. Returns all that came until the close. */
async function talk(port, messages) {
  const stream = socketStream(connect(port, "127.0.0.1"));
  const reader = new StreamReader(stream);
  const answers = [];
  for (const [index, message] of messages.entries()) {
    await stream.write(Uint8Array.from(message));
    if (index < messages.length - 1) answers.push(await reader.exactly(2));
  }
  return Buffer.concat([...answers, await readToEnd(reader, 10_000, "The answer")]);
}

/** `start` is how C tor's answer begins, so that two failures of the network do not pass for agreement. */
async function compare(ports, messages, start) {
  const [theirs, own] = await Promise.all(ports.map(async (port) => (await talk(port, messages)).toString("hex")));
  expect(own).toBe(theirs);
  expect(theirs.slice(0, start.length || undefined)).toBe(start);
}

describe.concurrent("answers as C tor does", () => {
  const LOOPBACK = [127, 0, 0, 1];
  const DOCUMENTATION_IPV6 = [0x20, 1, 0x0d, 0xb8, ...new Array(11).fill(0), 1];
  test.each([
    ["a name, with optimistic data", () => five(1, "site.test"), "0500050000010000000000006869"],
    ["capitals and a final dot", () => five(1, "Site.TEST."), "05000500"],
    ["an IPv4 address", () => five(1, LOOPBACK), "05000500"],
    ["an address as a name", () => five(1, "127.0.0.1"), "05000500"],
    ["an unknown name", () => five(1, "nowhere.test"), "05000504"],
    ["port 0", () => five(1, "site.test", 0), "05000501"],
    ...["", "a b.test", "-a.test", "_a.test", "a..test", "\xe9.test", "site.test/", "site.test.relay.exit"].map(
      (name) => [`the name ${JSON.stringify(name)}`, () => five(1, name), "05000501"],
    ),
    ["BIND", () => five(2, "site.test"), "05000507"],
    ["UDP ASSOCIATE", () => five(3, LOOPBACK), "05000507"],
    ["an unknown command", () => five(9, "site.test"), "05000501"],
    ["an unknown address type", () => [[5, 1, 0], request(1, LOOPBACK).with(3, 2)], "05000501"],
    ["a reserved byte in use", () => [[5, 1, 0], request(1, LOOPBACK).with(2, 1)], "05000501"],
    ["a request of another version", () => [[5, 1, 0], request(1, LOOPBACK).with(0, 6)], "05000501"],
    ["a greeting and a request in one piece", () => [five(1, "site.test").flat()], "05000500"],
    ["no methods", () => [[5, 0]], ""],
    ["GSSAPI alone", () => [[5, 1, 1]], "05ff"],
    ["an unknown version", () => [[6, 1, 0]], ""],
    ["a password before the greeting", () => [password("a", "b")], ""],
    ["a password", () => login("user", "word"), "050201000500"],
    ["an empty password", () => login("", ""), "050201000500"],
    ["a password that was not offered", () => login("a", "b").with(0, [5, 1, 0]), "050001000500"],
    ["a password left out", () => [[5, 1, 2], request(1, "site.test")], "05020501"],
    ["two passwords", () => login("a", "b").with(2, password("a", "b")), "050201000501"],
    ["<torS0X>0", () => login("<torS0X>0", "key"), "050201000500"],
    ...["<torS0X>", "<torS0X>1", "<torS0X>0object"].map((user) => [
      user,
      () => login(user, "key").slice(0, 2),
      "05020501",
    ]),
    ["RESOLVE", () => five(RESOLVE, "site.test", 0), "0500050000017f000001"],
    ["RESOLVE of an unknown name", () => five(RESOLVE, "nowhere.test", 0), "05000504"],
    ["RESOLVE of an IPv4 address", () => five(RESOLVE, "192.0.2.1", 0), "050005000001c0000201"],
    ["RESOLVE of an IPv6 address", () => five(RESOLVE, DOCUMENTATION_IPV6, 0), "0500050000042001"],
    ["RESOLVE of an onion name", () => five(RESOLVE, UNPUBLISHED, 0), "05000504"],
    ["RESOLVE in .exit", () => five(RESOLVE, "site.test.relay.exit", 0), "05000504"],
    ["RESOLVE_PTR", () => five(RESOLVE_PTR, [192, 0, 2, 1], 0), "05000500000309"],
    ["RESOLVE_PTR without a record", () => five(RESOLVE_PTR, [192, 0, 2, 2], 0), "05000504"],
    ["RESOLVE_PTR of a name", () => five(RESOLVE_PTR, "site.test", 0), "05000508"],
    ["SOCKS4", () => four(1, LOOPBACK), "005a0000000000006869"],
    ["SOCKS4a with a user", () => four(1, "site.test", linePort, "user"), "005a"],
    ["SOCKS4a to an unknown name", () => four(1, "nowhere.test"), "005b"],
    ["SOCKS4a to a malformed name", () => four(1, "a b"), "005b"],
    ["SOCKS4a to a name that is too long", () => four(1, "a".repeat(256)), "005b"],
    ["SOCKS4a to port 0", () => four(1, "site.test", 0), "005b"],
    ["SOCKS4 to address 0", () => four(1, [0, 0, 0, 0]), "005b"],
    ["SOCKS4 BIND", () => four(2, LOOPBACK), "005b"],
    ["SOCKS4a RESOLVE", () => four(RESOLVE, "site.test", 0), "005a00007f000001"],
    ["SOCKS4 RESOLVE_PTR", () => four(RESOLVE_PTR, [192, 0, 2, 1]), "005b"],
    ["SOCKS4a to an onion service", () => four(1, services.addresses.open, 7), "005a"],
  ])("%s", (_, messages, start) => compare(usual, messages(), start));

  test.each([
    ["an onion service", () => five(1, `www.${services.addresses.open}`, 7), "00", "00"],
    ["its closed port", () => five(1, services.addresses.open, 8), "05", "05"],
    ["a service that wants a key", () => five(1, services.addresses.restricted, 7), "01", "f4"],
    ["a service that is not published", () => five(1, UNPUBLISHED, 7), "04", "f0"],
    ["a wrong checksum", () => five(1, `a${UNPUBLISHED.slice(1)}`, 7), "01", "f6"],
    ["a version 2 address", () => five(1, `${"a".repeat(16)}.onion`, 7), "01", "f6"],
  ])("%s, with and without extended errors", async (_, messages, usualCode, extendedCode) => {
    await Promise.all([
      compare(usual, messages(), `050005${usualCode}`),
      compare(extended, messages(), `050005${extendedCode}`),
    ]);
  });

  test.runIf(network.ipv6).each([
    ["an IPv6 address", [...new Array(15).fill(0), 1]],
    ["an IPv6 address in brackets, as a name", "[::1]"],
    ["a name with only IPv6", "ipv6.site.test"],
  ])("%s", (_, host) => compare(usual, five(1, host, network.site.httpPort), "05000500"));

  test.each(["GET", "HEAD", "POST", "CONNECT"])("HTTP's %s", async (method) => {
    const messages = [ascii(`${method} / HTTP/1.1\r\n\r\n`)];
    const [theirs, own] = await Promise.all(usual.map(async (port) => String(await talk(port, messages))));
    expect(own.split("\r\n")[0]).toBe(theirs.split("\r\n")[0]);
    expect(own).toContain("socks5h://");
  });
});

describe.concurrent("carries", () => {
  test("curl to an exit and to a C tor onion service", async () => {
    const urls = [`https://site.test:${network.site.httpsPort}`, `http://${services.addresses.open}`];
    for (const url of urls) {
      const body = await curlThrough({ socksPort: usual[1] }, [
        "--cacert",
        network.site.rootPath,
        `${url}/bytes/300000`,
      ]);
      expect(body.equals(siteBytes(300_000))).toBe(true);
    }
  });

  test("different credentials on different circuits, as the service sees them", async () => {
    const circuitOf = async (user, word) =>
      /PROXY TCP6 (\S+)/.exec(await talk(usual[1], login(user, word, services.addresses.telling, 7)))[1];
    const [first, same, other] = await Promise.all([circuitOf("ab", "c"), circuitOf("ab", "c"), circuitOf("a", "bc")]);
    expect(same).toBe(first);
    expect(other).not.toBe(first);
  });
});

test("refuses a port that is taken, and a --listen that is no address", async () => {
  const [taken, wrong] = await Promise.all(
    [`127.0.0.1:${linePort}`, "site.test:1"].map((at) => start("--listen", at).ended),
  );
  expect(taken).toMatchObject({ code: 2, stderr: expect.stringContaining("in use") });
  expect(wrong).toMatchObject({ code: 2, stderr: expect.stringContaining("Give an IP address") });
});

test("stops on a signal with a client connected, and has logged nothing that clients sent", async () => {
  const secret = randomBytes(8).toString("hex");
  await talk(usual[1], login(secret, secret, `${secret}.test`));
  const waiting = socketStream(connect(usual[1], "127.0.0.1"));
  await waiting.write(Uint8Array.of(5, 1, 0));
  await waiting.read();
  const { code, stdout, stderr } = await ours.stop("SIGINT");
  expect([code, String(stdout)]).toEqual([0, `socks5h://127.0.0.1:${usual[1]}\n`]);
  expect(stderr).toContain("Connected to the Tor network.");
  expect(stderr).not.toMatch(new RegExp(`${secret}|\\.test|\\.onion|127\\.0|192\\.0|Warning`));
});
