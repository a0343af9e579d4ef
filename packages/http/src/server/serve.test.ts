import { deferred, memoryPipe, sleep } from "@tearless/base";
import { fromByteString, toByteString } from "@tearless/crypto";
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { LINGER, WRITE_TIME } from "./client-connection.ts";
import { UPLOAD_TIMEOUT_MS } from "./incoming-body.ts";
import { GATHER_LIMIT } from "./reply.ts";
import { HANDLER_TIME, HEAD_TIME, IDLE_TIME, serveHttp } from "./serve.ts";

const GET = "GET / HTTP/1.1\r\nHost: a\r\n";
const POST = "POST / HTTP/1.1\r\nHost: a\r\n";
const CHUNKED = `${POST}Transfer-Encoding: chunked\r\n\r\n`;
const bare = (status) => `HTTP/1.1 ${status} \r\nConnection: close\r\nContent-Length: 0\r\n\r\n`;
const empty = () => new Response(null);
const OK = "HTTP/1.1 200 \r\nContent-Length: 0\r\n\r\n";
const never = () => new Promise(() => {});
const readAll = async (request) => new Response(await request.text());

function connect(answer, { reads = true } = {}) {
  const [stream, server] = memoryPipe();
  const handler = vi.fn(answer);
  const client = { stream, handler, errors: [], text: "", closed: false };
  const onError = (error) => client.errors.push(error);
  client.served = serveHttp(server, { origin: "http://service.onion:80", handler, onError }).then(() => {
    client.closed = true;
  });
  void (async () => {
    for (let chunk = reads && (await stream.read()); chunk; chunk = await stream.read())
      client.text += toByteString(chunk);
  })().catch(() => {});
  onTestFinished(() => stream.close());
  return Object.assign(client, {
    send: (text) => void stream.write(fromByteString(text)).catch(() => {}),
    gets: (text) => vi.waitFor(() => expect(client.text).toContain(text), { timeout: 20_000, interval: 1 }),
  });
}

async function requestFor(text) {
  const seen = deferred();
  connect((request) => {
    seen.resolve(request);
    return never();
  }).send(text);
  return seen.promise;
}

test.each([
  ["both a length and chunks", `${POST}Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n`, 400],
  ["two lengths", `${POST}Content-Length: 5\r\nContent-Length: 5\r\n\r\n`, 400],
  ...["5, 5", "+5", "-1", "0x5", "5 5", ""].map((n) => [
    `the length "${n}"`,
    `${POST}Content-Length: ${n}\r\n\r\n`,
    400,
  ]),
  ...["identity", "chunked, gzip", "chunked, chunked", "chunked,", "", "\xa0chunked"].map((coding) => [
    `the coding "${coding}"`,
    `${POST}Transfer-Encoding: ${coding}\r\n\r\n`,
    400,
  ]),
  ["an unknown coding", `${POST}Transfer-Encoding: gzip, chunked\r\n\r\n`, 501],
  ["chunks in HTTP/1.0", "POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n", 400],
  ["a blank before a colon", `${POST}Content-Length : 5\r\n\r\n`, 400],
  ["a folded line", `${GET}A: b\r\n c: d\r\n\r\n`, 400],
  ["a bare LF", `${GET}A: b\nC: d\r\n\r\n`, 400],
  ["a bare CR", `${GET}A: b\rC: d\r\n\r\n`, 400],
  ["a NUL", `${GET}A: b\0\r\n\r\n`, 400],
  ["no Host", "GET / HTTP/1.1\r\n\r\n", 400],
  ["two Hosts", `${GET}Host: b\r\n\r\n`, 400],
  ...["a/b", "a:b", "a:1:2", "[::1", "a%g"].map((host) => [
    `the Host ${host}`,
    `GET / HTTP/1.1\r\nHost: ${host}\r\n\r\n`,
    400,
  ]),
  ...["@evil.test/", ".evil.test/", "*", "/a b", "/#a", "ftp://a/"].map((target) => [
    `the target ${target}`,
    `GET ${target} HTTP/1.1\r\nHost: a\r\n\r\n`,
    400,
  ]),
  ["HTTP/2", "PRI * HTTP/2.0\r\n\r\n", 505],
  ...["CONNECT", "TRACE", "head"].map((method) => [method, `${method} / HTTP/1.1\r\nHost: a\r\n\r\n`, 501]),
  ["an unknown expectation", `${GET}Expect: more\r\n\r\n`, 417],
  ["a long target", `GET /${"a".repeat(40_000)}`, 414],
  ["a long header", `${GET}A: ${"a".repeat(40_000)}`, 431],
  ["many headers", GET + "A: b\r\n".repeat(200), 431],
  ["a huge length", `${POST}Content-Length: ${"9".repeat(400)}\r\n\r\n`, 413],
])("a request with %s never reaches the handler", async (_, text, status) => {
  const client = connect(empty);
  client.send(`${text}${GET}\r\n`);
  await client.gets(bare(status));
  client.stream.close();
  await client.served;
  expect([client.text, client.handler.mock.calls]).toEqual([bare(status), []]);
});

