import { concat, parseIp } from "@tearless/base";
import { Writer } from "@tearless/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../../base/src/testing/properties.ts";
import { blamesAnother, icmpPacket, MTU, mayBeAnswered, parsePacket, unreachable } from "./packet.ts";

const [from, to] = [parseIp("fd00::1"), parseIp("fd00::2")];
const [ICMP, ROUTING] = [58, 43];

/** The type of an extension header, and all of it after its first byte. */
const extensions = fc.array(
  fc.oneof(
    fc
      .tuple(fc.constantFrom(0, 60), fc.nat(2))
      .map(([type, units]) => [type, [units, ...Array(6 + 8 * units).fill(0)]]),
    fc.nat(3).map((units) => [51, [units, ...Array(6 + 4 * units).fill(0)]]),
    fc.constant([44, Array(7).fill(0)]),
  ),
  { maxLength: 4 },
);

/** The first header's type, and then the packet's payload. */
function chain(headers, last, data) {
  const types = [...headers.map(([type]) => type), last];
  return Uint8Array.from([types[0], ...headers.flatMap(([, rest], index) => [types[index + 1], ...rest]), ...data]);
}

function ipv6([next = 59, ...payload]) {
  return new Writer()
    .u32(0x60000000)
    .u16(payload.length)
    .u8(next)
    .u8(64)
    .bytes(concat(from, to, Uint8Array.from(payload)))
    .finish();
}

test("ICMPv6 is found, and a routing header refused, behind any extension headers", () => {
  const property = fc.property(extensions, fc.uint8Array({ minLength: 1 }), (headers, icmp) => {
    expect(parsePacket(ipv6(chain(headers, ICMP, icmp)))).toMatchObject({ source: from, destination: to, icmp });
    expect(parsePacket(ipv6(chain(headers, ROUTING, [6, 0, 0, 0, 0, 0, 0, 0, ...icmp])))).toBeUndefined();
  });
  fc.assert(property);
});

test("a damaged packet is dropped or judged, and our error about it fits any link and is never answered", async () => {
  const property = fc.asyncProperty(extensions, fc.nat(2), mutator, async (headers, part, mutate) => {
    // The lengths around the damaged part are right, so that the damage is reached.
    const damaged = (index, bytes) => (index === part ? mutate(bytes) : bytes);
    const quoted = damaged(0, ipv6(chain(headers, 6, [])));
    const error = icmpPacket(to, from, 1, 4, concat(new Uint8Array(4), quoted)).subarray(40);
    const bytes = damaged(2, ipv6(damaged(1, chain(headers, ICMP, error))));
    const { value, code } = await outcomeOf(MTU, () => {
      const packet = parsePacket(bytes);
      return packet && { packet, verdicts: [blamesAnother(packet), mayBeAnswered(packet)] };
    });
    expect(code).toBeUndefined();
    if (!value) return;
    expect(value.verdicts).not.toEqual([true, true]);
    const answer = unreachable(value.packet, 3);
    expect(answer.length).toBeLessThanOrEqual(1280);
    expect(mayBeAnswered(parsePacket(answer))).toBe(false);
  });
  await fc.assert(property, runs(1000));
});
