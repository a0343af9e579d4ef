import { getEventListeners } from "node:events";
import { Inbox } from "@tearless/base";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { STALL_TIMEOUT_MS } from "./exchange.ts";
import { CHUNKED, connected, endlessSource, GET, OK, settle, sourceOf, textOf } from "./testing/scripted.ts";

const HI = "Content-Length: 2\r\n\r\nhi";
const POST_HEAD = "POST / HTTP/1.1\r\nHost: site.test\r\n";
const post = (source, length) => ({ ...GET, method: "POST", body: { source, length } });

function manualSource() {
  const inbox = new Inbox();
  return {
    push: () => inbox.push(Uint8Array.of(120)),
    read: () => inbox.read(),
    close: vi.fn((reason) => inbox.discard(reason)),
  };
}

beforeEach(() => vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] }));
afterEach(() => {
  const timers = vi.getTimerCount();
  vi.useRealTimers();
  expect(timers).toBe(0);
});

describe("requests", () => {
  test.each([
    [
      "headers as given",
      { ...GET, version: "1.0", headers: [["x-A", "\xe9"]] },
      ["GET / HTTP/1.0\r\nx-A: \xe9\r\n\r\n"],
    ],
    ["a length for an empty POST", { ...GET, method: "POST" }, [`${POST_HEAD}Content-Length: 0\r\n\r\n`]],
    ["a small body with its head", post(sourceOf("h", "i"), 2), [POST_HEAD + HI]],
    [
      "chunks, skipping empty ones",
      post(sourceOf("", "0123456789")),
      [`${POST_HEAD}Transfer-Encoding: chunked\r\n\r\n`, "a\r\n0123456789\r\n", "0\r\n\r\n"],
    ],
  ])("writes %s", async (_, request, expected) => {
    const { connection, say, writes } = connected();
    const response = connection.send(request);
    await settle();
    expect(writes()).toEqual(expected);
    await say(OK + HI);
    expect(await textOf((await response).body)).toBe("hi");
  });

  test.each([
    ...["\r", "\n", "\0", "\u010a"].flatMap((bad) => [
      { method: `GET${bad}` },
      { target: `/${bad}` },
      { headers: [[`A${bad}`, "b"]] },
      { headers: [["A", `b${bad}`]] },
    ]),
    { target: "/ x" },
    { target: "" },
    { headers: [["content-length", "1"]] },
    { headers: [["Transfer-Encoding", "chunked"]] },
    { version: "1.0" },
  ])("writes nothing for %j", async (change) => {
    const { connection, writes } = connected();
    const source = sourceOf("x");
    await expect(connection.send({ ...post(source), ...change })).rejects.toMatchObject({ code: "bad-argument" });
    expect(writes()).toEqual([]);
    expect(source.close).toHaveBeenCalledOnce();
  });

  test.each([
    [2, [1]],
    [2, [2, 1]],
    [0, [1]],
    [-1, []],
    [1.5, []],
    [20000, [19999]],
    [20000, [10000, 10000, 1]],
  ])("never completes a body stated as %d bytes that comes as %j", async (length, sizes) => {
    const { connection, writes } = connected();
    const source = sourceOf(...sizes.map((size) => "x".repeat(size)));
    await expect(connection.send(post(source, length))).rejects.toMatchObject({ code: "bad-argument" });
    expect(
      writes()
        .slice(length > 2 ? 1 : 0)
        .join("").length,
    ).toBeLessThan(Math.max(length, 1));
  });

  test("fails with the error of the body's source, and sends no last chunk", async () => {
    const { connection, stream, writes } = connected();
    const error = new Error("The file is gone.");
    await expect(connection.send(post(sourceOf("x", error)))).rejects.toBe(error);
    expect(writes().at(-1)).toBe("1\r\nx\r\n");
    expect(stream.close).toHaveBeenCalledWith(error);
  });

  test("pulls the body only as the server reads, and no more after a 413", async () => {
    const { connection, server, say } = connected();
    const source = endlessSource();
    const response = connection.send(post(source));
    await settle();
    expect(source.read).toHaveBeenCalledTimes(4);
    await say(`HTTP/1.1 413 Too Large\r\n${HI}`);
    const { body } = await response;
    expect(source.close).toHaveBeenCalledOnce();
    await server.read();
    await settle();
    expect(source.read).toHaveBeenCalledTimes(4);
    expect(await textOf(body)).toBe("hi");
    expect(await connection.finished).toBe(false);
  });

  test("reads the answer of a server that hung up on the upload", async () => {
    const { connection, server, say } = connected();
    await say(`HTTP/1.1 413 Too Large\r\n${HI}`);
    server.close();
    expect(await textOf((await connection.send(post(endlessSource()))).body)).toBe("hi");
  });
});

test("holds the server back while the body is not read", async () => {
  const { connection, say } = connected();
  await say(`${OK}\r\n`);
  const { body } = await connection.send(GET);
  const written = vi.fn();
  say("x".repeat(100_000)).then(written);
  await settle();
  expect(written).not.toHaveBeenCalled();
  expect(await body.read()).toHaveLength(100_000);
  await settle();
  expect(written).toHaveBeenCalled();
  body.close();
});

