import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type Bytes, concat, concatAll, memoryPipe, readToEnd, StreamReader, TorError } from "@tearless/base";
import { toByteString, utf8 } from "@tearless/crypto";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { CIPHER_SUITES } from "./algorithms.ts";
import { connectTls } from "./client.ts";
import { RECORDS_PER_KEY } from "./connection.ts";
import { handshakeMessage } from "./messages.ts";
import { connectionOver, keyedEnd } from "./testing/connected.ts";
import { dialLoopback } from "./testing/openssl-server.ts";
import { issue } from "./x509/testing/pki.ts";

const [HANDSHAKE, ALERT, DATA] = [22, 21, 23];
const EMPTY = new Uint8Array(0);
const broken = new TorError("circuit-destroyed", "The circuit is gone.");
const keyUpdate = (request: number) => handshakeMessage("keyUpdate", Uint8Array.of(request));
const ticketOf = (...rest: number[]) =>
  handshakeMessage("newSessionTicket", Uint8Array.of(...new Uint8Array(9), ...rest));

/** A connection whose handshake is over, and its peer's bare record layer. */
async function connected(version: "1.2" | "1.3", capacity = 2 ** 24) {
  const suite = CIPHER_SUITES.find((offered) => offered.version === version);
  const [transport, wire] = memoryPipe(capacity);
  const [ours, peer] = [await keyedEnd(transport, suite, "client"), await keyedEnd(wire, suite, "server")];
  /** A whole record, whatever its size. */
  const seal = async (type: number, content: Bytes | string) =>
    concatAll(await peer.writer.cipher.seal(type, typeof content === "string" ? utf8(content) : content));
  const send = async (...records: (Bytes | Promise<Bytes>)[]) => wire.write(concatAll(await Promise.all(records)));
  const update = async (request: number) => {
    const record = await seal(HANDSHAKE, keyUpdate(request));
    peer.writer.cipher = await peer.writer.cipher.next();
    return record;
  };
  return { connection: connectionOver(transport, suite, ours), transport, ours, peer, wire, seal, send, update };
}

async function expectRefusal(version: "1.2" | "1.3", make: (link) => unknown, alert: string, code = "tls-protocol") {
  const link = await connected(version);
  const { connection, peer, seal, send } = link;
  await send(seal(DATA, "before"), ...[await make(link)].flat(), seal(DATA, "after"));
  expect(await connection.read()).toEqual(utf8("before"));
  await expect(connection.read()).rejects.toMatchObject({ code });
  await expect(connection.write(utf8("x"))).rejects.toMatchObject({ code });
  await expect(peer.reader.next()).rejects.toThrow(`alert ${alert}`);
}

