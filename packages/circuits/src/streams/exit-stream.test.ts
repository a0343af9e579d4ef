import { MINUTE, SECOND, TorError } from "@tearless/base";
import { toByteString, utf8 } from "@tearless/crypto";
import { beforeEach, describe, expect, test, vi } from "vitest";
import { openConnection } from "../../../client/src/connector.ts";
import { never, pass, scriptedPool, useFakeTime, watch } from "../testing/scripted-circuits.ts";
import { resolveAtExit } from "./resolve.ts";

/** tor-spec, "Relay cells" and "Closing streams". */
const [BEGIN, DATA, END, CONNECTED, RESOLVE, RESOLVED, DESTROY] = [1, 2, 3, 4, 11, 12, 4];
const REASONS = { MISC: 1, RESOLVEFAILED: 2, CONNECTREFUSED: 3, EXITPOLICY: 4, TIMEOUT: 7, NOROUTE: 8 };
Object.assign(REASONS, { HIBERNATING: 9, INTERNAL: 10, RESOURCELIMIT: 11, CONNRESET: 12 });

useFakeTime();
let world;
beforeEach(() => {
  world = scriptedPool();
});

/** The circuits that were asked for a stream, in the order of their building. */
const asked = () => world.built.filter(({ far }) => far.sent(BEGIN).length + far.sent(RESOLVE).length > 0);
const dataOn = ({ far }) => far.sent(DATA).reduce((text, { data }) => text + toByteString(data), "");

async function open(source = world.pool, isHttp = false) {
  const options = { circuits: { sourceFor: () => ({ source }) }, testing: false };
  const { inner: exit } = await openConnection(options, { host: "a.example", port: 80, isHttp }, never);
  await pass();
  const outcome = watch(exit.connected.then(() => "connected"));
  const answer = async (command, data) => {
    const { far } = exit.tunnel;
    far.send(command, far.sent(BEGIN).at(-1).streamId, data);
    await pass();
  };
  return { exit, outcome, answer };
}

describe("retries", () => {
  test.each([
    ["EXITPOLICY", 12],
    ["HIBERNATING", 12],
    ["RESOURCELIMIT", 12],
    ["RESOLVEFAILED", 3],
    ["NOROUTE", 3],
    ["MISC", 3],
    ["CONNECTREFUSED", 1],
    ["TIMEOUT", 1],
    ["CONNRESET", 1],
    ["INTERNAL", 1],
  ])("END %s is believed after %i different exits", async (reason, count) => {
    const { outcome, answer } = await open();
    for (let turn = 0; turn < 20 && !outcome.error; turn++) await answer(END, [REASONS[reason]]);
    expect([outcome.error.reason, asked().length]).toEqual([reason, count]);
    expect(new Set(asked().map(({ last }) => last.fingerprint)).size).toBe(count);
    expect(asked().filter(({ circuit }) => circuit.isOpen)).toHaveLength(1);
  });

  test("a refusal on a circuit that was retired meanwhile is still a refusal", async () => {
    const { exit, outcome, answer } = await open();
    exit.tunnel.retire();
    await answer(END, [REASONS.CONNECTREFUSED]);
    expect([outcome.error?.code, asked().length]).toEqual(["connection-refused", 1]);
  });

  test("silent exits get 10 s, 10 s and then 15 s each, for two minutes", async () => {
    const { outcome } = await open();
    const startedAt = [0];
    for (let second = 1; second <= 125; second++) {
      expect(outcome).toEqual({});
      await pass(SECOND);
      if (asked().length > startedAt.length) startedAt.push(second);
    }
    expect([startedAt, outcome.error.code]).toEqual([[0, 10, 20, 35, 50, 65, 80, 95, 110], "timeout"]);
  });

  test.each([0, 5])("a guard that destroys circuits with reason %i gets four", async (reason) => {
    const { exit, outcome } = await open();
    for (let turn = 0; turn < 20 && !outcome.error; turn++) {
      exit.tunnel.far.sendCell(DESTROY, Uint8Array.of(reason));
      await pass();
    }
    expect([outcome.error.code, asked().length]).toEqual(["circuit-destroyed", 4]);
  });

  test("a stream that has connected is never moved", async () => {
    const { exit, answer } = await open();
    await exit.write(utf8("GET / "));
    await answer(CONNECTED);
    await answer(END, [REASONS.RESOURCELIMIT]);
    await expect(exit.read()).rejects.toMatchObject({ reason: "RESOURCELIMIT" });
    expect(asked()).toHaveLength(1);
  });

  test("on a circuit of the caller's own, a stream waits two minutes and stays", async () => {
    const source = { hasOthers: false, use: (...all) => world.pool.use(...all) };
    const [silent, refused] = [await open(source), await open(source)];
    await refused.answer(END, [REASONS.EXITPOLICY]);
    await pass(2 * MINUTE - 1);
    expect([silent.outcome, refused.outcome.error.code]).toEqual([{}, "exit-policy"]);
    await pass(1);
    expect([silent.outcome.error.code, asked().length]).toEqual(["timeout", 1]);
  });

  test.each([undefined, new Error("Aborted.")])("closing the stream ends them (%s)", async (reason) => {
    const { exit } = await open();
    await exit.write(utf8("GET / "));
    const reading = watch(exit.read());
    exit.close(reason);
    await pass();
    expect([!!reading.error, exit.tunnel.far.sent(END).length]).toEqual([true, 1]);
    await pass(5 * MINUTE);
    expect(asked()).toHaveLength(1);
  });

  test("closing the client ends them, and leaves no timer", async () => {
    const { outcome } = await open();
    for (const { circuit } of world.built) circuit.close(new TorError("client-closed", ""));
    await pass();
    expect([outcome.error.code, world.requests.length, vi.getTimerCount()]).toEqual(["client-closed", 3, 0]);
  });
});