describe("reuse", () => {
  async function exchange({ connection, say }, wire, request = GET, signal = undefined) {
    const response = connection.send(request, signal);
    await settle();
    await say(wire);
    const { body } = await response;
    expect(await textOf(body)).toBe("hi");
    return body;
  }

  test.each([
    [true, OK + HI],
    [true, `${CHUNKED}2\r\nhi\r\n0\r\n\r\n`],
    [true, `HTTP/1.0 200 OK\r\nConnection: Keep-Alive\r\n${HI}`],
    [false, `HTTP/1.0 200 OK\r\n${HI}`],
    [false, `${OK}Connection: x, Close\r\n${HI}`],
    [false, OK + HI + OK],
    [false, `${OK}Content-Length: 2\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n`],
  ])("is %s after %j", async (reusable, wire) => {
    const peer = connected();
    await exchange(peer, wire);
    expect([await peer.connection.finished, peer.connection.reusable]).toEqual([reusable, reusable]);
    expect(peer.stream.close).toHaveBeenCalledTimes(reusable ? 0 : 1);
  });

  test("is out of reach of the last exchange's body and signal", async () => {
    const peer = connected();
    const controller = new AbortController();
    const body = await exchange(peer, OK + HI, GET, controller.signal);
    expect(getEventListeners(controller.signal, "abort")).toEqual([]);
    const second = exchange(peer, OK + HI);
    body.close();
    controller.abort();
    await expect(peer.connection.send(GET)).rejects.toMatchObject({ code: "bad-argument" });
    await second;
    expect(peer.connection.reusable).toBe(true);
  });

  test.each([
    ["closes", ({ server }) => server.close()],
    ["speaks unasked", ({ say }) => say(OK + HI)],
  ])("ends when an idle server %s", async (_, act) => {
    const peer = connected();
    await exchange(peer, OK + HI);
    await act(peer);
    await settle();
    expect(peer.connection.reusable).toBe(false);
    await expect(peer.connection.send(GET)).rejects.toMatchObject({ code: "connection-closed" });
    expect(peer.connection.answered).toBe(false);
  });

  test.each([
    [false, ""],
    [true, "H"],
  ])("says answered is %s when the server dies after %j", async (answered, wire) => {
    const peer = connected();
    await exchange(peer, OK + HI);
    const response = peer.connection.send(GET);
    await peer.say(wire);
    peer.server.close();
    await expect(response).rejects.toThrow();
    expect(peer.connection.answered).toBe(answered);
  });
});

describe.each(["abort", "close"])("%s", (way) => {
  test.each(["", "HTTP/1.1 2", CHUNKED, `${OK}\r\nhi`])("stops both directions after %j", async (wire) => {
    const { connection, stream, say } = connected();
    const [controller, reason, source] = [new AbortController(), new Error("Enough."), manualSource()];
    await say(wire);
    const text = connection.send(post(source), controller.signal).then(({ body }) => textOf(body));
    await settle();
    if (way === "abort") controller.abort(reason);
    else connection.close(reason);
    await expect(text).rejects.toBe(reason);
    expect([stream.close.mock.calls, source.close.mock.calls]).toEqual([[[reason]], [[reason]]]);
    expect(await connection.finished).toBe(false);
  });
});

test("writes nothing once aborted", async () => {
  const { connection, stream, writes } = connected();
  await expect(connection.send(GET, AbortSignal.abort("No."))).rejects.toBe("No.");
  expect(writes()).toEqual([]);
  expect(stream.close).toHaveBeenCalledWith("No.");
});

describe("waits", () => {
  const pass = (share) => vi.advanceTimersByTimeAsync(share * STALL_TIMEOUT_MS);

  test("gives up on a head that drips", async () => {
    const { connection, say } = connected();
    const failure = connection.send(GET).catch((error) => error);
    await pass(0.75);
    await say(OK);
    await pass(0.25);
    expect((await failure).code).toBe("timeout");
  });

  test("waits for the head as long as the upload moves", async () => {
    const { connection, stream } = connected();
    const source = manualSource();
    const failure = connection.send(post(source)).catch((error) => error);
    for (let round = 0; round < 3; round++) {
      await pass(0.75);
      source.push();
    }
    expect(stream.close).not.toHaveBeenCalled();
    await settle();
    await pass(1);
    expect((await failure).code).toBe("timeout");
  });

  test("counts silence in a body only while a read waits", async () => {
    const { connection, stream, say } = connected();
    await say(`${OK}\r\n`);
    const { body } = await connection.send(GET);
    await pass(3);
    const failure = textOf(body).catch((error) => error);
    for (let round = 0; round < 3; round++) {
      await pass(0.75);
      await say("x");
    }
    expect(stream.close).not.toHaveBeenCalled();
    await settle();
    await pass(1);
    expect((await failure).code).toBe("timeout");
  });
});