describe.each(["1.3", "1.2"] as const)("TLS %s", (version) => {
  test("returns all whole records as one chunk, and keeps the rest", async () => {
    const { connection, seal, send } = await connected(version);
    const records = Array.from({ length: 600 }, (_, index) => seal(DATA, `${index},`));
    const last = await seal(DATA, "last");
    await send(...records, last.subarray(0, 9));
    expect(toByteString(await connection.read())).toBe(`${[...records.keys()]},`);
    await send(last.subarray(9));
    expect(await connection.read()).toEqual(utf8("last"));
  });

  test("passes a large chunk to the transport in one write", async () => {
    const { connection, transport, peer } = await connected(version);
    const write = vi.spyOn(transport, "write");
    await connection.write(new Uint8Array(40_000));
    expect(write).toHaveBeenCalledTimes(1);
    for (const length of [16384, 16384, 7232]) expect((await peer.reader.next()).bytes).toHaveLength(length);
  });

  test("holds a write back until the transport has room", async () => {
    const { connection, transport, wire } = await connected(version, 100);
    const [write, done] = [vi.spyOn(transport, "write"), vi.fn()];
    const written = connection.write(new Uint8Array(1000)).then(done);
    await vi.waitFor(() => expect(write).toHaveBeenCalled());
    expect(done).not.toHaveBeenCalled();
    await wire.read();
    await written;
  });

  test("ends cleanly at close_notify, answers it, and ignores what follows", async () => {
    const { connection, peer, seal, send } = await connected(version);
    await send(seal(DATA, "a"), seal(ALERT, Uint8Array.of(1, 0)), seal(DATA, "b"), utf8("not a record"));
    expect([await connection.read(), await connection.read(), await connection.read()]).toEqual([
      utf8("a"),
      undefined,
      undefined,
    ]);
    expect((await peer.reader.next()).name).toBe("closeNotify");
    await expect(connection.write(utf8("x"))).rejects.toMatchObject({ code: "connection-closed" });
  });

  test.each([0, 3, 12])("reports an end %d bytes into a record as a truncation, after the data", async (length) => {
    const { connection, wire, seal, send } = await connected(version);
    await send(seal(DATA, "whole"), (await seal(DATA, "cut")).subarray(0, length));
    wire.close();
    expect(await connection.read()).toEqual(utf8("whole"));
    await expect(connection.read()).rejects.toMatchObject({ code: "tls-truncated" });
  });

  test("delivers the data ahead of a fatal alert", async () => {
    const { connection, seal, send } = await connected(version);
    await send(seal(DATA, "a"), seal(ALERT, Uint8Array.of(2, 80)), seal(DATA, "b"));
    expect(await connection.read()).toEqual(utf8("a"));
    await expect(connection.read()).rejects.toMatchObject({ code: "tls-alert" });
  });

  test("exports no key once it has failed", async () => {
    const { connection, seal, send } = await connected(version);
    await send(seal(ALERT, Uint8Array.of(2, 80)));
    const error = await connection.read().catch((error) => error);
    await expect(connection.exportKeyingMaterial("EXPORTER test", EMPTY, 32)).rejects.toBe(error);
  });

  test("passes on the transport's errors, and still reads after a failed write", async () => {
    const { connection, transport, seal, send } = await connected(version);
    await send(seal(DATA, "a"));
    vi.spyOn(transport, "write").mockRejectedValue(broken);
    await expect(connection.write(utf8("x"))).rejects.toBe(broken);
    expect(await connection.read()).toEqual(utf8("a"));
    vi.spyOn(transport, "read").mockRejectedValue(broken);
    await expect(connection.read()).rejects.toBe(broken);
  });

  test("sends queued data and close_notify on close, though the peer is not reading", async () => {
    const { connection, peer, wire } = await connected(version, 10);
    const waiting = connection.read();
    const writes = [connection.write(utf8("one, ")), connection.write(utf8("two"))];
    connection.close();
    await expect(waiting).rejects.toMatchObject({ code: "connection-closed" });
    await Promise.all(writes);
    expect(await peer.reader.next()).toEqual({ name: "applicationData", bytes: utf8("one, two") });
    expect((await peer.reader.next()).name).toBe("closeNotify");
    expect(await wire.read()).toBeUndefined();
  });

  test("fails reads and writes with the reason for closing, and sends no close_notify", async () => {
    const { connection, wire } = await connected(version);
    const waiting = connection.read();
    connection.close(broken);
    connection.close();
    for (const call of [waiting, connection.read(), connection.write(utf8("x"))])
      await expect(call).rejects.toBe(broken);
    await expect(wire.read()).rejects.toMatchObject({ code: "connection-closed" });
  });

  test("skips empty records between data", async () => {
    const { connection, seal, send } = await connected(version);
    await send(...Array.from({ length: 99 }, (_, index) => seal(DATA, index % 33 === 0 ? "a" : "")));
    expect(await connection.read()).toEqual(utf8("aaa"));
  });

  const badRecord = ["bad_record_mac", "tls-bad-record"];
  const overflow = ["record_overflow", "tls-bad-record"];
  test.each([
    [
      "an altered record",
      async ({ seal }) => (await seal(DATA, "abc")).map((byte, at) => (at === 14 ? ~byte : byte)),
      ...badRecord,
    ],
    ["an altered header", async ({ seal }) => (await seal(DATA, "abc")).with(2, 1), ...badRecord],
    ["a missing record", async ({ seal }) => (await seal(DATA, "abc")).subarray(0, 0), ...badRecord],
    ["a record shorter than a tag", () => Uint8Array.of(23, 3, 3, 0, 2, 0, 0), ...badRecord],
    ["close_notify in the clear", () => Uint8Array.of(21, 3, 3, 0, 2, 1, 0), ...badRecord],
    ["too much plaintext", ({ seal }) => seal(DATA, new Uint8Array(16385).fill(1)), ...overflow],
    ["too long a record by its header", () => Uint8Array.of(23, 3, 3, 0x41, 1), ...overflow],
    ["an unknown record type", ({ seal }) => seal(24, "a"), "unexpected_message", undefined],
    ["ChangeCipherSpec", () => Uint8Array.of(20, 3, 3, 0, 1, 1), "unexpected_message", undefined],
    [
      "33 empty records",
      ({ seal }) => Array.from({ length: 33 }, () => seal(DATA, "")),
      "unexpected_message",
      undefined,
    ],
    ["an empty handshake record", ({ seal }) => seal(HANDSHAKE, ""), "unexpected_message", undefined],
    [
      "data inside a handshake message",
      ({ seal }) => seal(HANDSHAKE, Uint8Array.of(4, 0)),
      "unexpected_message",
      undefined,
    ],
    ["an empty alert", ({ seal }) => seal(ALERT, ""), "unexpected_message", undefined],
    ["an alert of three bytes", ({ seal }) => seal(ALERT, Uint8Array.of(1, 0, 0)), "decode_error", undefined],
    [
      "a late certificate request",
      ({ seal }) => seal(HANDSHAKE, handshakeMessage("certificateRequest", EMPTY)),
      "unexpected_message",
      undefined,
    ],
  ])("delivers what came first, then refuses %s", (_, make, alert, code) => expectRefusal(version, make, alert, code));
});

