import { deferred } from "@tearless/base";
import { afterEach, expect, test, vi } from "vitest";
import { DEFAULT_HEADERS } from "../message.ts";
import { acceptFor } from "./handshake.ts";
import { HANDSHAKE_TIMEOUT, openWebSocket } from "./session.ts";
import { acceptance, handshaking, REQUEST } from "./testing/servers.ts";

afterEach(() => vi.useRealTimers());

const adding = (lines) => (answer) => `${answer.slice(0, -2)}${lines}\r\n\r\n`;

test("computes the answer to the key of RFC 6455, section 1.3", async () => {
  expect(await acceptFor("dGhlIHNhbXBsZSBub25jZQ==")).toBe("s3pPLMBiTxaQ9kYGzzhZRbK+xOo=");
});

test("sends fixed headers and a fresh key, and no Origin or extension", async () => {
  const headers = ["Host", "upgrade", "Content-Length", "Sec-WebSocket-Key", "sec-websocket-extensions"].map((name) => [
    name,
    "x",
  ]);
  const { head, dial } = await handshaking({
    url: "wss://[::1]/a?b",
    protocols: ["p", "q"],
    headers,
    isolation: "key",
  });
  expect(dial.mock.calls[0][0]).toEqual({ host: "[::1]", port: 443, secure: true, isolation: "key" });
  expect(head.split("\r\n")).toEqual([
    "GET /a?b HTTP/1.1",
    "Host: [::1]",
    ...DEFAULT_HEADERS.map((field) => field.join(": ")),
    "Sec-WebSocket-Version: 13",
    expect.stringMatching(/^Sec-WebSocket-Key: [\w+/]{22}==$/),
    "Connection: Upgrade",
    "Upgrade: websocket",
    "Sec-WebSocket-Protocol: p, q",
    "",
    "",
  ]);
  expect(acceptance((await handshaking()).head)).not.toBe(acceptance(head));
});

test("a caller's header takes the place of a fixed one", async () => {
  const { head } = await handshaking({ headers: [["user-agent", "mine"]] });
  expect(head.match(/user-agent.*/gi)).toEqual(["user-agent: mine"]);
});

test.each([
  { url: "http://site.test/" },
  { url: "ws://" },
  { url: "ws://site.test:25/" },
  { url: "ws://user:secret@site.test/" },
  { protocols: ["a, b"] },
  { headers: [["Cookie", "a\r\nOrigin: b"]] },
])("refuses %j without connecting", async (request) => {
  const dial = vi.fn();
  const opening = openWebSocket(dial, { ...REQUEST, ...request }, new AbortController().signal);
  await expect(opening).rejects.toMatchObject({ code: "bad-argument" });
  expect(dial).not.toHaveBeenCalled();
});

test.each([
  ["status 200", (answer) => answer.replace("101", "200"), /status 200/],
  ["a redirect", () => "HTTP/1.1 302 Found\r\nLocation: /other\r\n\r\n", /status 302/],
  ["HTTP/1.0", (answer) => answer.replace("1.1", "1.0"), /HTTP\/1.0/],
  ["no Upgrade", (answer) => answer.replace("Upgrade:", "X:"), /upgrades to ""/],
  ["a second Upgrade", adding("Upgrade: h2c"), /upgrades to/],
  ["a wrong Connection", (answer) => answer.replace(": Upgrade", ": upgraded"), /Connection header/],
  ["no Accept", (answer) => answer.replace("Accept", "X"), /Accept/],
  ["an Accept for another key", () => acceptance("Sec-WebSocket-Key: other"), /Accept/],
  ["a second Accept", adding("Sec-WebSocket-Accept: x"), /Accept/],
  ["an extension", adding("Sec-WebSocket-Extensions: permessage-deflate"), /extension/],
  ["a subprotocol when none was offered", adding("Sec-WebSocket-Protocol: a"), /not offered/],
  ["a subprotocol in another case", adding("Sec-WebSocket-Protocol: A"), /not offered/, ["a"]],
  ["two subprotocols", adding("Sec-WebSocket-Protocol: a, b"), /not offered/, ["a", "b"]],
  ["no subprotocol", (answer) => answer, /none of/, ["a"]],
])("refuses an answer with %s", async (_, change, message, protocols = []) => {
  const { opening, head, say, stream } = await handshaking({ protocols });
  await say(change(acceptance(head)));
  await expect(opening).rejects.toMatchObject({ code: "websocket-handshake", message: expect.stringMatching(message) });
  expect(stream.close).toHaveBeenCalled();
});

test("accepts other cases, a Connection list, and a frame right behind the answer", async () => {
  const { opening, head, say } = await handshaking();
  await say(
    `${acceptance(head).replace("websocket", "WebSocket").replace(": Upgrade", ": keep-alive, UPGRADE")}\x81\x01a`,
  );
  expect(await (await opening).session.receive()).toEqual([{ type: "message", data: "a" }]);
});

test("gives up on a server that does not answer", async () => {
  vi.useFakeTimers();
  const { opening, stream } = await handshaking();
  await vi.advanceTimersByTimeAsync(HANDSHAKE_TIMEOUT);
  await expect(opening).rejects.toMatchObject({ code: "timeout" });
  expect(stream.close).toHaveBeenCalled();
});

test("an abort during the handshake closes the stream and leaves no timer", async () => {
  vi.useFakeTimers();
  const { opening, stream, controller } = await handshaking();
  controller.abort("enough");
  await expect(opening).rejects.toBe("enough");
  expect(stream.close).toHaveBeenCalledWith("enough");
  expect(vi.getTimerCount()).toBe(0);
});

test("closes a connection that comes after the abort", async () => {
  const controller = new AbortController();
  const [connection, closed] = [deferred(), deferred()];
  const dial = () => {
    controller.abort("enough");
    return connection.promise;
  };
  await expect(openWebSocket(dial, REQUEST, controller.signal)).rejects.toBe("enough");
  connection.resolve({ stream: { close: closed.resolve } });
  expect(await closed.promise).toBe("enough");
});
