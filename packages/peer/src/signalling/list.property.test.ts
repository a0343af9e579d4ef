import { concat } from "@tearless/base";
import { ed25519FromSeed, toHex, utf8 } from "@tearless/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../../base/src/testing/properties.ts";
import { anyPeer } from "../testing/arbitraries.ts";
import { MAX_LIST_SIZE, signList, verifyList } from "./list.ts";

const signer = await ed25519FromSeed(new Uint8Array(32).fill(1));

const NOW = Date.UTC(2030, 0);
const selector = ({ ipv4 }) => JSON.stringify(ipv4);
const content = fc
  .tuple(fc.uniqueArray(anyPeer, { minLength: 1, maxLength: 5, selector }), fc.boolean(), fc.nat(60_000))
  .map(([[router, ...peers], isRouterAPoint, age]) => ({ router, peers, isRouterAPoint, validAfter: NOW - age }));
const verify = (bytes, pinned) => outcomeOf(MAX_LIST_SIZE, async () => (await verifyList(bytes, pinned, NOW)).list);

test("a list gives back what was signed, and is refused with any damage", async () => {
  const property = fc.asyncProperty(content, mutator, async (each, mutate) => {
    const bytes = await signList(each, signer);
    expect((await verify(bytes, signer.publicKey)).value).toMatchObject(each);
    fc.pre(toHex(mutate(bytes)) !== toHex(bytes));
    expect((await verify(mutate(bytes), undefined)).code).toBe("peer-list-invalid");
  });
  await fc.assert(property);
});

test("a list finds each of its peers, or is refused, when it is damaged before signing", async () => {
  const property = fc.asyncProperty(content, mutator, async (each, mutate) => {
    const body = mutate((await signList(each, signer)).subarray(0, -64));
    const signature = await signer.sign(concat(utf8("Tearless peer list\0"), body));
    const { value, code } = await verify(concat(body, signature), signer.publicKey);
    if (!value) expect(code).toMatch(/^(peer-list-invalid|clock-skew)$/);
    else for (const peer of [value.router, ...value.peers]) expect(value.peer(peer.fingerprint)).toBe(peer);
  });
  await fc.assert(property, runs(150));
});
