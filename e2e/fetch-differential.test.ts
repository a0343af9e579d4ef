/** One table, run through `tor.fetch` in Chromium and through Node's own fetch. docs/reference/api.md lists the differences. */

import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import { afterAll, beforeAll, expect, inject, test } from "vitest";
import { raw, startScriptedSite } from "./src/fetch/server.ts";
import { setStage } from "./src/stage.ts";

const site = await startScriptedSite();
const TEXT = "The quick brown fox. ".repeat(40);
const OK = "HTTP/1.1 200 OK\r\n";
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`;
const [gzip, zlib, deflate] = [gzipSync, deflateSync, deflateRawSync].map(
  (compress) => (text) => compress(Buffer.from(text, "latin1")).toString("latin1"),
);
const sri = (bits, text = TEXT) => `sha${bits}-${createHash(`sha${bits}`).update(text).digest("base64")}`;
const message = (status, fields = "", body = "") =>
  `HTTP/1.1 ${status}\r\n${fields}Connection: close\r\nContent-Length: ${body.length}\r\n\r\n${body}`;

/** A row's action is the source of a function. It runs on both sides, so it can use nothing but its argument. */
const reply = (bytes, init = {}) =>
  `({ fetch, base }) => fetch(base + "${site.add(raw(bytes))}", ${JSON.stringify(init)})`;
const then = (action, use) => `async (tools) => (${use})(await (${action})(tools))`;
const send = (init, path = "/echo") =>
  `(tools) => tools.fetch(tools.base + "${path}", (${typeof init === "object" ? `() => (${JSON.stringify(init)})` : init})(tools))`;
const post = (body, path) => send(`(tools) => ({ method: "POST", duplex: "half", body: (${body})(tools) })`, path);
const coded = (coding, body, init) => reply(message("200 OK", `Content-Encoding: ${coding}\r\n`, body), init);
const moved = (location, init) => reply(message("302 Found", `Location: ${location}\r\n`), init);
const checked = (integrity) => reply(message("200 OK", "", TEXT), { integrity });
const typed = (type, body) => reply(message("200 OK", `Content-Type: ${type}\r\n`, body));
const fails = (code) => ({ error: "TypeError", code });
const echoed = (body) => ({ body });
const text = { status: 200, body: TEXT };
const FORM = { "Content-Type": "text/x", "Content-Language": "de", "X-Kept": "1" };
const SECRETS = { Authorization: "Basic YQ==", Cookie: "a=1", "X-Kept": "1" };
const across = (to) =>
  `({ fetch, base, other }) => fetch(base + "/redirect/302?to=" + ${to}, { headers: ${JSON.stringify(SECRETS)} })`;
const headerNames = async (response) =>
  Object.keys((await response.json()).headers).filter((name) => /^(authorization|cookie|x-kept)$/.test(name));

/** Name, action, what `tor.fetch` must give, and for a deliberate difference its name and what Node gives. */
// biome-ignore format: one row a line
const table = [
  // Methods and URLs
  ...["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "REPORT", "post"].map((method) => [`the method ${method}`, send({ method }), echoed({ method: method.toUpperCase() })]),
  ["HEAD", send({ method: "HEAD" }), { status: 200, body: null }],
  ["the connection after HEAD", then(send({ method: "HEAD" }), ({ headers }) => headers.get("connection")), { value: "keep-alive" }, "The connection after HEAD", { value: "close" }],
  ...["CONNECT", "TRACE", "A B"].map((method) => [`the method ${method}`, send({ method }), fails("bad-argument")]),
  ["PROPFIND without a body", then(send({ method: "PROPFIND" }), async (response) => "content-length" in (await response.json()).headers), { value: false }, "PROPFIND without a body", { value: true }],
  ["GET with a body", send({ body: "a" }), fails("bad-argument")],
  ["a URL object", ({ fetch, base }) => fetch(new URL("/echo?a=1", base)), echoed({ target: "/echo?a=1" })],
  ["a URL to escape, with a fragment", send({}, "/é ü/../x y?q=é#secret"), echoed({ target: "/x%20y?q=%C3%A9" })],
  ["a URL with credentials", ({ fetch, base }) => fetch(base.replace("//", "//a:b@")), fails("bad-argument")],
  ["a URL that is none", ({ fetch }) => fetch("http://"), fails("bad-argument")],
  ["an ftp: URL", ({ fetch, base }) => fetch(base.replace("http", "ftp")), fails("bad-argument")],
  ["a data: URL", ({ fetch }) => fetch("data:,a%20b%ff#c"), { body: "a b\xff" }],
  ["a data: URL in base64", ({ fetch }) => fetch("data:Image/PNG;base64,AAEC"), { body: "\0\x01\x02" }],
  ["a data: URL with only a charset", ({ fetch }) => fetch("data:;charset=utf-8,é"), { body: "\xc3\xa9" }],
  ["a data: URL in bad base64", ({ fetch }) => fetch("data:;base64,A"), fails("bad-argument")],
  ["an unknown redirect mode", send({ redirect: "maybe" }), fails("bad-argument")],
  ...["no-store", "no-cache"].map((cache) => [`cache: ${cache}`, send({ cache }), { status: 200 }]),

  // Request headers
  ["headers as a record", send({ headers: { "X-A": " 1\t", "X-Empty": "", "X-Latin": "é" } }), echoed({ headers: { "x-a": "1", "x-latin": "é" } })],
  ["headers as repeated pairs", send({ headers: [["X-A", "1"], ["x-a", "2"], ["Cookie", "a=1"], ["Cookie", "b=2"]] }), echoed({ headers: { "x-a": "1, 2", cookie: "a=1; b=2" } })],
  ["Cookie and User-Agent in Headers", send(() => ({ headers: new Headers({ Cookie: "a=1", "User-Agent": "mine" }) })), echoed({ headers: { cookie: "a=1", "user-agent": "mine" } })],
  ["Referer and Origin as headers", send({ headers: { Referer: "http://a.test/", Origin: "http://a.test" } }), echoed({ headers: { referer: "http://a.test/" } })],
  ["a Host header", send({ headers: { Host: "other.test" } }), { status: 200 }],
  ["a Range header", send({ headers: { Range: "bytes=0-1" } }), echoed({ headers: { "accept-encoding": "identity" } })],
  ...["a\r\nB: c", "a\nb", "a\0b", "€"].map((value) => [`the header value ${JSON.stringify(value)}`, send({ headers: { A: value } }), fails("bad-argument")]),
  ["a header name with a line break", send({ headers: { "A\r\nB": "c" } }), fails("bad-argument")],
  ["a header that is no pair", send({ headers: [["A"]] }), fails("bad-argument")],
  ["the default headers", then(send({}), async (response) => (await response.json()).headers["accept-language"]), { value: "en-US,en;q=0.9" }, "Default headers", { value: "*" }],
  ["the referrer option", then(send({ referrer: "http://a.test/", referrerPolicy: "unsafe-url" }), async (response) => "referer" in (await response.json()).headers), { value: false }, "`referrer`", { value: true }],
  ["Proxy-Authorization", then(send({ headers: { "Proxy-Authorization": "a" } }), async (response) => "proxy-authorization" in (await response.json()).headers), { value: false }, "Connection headers", { value: true }],
  ["a Transfer-Encoding header", send({ headers: { "Transfer-Encoding": "chunked" } }), { status: 200 }, "Connection headers", { error: "TypeError" }],

  // Request bodies
  ["a string", post(() => "é\ud800"), echoed({ body: "\xc3\xa9\xef\xbf\xbd", headers: { "content-type": "text/plain;charset=UTF-8" } })],
  ["an empty string", post(() => ""), echoed({ headers: { "content-length": "0" } })],
  ["an object", post(() => ({})), echoed({ body: "[object Object]" })],
  ["an ArrayBuffer", post(() => Uint8Array.of(0, 255).buffer), echoed({ body: "\0\xff" })],
  ["a part of a buffer", post(() => new DataView(Uint8Array.of(1, 2, 3, 4).buffer, 1, 2)), echoed({ body: "\x02\x03" })],
  ["a Blob with a type", post(() => new Blob(["a"], { type: "image/png" })), echoed({ headers: { "content-type": "image/png" } })],
  ["a File of 1 MB", post(() => new File([new Uint8Array(1e6).map((_, index) => index % 251)], "a")), echoed({ headers: { "content-length": "1000000" } })],
  ["URLSearchParams", post(() => new URLSearchParams({ a: "b c&é" })), echoed({ body: "a=b+c%26%C3%A9" })],
  ["FormData", post(({ form }) => form()), echoed({ body: expect.stringContaining('name="a%22%0D%0Ab"') })],
  ["a stream", post(({ stream }) => stream("ab", "", "c")), echoed({ body: "abc", headers: { "transfer-encoding": "chunked" } })],
  ["a stream with a Content-Length", send(({ stream }) => ({ method: "PUT", duplex: "half", body: stream("abc"), headers: { "Content-Length": "3" } })), echoed({ headers: { "content-length": "3" } })],
  ["a stream that fails", post(() => new ReadableStream({ pull: (controller) => controller.error(new Error("Broken.")) })), fails("bad-argument")],
  ["a locked stream", post(({ stream }) => [stream("a")].find((body) => body.getReader())), fails("bad-argument")],
  ["a stream without duplex", send(({ stream }) => ({ method: "POST", body: stream("a") })), echoed({ body: "a" }), "`duplex`", { error: "TypeError" }],
  ["a Content-Type of the caller's", send({ method: "POST", body: "{}", headers: { "content-type": "application/json" } }), echoed({ headers: { "content-type": "application/json" } })],

  // Request objects
  ["a Request", ({ fetch, base }) => fetch(new Request(base, { method: "PUT", body: "abc", headers: { A: "1" } })), echoed({ headers: { a: "1", "content-length": "3" } })],
  ["a Request with init over it", ({ fetch, base }) => fetch(new Request(base, { method: "PUT", body: "a", headers: { A: "1" } }), { method: "POST", headers: { B: "2" } }), echoed({ method: "POST", body: "a" })],
  ["a Request's clone through a 307", ({ fetch, base }) => fetch(new Request(new Request(`${base}/redirect/307`, { method: "POST", body: "abc" }).clone())), echoed({ body: "abc", headers: { "content-length": "3" } })],
  ["a Request with FormData", ({ fetch, base, form }) => fetch(new Request(base, { method: "POST", body: form() })), echoed({ body: expect.stringContaining("--BOUNDARY--") })],
  ["a Request with a stream", ({ fetch, base, stream }) => fetch(new Request(base, { method: "POST", duplex: "half", body: stream("a", "b") })), echoed({ body: "ab", headers: { "transfer-encoding": "chunked" } })],
  ["a Request sent twice", async ({ fetch, base }) => { const request = new Request(base, { method: "POST", body: "a" }); await fetch(request); return fetch(request); }, fails("bad-argument")],
  ["a Request's redirect mode", ({ fetch, base }) => fetch(new Request(`${base}/redirect/302`, { redirect: "manual" })), { status: 302 }],
  ["a Request's signal", ({ fetch, base }) => fetch(new Request(base, { signal: AbortSignal.abort() })), { error: "AbortError" }],
  ["an abort's own reason", send(() => ({ signal: AbortSignal.abort(new RangeError("Enough.")) })), { error: "RangeError" }],

  // Redirects
  ...[301, 302, 303, 307, 308].flatMap((status) => ["POST", "PUT"].map((method) => [`${method} through a ${status}`, send({ method, body: "a", headers: FORM }, `/redirect/${status}`), { redirected: true, body: { body: status > 303 || (status < 303 && method === "PUT") ? "a" : "" } }])),
  ["HEAD through a 303", send({ method: "HEAD" }, "/redirect/303"), { redirected: true, body: null }],
  ["a 300", send({}, "/redirect/300"), { status: 300 }],
  ["20 redirects", send({}, "/chain/20"), echoed({ target: "/chain/0" })],
  ["21 redirects", send({}, "/chain/21"), fails("http-redirect")],
  ["redirect: manual", send({ redirect: "manual" }, "/redirect/301"), { status: 301, redirected: false, body: "Moved." }],
  ["redirect: error", send({ redirect: "error" }, "/redirect/301"), fails("http-redirect")],
  ["credentials within an origin", send({ headers: SECRETS }, "/redirect/302"), echoed({ headers: { cookie: "a=1" } })],
  ["credentials across origins", then(across("other"), headerNames), { value: ["x-kept"] }],
  ["credentials there and back", then(across('other + "/redirect/302?to=" + base'), headerNames), { value: ["x-kept"] }],
  ["the type across origins", across("other"), { type: "basic" }, "`type` after a redirect to another origin", { type: "cors" }],
  ...[302, 307].map((status) => [`a stream through a ${status}`, post(({ stream }) => stream("a"), `/redirect/${status}`), fails("http-redirect")]),
  ["a stream through a 303", post(({ stream }) => stream("a"), "/redirect/303"), echoed({ method: "GET" })],
  ["a relative Location with a fragment", moved("../echo?a#b"), echoed({ target: "/echo?a" })],
  ["a Location in UTF-8", moved("/\xc3\xa9?\xe2\x82\xac"), echoed({ target: "/%C3%A9?%E2%82%AC" })],
  ["a Location in Latin-1", moved("/\xe9"), echoed({ target: "/%E9" }), "`Location` that is not UTF-8", echoed({ target: "/%EF%BF%BD" })],
  ["two Locations", moved("/a\r\nLocation: /b"), fails("http-redirect"), "Several `Location`s", { status: 200 }],
  ["no Location", reply(message("302 Found", "", "a")), { status: 302, body: "a" }],
  ...["data:,a", "file:///nothing", "http://", `http://a:b@127.0.0.1:${site.ports[1]}/`].map((location) => [`the Location ${location.slice(0, 11)}`, moved(location), fails("http-redirect")]),

  // Response heads
  ...[201, 404, 500, 599, 600, 999].map((status) => [`the status ${status}`, reply(message(`${status} Some Text`, "", "a")), { status, ok: status < 300, body: "a" }]),
  ...[204, 205, 304].map((status) => [`the status ${status}`, reply(message(`${status} None`)), { status, body: null }]),
  ["no status text", reply(message("200")), { statusText: "" }],
  ["103 before the response", reply(`HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n${message("200 OK", "", TEXT)}`), text],
  ["100 that nobody asked for", reply(`HTTP/1.1 100 Continue\r\n\r\n${message("200 OK", "", TEXT)}`), text, "Lenient heads", { error: "TypeError" }],
  ["bare line feeds", reply(`HTTP/1.1 200 OK\nConnection: close\n\n${TEXT}`), text, "Lenient heads", { error: "TypeError" }],
  ["a line that is no header", reply(message("200 OK", "nonsense\r\n", TEXT)), text, "Lenient heads", { error: "TypeError" }],
  ["repeated, empty and Latin-1 headers", reply(message("200 OK", "A: 1\r\na: 2\r\nB:\r\nC: \xe9\r\n")), { headers: { a: "1, 2", b: "", c: "é" } }],
  ["Set-Cookie", reply(message("200 OK", "Set-Cookie: a=1, b\r\nSet-Cookie: c=2\r\n")), { cookies: ["a=1, b", "c=2"] }],
  ["a header of 100 kB", then(reply(message("200 OK", `A: ${"a".repeat(1e5)}\r\n`)), (response) => response.headers.get("a").length), { value: 1e5 }, "Size of a head", { error: "TypeError" }],
  ["a header of 300 kB", reply(message("200 OK", `A: ${"a".repeat(3e5)}\r\n`)), fails("http-headers-too-large")],
  ["no answer", reply(""), fails("connection-closed")],
  ["another protocol", reply("SSH-2.0-OpenSSH\r\n"), fails("http-protocol")],
  ["a head cut short", reply(`${OK}A: b`), fails("http-truncated")],

  // Framing
  ["HTTP/1.0 until the close", reply(`HTTP/1.0 200 OK\r\n\r\n${TEXT}`), text],
  ["chunks, extensions and trailers", reply(`${CHUNKED}1;a=b\r\na\r\n0A\r\n0123456789\r\n0\r\nT: 1\r\n\r\n`), { body: "a0123456789" }],
  ["a body cut short", reply(`${OK}Content-Length: 9\r\n\r\nabc`), fails("http-truncated")],
  ["no last chunk", reply(`${CHUNKED}1\r\na\r\n`), fails("http-truncated")],
  ["a bad chunk size", reply(`${CHUNKED}x\r\na\r\n0\r\n\r\n`), fails("http-protocol")],
  ["two lengths", reply(`${OK}Content-Length: 1\r\nContent-Length: 2\r\n\r\nab`), fails("http-protocol")],
  ["a negative length", reply(`${OK}Content-Length: -1\r\n\r\n`), fails("http-protocol")],
  ["a length beside chunks", reply(`${OK}Content-Length: 9\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\n`), { body: "a" }, "Lenient heads", { error: "TypeError" }],

  // Content codings
  ["gzip", coded("gzip", gzip(TEXT)), text],
  ["X-GZIP", coded("X-GZIP", gzip(TEXT)), text],
  ["gzip of 5 MB", coded("gzip", gzip("a".repeat(5e6))), { body: { length: 5e6 } }],
  ["deflate with a wrapper", coded("deflate", zlib(TEXT)), text],
  ["deflate without one", coded("deflate", deflate(TEXT)), text],
  ["two codings", coded("deflate, gzip", gzip(zlib(TEXT))), text],
  ["six codings", coded("gzip,".repeat(5).concat("gzip"), gzip(gzip(gzip(gzip(gzip(gzip(TEXT))))))), fails("http-decoding")],
  ["two gzip members", coded("gzip", gzip("a") + gzip("b")), { body: "ab" }],
  ["zeros after gzip", coded("gzip", `${gzip(TEXT)}\0\0\0`), text],
  ["junk after gzip", coded("gzip", `${gzip(TEXT)}junk`), text, "Bytes after gzip", { error: "TypeError" }],
  ["junk after deflate", coded("deflate", `${zlib(TEXT)}junk`), text],
  ["an empty body called gzip", coded("gzip", ""), { body: "" }],
  ["HEAD of gzip", coded("gzip", "", { method: "HEAD" }), { body: null }],
  ["text called gzip", coded("gzip", TEXT), fails("http-decoding")],
  ["gzip with a wrong checksum", coded("gzip", `${gzip(TEXT).slice(0, -8)}12345678`), fails("http-decoding")],
  ["gzip cut short", coded("gzip", gzip(TEXT).slice(0, -12)), fails("http-decoding"), "A coding that is cut short", { status: 200 }],
  ...["identity", "unknown"].map((coding) => [`the coding ${coding}`, coded(coding, TEXT), text]),

  // Integrity
  ...[256, 384, 512].map((bits) => [`integrity with SHA-${bits}`, checked(sri(bits)), text]),
  ["a wrong hash", checked(sri(256, "other")), fails("integrity-mismatch")],
  ["one right hash of two", checked(`${sri(256, "other")} ${sri(256)}`), text],
  ["a right hash beside a stronger wrong one", checked(`${sri(256)} ${sri(512, "other")}`), fails("integrity-mismatch")],
  ["a wrong hash beside a stronger right one", checked(`${sri(256, "other")} ${sri(384)}`), text],
  ["an unknown algorithm", checked("md5-AAAA"), text],
  ["integrity of gzip", coded("gzip", gzip(TEXT), { integrity: sri(256) }), text],
  ["integrity without a body", reply(message("204 None"), { integrity: sri(256, "") }), fails("integrity-mismatch")],

  // The Response
  ["text() with a byte order mark", then(typed("text/plain", "\xef\xbb\xbf\xc3\xa9\xff"), (response) => response.text()), { value: "é\ufffd" }],
  ["json() of something else", then(typed("application/json", "{"), (response) => response.json()), { error: "SyntaxError" }],
  ["blob()", then(typed("image/png", "abc"), (response) => response.blob().then(({ size, type }) => [size, type])), { value: [3, "image/png"] }],
  ["formData()", then(typed("application/x-www-form-urlencoded", "a=b+c"), async (response) => [...(await response.formData())]), { value: [["a", "b c"]] }],
  ["a clone", then(send({}, "/redirect/302"), (response) => response.clone()), { redirected: true, type: "basic" }],
  ["a clone beside its original", then(typed("a/b", "abc"), (response) => Promise.all([response.clone().text(), response.text()])), { value: ["abc", "abc"] }],
  ["a second read", then(typed("a/b", "abc"), (response) => response.text().then(() => response.text())), { error: "TypeError" }],
  ["a change to its headers", then(typed("a/b", ""), (response) => response.headers.set("A", "b")), { error: "TypeError" }],
  ["a reader with its own buffer", then(typed("a/b", "abc"), async ({ body }) => { const reader = body.getReader({ mode: "byob" }); const sizes = []; while (sizes.at(-1) !== 0) sizes.push((await reader.read(new Uint8Array(2))).value.length); return sizes; }), { value: [2, 1, 0] }],
  ["an abort before the body is read", async ({ fetch, base }) => { const stop = new AbortController(); const response = await fetch(base, { signal: stop.signal }); stop.abort(); return response.text(); }, { error: "AbortError" }],
];

