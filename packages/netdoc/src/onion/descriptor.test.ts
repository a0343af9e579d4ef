import { readFileSync } from "node:fs";
import { HOUR } from "@tearless/base";
import { ed25519FromSeed, importX25519, toBase64, toByteString, utf8 } from "@tearless/crypto";
import { expect, test } from "vitest";
import { openDescriptor } from "./descriptor.ts";
import { openLayer } from "./descriptor-encryption.ts";
import { OnionIdentity } from "./identity.ts";
import { verifyOuterDescriptor } from "./outer-descriptor.ts";
import { innerLayer, wrapInnerLayer, writeOnionDescriptor } from "./write-descriptor.ts";

const filled = (byte) => new Uint8Array(32).fill(byte);
const failure = (code, text = "") => ({ code, message: expect.stringContaining(text) });

// C tor 0.4.9.11 wrote this on a test network, at this time and with these keys.
const fromTor = new Uint8Array(readFileSync(new URL("testing/c-tor-descriptor.txt", import.meta.url)));
const now = 1797742517000;
const period = { number: 3745295, length: 8, sharedRandom: filled(0), sharedRandomSince: 1797741600000 };
const identity = await (await OnionIdentity.fromSeed(filled(1))).blind(period);
const clientKey = await importX25519(filled(2));

const stranger = await importX25519(filled(3));
const [signer, forger] = [await ed25519FromSeed(filled(4)), await ed25519FromSeed(filled(5))];
const checks = { ...identity, now };
const point = {
  specifiers: [{ type: 99, value: Uint8Array.of(1, 2) }],
  ntorKey: filled(6),
  authKey: filled(7),
  encryptionKey: filled(8),
};
const content = { identity, now, revisionCounter: 2n ** 64n - 1n, introductionPoints: [point], increment: 31 };
const inner = await innerLayer(content, signer);
const openInner = async (text) => openDescriptor(await wrapInnerLayer(content, signer, text), checks);

test("opens C tor's descriptor, and would have given it the same revision counter", async () => {
  const descriptor = await openDescriptor(fromTor, { ...checks, clientKey });
  expect(descriptor).toMatchObject({ increment: 31, lifetime: 3 * HOUR, revisionCounter: 30044150n });
  expect(descriptor.introductionPoints).toHaveLength(3);
  expect(await identity.revisionCounter(now)).toBe(descriptor.revisionCounter);
});

test("tells a missing key from a wrong one", async () => {
  await expect(openDescriptor(fromTor, checks)).rejects.toMatchObject(failure("onion-key-missing"));
  await expect(openDescriptor(fromTor, { ...checks, clientKey: stranger })).rejects.toMatchObject(
    failure("onion-key-wrong"),
  );
});

test("writes the same lines as C tor, of the same lengths, in the outer and middle layers", async () => {
  const shape = (bytes) =>
    toByteString(bytes)
      .split("\n")
      .map((line) => `${/^[a-z][a-z-]+\d?[a-z-]* |^-.*/.exec(line) ?? ""}${line.length}`);
  const middle = async (bytes) => {
    const outer = await verifyOuterDescriptor(bytes, { now });
    return openLayer({ ...identity, ...outer, name: "superencrypted" }, outer.superencrypted);
  };
  const ours = await writeOnionDescriptor({ ...content, ...(await openDescriptor(fromTor, { ...checks, clientKey })) });
  expect(shape(ours)).toEqual(shape(fromTor));
  expect(shape(await middle(ours))).toEqual(shape(await middle(fromTor)));
});

test("a descriptor for everybody opens with or without a key", async () => {
  const bytes = await writeOnionDescriptor(content);
  const expected = { introductionPoints: [point], revisionCounter: content.revisionCounter, offersProofOfWork: false };
  expect(await openDescriptor(bytes, checks)).toMatchObject(expected);
  expect(await openDescriptor(bytes, { ...checks, clientKey })).toMatchObject(expected);
});

test("a descriptor for some clients opens for them alone, and an empty list admits nobody", async () => {
  const bytes = await writeOnionDescriptor({ ...content, clients: [clientKey.publicKey] });
  expect((await openDescriptor(bytes, { ...checks, clientKey })).introductionPoints).toEqual([point]);
  for (const closed of [bytes, await writeOnionDescriptor({ ...content, clients: [] })]) {
    await expect(openDescriptor(closed, checks)).rejects.toMatchObject(failure("onion-key-missing"));
  }
});

