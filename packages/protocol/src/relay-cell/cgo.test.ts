import { concat } from "@tearless/base";
import { fromHex, randomBytes, toHex } from "@tearless/crypto";
import { describe, expect, test } from "vitest";
import vectors from "../testing/cgo-vectors.json" with { type: "json" };
import { CgoDirection, cgo } from "./cgo.ts";
import { formatV1, RelayCommand } from "./relay-message.ts";

const zeros = (length) => "00".repeat(length);
const direction = ({ state, chain = zeros(16) }, side) => new CgoDirection(fromHex(state), side, fromHex(chain));

function run(layer, method, hex, command) {
  const body = fromHex(hex);
  layer[method](body, command);
  return toHex(body);
}

/** The next message depends on every key, the nonce and the chain, so it shows the whole state. */
function expectState(layer, expected, side) {
  expect(run(layer, "seal", "5a".repeat(509), 3)).toBe(run(direction(expected, side), "seal", "5a".repeat(509), 3));
}

function uiv(side, keys, tweak, input) {
  const layer = direction({ state: keys + zeros(16), chain: tweak.slice(0, 32) }, side);
  return run(layer, "pass", input, fromHex(tweak)[16]);
}

describe("C tor's known answers", () => {
  test.each(vectors.et)("ET (%#)", ({ keys, tweak, input, output }) => {
    expect(uiv("relay", keys + zeros(32), tweak, input + tweak.slice(34)).slice(0, 32)).toBe(output);
  });

  test.each(vectors.prf)("PRF (%#)", ({ keys, input, output }) => {
    expect(uiv("client", zeros(32) + keys, zeros(17), input + zeros(493)).slice(32)).toBe(output);
  });

  test.each(vectors.uiv)("UIV+ at the $side", ({ side, keys, tweak, input, output }) => {
    expect(uiv(side, keys, tweak, input)).toBe(output);
  });

  test.each(vectors.update)("the update of keys (%#)", ({ before, after }) => {
    const layer = direction({ state: before }, "client");
    layer.seal(new Uint8Array(509), 3);
    expectState(layer, { state: after, chain: before.slice(128) }, "client");
  });

  test.each(vectors.relay)("a relay passes a cell on (inbound: $inbound)", (vector) => {
    const layer = direction(vector.before, "relay");
    expect(run(layer, vector.inbound ? "pass" : "unwrap", vector.input, vector.command)).toBe(vector.output);
    expectState(layer, vector.after, "relay");
  });

  test.each(vectors.relayOriginate)("a relay sends a message, and a client reads it (%#)", (vector) => {
    const [relay, client] = [direction(vector.before, "relay"), direction(vector.before, "client")];
    expect(run(relay, "seal", zeros(16) + vector.message, vector.command)).toBe(vector.output);
    expectState(relay, vector.after, "relay");
    const body = fromHex(vector.output);
    expect(toHex(client.unwrap(body, vector.command))).toBe(vector.output.slice(0, 32));
    expect(toHex(body.subarray(16))).toBe(vector.message);
    expectState(client, vector.after, "client");
  });

  test.each(vectors.clientOriginate)("a client sends a message to hop $hop", (vector) => {
    const layers = vector.before.map((state) => direction(state, "client"));
    let cell = run(layers[vector.hop - 1], "seal", zeros(16) + vector.message, vector.command);
    for (const layer of layers.slice(0, vector.hop - 1).reverse()) cell = run(layer, "pass", cell, vector.command);
    expect(cell).toBe(vector.output);
    for (const [index, layer] of layers.entries()) expectState(layer, vector.after[index], "client");
  });
});

describe.each([
  ["client", "relay"],
  ["relay", "client"],
])("from the %s to the %s", (from, to) => {
  function pair() {
    const keys = randomBytes(cgo.keyMaterialLength);
    const [sender, receiver] = [cgo.create(keys, from), cgo.create(keys, to)];
    const seal = () => {
      const body = randomBytes(509);
      return { text: body.slice(16), tag: sender.seal(body, 3).slice(), body };
    };
    return { seal, receiver };
  }

  test("messages arrive, with the same SENDME tag at both ends", () => {
    const { seal, receiver } = pair();
    for (let count = 0; count < 5; count++) {
      const { text, tag, body } = seal();
      expect([receiver.unwrap(body, 3), body.subarray(16)]).toEqual([tag, text]);
    }
  });

  test.each([
    ["a bit of the tag", 0, 3],
    ["the last bit", 508, 3],
    ["the cell's command", undefined, 9],
  ])("after a change to %s, neither that cell nor the next is recognized", (_, at, command) => {
    const { seal, receiver } = pair();
    const { body } = seal();
    if (at !== undefined) body[at] ^= 1;
    expect([receiver.unwrap(body, command), receiver.unwrap(seal().body, 3)]).toEqual([undefined, undefined]);
  });
});

test.each([
  [{ command: RelayCommand.data, streamId: 0x0102 }, "02000101020700000000"],
  [{ command: RelayCommand.xon, streamId: 0x0102 }, "2c000101020700000000"],
  [{ command: RelayCommand.sendme, streamId: 0 }, "0500010700000000"],
  [{ command: RelayCommand.extend2, streamId: 0 }, "0e00010700000000"],
])("version 1 lays %j out as C tor does, with random padding", (header, hex) => {
  const message = { ...header, data: Uint8Array.of(7) };
  const body = formatV1.encode(message);
  expect(toHex(body).startsWith(zeros(16) + hex)).toBe(true);
  expect(body.subarray(-32).some(Boolean)).toBe(true);
  expect(formatV1.decode(body)).toEqual(message);
});

test("version 1 refuses a length beyond the cell", () => {
  const withLength = (hex) => concat(fromHex(`${zeros(16)}02${hex}0001`), new Uint8Array(488));
  expect(formatV1.decode(withLength("01e8")).data).toHaveLength(488);
  expect(() => formatV1.decode(withLength("01e9"))).toThrow(/longer than its cell/);
});