/** Runs an action and describes its outcome. It runs on both sides too. */
async function observe(fetch, [base, other], action) {
  const stream = (...pieces) =>
    new Blob([]).stream().pipeThrough(
      new TransformStream({
        start(controller) {
          for (const piece of pieces) controller.enqueue(new TextEncoder().encode(piece));
        },
      }),
    );
  const form = () => {
    const data = new FormData();
    data.append('a"\nb', "é\nline");
    data.append("file", new File(["\0\n"], 'x"é.png', { type: "image/png" }));
    data.append("blob", new Blob(["b"]));
    return data;
  };
  try {
    const value = await action({ fetch, base, other, stream, form });
    if (!(value instanceof Response)) return { value };
    const { status, statusText, ok, url, redirected, type } = value;
    const bytes = value.body && new Uint8Array(await value.arrayBuffer());
    let body = bytes && (bytes.length > 1e4 ? { length: bytes.length } : String.fromCharCode(...bytes));
    const headers = Object.fromEntries(value.headers);
    if (bytes && headers["content-type"] === "application/x-echo") {
      body = JSON.parse(new TextDecoder().decode(bytes));
      delete headers["content-length"];
    }
    return { status, statusText, ok, url, redirected, type, headers, cookies: value.headers.getSetCookie(), body };
  } catch (error) {
    return { error: error instanceof TypeError ? "TypeError" : error.name, code: error.code };
  }
}

