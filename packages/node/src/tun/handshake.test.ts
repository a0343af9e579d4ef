import { concat, memoryPipe } from "@tearless/base";
import { utf8, verifyEd25519 } from "@tearless/crypto";
import { expect, test } from "vitest";
import { challenge, proveTo } from "./handshake.ts";
import { testNode, wireOf } from "./testing/nodes.ts";

const [a, b, c] = await Promise.all([1, 2, 3].map(testNode));

/** What the caller answers to a greeting, believing that it comes from `callee`. */
async function proofFor(greeting, caller, callee) {
  const [near, far] = memoryPipe();
  await far.write(concat(greeting, Uint8Array.of(0)));
  await proveTo(callee, wireOf(near), caller.signer);
  return far.read();
}

/** Whom b takes the caller for. */
async function answerWith(makeProof) {
  const [near, far] = memoryPipe();
  const outcome = challenge(wireOf(far), b);
  await near.write(await makeProof(await near.read()));
  near.close();
  return (await outcome).address;
}

test("takes a proof that was made for this challenge and this callee", async () => {
  expect(await answerWith((greeting) => proofFor(greeting, a, b))).toBe(a.address);
});

test("signs what docs/reference/cli.md says, also for a callee that offers a later version", async () => {
  const greeting = concat(utf8("tearless tun"), Uint8Array.of(2), new Uint8Array(32).fill(7));
  const proof = await proofFor(greeting, a, b);
  expect(proof.subarray(0, 33)).toEqual(concat(Uint8Array.of(1), a.publicKey));
  const signed = concat(utf8("tearless tun caller proof\0"), greeting, Uint8Array.of(1), a.publicKey, b.publicKey);
  expect(await verifyEd25519(a.publicKey, signed, proof.subarray(33))).toBe(true);
});

test.each([
  ["made for another callee", (greeting) => proofFor(greeting, a, c)],
  ["signed with another key", (greeting) => proofFor(greeting, { signer: { ...c.signer, publicKey: a.publicKey } }, b)],
  ["over another offer", (greeting) => proofFor(greeting.with(12, 2), a, b)],
  ["of another version", async (greeting) => (await proofFor(greeting, a, b)).with(0, 2)],
  ["for the key that anyone can sign for", () => new Uint8Array(97).with(0, 1).with(1, 1).with(33, 1)],
])("refuses a proof %s", async (_, makeProof) => {
  await expect(answerWith(makeProof)).rejects.toMatchObject({ code: "malformed" });
});

test("refuses a proof that was used before, and one that is cut short", async () => {
  let proof;
  await answerWith(async (greeting) => (proof = await proofFor(greeting, a, b)));
  await expect(answerWith(() => proof)).rejects.toMatchObject({ code: "malformed" });
  await expect(answerWith(() => proof.subarray(0, 96))).rejects.toMatchObject({ code: "connection-closed" });
});

test("signs nothing for a service of another kind", async () => {
  await expect(proofFor(utf8("SSH-2.0-OpenSSH_9.2\r\n"), a, b)).rejects.toThrow("not a node");
});
