import { concat, parseIp } from "@tearless/base";
import { Writer } from "@tearless/crypto";
import { expect, test } from "vitest";
import { blamesAnother, icmpPacket, MTU, mayBeAnswered, parsePacket, unreachable } from "./packet.ts";
import { echoRequest } from "./testing/nodes.ts";

const [from, to] = [parseIp("fd00::1"), parseIp("fd00::2")];

function ipv6(next, ...parts) {
  const payload = concat(...parts.map((part) => Uint8Array.from(part)));
  return new Writer()
    .u32(0x60000000)
    .u16(payload.length)
    .u8(next)
    .u8(64)
    .bytes(concat(from, to, payload))
    .finish();
}
const extension = (next, second = 0, offset = 0) => [next, second, 0, offset, 0, 0, 0, 0];
const ERROR = [1, 0, 0, 0];

test.each([
  ["a short header", ipv6(6).subarray(0, 39)],
  ["IPv4", ipv6(6).with(0, 0x45)],
  ["bytes after its payload", concat(ipv6(6), Uint8Array.of(0))],
  ["a missing payload", ipv6(6, [0]).subarray(0, 40)],
  ["more than the MTU", ipv6(6, new Uint8Array(MTU - 39))],
  ["a routing header behind another", ipv6(0, extension(43), extension(6))],
  ["an extension header that runs past its end", ipv6(60, extension(6, 1))],
  ["a first fragment that hides its ICMPv6 type", ipv6(44, extension(58))],
])("refuses a packet with %s", (_, bytes) => {
  expect(parsePacket(bytes)).toBeUndefined();
});

test.each([
  ["TCP", ipv6(6, ERROR), true],
  ["an echo request", echoRequest(from, to), true],
  ["an error", ipv6(58, ERROR), false],
  ["a redirect", ipv6(58, [137]), false],
  [
    "an error behind extension headers",
    ipv6(
      0,
      extension(44),
      extension(51, 9),
      extension(58, 1),
      ERROR.map(() => 128),
      ERROR,
    ),
    false,
  ],
  ["a later fragment", ipv6(44, extension(6, 0, 8)), false],
])("whether %s may be answered with an error", (_, bytes, may) => {
  expect(mayBeAnswered(parsePacket(bytes))).toBe(may);
});

test("an error quotes as much as fits in 1280 bytes", () => {
  const packet = echoRequest(from, to, 0, MTU - 48);
  expect(unreachable(parsePacket(packet), 3).subarray(48)).toEqual(packet.subarray(0, 1232));
});

test.each([
  ["TCP", ipv6(6, new Uint8Array(20)), false],
  ["a packet that is cut short", echoRequest(from, to, 0, 1400).subarray(0, 1232), false],
  ["a fragment", ipv6(44, extension(17, 0, 8)), false],
  ["less than a header", ipv6(6).subarray(0, 39), true],
  ["a packet with a routing header", ipv6(43, [17, 2, 4, 1, 0, 0, 0, 0], parseIp("fd00::3")), true],
  ["a routing header behind another", ipv6(60, extension(43), extension(17)), true],
])("whether an error that quotes %s blames another node", (_, quoted, blames) => {
  expect(blamesAnother(parsePacket(icmpPacket(to, from, 1, 4, concat(new Uint8Array(4), quoted))))).toBe(blames);
});
