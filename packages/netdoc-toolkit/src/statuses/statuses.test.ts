import { createHash } from "node:crypto";
import { DAY, HOUR, parseEndpoint } from "@tearless/base";
import { generateRsaKey, signBareRsa } from "@tearless/crypto";
import {
  fingerprintOf,
  formatObject,
  parseAuthorityCertificates,
  parseConsensus,
  verifyAuthorityCertificate,
  verifyConsensus,
} from "@tearless/netdoc";
import fc from "fast-check";
import { beforeAll, describe, expect, test } from "vitest";
import { makeAuthority, makeConsensus, makeRelay } from "../../../netdoc/src/testing/made-up-directory.ts";
import {
  bytesOf,
  createConsensus,
  createDescriptors,
  digestsOf,
  parseDocument,
  parseDocuments,
  statusEntryOf,
  verifyDocument,
} from "../index.ts";

const START = Date.UTC(2030, 0, 1);
const at = new Date(START);
const authorities = [0, 1, 2].map(() => makeAuthority({ expires: START + DAY }));
const stranger = makeAuthority({ expires: START + DAY });
const networkOf = (identities) =>
  identities
    .map((identity, index) => `DirAuthority a${index} orport=1 v3ident=${identity} 192.0.2.1:80 ${identity}\n`)
    .join("");
const network = networkOf(authorities.map(({ identity }) => identity));
const certificatesOf = (list) => list.map(({ certificate }) => parseDocument(certificate));
const related = certificatesOf([...authorities, stranger]);
const relays = [makeRelay(1, { ipv6: "2001:db8:0::1" }), makeRelay(2)];

const source = (name, { identity }) => `dir-source ${name} ${identity} a.example 192.0.2.1 80 443`;
function consensus(signers = authorities, lines = []) {
  const header = ["voting-delay 300 200", "known-flags Fast Guard Running Stable V2Dir Valid", "consensus-method 35"];
  const sources = authorities.flatMap((each, index) => [
    source(`a${index}`, each),
    "contact c",
    `vote-digest ${"AB".repeat(20)}`,
  ]);
  return makeConsensus(relays, signers, { validAfter: START, header: [...header, ...lines, ...sources] });
}

function vote({ author = authorities[0], signer = author, lines = [] } = {}) {
  const [header, entries] = makeConsensus(relays, [], { validAfter: START }).split(/^(?=r )(.*)/ms);
  const body =
    header.replace(" microdesc", "").replace("consensus", "vote") +
    ["published 2029-12-31 23:50:00", "voting-delay 1 1", "known-flags Fast Guard Running Stable V2Dir Valid"].join(
      "\n",
    ) +
    `\n${[source("a0", author), "contact c", ...lines].join("\n")}\n${signer.certificate}` +
    entries
      .replace(/^(r \S+ (\S+))/gm, "$1 $2")
      .replace(/^m (.*)/gm, "m 34,35 sha256=$1\nid ed25519 $1\nstats wfu=0.5 tk=7")
      .replace(/^w .*/gm, "$& Measured=9 GuardFraction=80");
  return body + signer.sign(`${body}directory-signature `, "sha1");
}

async function outcomes(text, options = {}, name = undefined) {
  const checks = await verifyDocument(parseDocument(text, { lenient: true }), { at, network, related, ...options });
  return checks.filter((check) => !name || check.name === name).map(({ name, status }) => `${name} ${status}`);
}
const majority = async (text, options = {}) => (await outcomes(text, options, "majority")).join();
const lineOf = (text, part) => text.slice(0, text.indexOf(part)).split("\n").length;

