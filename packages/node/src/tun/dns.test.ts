import { Resolver } from "node:dns/promises";
import { formatIp, reverseName } from "@tearless/base";
import { decode, encode } from "dns-packet";
import { expect, onTestFinished, test } from "vitest";
import { DOMAIN, hostNameOf } from "./address.ts";
import { AddressBook } from "./address-book.ts";
import { answerQuery, startResponder } from "./dns.ts";
import { testNode } from "./testing/nodes.ts";

const [a, b, c] = await Promise.all([1, 2, 3].map(testNode));
const OFFICE = `office.${DOMAIN}`;
const newBook = (isOpen = false) => new AddressBook(a, [{ ...b, alias: "office" }], isOpen);
const query = (type, name) => new Uint8Array(encode({ id: 7, type: "query", questions: [{ type, name }] }));

function outcome(bytes, book = newBook()) {
  const { rcode, answers } = decode(Buffer.from(answerQuery(bytes, book)));
  return [rcode, ...answers.map(({ data }) => data)];
}

test.each([
  ["AAAA", OFFICE, "NOERROR", [formatIp(b.ip)]],
  ["AAAA", `WWW.${OFFICE.toUpperCase()}`, "NOERROR", [formatIp(b.ip)]],
  ["AAAA", hostNameOf(a), "NOERROR", [formatIp(a.ip)]],
  ["A", OFFICE, "NOERROR", []],
  ["AAAA", DOMAIN, "NOERROR", []],
  ["AAAA", `nobody.${DOMAIN}`, "NXDOMAIN", []],
  ["AAAA", `${"a".repeat(56)}.${DOMAIN}`, "NXDOMAIN", []],
  ["A", `${OFFICE}.corp.example`, "NXDOMAIN", []],
  ["PTR", reverseName(b.ip), "NOERROR", [OFFICE]],
  ["PTR", reverseName(a.ip), "NOERROR", [hostNameOf(a)]],
  ["PTR", reverseName(b.ip).slice(2), "NOERROR", []],
  ["PTR", reverseName(c.ip), "NXDOMAIN", []],
  ["PTR", `0.${reverseName(b.ip)}`, "NXDOMAIN", []],
  ["PTR", reverseName(b.ip.with(5, 0)), "REFUSED", []],
  ["AAAA", "site.test", "REFUSED", []],
  ["AAAA", `not${DOMAIN}`, "REFUSED", []],
])("%s %s is %s", (type, name, code, data) => {
  expect(outcome(query(type, name))).toEqual([code, ...data]);
});

test.each([true, false])("learns a stranger's key from its name if anyone may send: %s", (isOpen) => {
  const book = newBook(isOpen);
  expect(outcome(query("AAAA", hostNameOf(c)), book)).toEqual(["NOERROR", formatIp(c.ip)]);
  expect(book.find(c.ip)?.address).toBe(isOpen ? c.address : undefined);
});

test("denies a name whose address another key has", () => {
  const book = new AddressBook(a, [{ ...b, ip: c.ip }], true);
  expect(outcome(query("AAAA", hostNameOf(c)), book)).toEqual(["NXDOMAIN"]);
});

test("refuses what is not one plain question, and ignores an answer", () => {
  const good = query("AAAA", OFFICE);
  const pointsAtItself = good.with(12, 0xc0).with(13, 12);
  const tooLong = query("AAAA", `${"a.".repeat(120)}${OFFICE}`);
  for (const bad of [pointsAtItself, tooLong, good.with(5, 2), good.subarray(0, -1)]) {
    expect(outcome(bad)).toEqual(["FORMERR"]);
  }
  expect(outcome(good.with(2, 5 << 3))).toEqual(["NOTIMP"]);
  expect(outcome(good.with(good.length - 1, 3))).toEqual(["REFUSED"]);
  expect(outcome(query("AAAA", OFFICE.replace(".", "-")).with(19, 0x2e))).toEqual(["REFUSED"]);
  expect(answerQuery(answerQuery(good, newBook()), newBook())).toBeUndefined();
});

test("serves a resolver over UDP, and says so when its port is taken", async () => {
  const { endpoint, close } = await startResponder({ host: "127.0.0.1", port: 0 }, newBook());
  onTestFinished(close);
  const resolver = new Resolver();
  resolver.setServers([`127.0.0.1:${endpoint.port}`]);
  expect(await resolver.resolve6(OFFICE)).toEqual([formatIp(b.ip)]);
  await expect(startResponder(endpoint, newBook())).rejects.toThrow("the port is in use");
});
