import { concat, DAY } from "@tearless/base";
import { fromHex, signBareRsa, toByteString, utf8 } from "@tearless/crypto";
import { formatObject } from "@tearless/netdoc";
import { describe, expect, test } from "vitest";
import {
  type DescriptorOptions,
  makeDescriptor,
  makeDescriptorKeys,
  newSigner,
} from "../../../netdoc/src/testing/made-up-descriptor.ts";
import { sharedData } from "../../../netdoc/src/testing/shared-data.ts";
import { digestsOf, parseDocument, parseDocuments, verifyDocument } from "../index.ts";
import { notGood } from "./testing/outcomes.ts";

const type = "server-descriptor";
const [keys, familyKey] = await Promise.all([makeDescriptorKeys(), newSigner()]);
const make = async ({ lines = [], ...options }: DescriptorOptions = {}): Promise<string> =>
  toByteString(await makeDescriptor(keys, { familyKey, lines: ["bandwidth 3 2 1", ...lines], ...options }));
const replacing = (from: string | RegExp, to: string): DescriptorOptions => ({
  edit: (text) => text.replace(from, to),
});
const item = (keyword: string): RegExp => new RegExp(`^${keyword}( .*)?\n(-----BEGIN.*\n[^-]*-----END.*\n)?`, "m");
const without = (...keywords: string[]): DescriptorOptions => ({
  edit: (text) => keywords.reduce((rest, keyword) => rest.replace(item(keyword), ""), text),
});

describe("checks", () => {
  test("all pass on a sound descriptor", async () => {
    const checks = await verifyDocument(parseDocument(await make()));
    expect(checks.map(({ name, status }) => (status === "good" ? name : status))).toEqual([
      "fingerprint",
      "signature",
      "identity-certificate",
      "ed25519-signature",
      "master-key",
      "onion-key",
      "ntor-key",
      "family-certificate",
      "validity",
    ]);
  });

  test.for<[string, string, DescriptorOptions]>([
    ["signature", "another RSA key signs", { forged: "rsa" }],
    ["ed25519-signature", "another Ed25519 key signs", { forged: "ed25519" }],
    ["identity-certificate", "a stranger certifies the signing key", { forged: "signing" }],
    ["ntor-key", "a stranger signs for the ntor key", { forged: "ntor" }],
    ["ntor-key", "the ntor key certifies another relay", { forged: "ntor-subject" }],
    [
      "ntor-key",
      "the sign is the other one",
      { edit: (text) => text.replace(/(?<=crosscert )\d/, (bit) => `${1 - +bit}`) },
    ],
    ["onion-key", "another key signs for the onion key", { forged: "tap" }],
    ["family-certificate", "a stranger signs for the family", { forged: "family" }],
    ["family-certificate", "the family certifies another relay", { forged: "family-subject" }],
    ["fingerprint", "another is stated", replacing(keys.fingerprint, "A".repeat(40))],
    ["master-key", "another is stated", replacing(/(?<=master-key-ed25519 ).*/, "A".repeat(43))],
  ])("%s alone fails when %s", async ([name, , options]) => {
    expect(await notGood(parseDocument(await make(options)))).toEqual([`${name}: bad`]);
  });

  test("both signatures fail when the text is altered", async () => {
    const altered = parseDocument((await make()).replace("reject *:*", "accept *:*"));
    expect(await notGood(altered)).toEqual(["signature: bad", "ed25519-signature: bad"]);
  });

  test("the onion key may sign more than the two identities, but no less and no others", async () => {
    const identities = concat(fromHex(keys.fingerprint), keys.identity.publicKey);
    const payloads = [concat(identities, utf8("more")), identities.slice(0, 51), concat(utf8("x"), identities)];
    const outcomes = payloads.map(async (payload) => {
      const line = `onion-key-crosscert\n${formatObject("CROSSCERT", signBareRsa(keys.tap, payload))}\n`;
      return notGood(parseDocument(await make(replacing(item("onion-key-crosscert"), line))));
    });
    expect(await Promise.all(outcomes)).toEqual([[], ["onion-key: bad"], ["onion-key: bad"]]);
  });

  test("validity fails at a time after the certificates", async () => {
    const at = new Date(Date.now() + 32 * DAY);
    expect(await notGood(parseDocument(await make()), { at })).toEqual(["validity: bad"]);
  });

  test("a descriptor needs no onion key", async () => {
    expect(await notGood(parseDocument(await make(without("onion-key", "onion-key-crosscert"))))).toEqual([]);
  });

  test.for([
    ["onion-key-crosscert", "onion-key"],
    ["ntor-onion-key-crosscert", "ntor-key"],
    ["identity-ed25519", "ed25519-signature"],
  ])("leaving out %s does not skip its check", async ([keyword = "", name]) => {
    const text = await make(without(keyword));
    expect(() => parseDocument(text)).toThrow(`comes without "${keyword}"`);
    expect(await notGood(parseDocument(text, { lenient: true }))).toContain(`${name}: bad`);
  });
});

