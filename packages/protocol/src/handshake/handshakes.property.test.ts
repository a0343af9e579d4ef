import { equal, generateKeyExchange, randomBytes, utf8 } from "@tearless/crypto";
import { Protocols } from "@tearless/netdoc";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../../base/src/testing/properties.ts";
import { defaultParameters } from "../parameters.ts";
import { answerCreate2, answerFast, HandshakeType } from "./answer.ts";
import { chooseHandshake } from "./choose.ts";
import { fastHandshake } from "./create-fast.ts";
import { CIRCUIT_VERIFICATION, openNtorV3, startNtorV3 } from "./ntor-v3.ts";

/** Four edits can make a message of about 1 KiB, which is then hashed with a few keys. */
const LIMIT = 4096;
const onionKey = await generateKeyExchange("X25519");
const keys = { fingerprint: "AB".repeat(20), ed25519Identity: randomBytes(32), onionKeys: [onionKey] };
const context = {
  identity: keys.ed25519Identity,
  onionKey: onionKey.publicKey,
  verification: utf8(CIRCUIT_VERIFICATION),
};

const choose = (offer) =>
  chooseHandshake({ ...keys, ntorKey: onionKey.publicKey, protocols: new Protocols(offer) }, defaultParameters);
const answer = (handshakeType, handshake) =>
  handshakeType === undefined
    ? answerFast(handshake)
    : answerCreate2({ handshakeType, handshake }, keys, defaultParameters);

// What follows a reply of fixed length is padding.
describe.each([
  ["CREATE_FAST", fastHandshake, 40],
  ["ntor", () => choose("Relay=2"), 64],
  ["ntor-v3", () => choose("FlowCtrl=1-2 Relay=2-6"), Infinity],
])("%s", async (_, start, replyLength) => {
  const client = await start();
  const { reply, binding } = await answer(client.type, client.message);

  test("gives both ends the same keys for the true reply, and none for any other", () => {
    const property = fc.asyncProperty(mutator, async (mutate) => {
      const input = mutate(reply);
      const { value, code } = await outcomeOf(LIMIT, () => client.complete(input));
      if (equal(input.subarray(0, replyLength), reply)) expect(value.binding).toEqual(binding);
      else expect(code).toBe("circuit-handshake");
    });
    return fc.assert(property, { ...runs(50), examples: [[(input) => input]] });
  });

  test("gives a changed request no answer that the client takes", () => {
    const property = fc.asyncProperty(mutator, async (mutate) => {
      const input = mutate(client.message);
      fc.pre(!equal(client.type ? input : input.subarray(0, 20), client.message));
      const { code } = await outcomeOf(LIMIT, async () => client.complete((await answer(client.type, input)).reply));
      expect(["tor-protocol", "circuit-handshake"]).toContain(code);
    });
    return fc.assert(property, runs(30));
  });
});

test("damaged extensions in a sound ntor-v3 request are refused, or get CGO only with congestion control", () => {
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const { message } = await startNtorV3(context, onionKey, mutate(Uint8Array.of(3, 1, 0, 3, 2, 2, 6, 9, 1, 0)));
    const { value, code } = await outcomeOf(LIMIT, () => answer(HandshakeType.ntorV3, message));
    const outcome = code ?? `${value.cipher.name} ${value.flowControl.name}`;
    expect(["tor-protocol", "tor1 fixed-windows", "tor1 vegas", "cgo vegas"]).toContain(outcome);
  });
  return fc.assert(property, runs(50));
});

test("damaged extensions in a sound ntor-v3 reply are refused, or set about the consensus's increment", async () => {
  const client = await choose("FlowCtrl=1-2 Relay=2-6");
  const opened = await openNtorV3(context, onionKey, client.message);
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const { reply } = await opened.answer(onionKey, mutate(Uint8Array.of(2, 2, 1, 31, 9, 2, 0, 0)), 0);
    const { value, code } = await outcomeOf(LIMIT, () => client.complete(reply));
    expect(["tor-protocol", 30, 31, 32]).toContain(code ?? value.flowControl.increment);
  });
  await fc.assert(property, runs(50));
});
