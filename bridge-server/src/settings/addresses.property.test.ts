import { formatEndpoint, formatIp } from "@tearless/base";
import fc from "fast-check";
import { expect, test } from "vitest";
import { outcomeOf } from "../../../packages/base/src/testing/properties.ts";
import { anyAddress, damaged } from "../testing/texts.ts";
import { inRanges, parsePeer, parseRange, visitorAddress } from "./addresses.ts";

const PROXY = Uint8Array.of(10, 0, 0, 1);
const PROXIES = [parseRange("10.0.0.0/8")];
const stranger = anyAddress.filter((address) => !inRanges(address, PROXIES));
const chain = fc.array(anyAddress.map(formatIp), { maxLength: 4 }).map((entries) => entries.join(", "));
const range = anyAddress.chain((prefix) =>
  fc.record({ prefix: fc.constant(prefix), bits: fc.nat(prefix.length * 8) }, { noNullPrototype: true }),
);
const textOf = ({ prefix, bits }) => `${formatIp(prefix)}/${bits}`;

test("an address comes back from each way in which sockets and proxies write it", () => {
  fc.assert(
    fc.property(anyAddress, fc.nat(65_535), (address, port) => {
      const host = formatIp(address);
      const other = address.length === 4 ? `::ffff:${host}` : `${host}%eth0`;
      for (const text of [host, other, formatEndpoint({ host, port })]) expect(parsePeer(text)).toEqual(address);
    }),
  );
});

test("a range comes back from its text, and holds an address that differs in one bit only past the prefix", () => {
  fc.assert(
    fc.property(range, fc.nat(), (given, place) => {
      expect(parseRange(textOf(given))).toEqual(given);
      const bit = place % (given.prefix.length * 8);
      const other = given.prefix.map((byte, index) => (index === bit >> 3 ? byte ^ (0x80 >> (bit % 8)) : byte));
      expect(inRanges(other, [given])).toBe(bit >= given.bits);
    }),
  );
});

test("a damaged range is refused, or has a length that fits its address", async () => {
  await fc.assert(
    fc.asyncProperty(damaged(range.map(textOf)), async (text) => {
      const { value } = await outcomeOf(16, () => parseRange(text));
      if (value) expect(value.bits >= 0 && value.bits <= value.prefix.length * 8).toBe(true);
    }),
  );
});

test("nothing that a visitor puts into X-Forwarded-For changes its address, with proxies or without", async () => {
  await fc.assert(
    fc.asyncProperty(stranger, damaged(chain), fc.nat(3), async (visitor, forged, hops) => {
      const header = [forged, formatIp(visitor), ...Array(hops).fill("10.1.2.3")].join(", ");
      const { value } = await outcomeOf(16, () => visitorAddress(PROXY, header, PROXIES));
      expect([...value]).toEqual([...visitor]);
      expect(visitorAddress(visitor, forged, PROXIES)).toBe(visitor);
    }),
  );
});

test("a proxy's damaged header still gives an address", async () => {
  await fc.assert(
    fc.asyncProperty(damaged(chain), async (header) => {
      const { value } = await outcomeOf(16, () => visitorAddress(PROXY, header, PROXIES));
      expect([4, 16]).toContain(value.length);
    }),
  );
});