test("refuses to write what cannot be used", async () => {
  await expect(writeOnionDescriptor({ ...content, clients: [filled(0)] })).rejects.toMatchObject(
    failure("bad-argument"),
  );
  const clients = Array(450).fill(clientKey.publicKey);
  await expect(writeOnionDescriptor({ ...content, clients })).rejects.toMatchObject(failure("too-large"));
});

test("passes over proof of work, unknown lines and unknown kinds of key", async () => {
  const text = inner
    .replace(
      "flow-control 1-2 31",
      "pow-params v1 AAAA 5 2030-01-01T00:00:00\npow-params v9\nlater 1\nflow-control 1 9",
    )
    .concat("onion-key later AAAA\nenc-key later AAAA\nintroduction-point AWMA\nonion-key later AAAA\n");
  const expected = { introductionPoints: [point], offersProofOfWork: true, increment: undefined };
  expect(await openInner(text)).toMatchObject(expected);
});

test.for([
  ["malformed", "version 3", "hs-descriptor 3", "hs-descriptor 4"],
  ["malformed", "1 to 720", "lifetime 180", "lifetime 721"],
  ["malformed", "64-bit", /counter \d+/, `counter ${2n ** 64n}`],
  ["malformed", "twice", "superencrypted\n", "revision-counter 1\nsuperencrypted\n"],
  ["malformed", "not at the end", /$/, "unsigned line\n"],
  ["malformed", "86 characters", /\n$/, "==\n"],
  ["malformed", "86 characters", "\nsignature ", "\nsignature\t"],
  ["descriptor-invalid", "no encrypted content", /(?<=BEGIN MESSAGE-----\n.{64}\n)[^-]+/, ""],
  ["malformed", "wrong type", "\nAQg", "\nAQk"],
  ["descriptor-invalid", "forged", /(?<=\nAQg.{20})./, (digit) => (digit === "A" ? "B" : "A")],
  ["descriptor-invalid", "bad signature", "lifetime 180", "lifetime 181"],
  ["too-large", "50000", /$/, "\n".repeat(50_000)],
] as const)("refuses an outer layer as %s: %s", async ([code, problem, from, to]) => {
  const bytes = utf8(toByteString(fromTor).replace(from, to as string));
  await expect(verifyOuterDescriptor(bytes, { now })).rejects.toMatchObject(failure(code, problem));
});

test.for([
  ["expired", { now: now + 56 * HOUR }],
  ["another service", { blindedKey: signer.publicKey }],
  ["cannot be decrypted", { subcredential: filled(0) }],
] as const)("refuses a descriptor: %s", async ([problem, change]) => {
  await expect(openDescriptor(fromTor, { ...checks, clientKey, ...change })).rejects.toMatchObject(
    failure("descriptor-invalid", problem),
  );
});

const forged = await innerLayer(content, forger);
const at = inner.indexOf("enc-key ");
test.for([
  ["forged", forged.slice(0, at) + inner.slice(at)],
  ["forged", inner.slice(0, at) + forged.slice(at)],
  ["expired", await innerLayer({ ...content, now: now - 56 * HOUR }, signer)],
  ["wrong type", inner.replace("\nAQk", "\nAQs")],
  ["another encryption key", inner.replace(toBase64(filled(8)), toBase64(filled(9)))],
  ["twice for ntor", `${inner}enc-key ntor ${toBase64(filled(9))}\n`],
  ["is empty", inner.replace(/point \S+/, "point AA==")],
])("leaves out a faulty point, and refuses a descriptor that has no other: %s (%#)", async ([problem, text]) => {
  await expect(openInner(text)).rejects.toThrow(problem);
  const descriptor = await openInner(text + inner.slice(inner.indexOf("introduction-point")));
  expect(descriptor.introductionPoints).toEqual([point]);
  expect(descriptor.expires).toBeGreaterThan(now);
});

test.for([
  ['where "create2-formats" should', `${inner.slice(inner.indexOf("introduction-point"))}create2-formats 2\n`],
  ["ntor handshake", inner.replace("formats 2", "formats 3")],
  ["1 to 255", inner.replace("1-2 31", "1-2 0")],
  ["too many", inner + inner.slice(inner.indexOf("introduction-point")).repeat(20)],
])("refuses an inner layer: %s (%#)", async ([problem, text]) => {
  await expect(openInner(text)).rejects.toThrow(problem);
});
