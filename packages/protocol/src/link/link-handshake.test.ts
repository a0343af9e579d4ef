import { createHash, generateKeyPairSync, privateEncrypt, sign } from "node:crypto";
import { concat, concatAll, DAY, HOUR, memoryPipe, readToEnd } from "@tearless/base";
import { encode, randomBytes, toHex, utf8, Writer } from "@tearless/crypto";
import { expect, test } from "vitest";
import { issue } from "../../../tls/src/x509/testing/pki.ts";
import { never } from "../testing/scripted-relay.ts";
import { CellCommand, encodeCell } from "./cell.ts";
import { negotiateLink } from "./link-handshake.ts";
import * as messages from "./link-messages.ts";

const hash = (name, bytes) => new Uint8Array(createHash(name).update(bytes).digest());
const hours = (offset) => Math.floor((Date.now() + offset) / HOUR);
function ed25519() {
  const { publicKey, privateKey } = generateKeyPairSync("ed25519");
  return { privateKey, key: new Uint8Array(publicKey.export({ type: "spki", format: "der" })).slice(-32) };
}

const rsa = await issue({ key: "rsa-1024", version: 1, subject: "www.example.net" });
const otherRsa = await issue({ key: "rsa-1024", version: 1, subject: "www.example.net" });
const largeRsa = await issue({ key: "rsa", version: 1 });
const [identity, signing, other] = [ed25519(), ed25519(), ed25519()];
const tlsCertificate = randomBytes(400);
const dialled = {
  fingerprint: toHex(hash("sha1", rsa.spki.subarray(22))).toUpperCase(),
  ed25519Identity: identity.key,
};

function certificate(type, key, signer, { expires = hours(DAY), named = signer, extension } = {}) {
  const writer = new Writer()
    .u8(1)
    .u8(type)
    .u32(expires)
    .u8(1)
    .bytes(key)
    .u8((named ? 1 : 0) + (extension ? 1 : 0));
  if (named) writer.u16(32).u8(4).u8(0).bytes(named.key);
  if (extension) writer.u16(0).u8(99).u8(extension.flags);
  return concat(writer.finish(), sign(null, writer.finish(), signer.privateKey));
}

function crossCertificate(key, signer, expires = hours(DAY)) {
  const body = new Writer().bytes(key).u32(expires).finish();
  const digest = hash("sha256", concat(utf8("Tor TLS RSA/Ed25519 cross-certificate"), body));
  return new Writer().bytes(body).vector(1, privateEncrypt(signer.privateKey, digest)).finish();
}

const tlsDigest = hash("sha256", tlsCertificate);
const GOOD = {
  2: rsa.der,
  4: certificate(4, signing.key, identity),
  5: certificate(5, tlsDigest, signing, { named: null }),
  7: crossCertificate(identity.key, rsa),
};

const cell = (name, body, idLength = 4) => encodeCell({ circuitId: 0, command: CellCommand[name], body }, idLength);
function flight(changes = {}, versions = [3, 4, 5]) {
  const certs = new Map(
    Object.entries({ ...GOOD, ...changes }).flatMap(([type, der]) => (der ? [[Number(type), der]] : [])),
  );
  const address = Uint8Array.of(127, 0, 0, 1);
  return [
    cell("versions", encode(messages.versions, versions), 2),
    cell("certs", encode(messages.certs, certs)),
    cell("authChallenge", encode(messages.authChallenge, { challenge: randomBytes(32), methods: [3] })),
    cell(
      "netinfo",
      encode(messages.netinfo, { time: Math.floor(Date.now() / 1000), peerAddress: address, ownAddresses: [address] }),
    ),
  ];
}

async function negotiate(cells, relay = dialled, clock = Date.now) {
  const [near, far] = memoryPipe(1e6);
  await far.write(concatAll(cells));
  const options = { relay, endpoint: { host: "127.0.0.9", port: 1 }, clock, signal: never };
  return { link: await negotiateLink(near, tlsCertificate, options), far };
}

test("offers versions 4 and 5, and sends a NETINFO with no time and no address of its own", async () => {
  const { link, far } = await negotiate(flight());
  expect(link.facts).toMatchObject({ version: 5, peer: dialled });
  link.close();
  expect(toHex(await readToEnd(far, 1000, "It"))).toMatch(/^00000700040004000500000000080000000004047f000009(00)+$/);
});

test("takes version 4, padding, and an unknown extension that does not affect validation", async () => {
  const cells = flight({ 4: certificate(4, signing.key, identity, { extension: { flags: 0 } }) }, [4, 9]);
  const { link } = await negotiate([
    cell("vpadding", randomBytes(9), 2),
    ...cells.toSpliced(2, 0, cell("vpadding", randomBytes(9))),
  ]);
  expect(link.facts.version).toBe(4);
});

test("ignores a second VERSIONS", async () => {
  const { link } = await negotiate(flight().toSpliced(1, 0, cell("versions", Uint8Array.of(0, 4))));
  expect(link.facts.version).toBe(5);
});

