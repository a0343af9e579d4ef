import { encode, Reader } from "@tearless/crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { mutator, outcomeOf } from "../../base/src/testing/properties.ts";
import { create2, created2, extend2 } from "./handshake/circuit-messages.ts";
import { extensions } from "./handshake/extensions.ts";
import { authenticate } from "./link/link-authentication.ts";
import { authChallenge, certs, netinfo, versions } from "./link/link-messages.ts";
import { formatV0, formatV1 } from "./relay-cell/relay-message.ts";
import { begin, checkConnected, resolved, sendme } from "./stream/stream-messages.ts";

const bytes = (maxLength, minLength = 0) => fc.uint8Array({ minLength, maxLength, size: "max" });
const [u8, u16, u32] = [255, 65_535, 2 ** 32 - 1].map((max) => fc.nat(max));
const list = (item) => fc.array(item, { maxLength: 4 });
const address = fc.oneof(bytes(4, 4), bytes(16, 16));
const request = { handshakeType: u16, handshake: bytes(150) };

describe.each([
  ["VERSIONS", versions, list(u16)],
  ["CERTS", certs, list(fc.tuple(u8, bytes(60))).map((pairs) => new Map(pairs))],
  ["AUTH_CHALLENGE", authChallenge, fc.record({ challenge: bytes(32, 32), methods: list(u16) })],
  ["AUTHENTICATE", authenticate, fc.record({ method: u16, proof: bytes(100) })],
  ["NETINFO", netinfo, fc.record({ time: u32, peerAddress: address, ownAddresses: list(address) })],
  ["CREATE2", create2, fc.record(request)],
  ["CREATED2", created2, bytes(100)],
  ["EXTEND2", extend2, fc.record({ ...request, specifiers: list(fc.record({ type: u8, value: bytes(40) })) })],
  ["a list of extensions", extensions, list(fc.record({ type: u8, body: bytes(20) }))],
  [
    "BEGIN",
    begin,
    fc.record({
      host: fc.oneof(fc.stringMatching(/^[a-z0-9.-]{0,40}$/), fc.ipV4(), fc.ipV6()),
      port: fc.integer({ min: 1, max: 65_535 }),
      flags: u32,
    }),
  ],
  ["SENDME", sendme, bytes(20, 16)],
  ["RESOLVED", resolved, list(fc.record({ type: u8, value: bytes(40), ttl: u32 }))],
])("%s", (_, codec, values) => {
  const read = (input) => codec.read(new Reader(input, "It", "tor-protocol"));

  test("comes back as it was written", () => {
    fc.assert(fc.property(values, (value) => void expect(read(encode(codec, value))).toEqual(value)));
  });

  test("gives, when damaged, a value or a violation, and allocates no more than its length", () =>
    fc.assert(
      fc.asyncProperty(values, mutator, async (value, mutate) => {
        const input = mutate(encode(codec, value));
        expect([undefined, "tor-protocol"]).toContain((await outcomeOf(input.length, () => read(input))).code);
      }),
    ));
});

test("a damaged CONNECTED is taken or refused, and never taken with a loopback address", () => {
  const samples = fc.constantFrom(
    [127, 0, 0, 1, 0, 0, 1, 0],
    [0, 0, 0, 0, 6, 0x20, 1, 0xd, 0xb8, ...Array(16).fill(1)],
  );
  const property = fc.asyncProperty(samples, mutator, fc.nat(7), async (sample, mutate, flags) => {
    const input = mutate(Uint8Array.from(sample));
    const { code } = await outcomeOf(509, () => checkConnected(input, { flags, refusePrivateAddress: true }, "it"));
    expect([...(input[0] === 127 ? [] : [undefined]), "tor-protocol", "private-address"]).toContain(code);
  });
  return fc.assert(property);
});

/** Those with a stream in version 1, from C tor's `relay_cmd_expects_streamid_in_v1`. */
const OF_STREAMS = [1, 2, 3, 4, 11, 12, 13, 43, 44];

describe.each([
  ["version 0", formatV0, () => true],
  ["version 1", formatV1, (command) => OF_STREAMS.includes(command)],
])("a relay message of %s", (_, format, hasStream) => {
  const messages = fc
    .record({ command: fc.oneof(fc.nat(45), u8), streamId: u16, data: bytes(format.dataLength) })
    .map((message) => ({ ...message, streamId: hasStream(message.command) ? message.streamId : 0 }));

  test("comes back as it was written", () => {
    fc.assert(fc.property(messages, (message) => void expect(format.decode(format.encode(message))).toEqual(message)));
  });

  test("gives, with a damaged header, a violation or a message that can be written again", () => {
    const property = fc.asyncProperty(messages, mutator, async (message, mutate) => {
      const body = format.encode(message).fill(7, 21);
      body.set(mutate(body.subarray(0, 21)).subarray(0, 21));
      const { value, code } = await outcomeOf(0, () => format.decode(body));
      if (code) expect(code).toBe("tor-protocol");
      else expect(format.decode(format.encode(value))).toEqual(value);
    });
    return fc.assert(property);
  });
});