describe("reading a consensus", () => {
  const text = consensus();

  test("gives lines that few documents have", () => {
    const legacy = source("a0-legacy", stranger);
    const lines = ["package tor 1.2 https://a.example/t sha256=x", "params __proto__=1 a=-2", "novel 1", legacy];
    const document = parseDocument(consensus(authorities, lines).replace("\nv Tor", "\nodd line\nv Tor"));
    expect(document).toMatchObject({
      packages: [{ name: "tor", version: "1.2", url: "https://a.example/t", digests: { sha256: "x" } }],
      unrecognizedLines: ["novel 1"],
      authorities: [{ isLegacy: true, identity: stranger.identity }, { isLegacy: false, contact: "c" }, {}, {}],
      relays: [{ unrecognizedLines: ["odd line"] }, { unrecognizedLines: [] }],
    });
    expect(Object.entries(document.parameters)).toEqual([
      ["__proto__", 1],
      ["a", -2],
    ]);
  });

  test("gives the same entries for tabs as for spaces, though only those are read in one step", () => {
    const { relays: read } = parseDocument(text);
    expect(
      parseDocument(text.replace(/^(?!-----).*/gm, (line) => line.replaceAll(" ", "\t")).replaceAll("Tor\t", "Tor "))
        .relays,
    ).toEqual(read);
    expect(read.find(({ nickname }) => nickname === "relay1")).toMatchObject({
      fingerprint: relays[0].fingerprint,
      orAddresses: [{ address: "2001:db8::1", port: 9001 }],
      protocols: { Link: [3, 4, 5] },
      torVersion: "0.4.9.11",
      bandwidth: 1000,
    });
  });

  test("gives every spelling of an IPv6 address as the line's own parser does", () => {
    const group = fc.constantFrom("1", "abcd", "0", "0a", "F", "12345", "");
    fc.assert(
      fc.property(
        fc.array(fc.oneof(group, fc.constant("1f"), fc.constant("2")), { maxLength: 9, size: "max" }),
        (groups) => {
          const address = `[${groups.join(":")}]`;
          const { relays: read } = parseDocument(text.replace("[2001:db8:0::1]", address), { lenient: true });
          const host = address.includes(":") && parseEndpoint(`${address}:1`)?.host;
          expect(read.flatMap(({ orAddresses }) => orAddresses)).toEqual(host ? [{ address: host, port: 9001 }] : []);
        },
      ),
      { numRuns: 500 },
    );
  });

  test("refuses more than a mebibyte of different protocol lines, which would fill the memory", () => {
    let count = 0;
    const many = makeConsensus(
      Array.from({ length: 12 }, (_, index) => makeRelay(index)),
      authorities,
      { validAfter: START },
    );
    const swollen = many.replace(/^pr .*/gm, () => `pr ${"A".repeat(100_000)}=${count++}`);
    expect(() => parseDocument(swollen, { lenient: true })).toThrow(expect.objectContaining({ code: "too-large" }));
  });

  test("names the right line far into a long file, after a comment", () => {
    const many = Array.from({ length: 1500 }, (_, index) => makeRelay(index));
    const long = text.replace(
      /^r .*(?=^directory-footer)/ms,
      /^r .*(?=^directory-footer)/ms.exec(makeConsensus(many, []))[0],
    );
    const lines = long.split("\n");
    const faulty = lines.findLastIndex((line) => line.startsWith("w ")) - 600;
    lines[faulty] = "w Bandwidth=x";
    lines.splice(faulty + 50, 0, "# after");
    lines.splice(4000, 0, "# before");
    const { problems, relays: read } = parseDocument(lines.join("\n"), { lenient: true });
    expect([problems.map(({ line }) => line), read.length]).toEqual([[faulty + 2], 1500]);
  });

  test("does not let one entry's flags be changed through another's", () => {
    expect(() => parseDocument(text).relays[0].flags.push("Exit")).toThrow(TypeError);
  });

  test.for([
    ["9001 0\n", "65536 0\n", /"65536" is not a number/],
    ["2038-01-01", "2038-02-30", /not a date/],
    [".0.1 9001", ".0.256 9001", /not an IPv4 address/],
    ["Link=3-5", "Link=3-64", /"64" is not a number/],
    ["Bandwidth=1000", "Bandwidth=4294967296", /is not a number/],
    ["Bandwidth=1000", "Bandwidth=1 Unmeasured=2", /Unmeasured=2/],
    ["db8:0::1]", "db8::0::1]", /not an address/],
    ["v Tor 0.4.9.11", "s Exit", /"s" occurs twice/],
    ["consensus-method 35", "published 2030-01-01 00:00:00", /does not occur in a consensus/],
    ["consensus-method 35", "params b=1 a=1", /ascend/],
    ["consensus-method 35", "params a=1 a=1", /only entry with its name/],
    ["consensus-method 35", "params a=2147483648", /is not a number/],
    ["fresh-until 2030", "fresh-until 2029", /is not between/],
    ["directory-footer", "directory-feet", /no "directory-footer"/, 1],
  ])("refuses %j as %j, and lists that when lenient", ([from, to, message, offset = 0]) => {
    const broken = text.replace(from, to);
    const line = lineOf(text, from) + offset;
    expect(() => parseDocument(broken)).toThrow(message);
    expect(() => parseDocument(broken)).toThrow(`line ${line}:`);
    const lenient = parseDocument(broken, { lenient: true });
    expect(lenient.problems).toEqual([{ line, message: expect.stringMatching(message) }]);
    expect(lenient.relays).toHaveLength(/^(9001|2038|\.0)/.test(from) ? 1 : 2);
  });

  test("refuses entries that are repeated", () => {
    expect(() => parseDocument(text.replace(/^r .*?\nw .*?\n/ms, "$&$&"))).toThrow(/repeated or out of order/);
  });

  test("says that a file was cut short, wherever that was", () => {
    for (const part of [
      "known-flags",
      "Guard Running Stable V2Dir Valid\nv",
      "directory-footer",
      "directory-signature",
    ]) {
      expect(() => parseDocument(text.slice(0, text.indexOf(part)))).toThrow(/cut short/);
    }
  });

  test("takes no field from after the first signature", async () => {
    const extended = `${text}bandwidth-weights Wgg=1\n${/^r .*?\nw .*?\n/ms.exec(text)[0]}`;
    expect(() => parseDocument(extended)).toThrow(/follows the signatures/);
    const lenient = parseDocument(extended, { lenient: true });
    expect([lenient.bandwidthWeights, lenient.relays.length]).toEqual([{}, 2]);
    expect(await outcomes(extended)).toContain("format bad");
  });

  test("refuses over 256 signatures", () => {
    expect(() => parseDocument(text + text.slice(text.indexOf("directory-signature")).repeat(85))).toThrow(/over 256/);
  });
});

