import { deferred } from "@tearless/base";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { STALL_TIMEOUT_MS } from "../exchange.ts";
import { memorySite, ok } from "../testing/memory-site.ts";
import { CHUNKED, connected, OK, settle, sourceOf, textOf } from "../testing/scripted.ts";
import {
  BUSY_LIMIT,
  FRESH_TIME,
  IDLE_LIMIT,
  IDLE_TIME,
  MAX_PARALLEL_REQUESTS,
  PERMIT_TIME,
  READ_AHEAD,
} from "./pool.ts";

beforeEach(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] }));
afterEach(() => void vi.useRealTimers());

const many = (count, start) => Promise.all(Array.from({ length: count }, (_, index) => start(index)));

describe("a connection", () => {
  test("serves only its own scheme, host, port and isolation key", async () => {
    const { fetch, connections } = memorySite();
    const changes = [
      {},
      ...["https://site.test:80", "http://site.test:81", "https://[::1]"].map((url) => ({ url })),
      ...["", "a"].map((isolation) => ({ isolation })),
    ];
    const routes = [];
    for (const change of [...changes, ...changes]) routes.push((await fetch(change)).route);
    expect(routes.join("")).toBe("012345012345");
    expect(connections[3].target).toEqual({ host: "[::1]", port: 443, secure: true, isolation: undefined });
  });

  test.each([
    ["has been idle too long", () => vi.advanceTimersByTime(IDLE_TIME)],
    ["is retired", ({ connections }) => Object.assign(connections[0], { retired: true })],
    ["was cleared", ({ fetcher }) => fetcher.clear()],
    ["was closed by the server", ({ connections }) => connections[0].server.close()],
    ["carried bytes that nobody asked for", ({ connections }) => connections[0].server.write(Uint8Array.of(1))],
  ])("is closed and replaced when it %s", async (_, spoil) => {
    const site = memorySite();
    await site.fetch();
    await settle();
    spoil(site);
    await settle();
    expect((await site.fetch({ method: "POST" })).route).toBe(1);
    expect([site.connections[0].closed, site.connections[0].requests.length]).toEqual([true, 1]);
  });

  test("that was being made during clear() finishes its request and is not kept", async () => {
    const site = memorySite(() => ok("a"));
    const connect = site.connect.getMockImplementation();
    site.connect.mockImplementation((target) => site.fetcher.clear() ?? connect(target));
    expect(await textOf((await site.fetch()).body)).toBe("a");
    await settle();
    expect([site.open(), vi.getTimerCount()]).toEqual([0, 0]);
  });

  test("is not disturbed by the abort of a request that is over", async () => {
    const [{ fetch }, controller] = [memorySite(() => ok("a")), new AbortController()];
    const { body } = await fetch({ signal: controller.signal });
    await settle();
    controller.abort("Enough.");
    await expect(body.read()).rejects.toBe("Enough.");
    expect((await fetch()).route).toBe(0);
  });

  test("that comes after an abort is closed", async () => {
    const [site, controller, connecting, { stream }] = [memorySite(), new AbortController(), deferred(), connected()];
    site.connect.mockReturnValue(connecting.promise);
    const response = site.fetch({ signal: controller.signal });
    await settle();
    controller.abort("Enough.");
    await expect(response).rejects.toBe("Enough.");
    connecting.resolve({ stream });
    await settle();
    expect(stream.close).toHaveBeenCalledWith("Enough.");
  });

  test("is one of a bounded number of idle ones", async () => {
    const { fetch, open } = memorySite();
    await many(IDLE_LIMIT + 9, (index) => fetch({ isolation: String(index) }));
    await settle();
    expect(open()).toBe(IDLE_LIMIT);
  });
});

