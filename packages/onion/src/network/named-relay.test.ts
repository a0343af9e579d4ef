import { expect, test } from "vitest";
import { makeDirectory, makeRelay } from "../../../directory/src/testing/directories.ts";
import { relayNamed } from "./named-relay.ts";

const directory = await makeDirectory([makeRelay(0)]);
const ipv4 = (...bytes) => ({ type: 0, value: Uint8Array.from(bytes) });
const address = ipv4(11, 2, 3, 4, 1, 187);
const identity = { type: 2, value: new Uint8Array(20).fill(0xab) };
const check = (specifiers) => relayNamed({ specifiers, ntorKey: new Uint8Array(32) }, directory, false);

test("a relay need not be listed, and its specifiers may have any order and unknown types", () => {
  expect(check([{ type: 99, value: new Uint8Array(3) }, identity, address])).toMatchObject({
    fingerprint: "AB".repeat(20),
    ipv4: { host: "11.2.3.4", port: 443 },
  });
});

test.each([
  ["no address", [identity], "malformed"],
  ["no identity", [address], "malformed"],
  ["two addresses", [address, ipv4(10, 0, 0, 1, 0, 80), identity], "malformed"],
  ["a short address", [ipv4(11, 2, 3, 4), identity], "malformed"],
  ["port 0", [ipv4(11, 2, 3, 4, 0, 0), identity], "malformed"],
  [
    "more than a cell holds",
    [address, identity, ...Array(2).fill({ type: 9, value: new Uint8Array(200) })],
    "malformed",
  ],
  ["a private address", [ipv4(10, 0, 0, 1, 0, 80), identity], "private-address"],
  [
    "a private IPv6 address",
    [address, identity, { type: 1, value: new Uint8Array(18).fill(1, 15) }],
    "private-address",
  ],
])("one with %s is refused", (_, specifiers, code) => {
  expect(() => check(specifiers)).toThrow(expect.objectContaining({ code }));
});
