import { concat, HOUR } from "@tearless/base";
import { digest, fromByteString, importRsaKey, signBareRsa, utf8 } from "@tearless/crypto";
import { formatObject } from "@tearless/netdoc";
import { describe, expect, test } from "vitest";
import { sharedData } from "../../../netdoc/src/testing/shared-data.ts";
import { createDescriptors, type DescriptorOptions, digestsOf, parseDocument, parseDocuments } from "../index.ts";
import { notGood, RELAY, textOf } from "./testing/outcomes.ts";
import { STATISTIC_LINES } from "./testing/statistics.ts";

const published = new Date();
const { server, extraInfo, keys } = await createDescriptors({ ...RELAY, published, extraInfoLines: STATISTIC_LINES });
const again = (options: Partial<DescriptorOptions>) => createDescriptors({ ...RELAY, published, keys, ...options });
const bare = textOf((await again({})).extraInfo);
const withLines = (...lines: string[]): string => bare.replace("router-sig-ed25519", `${lines.join("\n")}\n$&`);

/** Renews the RSA signature alone. */
async function signed(text: string, pkcs8 = keys.rsaIdentity) {
  const part = fromByteString(text.slice(0, text.indexOf("-----BEGIN SIGNATURE")));
  const signature = signBareRsa(importRsaKey(new Uint8Array(pkcs8)), await digest("SHA-1", part));
  return parseDocument(concat(part, utf8(`${formatObject("SIGNATURE", signature)}\n`)));
}

describe("reading", () => {
  test("gives every statistic under its keyword in camel case", () => {
    const end = new Date("2024-01-10T13:00Z");
    const names = STATISTIC_LINES.map((line) => line.replace(/ .*/, "").replace(/-(.)/g, (_, c) => c.toUpperCase()));
    expect(Object.keys(extraInfo)).toEqual(expect.arrayContaining(names));
    expect(extraInfo).toMatchObject({
      unrecognizedLines: [],
      writeHistory: { end, seconds: 901, values: [3, 2 ** 54] },
      ipv6ReadHistory: { seconds: 902, values: [5] },
      ipv6WriteHistory: { seconds: 903, values: [6] },
      bridgeIps: { "??": 16, a1: 8 },
      dirreqV3Share: 0.25,
      dirreqV3Resp: { served: 8, "not-modified": 4 },
      cellQueuedCells: [1.25, 0],
      ipv6ConnBiDirect: { end, seconds: 911, below: 5, read: 6, write: 7, both: 8 },
      exitKibibytesWritten: { 80: 1, other: 2 },
      hidservRendRelayedCells: { value: -40, parameters: { epsilon: "0.30" } },
      hidservV3StatsEnd: { end, seconds: 914 },
      hidservRendV3RelayedCells: { value: 42 },
      hidservDirV3OnionsSeen: { value: -43 },
      paddingCounts: { seconds: 915, counts: { "bin-size": 10000, "write-drop": 0 } },
      overloadRatelimits: { version: 1, time: end, rate: 100, burst: 200, readCount: 3, writeCount: 4 },
      overloadFdExhausted: { version: 1, time: end },
    });
  });

  test("gives each transport the program that the next transport-info line names", () => {
    const text = withLines(
      "transport obfs4 [2001:db8::1]:443 cert=a\\,b,iat-mode=0",
      "transport meek 192.0.2.1:80",
      "transport-info version=0.1 beta implementation=lyre bird",
      "transport other 192.0.2.1:81",
      "transport-info",
    );
    const program = { version: "0.1 beta", implementation: "lyre bird" };
    expect(parseDocument(text, { type: "extra-info" }).transports).toEqual([
      { name: "obfs4", address: "2001:db8::1", port: 443, arguments: ["cert=a\\,b", "iat-mode=0"], ...program },
      { name: "meek", address: "192.0.2.1", port: 80, arguments: [], ...program },
      { name: "other", address: "192.0.2.1", port: 81, arguments: [] },
    ]);
  });

  test("keeps a count named __proto__ as data", () => {
    const { dirreqV3Resp } = parseDocument(withLines("dirreq-v3-resp __proto__=4"), { type: "extra-info" });
    expect(JSON.stringify(dirreqV3Resp)).toBe('{"__proto__":4}');
  });

  test.for([
    "read-history 2024-01-10 13:00:00 900 1,2",
    "read-history 2024-01-10 13:00:00 (900 s) 1,,2",
    "conn-bi-direct 2024-01-10 13:00:00 (900 s) 1,2,3",
    "entry-ips usa=8",
    "entry-ips us=8,us=8",
    "entry-ips us=-8",
    "exit-streams-opened 65536=4",
    "dirreq-v3-share 5",
    "cell-queued-cells 1e3",
    "hidserv-dir-onions-seen 4 epsilon",
    "overload-ratelimits 1 2024-01-10 13:00:00 1 2 3",
    "transport obfs4 example.com:443",
    "transport first",
  ])("strict refuses %j at its line, and lenient lists it and reads on", (fault) => {
    const text = withLines("transport first", fault, "cell-circuits-per-decile 3");
    const line = text.split("\n").lastIndexOf(fault) + 1;
    expect(() => parseDocument(text)).toThrow(`line ${line}: "${fault.split(" ")[0]}" is not valid`);
    expect(parseDocument(text, { lenient: true })).toMatchObject({ cellCircuitsPerDecile: 3, problems: [{ line }] });
  });
});