describe("a retired circuit", () => {
  async function upload(isHttp) {
    const { exit, answer } = await open(world.pool, isHttp);
    await answer(CONNECTED);
    exit.tunnel.retire();
    await exit.write(utf8("tail"));
    await answer(DATA, [0]);
    return { exit, answer, circuit: exit.tunnel.circuit };
  }

  test("stays open for a minute after our close, so that relays pass on the tail of an upload", async () => {
    const { exit, circuit } = await upload();
    exit.close();
    await pass(MINUTE - 1);
    expect([dataOn(exit.tunnel), circuit.isOpen]).toEqual(["tail", true]);
    await pass(1);
    expect(circuit.isOpen).toBe(false);
  });

  test.each([
    ["an abort", false, ({ exit }) => exit.close(new Error("Stop."))],
    ["the exit's END", false, ({ answer }) => answer(END, [6])],
    ["the end of an HTTP connection", true, ({ exit }) => exit.close()],
  ])("closes at once after %s", async (_, isHttp, end) => {
    const opened = await upload(isHttp);
    await end(opened);
    await pass();
    expect(opened.circuit.isOpen).toBe(false);
  });
});

describe("optimistic data", () => {
  test.each(["GET", "HEAD", "OPTIONS"])("%s follows BEGIN at once, and goes again to the next exit", async (method) => {
    const { exit, outcome, answer } = await open();
    await exit.write(utf8(`${method} / `));
    await pass();
    expect(exit.tunnel.far.messages.map(({ command }) => command)).toEqual([BEGIN, DATA]);
    await answer(END, [REASONS.EXITPOLICY]);
    await exit.write(utf8("HTTP/1.1"));
    await answer(CONNECTED);
    await answer(DATA, utf8("200"));
    expect(asked().map(dataOn)).toEqual([`${method} / `, `${method} / HTTP/1.1`]);
    expect([outcome.value, toByteString(await exit.read())]).toEqual(["connected", "200"]);
  });

  test.each(["POST", "PUT", "PATCH", "GETAWAY"])("%s is held back, and reaches one exit only", async (method) => {
    const { exit, answer } = await open();
    watch(exit.write(utf8(`${method} / `)));
    watch(exit.write(utf8("GET in the body")));
    await pass(10 * SECOND);
    await answer(END, [REASONS.EXITPOLICY]);
    expect(asked().map(dataOn)).toEqual(["", "", ""]);
    exit.close();
    await answer(CONNECTED);
    expect(asked().map(dataOn).filter(Boolean)).toEqual([`${method} / GET in the body`]);
  });

  test("is 16 KiB at most, and the rest follows in order", async () => {
    const { exit, answer } = await open();
    const parts = [`GET ${"a".repeat(20_000)}`, "b".repeat(100)];
    for (const part of parts) watch(exit.write(utf8(part)));
    await pass();
    expect(dataOn(exit.tunnel)).toHaveLength(16_384);
    await answer(CONNECTED);
    expect(dataOn(exit.tunnel)).toBe(parts.join(""));
  });

  test("includes a TLS ClientHello", async () => {
    const closing = new AbortController();
    const options = { circuits: { sourceFor: () => ({ source: world.pool }) }, testing: false };
    watch(openConnection(options, { host: "a.example", port: 443, tls: true }, closing.signal));
    await vi.waitUntil(() => asked().some(dataOn), { timeout: 5000, interval: 5 });
    const [first] = asked();
    first.far.send(END, first.far.sent(BEGIN)[0].streamId, [REASONS.EXITPOLICY]);
    await pass();
    expect(dataOn(first).slice(0, 2)).toBe("\x16\x03");
    expect(asked().map(dataOn)).toEqual([dataOn(first), dataOn(first)]);
    closing.abort();
  });
});

