import { concat } from "@tearless/base";
import { ed25519FromSeed, encode, fromHex, importX25519, randomBytes, toHex } from "@tearless/crypto";
import { expect, test } from "vitest";
import { vectors } from "../testing/hs-ntor-vectors.ts";
import { sealEstablishIntro } from "../testing/sealed-onion-messages.ts";
import { verifyEstablishIntro, writeEstablishIntro } from "./establish-intro.ts";
import { openIntroduction, startIntroduction } from "./introduction.ts";
import { decode, establishRendezvous, introduce1, introduceAck, introEstablished, rendezvous1 } from "./messages.ts";

const { authKey, subcredential } = vectors;
const encryptionKey = await importX25519(vectors.serviceSecret);
const point = { authKey, encryptionKey, subcredentials: [randomBytes(32), subcredential] };
const service = { authKey, encryptionKey: encryptionKey.publicKey, subcredential };
const known = await openIntroduction(point, vectors.message);
const reply = concat(vectors.replyKey, vectors.proof);
const flipped = (bytes, at) => bytes.with(at, bytes.at(at) ^ 1);
const broken = (text = "") => ({ code: "tor-protocol", message: expect.stringContaining(text) });

test("the service's side gives the known answers", async () => {
  expect(toHex(known.cookie)).toBe("6bd364c12638dd5c3be23d76aca05b04e6ce932c");
  expect(known.congestionControl).toBe(true);
  expect(known.rendezvousPoint.specifiers.map(({ type }) => type)).toEqual([0, 2, 3]);
  const { message, seed } = await known.answer(await importX25519(vectors.replySecret));
  expect(seed).toEqual(vectors.seed);
  expect(message).toHaveLength(168);
  expect(message.slice(0, 84)).toEqual(concat(known.cookie, reply));
});

test("the client's side gives the known answers, padding included", async () => {
  const { message, complete } = await startIntroduction(service, known, await importX25519(vectors.clientSecret));
  expect(message).toEqual(vectors.message);
  expect(await complete(concat(reply, randomBytes(84)))).toEqual(vectors.seed);
  for (const bad of [flipped(reply, 0), flipped(reply, 63), reply.slice(0, 63), new Uint8Array(64)]) {
    await expect(complete(bad)).rejects.toMatchObject({ code: "circuit-handshake" });
  }
});

test("the two sides agree with new keys, and without congestion control", async () => {
  const client = await startIntroduction(service, { ...known, congestionControl: false });
  const introduction = await openIntroduction(point, client.message);
  const { message, seed } = await introduction.answer();
  expect(introduction.congestionControl).toBe(false);
  expect(await client.complete(decode(rendezvous1, message).handshake)).toEqual(seed);
});

test("a client sends nothing that overfills a CGO cell, or to a key of small order", async () => {
  const sized = (length) => {
    const specifiers = [255, length].map((each) => ({ type: 9, value: new Uint8Array(each) }));
    return startIntroduction(service, { ...known, rendezvousPoint: { ...known.rendezvousPoint, specifiers } });
  };
  expect((await sized(52)).message).toHaveLength(490);
  await expect(sized(53)).rejects.toMatchObject({ code: "too-large" });
  await expect(startIntroduction({ ...service, encryptionKey: new Uint8Array(32) }, known)).rejects.toMatchObject({
    code: "circuit-handshake",
  });
});

test.for([
  ["version 2", flipped(vectors.message, 0)],
  ["unknown type", flipped(vectors.message, 20)],
  ["wrong length", flipped(vectors.message, 22)],
  ["another introduction point", flipped(vectors.message, 30)],
  ["no encrypted part", vectors.message.slice(0, 56)],
  ["cut short", vectors.message.slice(0, 100)],
  ["cannot be used", vectors.message.slice().fill(0, 56, 88)],
  ["altered", vectors.message.with(87, vectors.message[87] ^ 0x80)],
  ["altered", flipped(vectors.message, 270)],
  ["altered", flipped(vectors.message, -1)],
] as const)("a service refuses an introduction: %s (%#)", async ([problem, message]) => {
  await expect(openIntroduction(point, message)).rejects.toMatchObject(broken(problem));
});

const signer = await ed25519FromSeed(randomBytes(32));
const binding = randomBytes(20);

test.for([
  [undefined, undefined, 134],
  [{ rate: 25, burst: 200 }, { rate: 25, burst: 200 }, 155],
  [{ rate: 5, burst: 0 }, { rate: 0, burst: 0 }, 155],
  [{ rate: 5, burst: 4 }, undefined, 155],
  [{ rate: 5, burst: 2 ** 31 }, undefined, 155],
] as const)("ESTABLISH_INTRO with limits %j is read as %j", async ([asked, limits, length]) => {
  const message = await writeEstablishIntro(signer, binding, asked);
  expect(message).toHaveLength(length);
  expect(await verifyEstablishIntro(message, binding)).toEqual({ authKey: signer.publicKey, limits });
});

test.for(["", "02010000000000000005", "01090000000000000005"])(
  "ESTABLISH_INTRO holds, without limits, if their extension reads %j",
  async (hex) => {
    const message = await sealEstablishIntro(signer, binding, Uint8Array.of(1, 1, hex.length / 2, ...fromHex(hex)));
    expect(await verifyEstablishIntro(message, binding)).toEqual({ authKey: signer.publicKey, limits: undefined });
  },
);

test("ESTABLISH_INTRO holds for one circuit and one key", async () => {
  const message = await writeEstablishIntro(signer, binding);
  await expect(verifyEstablishIntro(message, flipped(binding, 0))).rejects.toMatchObject(broken("this circuit"));
  await expect(verifyEstablishIntro(flipped(message, -5), binding)).rejects.toMatchObject(broken("signature"));
});

test("the plain messages skip what they may, and refuse what is cut short", () => {
  expect(toHex(encode(introduceAck, 3))).toBe("000300");
  expect(toHex(encode(introEstablished, undefined))).toBe("00");
  expect(decode(introduceAck, fromHex("0001010901ff"))).toBe(1);
  expect(decode(introEstablished, fromHex(""))).toBeUndefined();
  expect(decode(establishRendezvous, new Uint8Array(25))).toHaveLength(20);
  expect(encode(introduce1, decode(introduce1, vectors.message))).toEqual(vectors.message);
  for (const codec of [introduceAck, introEstablished, establishRendezvous, rendezvous1]) {
    expect(() => decode<unknown>(codec, fromHex("0101"))).toThrow("cut short");
  }
});
