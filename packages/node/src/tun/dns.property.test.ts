import { formatIp, reverseName } from "@tearless/base";
import { decode, encode } from "dns-packet";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../../base/src/testing/properties.ts";
import { DOMAIN, hostNameOf } from "./address.ts";
import { AddressBook } from "./address-book.ts";
import { answerQuery } from "./dns.ts";
import { testNode } from "./testing/nodes.ts";

/** What a datagram may hold without EDNS. */
const LIMIT = 512;
const [a, b, c] = await Promise.all([1, 2, 3].map(testNode));
const OFFICE = `office.${DOMAIN}`;
const book = new AddressBook(a, [{ ...b, alias: "office" }], true);
const query = (type, name, id = 7) => new Uint8Array(encode({ id, type: "query", questions: [{ type, name }] }));

test("an answer repeats its question, and has an address for the overlay's names alone", () => {
  const names = fc.oneof(
    fc.domain(),
    fc.mixedCase(fc.stringMatching(/^([a-z]{1,63}\.){0,3}$/).map((start) => start + OFFICE)),
  );
  const property = fc.property(fc.nat(65_535), fc.constantFrom("A", "AAAA", "PTR", "TXT"), names, (id, type, name) => {
    const isOurs = type === "AAAA" && name.toLowerCase().endsWith(OFFICE);
    const answers = isOurs ? [{ name, data: formatIp(b.ip) }] : [];
    const answer = decode(Buffer.from(answerQuery(query(type, name, id), book)));
    expect(answer).toMatchObject({ id, type: "response", questions: [{ type, name }] });
    expect(answer.answers).toMatchObject(answers);
  });
  fc.assert(property);
});

test("a damaged query gets no answer, or one that fits a datagram and is not answered in turn", async () => {
  const queries = fc.constantFrom(query("AAAA", hostNameOf(c)), query("AAAA", OFFICE), query("PTR", reverseName(a.ip)));
  const property = fc.asyncProperty(queries, mutator, async (good, mutate) => {
    const bytes = mutate(good);
    const { value, code } = await outcomeOf(LIMIT, () => answerQuery(bytes, book));
    // Nothing would catch an error in the socket's listener.
    expect(code).toBeUndefined();
    if (!value) return;
    expect(value.length).toBeLessThanOrEqual(LIMIT);
    expect(decode(Buffer.from(value)).id).toBe(bytes[0] * 256 + bytes[1]);
    expect(answerQuery(value, book)).toBeUndefined();
  });
  await fc.assert(property, runs(1000));
});