describe("reading", () => {
  test("gives the lines that real documents seldom have", async () => {
    const lines = [
      "platform Tor 0.2.0.26-rc (r14597) on Linux i686",
      "opt protocols Link 1 2 Circuit 1",
      "or-address [2001:DB8:0::1]:9001 ignored",
      "or-address 192.0.2.2:80",
      "uptime -5",
      "hibernating 1",
      "eventdns 0",
      "allow-single-hop-exits",
      "bridge-distribution-request moat",
      "overload-general 1 2024-01-10 13:00:00",
      "read-history 2024-01-10 13:00:00 (900 s) 1,2",
      "write-history 2024-01-10 13:00:00 (900 s) ",
      "reject *:0",
      "accept *:0-80",
      "from-the-future 1 2",
    ];
    const end = new Date("2024-01-10T13:00Z");
    expect(parseDocument(await make({ lines }))).toMatchObject({
      torVersion: "0.2.0.26-rc",
      operatingSystem: "Linux i686",
      legacyProtocols: { link: [1, 2], circuit: [1] },
      protocols: { FlowCtrl: [1, 2], Relay: [2, 3, 4, 5, 6] },
      orAddresses: [
        { address: "2001:db8::1", port: 9001 },
        { address: "192.0.2.2", port: 80 },
      ],
      uptime: -5,
      hibernating: true,
      eventdns: false,
      allowSingleHopExits: true,
      bridgeDistribution: "moat",
      overloadGeneral: { version: 1, time: end },
      readHistory: { end, seconds: 900, values: [1, 2] },
      writeHistory: { values: [] },
      exitPolicy: ["reject *:0", "accept *:0-80", "reject *:*"],
      ipv6Policy: "reject 1-65535",
      unrecognizedLines: ["from-the-future 1 2"],
    });
  });

  test.for([
    "uptime soon",
    "hibernating 2",
    "or-address 192.0.2.1:0",
    "accept *:65536",
    "accept6 *:80",
    "ipv6-policy allow 80",
    "extra-info-digest ABCD",
    "bridge-distribution-request a/b",
    "overload-general 1 2024-02-30 00:00:00",
    "bandwidth 1 1 1",
  ])("strict refuses %j at its line, and lenient lists it and reads on", async (fault) => {
    const text = await make({ lines: [fault, "contact after"] });
    const line = text.split("\n").indexOf(fault) + 1;
    expect(() => parseDocument(text)).toThrow(`line ${line}: "${fault.split(" ")[0]}"`);
    expect(parseDocument(text, { lenient: true })).toMatchObject({ contact: "after", problems: [{ line }] });
  });

  test.for(["bandwidth", "published", "signing-key", "reject"])("requires %s", async (keyword) => {
    const text = await make(without(keyword));
    expect(() => parseDocument(text)).toThrow(`"${keyword}" line`);
  });

  test("takes nothing from lines that a signature leaves out", async () => {
    const text = await make();
    expect(() => parseDocument(text.replace("router-signature\n", "contact x\n$&"))).toThrow("is not right before");
    const appended = parseDocument(`${text}accept *:25\n`, { lenient: true });
    expect(appended).toMatchObject({ exitPolicy: ["reject *:*"] });
    expect(await notGood(appended)).toEqual(["format: bad", "signature: bad"]);
  });

  test("leniently survives the loss of any one line, and never passes the result", async () => {
    const lines = (await make()).split("\n").slice(0, -1);
    for (const [index, line] of lines.entries()) {
      const [first] = parseDocuments(lines.toSpliced(index, 1).join("\n"), { type, lenient: true });
      expect(first && (await notGood(first)), line).toContainEqual(expect.stringContaining(": bad"));
    }
  });
});

test("real descriptors pass, and those of the test network have the digests in its consensus", async (context) => {
  const read = (path: string) => parseDocuments(sharedData(context, path), { type });
  const testnet = read("testnet-0.4.9/cached-descriptors.new");
  const archived = read("2020-02-29/server-descriptors").filter((_, index) => index % 10 === 0);
  const samples = [...read("samples/routerdesc3.txt"), ...read("samples/server_descriptor_with_ed25519")];
  for (const descriptor of [...testnet, ...archived, ...samples]) {
    const expected = descriptor.identityCertificate ? [] : ["ed25519-signature: unchecked"];
    expect(await notGood(descriptor, { at: descriptor.published }), descriptor.nickname).toEqual(expected);
  }
  const digests = await Promise.all(testnet.map(async (each) => (await digestsOf(each)).sha1));
  const consensus = toByteString(sharedData(context, "testnet-0.4.9/cached-consensus"));
  const listed = Array.from(consensus.matchAll(/^r \S+ \S+ (\S+)/gm), ([, text = ""]) => Buffer.from(text, "base64"));
  expect(listed).toHaveLength(7);
  for (const digest of listed) expect(digests).toContain(digest.toString("hex").toUpperCase());
});