test.each(["1\nx\r\n0\r\n\r\n", "1\r\nx\n0\r\n\r\n", "1\r\nxy\r\n", "g\r\n", "1;a\nb\r\nx\r\n", "0\r\nA: b\n\r\n"])(
  "the chunks %j get 400, and are not the handler's fault",
  async (chunks) => {
    const client = connect(readAll);
    client.send(CHUNKED + chunks);
    await client.gets(bare(400));
    expect([client.errors, client.handler.mock.calls[0][0].signal.aborted]).toEqual([[], true]);
  },
);

test.each([
  ["a quoted value that is left open", '1;a="b\r\nx\r\n0\r\n\r\n', 400],
  ["an extension with no name", "1;\r\nx\r\n0\r\n\r\n", 400],
  ["a request line as a trailer", "0\r\nGET /hidden HTTP/1.1\r\n\r\n", 400],
  ["extensions far longer than the data", `1;${"a".repeat(1000)}\r\nx\r\n`.repeat(40), 413],
  ["sizes padded far beyond the data", `${"0".repeat(1000)}1\r\nx\r\n`.repeat(40), 413],
  ["trailers longer than a head", `0\r\n${"A: b\r\n".repeat(6000)}\r\n`, 431],
])("chunks with %s are refused", async (_, chunks, status) => {
  const client = connect(readAll);
  client.send(CHUNKED + chunks);
  await client.gets(bare(status));
});

test("any number of chunks may have an extension that is no longer than their data", async () => {
  const chunk = `40 ; a = "\\";${"b".repeat(50)}";c\r\n${"x".repeat(64)}\r\n`;
  const request = await requestFor(`${CHUNKED}${chunk.repeat(900)}0\r\n\r\n`);
  expect(await request.text()).toBe("x".repeat(64 * 900));
});

test.each(["", "a.onion:80", "[2001:db8::1]:80", "192.0.2.1"])("the Host %j is taken", async (host) => {
  expect((await requestFor(`GET / HTTP/1.1\r\nHost: ${host}\r\n\r\n`)).headers.get("host")).toBe(host);
});

test.each([
  ["/a?b", "/a?b"],
  ["//evil.test/", "//evil.test/"],
  ["/\\evil.test", "//evil.test"],
  ["http://evil.test", "/"],
  ["HTTPS://evil.test:8/a?b", "/a?b"],
  ["http://evil.test?b", "/?b"],
])("the target %s is of the service's own address", async (target, path) => {
  const request = await requestFor(`GET ${target} HTTP/1.1\r\nHost: evil.test\r\nCookie: a=1\r\nCookie: b=2\r\n\r\n`);
  expect(request.url).toBe(`http://service.onion${path}`);
  expect(Object.fromEntries(request.clone().headers)).toEqual({ host: "evil.test", cookie: "a=1; b=2" });
});

test("a body arrives where a Request takes no stream", async () => {
  class TextOnly extends Request {
    constructor(url, init) {
      super(url, { ...init, body: init.body && String(init.body) });
    }
  }
  vi.stubGlobal("Request", TextOnly);
  onTestFinished(() => vi.unstubAllGlobals());
  const request = await requestFor(
    `${POST}Content-Type: application/x-www-form-urlencoded\r\nContent-Length: 3\r\n\r\na=b`,
  );
  expect([await request.clone().text(), request.bodyUsed]).toEqual(["a=b", false]);
  expect([(await request.formData()).get("a"), request.bodyUsed]).toEqual(["b", true]);
});

test("pipelined requests are answered in order, however they are cut, and a body is never taken for one", async () => {
  const client = connect((request) => new Response(null, { headers: { path: new URL(request.url).pathname } }));
  const hidden = "GET /hidden HTTP/1.1\r\nHost: a\r\n\r\n";
  const text = `${GET}Content-Length: ${hidden.length}\r\n\r\n${hidden}\r\n${CHUNKED}1;x=y\r\na\r\n0\r\nT: v\r\n\r\nGET /last HTTP/1.0\r\n\r\n`;
  for (const character of text) await client.stream.write(fromByteString(character));
  await client.served;
  await client.gets("/last");
  expect(client.text.match(/path: \S+/g)).toEqual(["path: /", "path: /", "path: /last"]);
});