describe("when a kept connection dies", () => {
  async function dying(lastWords = "") {
    const site = memorySite((_, { requests, server }) => {
      if (requests.length === 1) return ok();
      server.write(new TextEncoder().encode(lastWords));
      server.close();
    });
    await site.fetch();
    return site;
  }

  test("a PUT is sent again with its whole body", async () => {
    const { fetch, connections } = await dying();
    expect((await fetch({ method: "PUT", body: new Blob(["abc"]) })).route).toBe(1);
    expect(connections[1].requests).toEqual([expect.stringMatching(/^PUT .*\r\n\r\nabc$/s)]);
  });

  test.each([
    ["a POST", { method: "POST" }, ""],
    ["a stream", { method: "PUT", body: sourceOf("a") }, ""],
    ["a request that got part of an answer", {}, OK],
  ])("%s is not", async (_, change, lastWords) => {
    const { fetch, connections } = await dying(lastWords);
    await expect(fetch(change)).rejects.toMatchObject({ name: "TorError" });
    expect(connections).toHaveLength(1);
  });

  test("a POST does not risk one that has been idle for long", async () => {
    const { fetch } = await dying();
    await vi.advanceTimersByTimeAsync(FRESH_TIME + 1);
    expect((await fetch({ method: "POST" })).route).toBe(1);
  });

  test("a failure on a new connection is final, and so is a timeout", async () => {
    const closing = memorySite((_, { server }) => server.close());
    await expect(closing.fetch()).rejects.toMatchObject({ code: "connection-closed" });
    const silent = memorySite((_, { requests }) => requests.length === 1 && ok());
    await silent.fetch();
    const failure = expect(silent.fetch()).rejects.toMatchObject({ code: "timeout" });
    await vi.advanceTimersByTimeAsync(STALL_TIMEOUT_MS);
    await failure;
    expect([closing.connections.length, silent.connections.length]).toEqual([1, 1]);
  });
});

describe("the queue", () => {
  test("passes 200 small unread bodies over a few connections", async () => {
    const { fetch, connections } = memorySite((request) => ok(request.split(" ")[1]));
    const responses = await many(200, (index) => fetch({ url: `http://site.test/${index}` }));
    expect(await many(200, (index) => textOf(responses[index].body))).toEqual(await many(200, (index) => `/${index}`));
    expect(connections).toHaveLength(MAX_PARALLEL_REQUESTS);
  });

  test("passes 200 large unread bodies without waiting, and keeps few of their connections", async () => {
    const large = "a".repeat(6 * READ_AHEAD);
    const { fetch, open } = memorySite(() => ok(large));
    const responses = await many(200, () => fetch());
    await settle();
    expect(open()).toBe(200);
    for (const { body } of responses) expect((await textOf(body)) === large).toBe(true);
    await settle();
    expect(open()).toBe(MAX_PARALLEL_REQUESTS);
  });

  test.each([
    ["heads that never come", ""],
    ["bodies that never end", CHUNKED],
  ])("moves on past %s", async (_, reply) => {
    const { fetch, connections } = memorySite(() => reply);
    many(3 * MAX_PARALLEL_REQUESTS, () => fetch()).catch(() => {});
    await vi.advanceTimersByTimeAsync(PERMIT_TIME - 1);
    expect(connections).toHaveLength(MAX_PARALLEL_REQUESTS);
    await vi.advanceTimersByTimeAsync(1);
    expect(connections).toHaveLength(2 * MAX_PARALLEL_REQUESTS);
  });

  test("lets an aborted request leave without giving away a place", async () => {
    const [{ fetch, connections }, controller, body] = [memorySite(() => ""), new AbortController(), sourceOf()];
    many(MAX_PARALLEL_REQUESTS, () => fetch()).catch(() => {});
    const waiting = fetch({ method: "POST", body, signal: controller.signal });
    fetch().catch(() => {});
    controller.abort("Enough.");
    await expect(waiting).rejects.toBe("Enough.");
    await settle();
    expect(body.close).toHaveBeenCalledWith("Enough.");
    expect(connections).toHaveLength(MAX_PARALLEL_REQUESTS);
  });

  test("gives back the places of requests that fail", async () => {
    const { fetch, connect } = memorySite();
    connect.mockRejectedValue("No route.");
    expect(new Set(await many(BUSY_LIMIT + 9, () => fetch().catch((error) => error)))).toEqual(new Set(["No route."]));
  });

  test("refuses a request while too many are under way", async () => {
    const { fetch } = memorySite(() => CHUNKED);
    const responses = await many(BUSY_LIMIT, (index) => fetch({ isolation: String(index) }));
    await expect(fetch()).rejects.toMatchObject({ code: "too-large" });
    responses[0].body.close();
    await settle();
    expect((await fetch()).status).toBe(200);
  });
});
