import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:net";
import { formatIp, parseIp, readToEnd, SECOND } from "@tearless/base";
import packet from "dns-packet";
import { expect, onTestFinished, test } from "vitest";
import { parseNameservers } from "./exit-dns.ts";
import { connectError, nodeExitNetwork } from "./exit-network.ts";
import { listenOn, sourceFor } from "./listen.ts";

const { signal } = new AbortController();
const [SERVFAIL, NXDOMAIN] = [2, 3];
const ZONE = {
  "A both.test": "192.0.2.1",
  "AAAA both.test": "2001:db8::1",
  "A half.test": "192.0.2.2",
  "AAAA half.test": SERVFAIL,
  "A broken.test": SERVFAIL,
  "PTR 1.2.0.192.in-addr.arpa": "both.test",
  [`PTR 1.${"0.".repeat(23)}8.b.d.0.1.0.0.2.ip6.arpa`]: "six.test",
};

/** An exit with a name server of its own, which never answers for names under `silent`. */
async function rig(options = {}) {
  const asked = [];
  const server = createSocket("udp4", (message, sender) => {
    const { id, questions } = packet.decode(message);
    const { name, type } = questions[0];
    asked.push(`${type} ${name}`);
    if (name.endsWith("silent")) return;
    const data = ZONE[`${type} ${name.toLowerCase()}`] ?? NXDOMAIN;
    const [flags, answers] = typeof data === "number" ? [data, []] : [0, [{ name, type, data, ttl: 100 }]];
    server.send(packet.encode({ type: "response", id, flags, questions, answers }), sender.port, sender.address);
  });
  await once(server.bind(0, "127.0.0.1"), "listening");
  const time = { now: 0 };
  const nameservers = parseNameservers(`nameserver 127.0.0.1:${server.address().port}`);
  const exit = nodeExitNetwork({ nameservers, clock: () => time.now, ...options });
  onTestFinished(() => {
    exit.close();
    server.close();
  });
  const resolve = async (name) => (await exit.resolve(name, signal)).map((r) => `${formatIp(r.address)} ${r.ttl}`);
  return { exit, asked, time, resolve };
}

test("resolves both families, asks once, and forgets after the TTL", async () => {
  const { resolve, asked, time } = await rig();
  const both = ["192.0.2.1 100", "2001:db8::1 100"];
  expect(await Promise.all([resolve("both.test"), resolve("BOTH.test.")])).toEqual([both, both]);
  time.now = 49 * SECOND;
  expect(await resolve("both.test")).toEqual(both);
  expect(asked).toHaveLength(2);
  time.now = 100 * SECOND;
  await resolve("both.test");
  expect(asked).toHaveLength(4);
});

test("tells a missing name from a failure, and names neither", async () => {
  const { resolve } = await rig();
  expect(await resolve("missing.test")).toEqual([]);
  expect(await resolve("localhost")).toEqual([]);
  expect(await resolve("half.test")).toEqual(["192.0.2.2 100"]);
  const error = await resolve("broken.test").catch((error) => error);
  expect([error.code, error.cause, error.message.includes("broken")]).toEqual(["exit-failed", undefined, false]);
});

test("does not ask for what is no name, nor for IPv6 when that is off", async () => {
  const { resolve, asked } = await rig({ ipv6: false });
  for (const name of ["", "a..b", "both.test\0x", "é.test", `${"a".repeat(64)}.test`]) {
    expect(await resolve(name)).toEqual([]);
  }
  expect(await resolve("both.test")).toEqual(["192.0.2.1 100"]);
  expect(asked).toEqual(["A both.test"]);
});

test("the cache drops the name that was used longest ago", async () => {
  const { resolve, asked } = await rig({ ipv6: false, cachedNames: 2 });
  for (const name of "abacab") await resolve(`${name}.test`);
  expect(asked.map((question) => question[2]).join("")).toBe("abcb");
});

test("a look-up that nobody waits for still counts against the limit", async () => {
  const { exit, resolve } = await rig({ openLookUps: 1 });
  const controller = new AbortController();
  const waiting = exit.resolve("a.silent", controller.signal);
  controller.abort(new Error("Gone."));
  await expect(waiting).rejects.toThrow("Gone.");
  await expect(resolve("both.test")).rejects.toMatchObject({ code: "too-large" });
});

test("looks addresses up in reverse", async () => {
  const { exit } = await rig();
  const found = ["192.0.2.1", "2001:db8::1", "127.0.0.1"].map((address) => exit.reverse(parseIp(address), signal));
  expect(await Promise.all(found)).toEqual(["both.test", "six.test", undefined]);
});

test("reads name servers, and refuses a file that names none", () => {
  const text = "\ufeff# x\r\nsearch a\r\n nameserver\t10.0.0.1 ; y\nnameserver ::1\nnameserver [::1]:5353";
  expect(parseNameservers(text)).toEqual(["10.0.0.1:53", "[::1]:53", "[::1]:5353"]);
  expect(() => parseNameservers("\nnameserver dns.example")).toThrow("line 2");
  expect(() => parseNameservers("search a")).toThrow("no nameserver line");
});

test("connects from its source address, reads to the end, and reports a refusal", async () => {
  const { exit } = await rig({ sources: ["::1", "127.0.0.9"].map(parseIp) });
  const server = createServer((socket) => socket.end(socket.remoteAddress.padEnd(1_000_000)));
  const target = await listenOn(server, { host: "127.0.0.1", port: 0 });
  const text = new TextDecoder().decode(await readToEnd(await exit.connect(target, signal), 2_000_000, "The reply"));
  expect([text.trim(), text.length]).toEqual(["127.0.0.9", 1_000_000]);
  await expect(exit.connect({ ...target, host: "localhost" }, signal)).rejects.toMatchObject({ code: "bad-argument" });
  await once(server.close(), "close");
  await expect(exit.connect(target, signal)).rejects.toMatchObject({ code: "connection-refused" });
});

test("a source address that is not loopback is not used for loopback", () => {
  const from = (host) => sourceFor({ host, port: 1 }, [parseIp("10.0.0.2")]).localAddress;
  expect(["192.0.2.1", "127.0.0.1", "2001:db8::1"].map(from)).toEqual(["10.0.0.2", undefined, undefined]);
});

test.each([
  ["ETIMEDOUT", "connection-timeout"],
  ["ENETUNREACH", "no-route"],
  ["EMFILE", "too-large"],
  ["EIO", "exit-failed"],
])("%s becomes %s", (errno, code) => expect(connectError({ code: errno }).code).toBe(code));