test.each([
  ["RSA", { ...dialled, fingerprint: "00".repeat(20) }],
  ["Ed25519", { ...dialled, ed25519Identity: other.key }],
])("refuses a relay that proves another %s identity", (_, relay) =>
  expect(negotiate(flight(), relay)).rejects.toMatchObject({ code: "relay-identity" }),
);

test.each([
  [3 * DAY, /about 72 h ahead of the Tor network/],
  [-400 * DAY, /about 9600 h behind the Tor network/],
])("names a clock that is off by %i ms, when the certificates are current by the relay's", (skew, message) =>
  expect(negotiate(flight(), dialled, () => Date.now() + skew)).rejects.toMatchObject({
    code: "clock-skew",
    message: expect.stringMatching(message),
  }),
);

test("does not blame the clock for certificates that have expired by the relay's too", () => {
  const cells = flight({ 4: certificate(4, signing.key, identity, { expires: hours(-HOUR) }) });
  return expect(negotiate(cells, dialled, () => Date.now() + 3 * DAY)).rejects.toMatchObject({
    code: "link-certificate",
  });
});

test("does not take the time from a relay that is not the one dialled", () =>
  expect(negotiate(flight(), { fingerprint: "00".repeat(20) }, () => Date.now() + 3 * DAY)).rejects.toMatchObject({
    code: "relay-identity",
  }));

const expired = { expires: hours(-HOUR) };
test.each([
  ...[2, 4, 5, 7].map((type) => [`no certificate of type ${type}`, { [type]: undefined }, /no certificate of type/]),
  [
    "an RSA certificate signed by another key",
    { 2: (await issue({ key: rsa, issuer: otherRsa, version: 1 })).der },
    /not signed by itself/,
  ],
  ["an RSA identity of 2048 bits", { 2: largeRsa.der }, /1024-bit/],
  ["an unreadable RSA certificate", { 2: rsa.der.subarray(1) }, /cannot be read/],
  [
    "an expired RSA certificate",
    { 2: (await issue({ key: rsa, version: 1, notBefore: 0, notAfter: Date.now() - 3 * DAY })).der },
    /not valid at/,
  ],
  ["a cross-certificate by another RSA key", { 7: crossCertificate(identity.key, otherRsa) }, /not signed by its RSA/],
  ["a cross-certificate for another identity", { 7: crossCertificate(other.key, rsa) }, /not signed by its Ed25519/],
  ["an expired cross-certificate", { 7: crossCertificate(identity.key, rsa, expired.expires) }, /not valid at/],
  ["a forged signing key", { 4: certificate(4, signing.key, other, { named: identity }) }, /not signed by its Ed25519/],
  [
    "a signing key that names no identity",
    { 4: certificate(4, signing.key, identity, { named: null }) },
    /not signed by its Ed25519/,
  ],
  ["an expired signing key", { 4: certificate(4, signing.key, identity, expired) }, /not valid at/],
  ["a certificate of another purpose", { 4: certificate(6, signing.key, identity) }, /another type/],
  [
    "an unknown extension that affects validation",
    { 4: certificate(4, signing.key, identity, { extension: { flags: 1 } }) },
    /unknown extension/,
  ],
  [
    "a forged link certificate",
    { 5: certificate(5, tlsDigest, other, { named: null }) },
    /not signed by its signing key/,
  ],
  ["an expired link certificate", { 5: certificate(5, tlsDigest, signing, expired) }, /not valid at/],
  [
    "a link certificate for another TLS connection",
    { 5: certificate(5, randomBytes(32), signing) },
    /another TLS connection/,
  ],
])("refuses CERTS with %s", (_, changes, message) =>
  expect(negotiate(flight(changes))).rejects.toMatchObject({
    code: "link-certificate",
    message: expect.stringMatching(message),
  }),
);

test.each([
  ["only old versions", flight({}, [1, 2, 3])],
  ["half a version", [cell("versions", Uint8Array.of(0, 5, 0), 2)]],
  ["CERTS on a circuit", flight().with(1, flight()[1].with(3, 1))],
  ["large padding", flight().toSpliced(1, 0, cell("vpadding", new Uint8Array(20_000)))],
  ["no CERTS", flight().toSpliced(1, 1)],
  ["CERTS twice", flight().toSpliced(1, 0, flight()[1])],
  ["two certificates of a type", flight().with(1, cell("certs", Uint8Array.of(2, 4, 0, 0, 4, 0, 0)))],
  ["a relay cell before NETINFO", flight().toSpliced(3, 0, cell("relay", new Uint8Array(0)))],
  ["endless padding", Array.from({ length: 65 }, () => cell("vpadding", new Uint8Array(0), 2))],
])("refuses a handshake with %s", (_, cells) =>
  expect(negotiate(cells)).rejects.toMatchObject({ code: "tor-protocol" }),
);