test("a long pipeline of requests lets the page's other tasks run", async () => {
  const seen = deferred();
  const client = connect(() => {
    if (client.handler.mock.calls.length === 1) setTimeout(() => seen.resolve(client.handler.mock.calls.length));
    return empty();
  });
  client.send(`${GET}\r\n`.repeat(100));
  expect(await seen.promise).toBeLessThanOrEqual(16);
  await client.gets(OK.repeat(100));
});

const withHeaders = (headers) => Object.defineProperty(empty(), "headers", { value: headers });
test.each([
  ["throws", () => JSON.parse("secret")],
  ["rejects", () => Promise.reject(new Error("secret"))],
  ["returns nothing", () => undefined],
  ["returns a look-alike", () => ({ status: 200, headers: [], body: null })],
  ["returns a network error", () => Response.error()],
  ["states a bad length", () => new Response("a", { headers: { "Content-Length": "1, 1" } })],
  ["states a wrong length", () => new Response("abc", { headers: { "Content-Length": "2" } })],
  ["splits a header", () => withHeaders([["a", "b\r\nc: d"]])],
  ["splits the status line", () => Object.defineProperty(empty(), "statusText", { value: "OK\r\nc: d" })],
  ["splits a cookie", (_, { setCookie }) => setCookie("a=b\r\nc: d") ?? empty()],
  ["sets a cookie and throws", (_, { setCookie }) => setCookie("a=b") ?? JSON.parse("")],
])("a handler that %s gives a bare 500, and is reported", async (_, handler) => {
  const client = connect(handler);
  client.send(`${GET}Connection: close\r\n\r\n`);
  await client.gets("\r\n\r\n");
  expect([client.text, client.errors.length]).toEqual([bare(500), 1]);
});

test("a response has the handler's headers and cookies, the server's framing, and nothing else", async () => {
  const client = connect((_, { setCookie }) => {
    setCookie("b=2");
    const headers = { "Set-Cookie": "a=1", "Transfer-Encoding": "gzip", "Content-Length": "1", Upgrade: "x" };
    return new Response(Uint8Array.of(65), { status: 201, statusText: "Made", headers });
  });
  client.send(`${GET}\r\n`);
  await client.gets("\r\n\r\nA");
  expect(client.text).toBe("HTTP/1.1 201 Made\r\nset-cookie: a=1\r\nset-cookie: b=2\r\nContent-Length: 1\r\n\r\nA");
});

test("a form's boundary does not name the platform", async () => {
  const form = new FormData();
  form.set("field", "value");
  const client = connect(() => new Response(form));
  client.send(`${GET}\r\n`);
  await client.gets("\r\n0\r\n\r\n");
  expect(client.text).toMatch(/boundary=----[\da-f]{32}\r\n.*name="field"/s);
  expect(client.text).not.toContain("undici");
});

test("a fetched response that was decoded is not passed on as encoded", async () => {
  const fetched = new Response("decoded", { headers: { "Content-Encoding": "gzip", "Content-Length": "3" } });
  const client = connect(() => Object.defineProperty(fetched, "type", { value: "basic" }));
  client.send(`${GET}\r\n`);
  await client.gets("decoded\r\n0\r\n\r\n");
  expect(client.text).not.toContain("gzip");
});

test("HTTP/1.0 is kept alive on request, and refused a long body of unknown length", async () => {
  const client = connect(({ url }) => new Response(new Uint8Array(url.endsWith("long") ? GATHER_LIMIT + 1 : 0)));
  client.send("GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\nGET /long HTTP/1.0\r\n\r\n");
  await client.gets(`Connection: keep-alive\r\nContent-Length: 0\r\n\r\n${bare(505)}`);
});

test("a client that waits is not told to send a body that is refused", async () => {
  const client = connect(() => new Response(null, { status: 403 }));
  client.send(`${POST}Expect: 100-continue\r\nContent-Length: 5\r\n\r\n`);
  await client.gets("\r\n\r\n");
  expect(client.text).toBe(bare(403));
});

test.each(["keep-alive", "close"])("a handler may finish reading after it has answered, with %s", async (option) => {
  const text = deferred();
  const client = connect((request) => {
    text.resolve(request.text());
    return empty();
  });
  client.send(`${POST}Connection: ${option}\r\nContent-Length: 4\r\n\r\nab`);
  await client.gets("HTTP/1.1 200");
  client.send(`cd${GET}\r\n`);
  expect(await text.promise).toBe("abcd");
});

