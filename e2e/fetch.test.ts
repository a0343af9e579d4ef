/** What only a real browser, a real circuit and the server's own view can show of fetch. */

import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:net";
import { buffer } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { deferred, sleep } from "@tearless/base";
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test, vi } from "vitest";
import { raw, startScriptedSite } from "./src/fetch/server.ts";
import { siteSha256 } from "./src/network/index.ts";
import { startPageServer } from "./src/page-server.ts";
import { setStage, TEST_PAGE } from "./src/stage.ts";

const site = await startScriptedSite();
const base = `http://site.test:${site.ports[0]}`;
const serve = (handler) => base + site.add(handler);
const eventually = (check) => vi.waitFor(check, { timeout: 60_000, interval: 50 });
let stage;
let page;

beforeAll(async () => {
  stage = await setStage(inject("network"), { chromiumFlags: ["--js-flags=--expose-gc"] });
  page = await stage.openClient();
});
afterAll(() => Promise.all([stage?.close(), site.close()]));

/** A URL that answers as `respond` does, with the moments at which its request comes and its connection closes. */
function watched(respond) {
  const [arrived, closed] = [deferred(), deferred()];
  const url = serve((request, response) => {
    request.socket.once("close", closed.resolve);
    arrived.resolve();
    return respond(request, response);
  });
  return { url, arrived: arrived.promise, closed: closed.promise };
}

/** The value, once it has stopped growing. */
async function plateau(read) {
  for (let last = -1; ; await sleep(1000)) {
    const value = await read();
    if (value === last && value > 0) return value;
    last = value;
  }
}

describe("200 fetches that all start before any body is read", () => {
  test("finish with the right bytes over TLS, small and large", async () => {
    const sizes = Array.from({ length: 200 }, (_, index) => (index % 10 ? 1000 : 1_000_000) + index);
    const hashes = await page.evaluate(
      async (urls) => {
        const responses = await Promise.all(urls.map((url) => tor.fetch(url)));
        return Promise.all(responses.map(async (response) => sha256(await response.arrayBuffer())));
      },
      sizes.map((size) => `${stage.https}/bytes/${size}`),
    );
    expect(hashes).toEqual(await Promise.all(sizes.map((size) => siteSha256(size))));
  });

  test("share a few connections when the bodies are small", async () => {
    const sockets = new Set();
    const url = serve((request, response) => sockets.add(request.socket) && response.end(request.url.split("?")[1]));
    const texts = await page.evaluate(async (url) => {
      const responses = await Promise.all(Array.from({ length: 200 }, (_, index) => tor.fetch(`${url}?${index}`)));
      return Promise.all(responses.map((response) => response.text()));
    }, url);
    expect(texts).toEqual(Array.from({ length: 200 }, (_, index) => String(index)));
    expect(sockets.size).toBeLessThanOrEqual(16);
  });
});

test("a site that does not read holds back the page's source, and then gets every byte", async () => {
  const [reading, chunks, size] = [deferred(), 640, 65536];
  const { url, arrived } = watched(async (request, response) => {
    await reading.promise;
    const hash = createHash("sha256");
    for await (const chunk of request) hash.update(chunk);
    response.end(hash.digest("hex"));
  });
  const answer = page.evaluate(
    async ({ url, chunks, size }) => {
      globalThis.pulled = 0;
      const body = new ReadableStream({
        pull: (source) => (pulled < chunks ? source.enqueue(new Uint8Array(size).fill(pulled++)) : source.close()),
      });
      return (await tor.fetch(url, { method: "POST", body, duplex: "half" })).text();
    },
    { url, chunks, size },
  );
  // The source also stands still while the client is starting.
  await arrived;
  // The kernel's buffers between the exit and the site take most of what is pulled.
  expect(await plateau(() => page.evaluate("pulled"))).toBeLessThan(chunks / 2);
  reading.resolve();
  const hash = createHash("sha256");
  for (let index = 0; index < chunks; index++) hash.update(Buffer.alloc(size, index));
  expect(await answer).toBe(hash.digest("hex"));
});

test("a terabyte of nested gzip can be read from, left and cancelled", async () => {
  const repeat = (bytes) => gzipSync(Buffer.concat(Array(1000).fill(bytes)));
  const bomb = repeat(repeat(gzipSync(Buffer.alloc(1e6))));
  const url = serve((_, response) => response.writeHead(200, { "Content-Encoding": "gzip, gzip, gzip" }).end(bomb));
  const result = await page.evaluate(
    async ({ url, base }) => {
      const reader = (await tor.fetch(url)).body.getReader();
      const { value } = await reader.read();
      const { status } = await tor.fetch(base);
      await reader.cancel();
      return [value.length > 0 && value.length < 1e6, status];
    },
    { url, base },
  );
  expect(result).toEqual([true, 200]);
});

