import { toByteString } from "@tearless/crypto";
import { expect, test } from "vitest";
import { sharedData } from "../../../netdoc/src/testing/shared-data.ts";
import { createMicrodescriptor, parseDocument, parseDocuments } from "../index.ts";
import { notGood, textOf } from "./testing/outcomes.ts";

const KEY = `${"Q".repeat(42)}A`;
const SMALLEST = `onion-key\nntor-onion-key ${KEY}=\n`;

test("reads every line, and takes a missing policy for one that rejects all", () => {
  const lines = `a [2001:db8::1]:443\nfamily a b\nfamily-ids x:y\np6 accept 80\npr Link=4-5 None=\nid new k\nid ed25519 ${KEY}\nnovel\n`;
  expect(parseDocument(SMALLEST + lines)).toMatchObject({
    type: "microdescriptor",
    onionKey: undefined,
    ntorKey: KEY,
    ed25519Identity: KEY,
    identities: { new: "k", ed25519: KEY },
    orAddresses: [{ address: "2001:db8::1", port: 443 }],
    family: ["a", "b"],
    familyIds: ["x:y"],
    ipv4Policy: "reject 1-65535",
    ipv6Policy: "accept 80",
    protocols: { Link: [4, 5], None: [] },
    unrecognizedLines: ["novel"],
  });
});

test.for([
  ["onion-key\n", 'no "ntor-onion-key" line'],
  [`${SMALLEST}id a b\nid a c\n`, 'line 4: "id"'],
  [`${SMALLEST}id ed25519 AAAA\n`, 'line 3: "id"'],
  [`${SMALLEST}p accept 80-70\n`, 'line 3: "p"'],
])("strict refuses %j, and lenient lists one problem", ([text = "", message]) => {
  expect(() => parseDocument(text)).toThrow(message);
  expect(parseDocument(text, { lenient: true }).problems).toHaveLength(1);
});

test("is good only if the signed part of a given consensus lists it", async (context) => {
  const consensus = toByteString(sharedData(context, "testnet-0.4.9/cached-microdesc-consensus"));
  const [first] = parseDocuments(sharedData(context, "testnet-0.4.9/cached-microdescs.new"));
  const text = textOf(first as NonNullable<typeof first>);
  const check = (microdescriptor: string, ...given: string[]) =>
    notGood(parseDocument(microdescriptor), { related: given.map((each) => parseDocument(each, { lenient: true })) });
  expect(await check(text, consensus)).toEqual([]);
  expect(await check(text)).toEqual(["listed: unchecked"]);
  expect(await check(`${text}family x\n`, consensus)).toEqual(["listed: bad"]);
  const unsigned = consensus.replace(/^m .*\n/gm, "") + consensus.match(/^m .*\n/gm)?.join("");
  expect(await check(text, unsigned)).toEqual(["listed: bad"]);
});

test("is made from a server descriptor just as C tor's authorities make it", (context) => {
  const servers = parseDocuments(sharedData(context, "testnet-0.4.9/cached-descriptors.new"), {
    type: "server-descriptor",
  });
  const theirs = parseDocuments(sharedData(context, "testnet-0.4.9/cached-microdescs.new"));
  expect(new Set(servers.map((each) => textOf(createMicrodescriptor(each))))).toEqual(new Set(theirs.map(textOf)));
});

test("is made with a canonical family", () => {
  const [own, other] = ["F".repeat(40), "a".repeat(40)];
  const family = ["Nick", `$${other}=name`, `$${other}~x`, "$short", "new:Form"];
  expect(textOf(createMicrodescriptor({ ntorKey: KEY, fingerprint: own, family }))).toBe(
    `onion-key\nntor-onion-key ${KEY}\nfamily $${other.toUpperCase()} $${own} new:Form nick\nid rsa1024 ${"/".repeat(26)}8\n`,
  );
  expect(() => createMicrodescriptor({ ntorKey: `${KEY}\np accept 25`, fingerprint: own })).toThrow("one line");
});
