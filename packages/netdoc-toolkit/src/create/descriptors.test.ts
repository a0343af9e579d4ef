import { createHash } from "node:crypto";
import { concat } from "@tearless/base";
import { fromBase64, randomBytes } from "@tearless/crypto";
import { expect, test } from "vitest";
import { notGood, RELAY } from "../descriptors/testing/outcomes.ts";
import { createDescriptors, type DescriptorOptions } from "../index.ts";

const { server: first, keys } = await createDescriptors(RELAY);

test("with new keys, a relay is no exit and passes every check", async () => {
  expect(first).toMatchObject({ ...RELAY, exitPolicy: ["reject *:*"], ipv6Policy: "reject 1-65535" });
  expect(await notGood(first)).toEqual([]);
});

test("with given keys, it is the same relay and says what it was told", async () => {
  const told = {
    dirPort: 80,
    published: new Date("2024-01-10T13:00Z"),
    uptime: 7,
    bandwidth: { average: 3, burst: 4, observed: 2 },
    platform: "Tor 0.4.9.1 on Plan 9",
    ipv6Policy: "accept 80,443",
  };
  const { server, extraInfo } = await createDescriptors({
    ...RELAY,
    ...told,
    ipv6: { address: "2001:db8::1", port: 9001 },
    contact: "Zoë\naccept *:25",
    family: ["ab".repeat(20)],
    exitPolicy: ["accept *:443"],
    lines: ["hibernating 1"],
    keys: { ...keys, familyKeys: [randomBytes(32), randomBytes(32)] },
  });
  const { fingerprint, ed25519Identity, ntorKey, onionKey } = first;
  expect(server).toMatchObject({
    ...told,
    ...{ fingerprint, ed25519Identity, ntorKey, onionKey },
    orAddresses: [{ address: "2001:db8::1", port: 9001 }],
    contact: "Zoë accept *:25",
    family: [`$${"AB".repeat(20)}`],
    exitPolicy: ["accept *:443", "reject *:*"],
    hibernating: true,
  });
  expect(server.familyIds).toHaveLength(2);
  const options = { at: told.published, related: [server] };
  expect([await notGood(server, options), await notGood(extraInfo, options)]).toEqual([[], []]);
});

test("takes an Ed25519 key in C tor's expanded form", async () => {
  const expanded = createHash("sha512").update(keys.ed25519Identity).digest();
  expanded[0] = (expanded[0] as number) & 248;
  expanded[31] = ((expanded[31] as number) & 63) | 64;
  const { server } = await createDescriptors({ ...RELAY, keys: { ...keys, ed25519Identity: expanded } });
  expect(server.ed25519Identity).toBe(first.ed25519Identity);
  expect(await notGood(server)).toEqual([]);
});

test.for<[string, Partial<DescriptorOptions>]>([
  ["a nickname of", { nickname: "no spaces" }],
  ["an IPv4 address", { address: "example.com" }],
  ["from 0 to 65535", { dirPort: 65536 }],
  ["one line", { platform: "x\naccept *:25" }],
  ["one line", { lines: ["@source x"] }],
  ["occurs twice", { lines: ["uptime 1"] }],
  ["a country code", { extraInfoLines: ["entry-ips usa=8"] }],
  ["a rule such as", { exitPolicy: ["allow all"] }],
  ["`published`", { published: new Date(Number.NaN) }],
  ["`bandwidth`", { bandwidth: { average: 0, burst: 1, observed: 1 } }],
  ["`ntorKey` must be 32 bytes", { keys: { ...keys, ntorKey: randomBytes(31) } }],
  ["`rsaIdentity` must be RSA", { keys: { ...keys, rsaIdentity: randomBytes(600) } }],
  [
    "just the seed",
    { keys: { ...keys, ed25519Identity: concat(keys.ed25519Identity, fromBase64(first.ed25519Identity ?? "")) } },
  ],
])("refuses what it cannot write, saying %j", async ([words, options]) => {
  await expect(createDescriptors({ ...RELAY, keys, ...options })).rejects.toMatchObject({
    code: "bad-argument",
    message: expect.stringContaining(words),
  });
});

test("takes protocols in the form that parsing gives", async () => {
  const protocols = { Link: [4, 5], Relay: [2] };
  const { server } = await createDescriptors({ nickname: "a", address: "192.0.2.1", orPort: 1, protocols });
  expect(server).toMatchObject({ protocols, dirPort: undefined });
});
