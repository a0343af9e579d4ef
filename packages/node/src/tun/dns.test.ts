import { Resolver } from "node:dns/promises";
import { formatIp, reverseName } from "@tearless/base";
import { decode, encode } from "dns-packet";
import { describe, expect, onTestFinished, test } from "vitest";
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

describe("in literal bytes, since the responder and the tests above share their codec", () => {
  const hex = (bytes) => Buffer.from(bytes).toString("hex");
  const name = (...labels) =>
    `${labels.map((each) => hex([Buffer.byteLength(each), ...Buffer.from(each)])).join("")}00`;
  const answer = (text) => hex(answerQuery(new Uint8Array(Buffer.from(text, "hex")), newBook()));
  const domain = DOMAIN.split(".");
  const ASKS = "abcd01000001000000000000";
  const ADDRESS = `c00c001c00010000000a0010${hex(b.ip)}`;

  test.each([
    ["an address", `${name("oFFice", ...domain)}001c0001`, ADDRESS],
    ["an address, for the type ANY", `${name("office", ...domain)}00ff0001`, ADDRESS],
    ["an address, under a label that is no text", `02ff2e${name("office", ...domain)}001c0001`, ADDRESS],
    [
      "a name",
      `${name(...reverseName(b.ip).split("."))}000c0001`,
      `c00c000c00010000000a00${hex([OFFICE.length + 2])}${name("office", ...domain)}`,
    ],
  ])("answers with %s", (_, question, record) => {
    expect(answer(ASKS + question)).toBe(`abcd85000001000100000000${question}${record}`);
  });

  test("repeats a class that it does not know, and refuses it", () => {
    const question = `${name("office", ...domain)}001c8001`;
    expect(answer(ASKS + question)).toBe(`abcd81050001000000000000${question}`);
  });

  test("refuses a name that points into the header", () => {
    expect(answer(`${ASKS}c004001c0001`)).toBe("abcd81010000000000000000");
  });

  test("does not read what follows the question", () => {
    const question = `${name("office", ...domain)}001c0001`;
    expect(answer(`abcd01000001000000000001${question}ff`)).toBe(answer(ASKS + question));
  });

  test("does not take a Kelvin sign for a K", () => {
    const book = new AddressBook(a, [{ ...b, alias: "k" }], false);
    expect(outcome(query("AAAA", `K.${DOMAIN}`), book)).toEqual(["NOERROR", formatIp(b.ip)]);
    expect(outcome(query("AAAA", `\u212a.${DOMAIN}`), book)).toEqual(["NXDOMAIN"]);
  });

  test("fits the answer for the longest name in 512 bytes", () => {
    const labels = [63, 63, 63, 60 - OFFICE.length].map((length) => "a".repeat(length));
    const question = `${name(...labels, "office", ...domain)}001c0001`;
    expect(question.length / 2).toBe(255 + 4);
    expect(answer(ASKS + question)).toBe(`abcd85000001000100000000${question}${ADDRESS}`);
  });
});

test("serves a resolver over UDP, and says so when its port is taken", async () => {
  const { endpoint, close } = await startResponder({ host: "127.0.0.1", port: 0 }, newBook());
  onTestFinished(close);
  const resolver = new Resolver();
  resolver.setServers([`127.0.0.1:${endpoint.port}`]);
  expect(await resolver.resolve6(OFFICE)).toEqual([formatIp(b.ip)]);
  expect(await resolver.resolvePtr(reverseName(b.ip))).toEqual([OFFICE]);
  await expect(resolver.resolve4(OFFICE)).rejects.toMatchObject({ code: "ENODATA" });
  await expect(resolver.resolve6(`nobody.${DOMAIN}`)).rejects.toMatchObject({ code: "ENOTFOUND" });
  await expect(resolver.resolve6("site.test")).rejects.toMatchObject({ code: "EREFUSED" });
  await expect(startResponder(endpoint, newBook())).rejects.toThrow("the port is in use");
});