describe("checking a consensus", () => {
  const [first, second] = authorities;

  test("names each signature good, bad or unchecked", async () => {
    const text = consensus([first, { sign: () => second.sign("other text") }, authorities[2]]);
    expect(await outcomes(text, { related: related.slice(0, 2) })).toEqual([
      "signature good",
      "signature bad",
      "signature unchecked",
      "majority bad",
      "validity good",
    ]);
  });

  test("needs over half of the network's authorities, each counted once", async () => {
    expect(await majority(consensus([first, second]))).toBe("majority good");
    expect(await majority(consensus([first, first, stranger]))).toBe("majority bad");
    const four = networkOf([...authorities, stranger].map(({ identity }) => identity));
    expect(await majority(consensus([first, second]), { network: four })).toBe("majority bad");
  });

  test("does not trust authorities because their certificates were given", async () => {
    expect(await majority(consensus(), { network: undefined })).toBe("majority unchecked");
    expect(await majority(consensus([first]), { network: undefined })).toBe("majority bad");
    expect(await majority(consensus(), { network: networkOf([stranger.identity]) })).toBe("majority bad");
  });

  test("leaves the majority unchecked without certificates", async () => {
    expect(await majority(consensus(), { related: [] })).toBe("majority unchecked");
  });

  test("does not count SHA-1 on the microdescriptor flavour, or an unknown algorithm", async () => {
    const weak = authorities.map((each) => ({ sign: (text) => each.sign(text, "sha1") }));
    expect(await majority(consensus(weak))).toBe("majority bad");
    const unknown = consensus().replaceAll("signature sha256", "signature sha9");
    expect(await outcomes(unknown, {}, "signature")).toEqual(Array(3).fill("signature unchecked"));
  });

  test("does not use a certificate that has expired or is forged", async () => {
    expect(await majority(consensus(), { at: new Date(START + 2 * DAY) })).toBe("majority bad");
    const forged = authorities.map(({ certificate }) => ({
      certificate: certificate.replace("expires 2030", "expires 2031"),
    }));
    expect(await majority(consensus(), { related: certificatesOf(forged) })).toBe("majority bad");
  });

  test("judges its dates", async () => {
    for (const time of [START - 1000, START + 4 * HOUR]) {
      expect(await outcomes(consensus(), { at: new Date(time) }, "validity")).toEqual(["validity bad"]);
    }
  });

  test("finds a changed entry, and is not misled by CRLF", async () => {
    expect(await majority(consensus().replace("Bandwidth=1000", "Bandwidth=9000"))).toBe("majority bad");
    expect(await majority(consensus().replaceAll("\n", "\r\n"))).toBe("majority good");
  });
});

