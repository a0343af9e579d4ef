import { fromByteString, toByteString } from "@tearless/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../../base/src/testing/properties.ts";
import { hostNameOf, parsePeer } from "./address.ts";
import { testNode } from "./testing/nodes.ts";

const node = await testNode(1);

test("a peer is read back from its address and from its name in DNS", async () => {
  const property = fc.asyncProperty(fc.nat(), fc.stringMatching(/^[a-z\d]{1,32}$/), async (number, alias) => {
    const { signer: _, ...peer } = await testNode(number);
    for (const host of [peer.address, hostNameOf(peer)])
      expect(parsePeer(`${alias}=${host}`)).toEqual({ ...peer, alias });
  });
  await fc.assert(property, runs(20));
});

test("a damaged peer is refused, or has an address that was written out in full", async () => {
  const property = fc.asyncProperty(fc.constantFrom(node.address, hostNameOf(node)), mutator, async (host, mutate) => {
    const text = toByteString(mutate(fromByteString(`office=${host}`)));
    const { value, code } = await outcomeOf(1024, () => parsePeer(text));
    if (code) expect(code).toMatch(/^(bad-argument|onion-address-.+)$/);
    else expect(text.toLowerCase()).toContain(value.address.slice(0, 56));
  });
  await fc.assert(property, runs(300));
});
