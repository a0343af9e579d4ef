import { concat } from "@tearless/base";
import { ed25519FromSeed, encode, fromHex, importX25519 } from "@tearless/crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../../base/src/testing/properties.ts";
import { linkSpecifiers } from "../handshake/circuit-messages.ts";
import { vectors } from "../testing/hs-ntor-vectors.ts";
import { sealEstablishIntro, sealIntroduction } from "../testing/sealed-onion-messages.ts";
import { verifyEstablishIntro, writeEstablishIntro } from "./establish-intro.ts";
import { openIntroduction, startIntroduction } from "./introduction.ts";
import { decode, establishRendezvous, introduce1, introduceAck, introEstablished, rendezvous1 } from "./messages.ts";

/** A message that damage has made longer than a cell, and the labels that are hashed with it. */
const LIMIT = 2048;
const bytes = (minLength, maxLength = minLength) => fc.uint8Array({ minLength, maxLength, size: "max" });

describe.each([
  ["INTRO_ESTABLISHED", introEstablished, fc.constant(undefined)],
  ["INTRODUCE1", introduce1, fc.record({ authKey: bytes(32), encrypted: bytes(1, 434) })],
  ["INTRODUCE_ACK", introduceAck, fc.nat(65535)],
  ["ESTABLISH_RENDEZVOUS", establishRendezvous, bytes(20)],
  ["RENDEZVOUS1", rendezvous1, fc.record({ cookie: bytes(20), handshake: bytes(148, 478) })],
])("%s", (_, codec, message) => {
  test("is read as it was written", () => {
    fc.assert(fc.property(message, (each) => void expect(decode(codec, encode(codec, each))).toEqual(each)));
  });

  test("is read or refused when damaged", async () => {
    const property = fc.asyncProperty(message, mutator, async (each, mutate) => {
      const input = mutate(encode(codec, each));
      expect([undefined, "tor-protocol"]).toContain((await outcomeOf(LIMIT, () => decode(codec, input))).code);
    });
    await fc.assert(property);
  });
});

const signer = await ed25519FromSeed(new Uint8Array(32).fill(1));
const binding = new Uint8Array(20).fill(2);

describe("ESTABLISH_INTRO", () => {
  const verify = (message) => outcomeOf(LIMIT, () => verifyEstablishIntro(message, binding));

  test("gives back its key and limits", async () => {
    const number = fc.integer({ min: 1, max: 2 ** 31 - 1 });
    const property = fc.asyncProperty(number, number, async (first, second) => {
      const limits = { rate: Math.min(first, second), burst: Math.max(first, second) };
      const { value } = await verify(await writeEstablishIntro(signer, binding, limits));
      expect(value).toEqual({ authKey: signer.publicKey, limits });
    });
    await fc.assert(property, runs(30));
  });

  test("says the same or is refused when damaged after signing", async () => {
    const limits = { rate: 25, burst: 200 };
    const sample = await writeEstablishIntro(signer, binding, limits);
    const property = fc.asyncProperty(mutator, async (mutate) => {
      const { value, code } = await verify(mutate(sample));
      expect(value ?? code).toEqual(value ? { authKey: signer.publicKey, limits } : "tor-protocol");
    });
    await fc.assert(property);
  });

  test("gives usable limits, none, or a refusal for damaged extensions that are well signed", async () => {
    const sample = fromHex("020901ff0113020100000000000000190200000000000000c8");
    const seal = (extensions) => sealEstablishIntro(signer, binding, extensions);
    expect((await verify(await seal(sample))).value.limits).toEqual({ rate: 25, burst: 200 });
    const property = fc.asyncProperty(mutator, async (mutate) => {
      const { value, code } = await verify(await seal(mutate(sample)));
      const { rate = 0, burst = 0 } = value?.limits ?? {};
      expect([undefined, "tor-protocol"]).toContain(code);
      expect(rate >= 0 && rate <= burst && burst < 2 ** 31).toBe(true);
    });
    await fc.assert(property);
  });
});

const { authKey, subcredential } = vectors;
const [encryptionKey, client] = [await importX25519(vectors.serviceSecret), await importX25519(vectors.clientSecret)];
const service = { authKey, encryptionKey: encryptionKey.publicKey, subcredential };
const open = (message) =>
  outcomeOf(LIMIT, () => openIntroduction({ authKey, encryptionKey, subcredentials: [subcredential] }, message));
const { value: known } = await open(vectors.message);

describe("INTRODUCE2", () => {
  test("gives the service the client's request, and both the same seed", async () => {
    const specifiers = fc.array(fc.record({ type: fc.nat(255), value: bytes(0, 70) }), { maxLength: 4 });
    const rendezvousPoint = fc.record({ specifiers, ntorKey: bytes(32) });
    const request = fc.record({ cookie: bytes(20), congestionControl: fc.boolean(), rendezvousPoint });
    const property = fc.asyncProperty(request, async (each) => {
      const { message, complete } = await startIntroduction(service, each);
      const { value } = await open(message);
      expect(value).toMatchObject(each);
      const answer = await value.answer();
      expect(await complete(decode(rendezvous1, answer.message).handshake)).toEqual(answer.seed);
    });
    await fc.assert(property, runs(20));
  });

  test("is refused with any damage", async () => {
    const property = fc.asyncProperty(mutator, async (mutate) => {
      const input = mutate(vectors.message);
      const isSame = Buffer.compare(input, vectors.message) === 0;
      expect((await open(input)).code).toBe(isSame ? undefined : "tor-protocol");
    });
    await fc.assert(property);
  });

  test("gives a whole request or a refusal for a damaged plaintext that is well sealed", async () => {
    const { specifiers, ntorKey } = known.rendezvousPoint;
    const sample = concat(known.cookie, fromHex("0201000901ff010020"), ntorKey, encode(linkSpecifiers, specifiers));
    const seal = (plaintext) => sealIntroduction(service, client, plaintext);
    expect((await open(await seal(sample))).value.rendezvousPoint).toEqual(known.rendezvousPoint);
    const property = fc.asyncProperty(mutator, async (mutate) => {
      const { value, code } = await open(await seal(mutate(sample)));
      if (value) expect([value.cookie.length, value.rendezvousPoint.ntorKey.length]).toEqual([20, 32]);
      else expect(code).toBe("tor-protocol");
    });
    await fc.assert(property);
  });
});

test("a damaged RENDEZVOUS2 gives the service's seed, or is refused", async () => {
  const { complete } = await startIntroduction(service, known, client);
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const reply = mutate(concat(vectors.replyKey, vectors.proof, new Uint8Array(20)));
    const { value, code } = await outcomeOf(LIMIT, () => complete(reply));
    expect(value ?? code).toEqual(value ? vectors.seed : "circuit-handshake");
  });
  await fc.assert(property);
});
