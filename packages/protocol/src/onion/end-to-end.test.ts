import { createCipheriv, createHash } from "node:crypto";
import { concat, readToEnd } from "@tearless/base";
import { randomBytes, toByteString, toHex, utf8 } from "@tearless/crypto";
import { expect, test } from "vitest";
import { RelayCommand } from "../relay-cell/relay-message.ts";
import { StreamRefusal } from "../stream/serving-edge.ts";
import { EndReason } from "../stream/stream-messages.ts";
import { never, parametersWith, ScriptedRelays, settle } from "../testing/scripted-relay.ts";
import {
  acceptedIncrement,
  endToEndCipher,
  joinAsClient,
  joinAsService,
  offeredIncrement,
  onionFlowControl,
} from "./end-to-end.ts";
import { expandSeed } from "./hs-ntor.ts";
import { OnionCommand } from "./messages.ts";

const seed = randomBytes(32);
const settings = { increment: 31, parameter: parametersWith() };
const target = { host: "www.example.onion", port: 80, flags: 1 };

async function build() {
  const relays = new ScriptedRelays();
  return { relays, circuit: await relays.build() };
}

async function asClient() {
  const { relays, circuit } = await build();
  joinAsClient(circuit, seed, settings);
  relays.ciphers.push(endToEndCipher.create(expandSeed(seed, 128), "relay"));
  return { relays, circuit };
}

test("the cipher is AES-256 and SHA3-256 as OpenSSL has them, with tags of 20 bytes", () => {
  const keys = randomBytes(128);
  for (const [index, side] of (["client", "relay"] as const).entries()) {
    const cipher = endToEndCipher.create(keys, side);
    const digest = createHash("sha3-256").update(keys.subarray(32 * index, 32 * index + 32));
    const aes = createCipheriv("aes-256-ctr", keys.subarray(64 + 32 * index, 96 + 32 * index), new Uint8Array(16));
    for (let count = 0; count < 5; count++) {
      const body = randomBytes(509).fill(0, 1, 9);
      const tag = digest.update(body).copy().digest().subarray(0, 20);
      const expected = aes.update(concat(body.subarray(0, 5), tag.subarray(0, 4), body.subarray(9)));
      expect(toHex(cipher.seal(body, 3))).toBe(toHex(tag));
      expect(toHex(body)).toBe(toHex(expected));
    }
  }
});

test("a request gets its reply, and a listener all that follows", async () => {
  const { relays, circuit } = await build();
  const heard: number[] = [];
  circuit.listen(OnionCommand.introduce2, (data) => heard.push(...data));
  const reply = circuit.request(OnionCommand.establishIntro, Uint8Array.of(7), OnionCommand.introEstablished, never);
  await expect(circuit.expect(OnionCommand.introduceAck, never)).rejects.toMatchObject({ code: "bad-argument" });
  await settle();
  expect(relays.messages).toMatchObject([{ command: 32, hop: 2, streamId: 0, early: true, data: Uint8Array.of(7) }]);
  relays.send(OnionCommand.introEstablished, 0, [0]);
  for (const byte of [1, 2]) relays.send(OnionCommand.introduce2, 0, [byte]);
  expect(await reply).toEqual(Uint8Array.of(0));
  await settle();
  expect([heard, circuit.isOpen]).toEqual([[1, 2], true]);
});

test.for([
  ["a reply from another hop", [[OnionCommand.introduceAck, 0, 1]]],
  ["a reply on a stream", [[OnionCommand.introduceAck, 5, 2]]],
  ["a second reply", Array(2).fill([OnionCommand.introduceAck, 0, 2])],
  ["another reply", [[OnionCommand.rendezvous2, 0, 2]]],
  ["an introduction from another hop", [[OnionCommand.introduce2, 0, 1]]],
] as const)("closes the circuit on %s", async ([, messages]) => {
  const { relays, circuit } = await build();
  circuit.listen(OnionCommand.introduce2, () => {});
  circuit.expect(OnionCommand.introduceAck, never).catch(() => {});
  for (const [command, streamId, hop] of messages) relays.send(command, streamId, [], { hop });
  expect(await circuit.closed).toMatchObject({ code: "tor-protocol" });
});