describe("resolve", () => {
  const record = (type, value) => [type, value.length, ...value, 0, 0, 0, 60];
  const IPV6 = [0x20, 1, 0xd, 0xb8, ...Array(11).fill(0), 1];
  const PRIVATE = [record(4, [10, 0, 0, 1]), record(4, [127, 0, 0, 1]), record(6, [0xfe, 0x80, ...IPV6.slice(2)])];
  const MAPPED = record(6, [...Array(10).fill(0), 255, 255, 192, 168, 0, 1]);

  async function resolve(host, records, { testing = false, silence = 0 } = {}) {
    const outcome = watch(resolveAtExit(world.pool, { host, port: 443, ipv6: false }, testing, never));
    await pass();
    await pass(silence);
    const { far } = asked().find(({ circuit }) => circuit.isOpen);
    const [{ streamId, data }] = far.sent(RESOLVE);
    far.send(RESOLVED, streamId, records.flat());
    await pass();
    const found = outcome.value?.map(({ type, value }) => `${type} ${value}`);
    return { question: toByteString(data), found, error: outcome.error?.message };
  }

  test("drops what is private, malformed or was not asked for", async () => {
    const odd = [record(4, [1, 2, 3]), record(4, IPV6), record(0, utf8("b.example")), record(9, [1, 2, 3, 4])];
    const { found } = await resolve("a.example", [
      ...PRIVATE,
      MAPPED,
      ...odd,
      record(4, [192, 0, 2, 1]),
      record(6, IPV6),
    ]);
    expect(found).toEqual(["A 192.0.2.1", "AAAA 2001:db8::1"]);
  });

  test("keeps private addresses on a test network", async () => {
    expect((await resolve("a.example", PRIVATE, { testing: true })).found).toHaveLength(3);
  });

  test.each([
    ["192.0.2.1", "1.2.0.192.in-addr.arpa"],
    ["2001:db8::1", `1.${"0.".repeat(23)}8.b.d.0.1.0.0.2.ip6.arpa`],
  ])("takes only well-formed names for %s", async (address, question) => {
    const records = [record(4, [192, 0, 2, 2]), record(0, utf8("<b>\n")), record(0, utf8("b.example"))];
    expect(await resolve(address, records)).toEqual({ question: `${question}\0`, found: ["PTR b.example"] });
  });

  test.each([
    [PRIVATE, "it found no record"],
    [[record(0xf1, [])], "it found no record"],
    [[record(0xf0, [])], "its name server failed"],
  ])("fails with no usable record (%#)", async (records, problem) => {
    expect((await resolve("a.example", records)).error).toContain(problem);
  });

  test("asks another exit if one is silent", async () => {
    const { found } = await resolve("a.example", [record(6, IPV6)], { silence: 10 * SECOND });
    expect([found.length, asked().length]).toEqual([1, 2]);
  });
});
