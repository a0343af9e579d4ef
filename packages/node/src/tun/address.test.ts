import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { formatIp } from "@tearless/base";
import { expect, onTestFinished, test } from "vitest";
import { gatherPeers, hostNameOf, parsePeer } from "./address.ts";
import { AddressBook, MAX_LEARNED, MAX_LISTED } from "./address-book.ts";
import { testNode } from "./testing/nodes.ts";

const [a, b, c] = await Promise.all([1, 2, 3].map(testNode));

test("gives the address that Python's hashlib does for an example of rend-spec, section 6", () => {
  const { ip } = parsePeer("pg6mmjiyjmcrsslvykfwnntlaru7p5svn6y2ymmju6nubxndf4pscryd.onion");
  expect(formatIp(ip)).toBe("fd1f:ca0:53b5:54ef:91b1:4ea3:823:53ed");
});

test("takes a peer by its onion address or its name, with or without a short name", () => {
  for (const text of [a.address, a.address.slice(0, 56), `${hostNameOf(a).toUpperCase()}.`]) {
    expect(parsePeer(text)).toMatchObject({ address: a.address, alias: undefined });
    expect(parsePeer(`My-PC = ${text}`)).toMatchObject({ address: a.address, alias: "my-pc" });
  }
});

test.each([
  [formatIp(a.ip), "onion address"],
  [a.address.slice(1), "56 letters"],
  [`=${a.address}`, "name"],
  [`a.b=${a.address}`, "name"],
  [`${b.address.slice(0, 56)}=${a.address}`, "name"],
  [`${b.address},${a.address}`, "one"],
  [`${b.address}.${a.address}`, "one"],
])("refuses the peer %s", (text, words) => {
  expect(() => parsePeer(text)).toThrow(words);
});

test("reads a file of peers as an editor saved it, and names a bad line", async () => {
  const directory = await mkdtemp(join(tmpdir(), "tearless-tun-"));
  onTestFinished(() => rm(directory, { recursive: true }));
  const path = join(directory, "peers");
  await writeFile(path, `\ufeff# Ours\r\n\r\noffice\t= ${b.address} # upstairs\r\n${c.address}`, "utf16le");
  const peers = await gatherPeers([a.address], path);
  expect(peers.map(hostNameOf)).toEqual([a, { ...b, alias: "office" }, c].map(hostNameOf));
  await writeFile(path, `${b.address}\nnonsense\n`);
  await expect(gatherPeers([], path)).rejects.toThrow("line 2");
});

test("refuses a list with one name or one address for two keys, or too many peers", () => {
  const listOf = (peers) => () => new AddressBook(a, peers, false);
  expect(listOf([b, c].map((node) => ({ ...node, alias: "x" })))).toThrow("Rename");
  expect(listOf([b, { ...c, ip: b.ip }])).toThrow("Remove");
  expect(listOf(Array(MAX_LISTED + 1).fill(b))).toThrow("at most");
  expect(listOf([{ ...a, alias: "me" }, b, b])().find(a.ip).alias).toBe("me");
});

test("another key with a listed address is not that peer", () => {
  for (const isOpen of [false, true]) {
    expect(new AddressBook(a, [b], isOpen).admit({ ...c, ip: b.ip }, "call")).toBeUndefined();
  }
});

test("forgets the oldest callers, and neither peers nor what was looked up", () => {
  const book = new AddressBook(a, [b], true);
  book.admit(c, "lookUp");
  const callers = Array.from({ length: MAX_LEARNED + 1 }, (_, index) => ({
    ...c,
    ip: new Uint8Array(16).with(14, index >> 8).with(15, index & 255),
  }));
  for (const caller of callers) book.admit(caller, "call");
  expect([b, c, callers[0], callers[1]].map(({ ip }) => !!book.find(ip))).toEqual([true, true, false, true]);
});
