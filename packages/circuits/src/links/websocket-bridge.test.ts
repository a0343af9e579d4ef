import { MAX_BUNDLE_SIZE } from "@tearless/directory";
import { expect, test } from "vitest";
import { WebSocketBridge } from "./websocket-bridge.ts";

function fetchBundle(pieces, length) {
  const headers = length === undefined ? {} : { "Tearless-Length": length };
  const get = async () => new Response(ReadableStream.from(pieces), { headers });
  const bridge = new WebSocketBridge({ url: "ws://127.0.0.1:1/", router: undefined }, undefined, get);
  return bridge.fetchBundle(new AbortController().signal, () => {});
}

test.each(["5", "2", "900", "2.5", "-1", "1e99", "many", undefined])(
  "a bundle of 5 bytes comes whole, in a buffer of its own, if its length is said to be %s",
  async (length) => {
    const bundle = await fetchBundle([Uint8Array.of(1, 2), Uint8Array.of(3, 4, 5)], length);
    expect([[...bundle], bundle.buffer.byteLength]).toEqual([[1, 2, 3, 4, 5], 5]);
  },
);

test("a bundle over the limit is refused", () =>
  expect(fetchBundle([Uint8Array.of(1), new Uint8Array(MAX_BUNDLE_SIZE)], "5")).rejects.toMatchObject({
    code: "too-large",
  }));
