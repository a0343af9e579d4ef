import { concat, concatAll } from "@tearless/base";
import { equal, toHex, utf8 } from "@tearless/crypto";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { mutator, outcomeOf, runs, splitter, streamOf } from "../../../base/src/testing/properties.ts";
import { challenge, proveTo } from "./handshake.ts";
import { MTU } from "./packet.ts";
import { PacketLink } from "./packet-link.ts";
import { framed, testNode, wireOf } from "./testing/nodes.ts";

const [a, b] = await Promise.all([1, 2].map(testNode));
const GREETING = concat(utf8("tearless tun"), Uint8Array.of(1), new Uint8Array(32));
const packets = fc.array(
  fc
    .tuple(fc.oneof(fc.nat(60), fc.constant(MTU)), fc.nat(255))
    .map(([length, byte]) => new Uint8Array(length).fill(byte)),
  { maxLength: 5 },
);

async function receive(chunks) {
  const received = [];
  const { code } = await outcomeOf(
    MTU,
    () =>
      new Promise((resolve, reject) => {
        const onClose = (error) => (error ? reject(error) : resolve());
        new PacketLink(wireOf(streamOf(chunks)), {
          onPacket: (packet) => received.push(toHex(packet)),
          onRoom() {},
          onClose,
        });
      }),
  );
  return { received, code };
}

test("packets arrive as they were sent, without the signs of life, however they are split", async () => {
  const property = fc.asyncProperty(packets, splitter, async (sent, split) => {
    const stream = streamOf([]);
    new PacketLink(wireOf(stream), { onPacket() {}, onRoom() {}, onClose() {} }).send(sent);
    expect(await receive(split(concatAll(stream.written)))).toEqual({ received: sent.map(toHex).filter(Boolean) });
  });
  await fc.assert(property);
});

test("damaged framing gives the same packets and error however it is split", async () => {
  const property = fc.asyncProperty(packets, mutator, splitter, async (sent, mutate, split) => {
    const bytes = mutate(framed(...sent));
    const whole = await receive(bytes.length > 0 ? [bytes] : []);
    expect(await receive(split(bytes))).toEqual(whole);
    expect([undefined, "too-large"]).toContain(whole.code);
    for (const hex of whole.received) expect(hex.length / 2).toBeLessThanOrEqual(MTU);
  });
  await fc.assert(property, runs(200));
});

test("a caller is known only by its whole proof, however that is split", async () => {
  const random = vi.spyOn(crypto, "getRandomValues").mockImplementation((bytes) => bytes);
  onTestFinished(() => random.mockRestore());
  const caller = streamOf([GREETING, Uint8Array.of(0)]);
  await proveTo(b, wireOf(caller), a.signer);
  const [proof] = caller.written;
  const property = fc.asyncProperty(fc.option(mutator), splitter, async (mutate, split) => {
    const bytes = mutate?.(proof) ?? proof;
    const { value } = await outcomeOf(MTU, () => challenge(wireOf(streamOf(split(bytes))), b));
    expect(value?.address).toBe(equal(bytes.subarray(0, proof.length), proof) ? a.address : undefined);
  });
  await fc.assert(property, runs(150));
});

test("a damaged greeting gets the same proof or typed error however it is split", async () => {
  async function answer(chunks) {
    const stream = streamOf(chunks);
    return [await outcomeOf(MTU, () => proveTo(b, wireOf(stream), a.signer)), stream.written.map(toHex)];
  }
  const property = fc.asyncProperty(mutator, splitter, async (mutate, split) => {
    const bytes = mutate(concat(GREETING, Uint8Array.of(0)));
    expect(await answer(split(bytes))).toEqual(await answer(bytes.length > 0 ? [bytes] : []));
  });
  await fc.assert(property);
});