test("when the client goes, the signal aborts and a cut request does not look whole", async () => {
  const seen = deferred();
  const client = connect((request) => seen.resolve(request) ?? never());
  client.send(`${POST}Content-Length: 4\r\n\r\nab`);
  const request = await seen.promise;
  const text = request.text();
  expect(request.signal.aborted).toBe(false);
  client.stream.close();
  await expect(text).rejects.toMatchObject({ code: "connection-closed" });
  await client.served;
  expect([request.signal.aborted, client.errors]).toEqual([true, []]);
});

test("a response that comes after the client has gone is cancelled", async () => {
  const [asked, cancelled] = [deferred(), deferred()];
  const client = connect(async () => {
    asked.resolve();
    await client.served;
    return new Response(new ReadableStream({ cancel: cancelled.resolve }));
  });
  client.send(`${GET}\r\n`);
  await asked.promise;
  client.stream.close();
  expect(await cancelled.promise).toMatchObject({ code: "connection-closed" });
});

describe("every wait has a bound", () => {
  beforeEach(() => vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] }));
  afterEach(() => vi.useRealTimers());

  test.each([
    ["a first request", "", empty, IDLE_TIME, ""],
    ["a next request", `${GET}\r\n`, empty, IDLE_TIME, OK],
    ["a head", GET, empty, HEAD_TIME + LINGER, bare(408)],
    ["a body", `${POST}Content-Length: 5\r\n\r\n`, readAll, UPLOAD_TIMEOUT_MS + LINGER, bare(408)],
    ["a body that is skipped", `${POST}Content-Length: 5\r\n\r\n`, empty, UPLOAD_TIMEOUT_MS, OK],
    ["a handler", `${GET}Connection: close\r\n\r\n`, never, HANDLER_TIME, bare(500)],
    [
      "a response's body",
      `${GET}\r\n`,
      () => new Response(new ReadableStream()),
      HANDLER_TIME,
      "HTTP/1.1 200 \r\nTransfer-Encoding: chunked\r\n\r\n",
    ],
  ])("the wait for %s", async (_, text, handler, time, answer) => {
    const client = connect(handler);
    client.send(text);
    await vi.advanceTimersByTimeAsync(time - 1);
    expect(client.closed).toBe(false);
    await vi.advanceTimersByTimeAsync(1);
    expect([client.closed, client.text, vi.getTimerCount()]).toEqual([true, answer, 0]);
  });

  test("a body that trickles runs out of time", async () => {
    const client = connect(readAll);
    client.send(`${POST}Content-Length: 1000\r\n\r\n`);
    for (let sent = 0; sent < 4; sent++) void sleep((sent * UPLOAD_TIMEOUT_MS) / 2).then(() => client.send("a"));
    await vi.advanceTimersByTimeAsync(1.6 * UPLOAD_TIMEOUT_MS);
    expect(client.text).toBe(bare(408));
  });

  test("a body that runs out of time after the answer ends the connection then", async () => {
    const client = connect(async (request) => {
      request.text().catch(() => {});
      await sleep(UPLOAD_TIMEOUT_MS / 4);
      return empty();
    });
    client.send(`${POST}Content-Length: 1000\r\n\r\n`);
    await vi.advanceTimersByTimeAsync(UPLOAD_TIMEOUT_MS / 2);
    client.send("a");
    await vi.advanceTimersByTimeAsync(0.6 * UPLOAD_TIMEOUT_MS);
    expect([client.text, client.closed]).toEqual([OK, true]);
  });

  test("a client that does not read holds the handler back, and is dropped", async () => {
    const source = { pull: vi.fn((controller) => controller.enqueue(new Uint8Array(50_000))), cancel: vi.fn() };
    const client = connect(() => new Response(new ReadableStream(source)), { reads: false });
    client.send(`${GET}\r\n`);
    await vi.advanceTimersByTimeAsync(WRITE_TIME);
    expect(source.pull.mock.calls.length).toBeLessThan(5);
    expect([client.closed, source.cancel.mock.calls.length, client.errors]).toEqual([true, 1, []]);
  });

  test("a handler that does not read holds the client back", async () => {
    const client = connect(never);
    client.send(`${POST}Content-Length: 50000000\r\n\r\n`);
    let writes = 0;
    void (async () => {
      for (; writes < 1000; writes++) await client.stream.write(new Uint8Array(50_000));
    })().catch(() => {});
    await vi.advanceTimersByTimeAsync(1000);
    expect(writes).toBeLessThan(10);
  });
});
