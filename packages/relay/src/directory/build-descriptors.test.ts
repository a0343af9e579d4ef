import { DAY } from "@tearless/base";
import { toByteString } from "@tearless/crypto";
import {
  ExitPolicy,
  Protocols,
  parseServerDescriptor,
  serverDescriptorDigest,
  verifyServerDescriptor,
} from "@tearless/netdoc";
import { beforeAll, expect, test } from "vitest";
import { sharedData } from "../../../netdoc/src/testing/shared-data.ts";
import { BandwidthHistory } from "./bandwidth-history.ts";
import { buildDescriptors } from "./build-descriptors.ts";
import { defaults, describeRelay, makeKeys, START, settings } from "./testing/made-up-cache.ts";

const MEMBER = "AB".repeat(20);
let keys;
beforeAll(async () => {
  keys = await makeKeys();
});
const linesOf = async (changes) => new TextDecoder().decode((await describeRelay(keys, changes)).bytes).split("\n");

test.each([0, 1])("with publish-dummy-tap-key=%i, all its signatures hold", async (value) => {
  const full = {
    ...settings,
    ipv6: { host: "2001:db8::1", port: 443 },
    family: [MEMBER],
    exitPolicy: ExitPolicy.parse("accept *:80"),
  };
  const own = await buildDescriptors(full, keys, {
    now: START + 999,
    startedAt: START,
    observedBandwidth: 7,
    parameter: () => value,
  });
  const { nickname, fingerprint, ed25519Identity, ntorKey, ipv4, ipv6, published } = own;
  const descriptor = await verifyServerDescriptor(parseServerDescriptor(own.bytes), START + DAY);
  expect(descriptor).toMatchObject({ nickname, fingerprint, ed25519Identity, ntorKey, ipv4, ipv6, published });
  expect([...descriptor.family]).toEqual([`$${MEMBER}`]);
  expect(await serverDescriptorDigest(own.bytes)).toBe(own.digest);
  expect(toByteString(own.bytes).includes("\nonion-key\n")).toBe(value === 1);
  expect([own.ipv4Policy, own.ipv6Policy]).toEqual(["accept 80", "accept 80"]);
});

test("no contact text makes a second line", async () => {
  const lines = await linesOf({ contact: `\ufeffZoë\r\naccept *:*\u2028\u0085\0\ud800x ${"y".repeat(5000)}` });
  expect(lines.filter((line) => line.includes("accept"))).toEqual([`contact Zoë accept *:* x ${"y".repeat(1007)}`]);
  expect(await linesOf({ contact: " \n" })).not.toContainEqual(expect.stringMatching(/^contact/));
});

test.each([
  [{ nickname: "a\nb" }],
  [{ ipv4: { host: "name", port: 1 } }],
  [{ ipv4: { host: "127.0.0.1", port: 0 } }],
  [{ ipv6: { host: "127.0.0.1", port: 1 } }],
])("refuses %j", (changes) => expect(describeRelay(keys, changes)).rejects.toMatchObject({ code: "bad-argument" }));

test("an unlimited rate becomes the highest that C tor reads", async () => {
  expect(await linesOf({ bandwidth: { rate: Infinity, burst: 2 ** 40 } })).toContain(
    "bandwidth 2147483647 2147483647 0",
  );
});

test("a bridge names no family, and asks not to be handed out", async () => {
  const lines = await linesOf({ isBridge: true, family: [MEMBER] });
  expect(lines.filter((line) => /^(family|bridge-)/.test(line))).toEqual(["bridge-distribution-request none"]);
});

test("states the lesser peak of five days, and totals of whole days only", async () => {
  const history = new BandwidthHistory({ bytesRead: 0, bytesWritten: 0 }, START);
  const counts = { bytesRead: 50_000, bytesWritten: 30_000 };
  history.sample(counts, START + 10_000);
  expect([history.observed, history.totals.days]).toEqual([3000, []]);
  history.sample(counts, START + 2 * DAY + 5);
  const facts = {
    now: START + 2 * DAY,
    startedAt: START,
    observedBandwidth: history.observed,
    totals: history.totals,
    parameter: defaults,
  };
  expect(toByteString((await buildDescriptors(settings, keys, facts)).extraInfo)).toContain(
    "\nwrite-history 2026-01-03 00:00:00 (86400 s) 29696,0\nread-history 2026-01-03 00:00:00 (86400 s) 49152,0\n",
  );
  expect(history.observed).toBe(3000);
  history.sample(counts, START + 6 * DAY);
  expect([history.observed, history.totals.days.length]).toEqual([0, 5]);
});

test("has every protocol that the public network requires or recommends of a relay", async (context) => {
  const consensus = toByteString(sharedData(context, "2026-02-22/consensus-microdesc").subarray(0, 5000));
  const lists = consensus.match(/(?<=^(required|recommended)-relay-protocols ).*/gm);
  const own = new Protocols((await describeRelay(keys)).protocols);
  expect(lists.map((list) => new Protocols(list).missingFrom(own))).toEqual([[], []]);
});

test.each([
  [{}, ["HSDir=2", "HSIntro=4-5", "HSRend=2"]],
  [{ onionRoles: ["rendezvous"] }, ["HSRend=2"]],
  [{ isBridge: true }, []],
  [{ isBridge: true, onionRoles: ["directory"] }, ["HSDir=2"]],
])("with %j, its protocols for onion services are %j", async (changes, expected) => {
  const lines = await linesOf(changes);
  expect(lines.includes("hidden-service-dir")).toBe(expected.includes("HSDir=2"));
  const line = lines.find((each) => each.startsWith("proto "));
  expect(line.split(" ").filter((entry) => entry.startsWith("HS"))).toEqual(expected);
});
