import { deferred, memoryPipe, sleep } from "@tearless/base";
import { fromByteString, toByteString } from "@tearless/crypto";
import { expect, test, vi } from "vitest";
import { listen, serve } from "./hosting.ts";

const hello = () => new Response("hello");

/** A backend whose service is up once `up` resolves. */
function backendOf(up = Promise.resolve()) {
  const close = vi.fn(async () => {});
  const host = vi.fn(async (_request, _events) => {
    await up;
    return { address: "service.onion", key: Uint8Array.of(1), close };
  });
  const events = () => host.mock.calls[0][1];
  const visit = (port) => {
    const [near, far] = memoryPipe();
    events().onStream(far, port);
    return near;
  };
  return { host, close, events, visit };
}

test.each([
  [null, /plain object/],
  [{ client: [] }, /"client" is not among/],
  [{ name: 1 }, /name must be a string/],
  [{ key: "text" }, /hs_ed25519_secret_key/],
  [{ ports: 80 }, /ports/],
  [{ ports: [0] }, /ports/],
  [{ ports: new Array(1) }, /ports/],
  [{ clients: null }, /list of public keys/],
  [{ clients: [undefined] }, /X25519/],
  [{ limits: { stream: 1 } }, /"stream" is not among/],
  [{ limits: { requestBytes: Number.NaN } }, /requestBytes/],
  [{ signal: {} }, /AbortSignal/],
  [{ onError: true }, /functions/],
])("serve refuses the options %j before anything is hosted", async (options, message) => {
  const backend = backendOf();
  const failure = { code: "bad-argument", message: expect.stringMatching(message) };
  await expect(serve(backend, hello, options)).rejects.toMatchObject(failure);
  expect(backend.host).not.toHaveBeenCalled();
});

test("a handler must be a function, and listen has no default port", async () => {
  await expect(serve(backendOf(), { name: "a" })).rejects.toThrow(/first argument of serve/);
  await expect(listen(backendOf(), hello, {})).rejects.toThrow(/ports/);
});

test("a visitor who comes before the call resolves is answered, at the service's address and port", async () => {
  const up = deferred();
  const backend = backendOf(up.promise);
  const serving = serve(backend, ({ url }) => Response.redirect(url), { ports: [8080] });
  const visitor = backend.visit(8080);
  await visitor.write(fromByteString("GET /a HTTP/1.0\r\nHost: other.test\r\n\r\n"));
  up.resolve();
  await serving;
  expect(toByteString(await visitor.read())).toContain("location: http://service.onion:8080/a\r\n");
});

test("visitors who leave unnoticed, behind unread data, cannot pile up connections", async () => {
  const backend = backendOf();
  const answer = deferred();
  const handler = vi.fn(() => answer.promise.then(hello));
  await serve(backend, handler, { limits: { streams: 1 } });
  const request = fromByteString("GET / HTTP/1.0\r\n\r\n");
  for (const count of [1, 2]) {
    const visitor = backend.visit(80);
    await visitor.write(request);
    void visitor.write(new Uint8Array(100_000)).catch(() => {});
    visitor.close();
    await vi.waitFor(() => expect(handler).toHaveBeenCalledTimes(count), { timeout: 20_000 });
  }
  const isServed = async () => {
    const visitor = backend.visit(80);
    await visitor.write(request).catch(() => {});
    return !!(await visitor.read().catch(() => undefined));
  };
  const third = isServed();
  await sleep(0);
  answer.resolve();
  expect(await third).toBe(false);
  await vi.waitFor(async () => expect(await isServed()).toBe(true), { timeout: 20_000 });
});

test("the signal ends the service, once, and later visitors are turned away", async () => {
  const backend = backendOf();
  const ending = new AbortController();
  const service = await serve(backend, hello, { signal: ending.signal });
  ending.abort();
  expect(backend.close).toHaveBeenCalledOnce();
  await service.close();
  expect(backend.close).toHaveBeenCalledOnce();
  await expect(backend.visit(80).read()).rejects.toMatchObject({ code: "connection-closed" });
});

test("only changes of reachability are told", async () => {
  const backend = backendOf();
  const onReachable = vi.fn();
  await serve(backend, hello, { onReachable });
  for (const reachable of [true, false, false, true]) backend.events().onReachable(reachable);
  expect(onReachable.mock.calls).toEqual([[false], [true]]);
});

test("a raw handler that fails loses its connection, and is reported", async () => {
  const backend = backendOf();
  const onError = vi.fn();
  await listen(backend, ({ port }) => Promise.reject(port), { ports: [7], onError });
  await expect(backend.visit(7).read()).rejects.toMatchObject({ code: "connection-closed" });
  expect(onError.mock.calls).toEqual([[7]]);
});
