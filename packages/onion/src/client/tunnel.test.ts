import { MINUTE } from "@tearless/base";
import { toByteString, utf8 } from "@tearless/crypto";
import { RelayCommand } from "@tearless/protocol";
import { beforeEach, expect, test, vi } from "vitest";
import { pass, settle, useFakeTime } from "../host/testing/fake-time.ts";
import { LastHop } from "../host/testing/last-hop.ts";
import { OnionTunnel, tunnelStream } from "./tunnel.ts";

beforeEach(useFakeTime);

async function upload(isHttp = false) {
  const hop = await LastHop.open();
  const received = [];
  hop.onMessage = ({ command, streamId, data }) => {
    if (command === RelayCommand.data) received.push(toByteString(data));
    if (command === RelayCommand.begin) hop.send({ command: RelayCommand.connected, streamId, data: utf8("") });
  };
  const tunnel = new OnionTunnel({ circuit: hop.circuit }, Date.now);
  const stream = await tunnel.open({ host: "a.example", port: 80 }, new AbortController().signal);
  const carried = tunnelStream({ stream, tunnel }, isHttp);
  await carried.write(utf8("tail"));
  const endThere = () => hop.send({ command: RelayCommand.end, streamId: stream.id, data: Uint8Array.of(6) });
  return { hop, tunnel, carried, received, endThere };
}

test.each([
  ["its time is up during the upload", () => pass(10 * MINUTE, MINUTE), () => {}],
  ["its time is up just after it", () => pass(10 * MINUTE - 1, MINUTE), () => {}],
  ["it is retired during the upload", (tunnel) => tunnel.retire(), () => {}],
  ["it is retired just after it", () => {}, (tunnel) => tunnel.retire()],
])("a circuit stays open for a minute after our close if %s", async (_, before, after) => {
  const { tunnel, carried, received } = await upload();
  await before(tunnel);
  carried.close();
  await settle();
  after(tunnel);
  await pass(MINUTE - 1);
  expect([received, tunnel.isRetired, tunnel.circuit.isOpen]).toEqual([["tail"], true, true]);
  await pass(1);
  expect(tunnel.circuit.isOpen).toBe(false);
});

test("a circuit that is not retired outlasts that minute", async () => {
  const { tunnel, carried } = await upload();
  carried.close();
  await pass(2 * MINUTE, MINUTE);
  expect(tunnel.isRetired).toBe(false);
});

test.each([
  ["the close of an HTTP connection", ({ carried }) => carried.close(), true],
  ["an abort", ({ carried }) => carried.close(new Error("Stop."))],
  ["the service's END", ({ endThere }) => endThere()],
])("a retired circuit closes at once after %s", async (_, end, isHttp = false) => {
  const opened = await upload(isHttp);
  opened.tunnel.retire();
  end(opened);
  await settle();
  expect(opened.tunnel.circuit.isOpen).toBe(false);
});

test("a circuit that is destroyed within that minute leaves no timer", async () => {
  const { hop, carried } = await upload();
  carried.close();
  await settle();
  hop.destroy();
  await settle();
  expect(vi.getTimerCount()).toBe(0);
});