describe("a vote", () => {
  const revealed = Buffer.alloc(40, 7).toString("base64");
  const commit = Buffer.concat([Buffer.alloc(8, 7), createHash("sha3-256").update(revealed).digest()]).toString(
    "base64",
  );
  const commitLine = (reveal) => `shared-rand-commit 1 sha3-256 ${stranger.identity} ${commit} ${reveal}`;

  test("gives what only votes have", () => {
    const lines = [
      "flag-thresholds guard-wfu=100.000% fast-speed=5",
      "bandwidth-file-headers timestamp=1 software=sbws",
      "bandwidth-file-digest sha256=abc=",
      `legacy-dir-key ${stranger.identity}`,
      "shared-rand-participate",
      commitLine(revealed),
    ];
    const entry = {
      measured: 9,
      otherWeights: ["GuardFraction=80"],
      stats: { wfu: 0.5, tk: 7 },
      microdescriptorDigests: [{ methods: [34, 35] }],
    };
    expect(parseDocument(vote({ lines }))).toMatchObject({
      type: "network-status-vote-3",
      consensusMethods: [1],
      flagThresholds: { "guard-wfu": 1, "fast-speed": 5 },
      bandwidthFileHeaders: { timestamp: "1", software: "sbws" },
      bandwidthFileDigests: { sha256: "abc=" },
      authority: { legacyIdentity: stranger.identity, keyCertificate: { fingerprint: authorities[0].identity } },
      participatesInSharedRandom: true,
      sharedRandomCommitments: [{ identity: stranger.identity, reveal: revealed.replace(/=+$/, "") }],
      relays: [entry, entry],
      unrecognizedLines: [],
    });
  });

  test("is refused for an unknown flag, a shared Ed25519 identity or a second signature", () => {
    const text = vote();
    expect(() => parseDocument(text.replace("\ns Fast", "\ns Exit Fast"))).toThrow(/"Exit", which is not in/);
    expect(() => parseDocument(text.replace(/^id .*/gm, `id ed25519 ${"A".repeat(43)}`))).toThrow(
      /identity of an earlier/,
    );
    expect(() => parseDocument(text + text.slice(text.indexOf("directory-signature")))).toThrow(/occurs twice/);
  });

  test("is checked against its own certificate, which must be its author's", async () => {
    expect((await outcomes(vote(), { related: [] })).filter((each) => !each.endsWith(" good"))).toEqual([]);
    expect(await outcomes(vote({ signer: stranger }), {}, "signature")).toEqual(["signature bad"]);
    expect(await outcomes(vote().replace("contact c", "contact d"), {}, "signature")).toEqual(["signature bad"]);
    expect(await outcomes(vote({ author: stranger }), {}, "authority")).toEqual(["authority unchecked"]);
  });

  test("is not a trusted authority's because it names one", async () => {
    expect(await outcomes(vote({ signer: stranger }), {}, "authority")).toEqual(["authority bad"]);
  });

  test("has each reveal compared with its commitment", async () => {
    const lines = [commitLine(revealed), commitLine(revealed.replace(/.{4}(.{4})$/, "AAAA$1"))];
    expect(await outcomes(vote({ lines }), {}, "shared-random-reveal")).toEqual([
      "shared-random-reveal good",
      "shared-random-reveal bad",
    ]);
  });
});

describe("detached signatures", () => {
  const text = consensus();
  const signed = text.slice(0, text.indexOf("directory-signature ") + 20);
  const detached =
    `consensus-digest ${"00".repeat(20)}\n${text.split("\n").slice(2, 5).join("\n")}\n` +
    `additional-digest microdesc sha256 ${createHash("sha256").update(signed).digest("hex")}\n` +
    authorities[0].sign(signed).replace("directory-signature", "additional-signature microdesc");
  const given = (other) => ({ related: [...related, parseDocument(other)] });

  test("are checked against the digest that they state, and that against the consensus", async () => {
    expect(await outcomes(detached, given(text))).toEqual([
      "signature good",
      "consensus-digest unchecked",
      "consensus-digest good",
    ]);
    expect(await outcomes(detached, given(consensus(authorities, ["params a=1"])))).toContain("consensus-digest bad");
    expect(await outcomes(detached.replace("until 2030-01-01 03", "until 2031-01-01 03"), given(text))).toContain(
      "consensus-digest bad",
    );
    expect(await outcomes(detached.replace(/sha256 [0-9a-f]{64}/, `sha256 ${"0".repeat(64)}`))).toContain(
      "signature bad",
    );
  });
});