describe("TLS 1.3", () => {
  test("follows key updates within one chunk, and answers many requests once", async () => {
    const { connection, peer, seal, send, update } = await connected("1.3");
    const records = [];
    for (const text of "abcdefgh") records.push(await seal(DATA, text), await seal(DATA, "-"), await update(1));
    await send(...records, seal(DATA, "end"));
    expect(toByteString(await connection.read())).toBe("a-b-c-d-e-f-g-h-end");
    await connection.write(utf8("one"));
    await connection.write(utf8("two"));
    expect((await peer.reader.next()).bytes).toEqual(keyUpdate(0));
    peer.reader.changeCipher(await peer.reader.records.cipher.next());
    for (const text of ["one", "two"]) expect((await peer.reader.next()).bytes).toEqual(utf8(text));
  });

  test("does not open a record again for every key update ahead of it", async () => {
    const { connection, seal, send, update } = await connected("1.3");
    const records = [];
    for (let count = 0; count < 100; count++) records.push(await seal(DATA, "a"), await update(0));
    await send(...records);
    const decrypt = vi.spyOn(crypto.subtle, "decrypt");
    onTestFinished(() => decrypt.mockRestore());
    expect(await connection.read()).toHaveLength(100);
    expect(decrypt.mock.calls.length).toBeLessThanOrEqual(2 * records.length);
  });

  test("changes its key before the record limit", async () => {
    const { connection, ours, peer } = await connected("1.3");
    ours.writer.cipher.sequence = peer.reader.records.cipher.sequence = RECORDS_PER_KEY - 2;
    await connection.write(utf8("old"));
    await connection.write(utf8("new"));
    expect((await peer.reader.next()).bytes).toEqual(utf8("old"));
    expect((await peer.reader.next()).bytes).toEqual(keyUpdate(0));
    peer.reader.changeCipher(await peer.reader.records.cipher.next());
    expect((await peer.reader.next()).bytes).toEqual(utf8("new"));
  });

  test("strips padding and drops tickets, with their unknown extensions", async () => {
    const { connection, seal, send } = await connected("1.3");
    const ticket = ticketOf(0, 1, 7, 0, 4, 9, 9, 0, 0);
    await send(seal(HANDSHAKE, concat(ticket, ticket)), seal(0, Uint8Array.of(7, 0, DATA, 0, 0)));
    expect(await connection.read()).toEqual(Uint8Array.of(7, 0));
  });

  test.each([
    ["a record of padding alone", ({ seal }) => seal(0, new Uint8Array(9)), "unexpected_message"],
    ["a ticket that is cut short", ({ seal }) => seal(HANDSHAKE, ticketOf(0, 1, 7)), "decode_error"],
    ["an empty ticket", ({ seal }) => seal(HANDSHAKE, ticketOf(0, 0, 0, 0)), "decode_error"],
    ["bytes after a ticket", ({ seal }) => seal(HANDSHAKE, ticketOf(0, 1, 7, 0, 0, 0)), "decode_error"],
    [
      "a key share in a ticket",
      ({ seal }) => seal(HANDSHAKE, ticketOf(0, 1, 7, 0, 4, 0, 51, 0, 0)),
      "illegal_parameter",
    ],
    ["a KeyUpdate with an unknown request", ({ update }) => update(2), "illegal_parameter"],
    [
      "a KeyUpdate that does not end its record",
      ({ seal }) => seal(HANDSHAKE, concat(keyUpdate(0), keyUpdate(0))),
      "unexpected_message",
    ],
    ["a HelloRequest", ({ seal }) => seal(HANDSHAKE, handshakeMessage("helloRequest", EMPTY)), "unexpected_message"],
    [
      "33 key updates",
      async ({ update }) => {
        const records = [];
        while (records.length < 33) records.push(await update(1));
        return records;
      },
      "unexpected_message",
    ],
  ])("refuses %s", (_, make, alert) => expectRefusal("1.3", make, alert));

  test.each([
    ["", 0, 32],
    ["x".repeat(250), 0, 32],
    ["x", 65536, 32],
    ["x", 0, 0],
    ["x", 0, 8161],
    ["x", 0, 1.5],
  ])("refuses to export with arguments out of range (%#)", async (label, context, length) => {
    const exported = (await connected("1.3")).connection.exportKeyingMaterial(label, new Uint8Array(context), length);
    await expect(exported).rejects.toMatchObject({ code: "bad-argument" });
  });

  test("updates keys both ways with openssl s_server", async () => {
    const folder = await mkdtemp(join(tmpdir(), "tearless-tls-"));
    onTestFinished(() => rm(folder, { recursive: true }));
    const [leaf, file] = [await issue(), join(folder, "leaf.pem")];
    await writeFile(file, leaf.pem + leaf.keyPem);
    const server = spawn("openssl", ["s_server", "-accept", "127.0.0.1:0", "-cert", file, "-tls1_3", "-msg"]);
    onTestFinished(() => void server.kill());
    await once(server, "spawn");
    let log = "";
    server.stdout.on("data", (chunk) => {
      log += chunk;
    });
    const logged = (pattern: RegExp) => vi.waitUntil(() => pattern.exec(log), { timeout: 20_000 });

    const [, port] = await logged(/ACCEPT 127\.0\.0\.1:(\d+)/);
    const connection = await connectTls(await dialLoopback(Number(port)), { verifyChain: async () => {} });
    await connection.write(utf8("under the first key\n"));
    await logged(/under the first key/);
    // A line with only K makes s_server update its key and ask for ours.
    server.stdin.write("K\n");
    await logged(/>>> .*KeyUpdate/);
    server.stdin.write("down\n");
    expect(await new StreamReader(connection).exactly(5)).toEqual(utf8("down\n"));
    await connection.write(utf8("under the second key\n"));
    await logged(/under the second key/);
    expect(log).toMatch(/<<< .*KeyUpdate/);
  });
});

describe("TLS 1.2", () => {
  test.each([
    ["helloRequest", "no_renegotiation", "tls-unsupported"],
    ["keyUpdate", "unexpected_message", undefined],
    ["newSessionTicket", "unexpected_message", undefined],
  ] as const)("refuses %s", (name, alert, code) =>
    expectRefusal("1.2", ({ seal }) => seal(HANDSHAKE, handshakeMessage(name, EMPTY)), alert, code),
  );

  test("closes at the record limit, since it cannot change its key", async () => {
    const { connection, ours, wire } = await connected("1.2");
    ours.writer.cipher.sequence = RECORDS_PER_KEY - 1;
    await expect(connection.write(utf8("x"))).rejects.toMatchObject({ code: "too-large" });
    await expect(readToEnd(wire, 0, "The wire")).rejects.toMatchObject({ code: "connection-closed" });
  });
});
