import { createHash, createPublicKey, publicDecrypt, randomBytes } from "node:crypto";
import { DAY, HOUR, MINUTE } from "@tearless/base";
import { toByteString } from "@tearless/crypto";
import { parseMicrodescriptor } from "@tearless/netdoc";
import { expect, test } from "vitest";
import { TestAuthority } from "./authority.ts";

const MIDNIGHT = Date.UTC(2031, 2, 3);

function member(role, protocols, ipv4Policy = "reject 1-65535") {
  const hex = () => randomBytes(20).toString("hex").toUpperCase();
  const keys = { ntorKey: new Uint8Array(randomBytes(32)), ed25519Identity: new Uint8Array(randomBytes(32)) };
  const names = { nickname: role, fingerprint: hex(), digest: hex(), ipv4: { host: "127.0.0.1", port: 9 } };
  return { role, descriptor: { ...names, ...keys, published: 0, protocols, ipv4Policy, ipv6Policy: "reject 1-65535" } };
}

const members = [member("authority", "Relay=2"), member("guard", "HSDir=2"), member("exit", "", "accept 443")];
const authority = await TestAuthority.create();

test("each relay is listed with its role's flags, its keys and its policy, and as HSDir if it can be one", async () => {
  const { consensus, microdescriptors, fullConsensus } = await authority.sign(members, MIDNIGHT);
  const listed = members.map(({ descriptor }, index) => {
    const { fingerprint, digest, ntorKey, ed25519Identity } = descriptor;
    const status = consensus.relays.find((relay) => relay.fingerprint === fingerprint);
    expect(`${status.microdescriptorDigest}=`).toBe(
      createHash("sha256").update(microdescriptors[index]).digest("base64"),
    );
    expect(fullConsensus.relays).toContainEqual({ fingerprint, descriptorDigest: digest });
    const parsed = parseMicrodescriptor(microdescriptors[index]);
    expect(parsed).toMatchObject({ ntorKey, ed25519Identity });
    return [[...status.flags].join(" "), parsed.ipv4Policy.allows(443)];
  });
  expect(listed).toEqual([
    ["Authority Fast Running Stable V2Dir Valid", false],
    ["Fast Guard HSDir Running Stable V2Dir Valid", false],
    ["Exit Fast Running Stable V2Dir Valid", true],
  ]);
});

test("OpenSSL finds each flavour's own digest in its signature", async () => {
  const { consensus, fullConsensus } = await authority.sign(members, MIDNIGHT);
  for (const [{ bytes, signers }, hash] of [
    [consensus, "sha256"],
    [fullConsensus, "sha1"],
  ]) {
    const [, signed, signature] = /^(.*\ndirectory-signature ).*BEGIN SIGNATURE-----(.*)-----END/s.exec(
      toByteString(bytes),
    );
    const key = createPublicKey({ key: Buffer.from(signers[0].signingKey.der), format: "der", type: "pkcs1" });
    expect(publicDecrypt(key, Buffer.from(signature, "base64"))).toEqual(createHash(hash).update(signed).digest());
  }
});

test("the shared random value changes every 24 intervals, which is also the time period", async () => {
  async function at(time) {
    const { consensus } = await authority.sign(members, MIDNIGHT + time);
    const { parameters, validAfter, freshUntil, bytes } = consensus;
    expect(parameters.get("hsdir_interval") * MINUTE).toBe(24 * (freshUntil - validAfter));
    return /previous-value 1 (\S{44})\nshared-rand-current-value 1 (\S{44})\n/.exec(toByteString(bytes)).slice(1);
  }
  const [first, last, next, slept] = [await at(0), await at(DAY - 1), await at(DAY), await at(3 * DAY)];
  expect(last).toEqual(first);
  expect(next[0]).toBe(first[1]);
  expect(new Set([...first, ...next, ...slept]).size).toBe(5);
});

test("through 50 days, each consensus has a certificate that outlasts its use", async () => {
  const keys = new Set();
  for (let now = MIDNIGHT; now < MIDNIGHT + 50 * DAY; now += 4 * DAY + HOUR) {
    const { signers, validUntil } = (await authority.sign(members, now)).consensus;
    expect(signers[0].expires).toBeGreaterThan(validUntil + DAY);
    keys.add(signers[0].signingKeyDigest);
  }
  expect(keys.size).toBe(3);
});