describe("checks", () => {
  const related = [server];

  test("pass with the server descriptor, whichever others are given", async () => {
    const earlier = await again({ published: new Date(+published - HOUR) });
    expect(await notGood(extraInfo, { related: [earlier.server, server] })).toEqual([]);
    expect(await notGood(extraInfo, { related: [earlier.server] })).toEqual(["digest: unchecked"]);
  });

  test("take no key from a descriptor that merely claims the fingerprint", async () => {
    const other = await again({ keys: { ...keys, rsaIdentity: keys.onionKey } });
    const claim = parseDocument(textOf(other.server).replace(/^fingerprint .*/m, `fingerprint ${server.fingerprint}`));
    expect(await notGood(extraInfo, { related: [claim] })).toEqual(["signature: unchecked", "digest: unchecked"]);
  });

  test("fail when a statistic is altered", async () => {
    expect(await notGood(parseDocument(textOf(extraInfo).replace("fr=32", "fr=40")), { related })).toEqual([
      "signature: bad",
      "ed25519-signature: bad",
      "digest: bad",
      "digest-sha256: bad",
    ]);
  });

  test("fail when another RSA key signs, which of the digests only the SHA-256 shows", async () => {
    const forged = await signed(textOf(extraInfo), keys.onionKey);
    expect(await notGood(forged, { related })).toEqual(["signature: bad", "digest-sha256: bad"]);
  });

  test("fail when the certificate's signature is altered", async () => {
    const text = textOf(extraInfo).replace(/.(?=.{9}\n-----END ED25519)/, (digit) => (digit === "A" ? "B" : "A"));
    expect(await notGood(parseDocument(text))).toContain("identity-certificate: bad");
  });

  test("fail on another document that the relay signed for the same time", async () => {
    expect(await notGood(parseDocument(bare), { related })).toEqual(["digest: bad", "digest-sha256: bad"]);
  });

  test.for<[string, Partial<DescriptorOptions>]>([
    ["another time", { published: new Date(+published + HOUR) }],
    ["another Ed25519 identity", { keys: { ...keys, ed25519Identity: keys.signingKey } }],
  ])("fail when the descriptor that names its digests has %s", async ([, options]) => {
    const { sha1, sha256 } = await digestsOf(extraInfo);
    const text = textOf((await again(options)).server).replace(/(?<=extra-info-digest ).*/, `${sha1} ${sha256}`);
    expect(await notGood(extraInfo, { related: [await signed(text)] })).toEqual(["server-descriptor: bad"]);
  });

  test("fail when that descriptor is not signed by the relay", async () => {
    const forged = await signed(textOf(server), keys.onionKey);
    expect(await notGood(extraInfo, { related: [forged] })).toEqual(["server-descriptor: bad"]);
  });

  test("pass on all of C tor's", async (context) => {
    const servers = parseDocuments(sharedData(context, "testnet-0.4.9/cached-descriptors.new"));
    const all = parseDocuments(sharedData(context, "testnet-0.4.9/cached-extrainfo.new"), { type: "extra-info" });
    expect(all.length).toBeGreaterThan(6);
    for (const each of all) expect(await notGood(each, { related: servers, at: each.published })).toEqual([]);
  });
});