describe("the server sees its connection close", () => {
  /** Starts a fetch and reads its body. `stop()` aborts it, and tells whether it failed with the signal's reason. */
  const start = (url, init = "{}") =>
    page.evaluate(`{
      const [controller, reason] = [new AbortController(), { why: "Enough." }];
      globalThis.hasHead = false;
      const outcome = tor.fetch("${url}", { ...${init}, signal: controller.signal })
        .then((response) => (hasHead = true) && response.text()).catch((error) => error === reason);
      globalThis.stop = () => (controller.abort(reason), outcome);
      undefined;
    }`);
  const begin = (_, response) => response.write("The start");

  test.each([
    ["while the head is awaited", () => {}],
    ["while the body is read", begin, "{}", true],
    ["while gzip is read", (_, response) => response.setHeader("Content-Encoding", "gzip").write("\x1f"), "{}", true],
    ["while integrity waits for the end", begin, '{ integrity: "sha256-AAAA" }'],
  ])("on an abort %s", async (_, respond, init, hasHead = false) => {
    const { url, arrived, closed } = watched(respond);
    await start(url, init);
    await arrived;
    await eventually(async () => expect(await page.evaluate("hasHead")).toBe(hasHead));
    expect(await page.evaluate("stop()")).toBe(true);
    await closed;
  });

  test("on an abort after a redirect", async () => {
    const { url, arrived, closed } = watched(() => {});
    await start(`${base}/redirect/302?to=${url}`);
    await arrived;
    expect(await page.evaluate("stop()")).toBe(true);
    await closed;
  });

  test("on an abort in the TLS handshake", async () => {
    const server = createServer();
    onTestFinished(() => server.close());
    await once(server.listen(0, "127.0.0.1"), "listening");
    const connected = once(server, "connection");
    await start(`https://site.test:${server.address().port}/`);
    const [socket] = await connected;
    await once(socket, "data");
    const closed = new Promise((resolve) => socket.on("error", () => {}).on("close", resolve));
    expect(await page.evaluate("stop()")).toBe(true);
    await closed;
  });

  test("on an abort in an upload, which does not look complete and whose source is cancelled", async () => {
    const upload = deferred();
    const { url, arrived, closed } = watched((request) => buffer(request).then(upload.resolve, upload.reject));
    const source = "{ start: (c) => c.enqueue(new Uint8Array(9)), cancel() { globalThis.cancelled = true } }";
    await start(url, `{ method: "POST", body: new ReadableStream(${source}) }`);
    await arrived;
    expect(await page.evaluate("stop()")).toBe(true);
    await closed;
    await expect(upload.promise).rejects.toThrow("aborted");
    expect(await page.evaluate("cancelled")).toBe(true);
  });

  test("when the body is cancelled", async () => {
    const { url, closed } = watched(begin);
    await page.evaluate(async (url) => (await tor.fetch(url)).body.cancel(), url);
    await closed;
  });

  test("when a body is collected unread, though its signal lives on, but not while its reader does", async () => {
    const finish = deferred();
    const dropped = watched(begin);
    const held = serve((_, response) => response.write("a") && finish.promise.then(() => response.end("b")));
    await page.evaluate(
      async ([dropped, held]) => {
        globalThis.lasting = new AbortController();
        await tor.fetch(dropped, { signal: lasting.signal });
        globalThis.reader = (await tor.fetch(held)).body.getReader();
        await reader.read();
        globalThis.collector = setInterval(gc, 100);
      },
      [dropped.url, held],
    );
    await dropped.closed;
    finish.resolve();
    expect(await page.evaluate("clearInterval(collector), reader.read().then(({ value }) => value[0])")).toBe(98);
  });
});

test("a body that was read, cancelled or aborted is collected", async () => {
  const whole = serve((_, response) => response.end("a"));
  const endless = serve((_, response) => response.write("a"));
  await page.evaluate(
    async ([whole, endless]) => {
      globalThis.bodies = {};
      async function use(name, url, end) {
        const aborter = new AbortController();
        const response = await tor.fetch(url, { signal: aborter.signal });
        bodies[name] = new WeakRef(response.body);
        await end(response, aborter);
      }
      await use("read", whole, (response) => response.text());
      await use("cancelled", endless, (response) => response.body.cancel());
      await use("aborted", endless, (response, aborter) => aborter.abort(new Error("Stop.", { cause: response })));
    },
    [whole, endless],
  );
  const alive = () => page.evaluate("gc(), Object.keys(bodies).filter((name) => bodies[name].deref())");
  await expect.poll(alive, { timeout: 20_000, interval: 200 }).toEqual([]);
});