/** Takes out what must differ: the host's name, each side's default headers and a form's random boundary. */
function comparable(outcome) {
  const result = JSON.parse(JSON.stringify(outcome).replaceAll("site.test", "127.0.0.1"));
  // Node closes its connection after HEAD, and the server's answer shows that.
  delete result.headers?.connection;
  const headers = result.body?.headers ?? {};
  for (const name of ["user-agent", "accept-language", "sec-fetch-mode"]) {
    if (/^(node|Mozilla.*|\*|en-US.*|cors)$/.test(headers[name])) delete headers[name];
  }
  const [, boundary] = /boundary=(.*)/.exec(headers["content-type"]) ?? [];
  if (!boundary) return result;
  headers["content-length"] -= result.body.body.length;
  return JSON.parse(JSON.stringify(result).replaceAll(boundary, "BOUNDARY"));
}

let stage;
let page;
beforeAll(async () => {
  stage = await setStage(inject("network"));
  page = await stage.openClient();
});
afterAll(() => Promise.all([stage?.close(), site.close()]));

const script = (fetch, host, action) =>
  `(${observe})(${fetch}, ${JSON.stringify(site.ports.map((port) => `http://${host}:${port}`))}, ${action})`;

test.for(table)("%s", async ([, action, expected, difference, expectedOfNode]) => {
  const ours = comparable(await page.evaluate(script("tor.fetch", "site.test", action)));
  const nodes = comparable(await new Function(`return ${script("fetch", "127.0.0.1", action)}`)());
  expect(ours).toMatchObject(expected);
  if (!difference) return expect({ ...ours, code: undefined }).toEqual({ ...nodes, code: undefined });
  expect(nodes).toMatchObject(expectedOfNode);
  expect(readFileSync("docs/reference/api.md", "utf8")).toContain(`| ${difference} |`);
});
