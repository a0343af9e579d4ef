import { once } from "node:events";
import { connect, createServer } from "node:net";
import { expect, it } from "vitest";
import { acknowledgeNow } from "./prompt-acks.ts";

it.runIf(process.platform === "linux")("sets the option on an open socket, and on no other", async () => {
  const server = createServer((socket) => socket.resume()).listen(0, "127.0.0.1");
  await once(server, "listening");
  const socket = connect(server.address().port, "127.0.0.1");
  await once(socket, "connect");
  expect(acknowledgeNow(socket)).toBe(true);
  socket.destroy();
  expect(acknowledgeNow(socket)).toBe(false);
  server.close();
});