test("giving up on a reply closes the circuit", async () => {
  const { circuit } = await build();
  await expect(circuit.expect(OnionCommand.rendezvous2, AbortSignal.abort("late"))).rejects.toBe("late");
  expect(await circuit.closed).toBe("late");
});

test("a client names only the port, and acknowledges data with its tag", async () => {
  const { relays, circuit } = await asClient();
  const stream = circuit.edge.begin(target);
  await settle();
  expect(relays.messages.map(({ hop, data }) => [hop, toByteString(data)])).toEqual([[3, ":80\0"]]);
  relays.send(RelayCommand.connected, stream.id);
  const tags = Array.from({ length: 31 }, () => relays.send(RelayCommand.data, stream.id, [1]));
  relays.send(RelayCommand.end, stream.id, [EndReason.done]);
  expect(await readToEnd(stream, 100, "It")).toHaveLength(31);
  await settle();
  expect(relays.sent(RelayCommand.sendme)[0].data).toEqual(concat(Uint8Array.of(1, 0, 20), tags[30]));
});

test("a client takes DONE before CONNECTED for a closed port", async () => {
  const { relays, circuit } = await asClient();
  const stream = circuit.edge.begin(target);
  relays.send(RelayCommand.end, stream.id, [EndReason.done]);
  await expect(stream.connected).rejects.toMatchObject({
    code: "connection-refused",
    message: expect.stringContaining("onion service refused the connection to www.example.onion:80"),
  });
  expect(circuit.isOpen).toBe(true);
});

test("a service sends RENDEZVOUS1, an empty CONNECTED and no telling reason, and ignores DROP", async () => {
  const { relays, circuit } = await build();
  const edge = joinAsService(circuit, { message: Uint8Array.of(9), seed }, settings, ({ streamId }) => {
    if (streamId === 1) return edge.refuse(streamId);
    const stream = edge.open(streamId);
    if (streamId > 2) edge.connect(stream);
    stream.close(streamId === 4 ? undefined : new StreamRefusal(EndReason.exitPolicy, Uint8Array.of(10, 0, 0, 1)));
  });
  relays.ciphers.push(endToEndCipher.create(expandSeed(seed, 128), "client"));
  for (let count = 0; count < 20; count++) relays.send(RelayCommand.drop, 0);
  for (const streamId of [1, 2, 3, 4]) relays.send(RelayCommand.begin, streamId, utf8(":80\0"));
  await settle();
  expect(relays.messages.map(({ hop, command, streamId, data }) => [hop, command, streamId, ...data])).toEqual([
    [2, OnionCommand.rendezvous1, 0, 9],
    [3, RelayCommand.end, 1, EndReason.done],
    [3, RelayCommand.end, 2, EndReason.done],
    [3, RelayCommand.connected, 3],
    [3, RelayCommand.end, 3, EndReason.misc],
    [3, RelayCommand.connected, 4],
    [3, RelayCommand.end, 4, EndReason.done],
  ]);
  expect(() => circuit.edge).toThrow("cannot open");
});

test("congestion control reads the parameters for onion services, and none for exits", () => {
  const asked = new Map();
  onionFlowControl(31, (name, fallback) => asked.set(name, fallback).get(name));
  expect([...asked.keys()].filter((name) => name.endsWith("_exit"))).toEqual([]);
  expect(asked.get("cc_vegas_beta_onion")).toBe(372);
  expect(onionFlowControl(undefined, parametersWith()).name).toBe("fixed-windows");
});

test("a descriptor's sendme_inc may differ from the consensus's by one", () => {
  expect([30, 32, undefined].map((each) => acceptedIncrement(each, parametersWith()))).toEqual([30, 32, undefined]);
  for (const each of [29, 33]) expect(() => acceptedIncrement(each, parametersWith())).toThrow("sendme_inc");
  const off = parametersWith({ cc_alg: 0 });
  expect([offeredIncrement(off), acceptedIncrement(31, off)]).toEqual([undefined, undefined]);
});