test("a connection is used again, but never under another isolation key", async () => {
  const sockets = [];
  const url = serve(({ socket }, response) => {
    if (!sockets.includes(socket)) sockets.push(socket);
    response.end(String(sockets.indexOf(socket)));
  });
  const seen = await page.evaluate(async (url) => {
    let seen = "";
    for (const isolation of ["a", "a", "b", undefined, "b", "a"]) {
      seen += await (await tor.fetch(url, { isolation })).text();
    }
    return seen;
  }, url);
  expect(seen).toBe("001210");
});

test("a GET is repeated when its kept connection dies unanswered, and a POST is not", async () => {
  const [used, methods] = [new Set(), []];
  const url = serve(({ socket, method }, response) => {
    methods.push(method);
    if (used.has(socket)) socket.destroy();
    else used.add(socket) && response.end();
  });
  const codes = await page.evaluate(async (url) => {
    const codes = [];
    for (const method of ["GET", "GET", "POST"]) {
      codes.push((await failure(tor.fetch(url, { method, isolation: "retry" }))).code);
    }
    return codes;
  }, url);
  expect(codes).toEqual(["no failure", "no failure", expect.stringMatching(/^connection-/)]);
  expect(methods).toEqual(["GET", "GET", "GET", "POST"]);
});

test("nothing of the browser's own reaches the site, and the site's cookies do not reach the browser", async () => {
  const context = await stage.chromium.browser.newContext({ locale: "de-CH", userAgent: "Telling/1.0" });
  onTestFinished(() => context.close());
  await context.addCookies([base, stage.pages.url].map((url) => ({ name: "own", value: "1", url })));
  const requests = [];
  const url = serve(async (request, response) => {
    requests.push({ headers: request.rawHeaders, body: String(await buffer(request)) });
    response.setHeader("Set-Cookie", "theirs=1").end();
  });
  await (await stage.openClient({}, context)).evaluate(async (url) => {
    const body = new FormData();
    body.append("a", "b");
    await tor.fetch(url, { credentials: "include" });
    await tor.fetch(new Request(url, { credentials: "include", referrerPolicy: "unsafe-url" }));
    await tor.fetch(url, { method: "POST", body });
    await tor.fetch(new Request(url, { method: "POST", body }));
  }, url);
  const headers = [
    ...["Host", new URL(base).host],
    ...["User-Agent", "Mozilla/5.0 (Windows NT 10.0; Win64; x64; rv:153.0) Gecko/20100101 Firefox/153.0"],
    ...["Accept", "*/*", "Accept-Language", "en-US,en;q=0.9", "Accept-Encoding", "gzip, deflate"],
    ...["Connection", "keep-alive"],
  ];
  expect(requests.slice(0, 2)).toEqual(Array(2).fill({ headers, body: "" }));
  for (const { body } of requests.slice(2)) expect(body).toMatch(/^-{6}[\da-f]{32}\r\n/);
  expect((await context.cookies()).map(({ name }) => name)).toEqual(["own", "own"]);
});

test("each way to read a body, also of a clone, rejects with the real error", async () => {
  const url = serve(
    raw("HTTP/1.1 200 OK\r\nContent-Type: application/x-www-form-urlencoded\r\nContent-Length: 9\r\n\r\na"),
  );
  const codes = await page.evaluate(async (url) => {
    const codes = [];
    for (const method of ["text", "json", "arrayBuffer", "bytes", "blob", "formData"]) {
      const response = await tor.fetch(url);
      for (const copy of [response.clone(), response]) codes.push((await failure(copy[method]())).code);
    }
    return codes;
  }, url);
  expect(codes).toEqual(Array(12).fill("http-truncated"));
});

test("a relative URL follows the page's base, and a blob: URL is read even when tor.fetch replaces fetch", async () => {
  const pages = await startPageServer({ policy: `connect-src blob: ${stage.bridge.url}`, files: TEST_PAGE });
  const own = await stage.chromium.browser.newPage();
  onTestFinished(() => Promise.all([own.close(), pages.close()]));
  await own.goto(pages.url);
  const results = await own.evaluate(
    async ({ options, base }) => {
      globalThis.fetch = tearless.createClient(options).fetch;
      document.head.append(Object.assign(document.createElement("base"), { href: `${base}/folder/` }));
      const blob = await fetch(URL.createObjectURL(new Blob(["stored"])));
      return [await blob.text(), (await (await fetch("file?a")).json()).target];
    },
    { options: stage.options, base },
  );
  expect(results).toEqual(["stored", "/folder/file?a"]);
});