describe("creating a consensus", () => {
  const authority = { nickname: "auth", contact: "a person", address: "192.0.2.1", orPort: 443 };
  const listed = parseDocument(consensus()).relays;
  let options;
  beforeAll(async () => {
    const [identity, signing] = await Promise.all([generateRsaKey(1024), generateRsaKey(1024)]);
    const keys = { identityKey: identity.pkcs8, signingKey: signing.pkcs8 };
    options = { flavour: "microdesc", authority, relays: listed, validAfter: at, keys };
  });

  test("keeps the entries, and gives what the client accepts", async () => {
    const made = await createConsensus({ ...options, parameters: { b: 1, a: -1 } });
    expect(made.consensus).toMatchObject({ relays: listed, parameters: { a: -1, b: 1 } });
    const certificates = [await verifyAuthorityCertificate(parseAuthorityCertificates(bytesOf(made.certificate))[0])];
    const trust = { authorities: [made.certificate.fingerprint], certificates, now: START };
    expect((await verifyConsensus(parseConsensus(bytesOf(made.consensus)), trust)).relays).toHaveLength(2);
  });

  test("signs the full flavour, and makes a key that is not given", async () => {
    const full = listed.map((relay) => ({
      ...relay,
      descriptorDigest: "CD".repeat(20),
      dirPort: 80,
      ipv4Policy: "accept 80",
    }));
    const made = await createConsensus({
      ...options,
      flavour: undefined,
      relays: full,
      keys: { identityKey: options.keys.identityKey },
    });
    expect(made.consensus.relays).toEqual(full.map((relay) => ({ ...relay, microdescriptorDigest: undefined })));
    const trust = { related: [made.certificate], network: networkOf([made.certificate.fingerprint]) };
    expect(await outcomes(bytesOf(made.consensus), trust)).toEqual([
      "signature good",
      "majority good",
      "validity good",
    ]);
    const text = Buffer.from(bytesOf(made.consensus)).toString();
    const sha1 = createHash("sha1")
      .update(text.slice(0, text.indexOf("directory-signature ") + 20))
      .digest("hex");
    expect((await digestsOf(made.consensus)).sha1).toBe(sha1.toUpperCase());
  });

  test("lists a relay by the entry made from its descriptor", async () => {
    const { server } = await createDescriptors({ nickname: "made", address: "192.0.2.2", orPort: 443, published: at });
    const entry = { ...(await statusEntryOf(server)), flags: ["Running", "Valid"] };
    const made = await createConsensus({ ...options, flavour: "ns", relays: [entry] });
    const descriptorDigest = (await digestsOf(server)).sha1;
    expect(made.consensus.relays).toMatchObject([{ fingerprint: server.fingerprint, descriptorDigest }]);
  });

  test.for([
    { authority: { ...authority, contact: "a\nparams x=1" } },
    { relays: [{ ...listed[0], flags: ["Valid\nw Bandwidth=1"] }] },
    { relays: [{ ...listed[0], orPort: 70000 }] },
    { relays: [listed[0], listed[0]] },
    { flavour: "ns" },
    { parameters: { "a=1 b": 2 } },
    { validUntil: new Date(0) },
    { validAfter: new Date(Number.NaN) },
    { keys: { identityKey: new Uint8Array(3) } },
  ])("refuses unfit options (%#)", async (change) => {
    await expect(createConsensus({ ...options, ...change })).rejects.toMatchObject({ code: "bad-argument" });
  });
});

test("a bridge status has the lines that the bridge authority writes, and no signature", async () => {
  const text = `published 2030-01-01 00:00:00\nflag-thresholds guard-wfu=98.000%\nfingerprint ${stranger.identity}\n`;
  const entry = `r b ${"A".repeat(27)} ${"A".repeat(27)} 2030-01-01 00:00:00 10.0.0.1 443 0\ns Valid\nw Bandwidth=5\n`;
  const expected = {
    flagThresholds: { "guard-wfu": 0.98 },
    fingerprint: stranger.identity,
    relays: [{ bandwidth: 5 }],
  };
  expect(parseDocuments((text + entry).repeat(2))).toMatchObject([expected, expected]);
  expect(await outcomes(text + entry)).toEqual(["signature unchecked"]);
});

test("a version 2 status is signed through the end of its signature's line", async () => {
  const key = await generateRsaKey(1024);
  const body =
    `network-status-version 2\ndir-source a.example 192.0.2.1 80\nfingerprint ${await fingerprintOf(key.publicKey)}\n` +
    `contact c\npublished 2006-01-01 00:00:00\ndir-signing-key\n${formatObject("RSA PUBLIC KEY", key.publicKey.der)}\n` +
    `r b ${"A".repeat(27)} ${"A".repeat(27)} 2006-01-01 00:00:00 10.0.0.1 443 0\ndirectory-signature auth\n`;
  const text = `${body}${formatObject("SIGNATURE", signBareRsa(key, createHash("sha1").update(body).digest()))}\n`;
  expect(parseDocument(text)).toMatchObject({ signer: "auth", relays: [{ nickname: "b", flags: [] }] });
  expect(await outcomes(text)).toEqual(["fingerprint good", "signature good"]);
  expect(await outcomes(text.replace("signature auth", "signature other"))).toContain("signature bad");
  expect(await outcomes(text.replace(/fingerprint .*/, `fingerprint ${stranger.identity}`))).toContain(
    "fingerprint bad",
  );
  expect(() => parseDocument(text.replace("contact c", "contact c\ndir-options Versions"))).toThrow(/client-versions/);
});
