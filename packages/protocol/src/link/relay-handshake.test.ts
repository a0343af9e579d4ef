import { concat, concatAll, DAY, HOUR, memoryPipe } from "@tearless/base";
import { encode, hmac, randomBytes, toHex, utf8 } from "@tearless/crypto";
import { writeCrossCertificate, writeEd25519Certificate } from "@tearless/netdoc";
import { generateP256CertificateKey, parseCertificate, rsaCertificateKey, writeCertificate } from "@tearless/tls";
import { describe, expect, test } from "vitest";
import { madeUpRelay } from "../testing/made-up-relay.ts";
import { never } from "../testing/scripted-relay.ts";
import { CellDecoder, encodeCell } from "./cell.ts";
import { negotiateLink } from "./link-handshake.ts";
import * as messages from "./link-messages.ts";
import { acceptLink, initiateLink } from "./relay-handshake.ts";

const NOW = Date.UTC(2026, 5, 1, 12);
const [near, far, other] = await Promise.all([0, 1, 2].map(() => madeUpRelay({ now: NOW })));
const NEAR_ADDRESS = Uint8Array.of(127, 0, 0, 2);
const FAR_ADDRESSES = [Uint8Array.of(127, 0, 0, 3), new Uint8Array(16).with(15, 1)];
const [VERSIONS, NETINFO, VPADDING, CERTS, AUTH_CHALLENGE, AUTHENTICATE, AUTHORIZE] = [7, 8, 128, 129, 130, 131, 132];

const identityOf = ({ credentials: { fingerprint, ed25519Identity } }) => ({ fingerprint, ed25519Identity });
const cell = (command, body, circuitId = 0) => ({ circuitId, command, body });
const flipped = (bytes, at = -1) => bytes.with(at, bytes.at(at) ^ 1);
const changing = (command, change) => (sent) => (sent.command === command ? change(sent) : sent);
const changingBody = (command, change) => changing(command, (sent) => ({ ...sent, body: change(sent.body) }));

function onWire(cells) {
  const narrow = cells.findIndex(({ command }) => command === VERSIONS);
  return concatAll(cells.map((each, index) => encodeCell(each, narrow < 0 || index <= narrow ? 2 : 4)));
}

/** One end of a connection that stands for TLS. `alter` may turn each cell that it sends into others. */
function end(stream, secret, alter = (sent) => sent) {
  const decoder = new CellDecoder();
  const sent = [];
  const tls = {
    ...stream,
    peerCertificates: [far.credentials.tls.certificate],
    exportKeyingMaterial: (label, context) => hmac("SHA-256", secret, concat(utf8(label), context)),
    write(chunk) {
      const start = onWire(sent).length;
      decoder.push(chunk);
      for (let next = decoder.next(); next; next = decoder.next()) sent.push(...[alter(next)].flat());
      return stream.write(onWire(sent).subarray(start));
    },
  };
  const transport = {
    tls,
    sent,
    closedWith: undefined,
    connectTls: async () => tls,
    acceptTls: async () => tls,
    close(reason) {
      transport.closedWith = reason;
      stream.close(reason);
    },
  };
  return transport;
}

const common = { clock: () => NOW, signal: never };
const accepting = { ...common, credentials: far.credentials, peerAddress: NEAR_ADDRESS, ownAddresses: FAR_ADDRESSES };
const initiating = {
  ...common,
  credentials: near.credentials,
  relay: identityOf(far),
  endpoint: { host: "127.0.0.3", port: 1 },
  ownAddresses: [NEAR_ADDRESS],
};

async function meet({ initiator, responder, outward, inward, secrets = ["one", "one"] } = {}) {
  const [left, right] = memoryPipe(1e6);
  const ends = [end(left, utf8(secrets[0]), outward), end(right, utf8(secrets[1]), inward)];
  const [initiated, accepted] = await Promise.all([
    initiateLink(ends[0], { ...initiating, ...initiator }).catch((error) => error),
    acceptLink(ends[1], { ...accepting, ...responder }).catch((error) => error),
  ]);
  return { initiated, accepted, ends };
}

/** What the responder makes of these bytes. */
async function offer(...chunks) {
  const transport = end(memoryPipe(1e6)[0], utf8("one"));
  transport.tls.read = async () => chunks.shift();
  return { accepted: await acceptLink(transport, accepting).catch((error) => error), transport };
}

const refusal = (code, message) => ({ code, message: expect.stringMatching(message) });
const hello = (list = [3, 4, 5]) => cell(VERSIONS, encode(messages.versions, list));
const goodbye = (ownAddresses = []) =>
  cell(NETINFO, encode(messages.netinfo, { time: 1, peerAddress: NEAR_ADDRESS, ownAddresses }));

test("two relays prove their identities, and learn each other's addresses and clocks", async () => {
  const { initiated, accepted } = await meet({ initiator: { clock: () => NOW + HOUR } });
  expect(initiated).toMatchObject({ version: 5, peer: identityOf(far), peerAddresses: FAR_ADDRESSES, clockSkew: HOUR });
  expect(accepted).toMatchObject({ version: 5, peer: identityOf(near), peerAddresses: [NEAR_ADDRESS] });
  expect(accepted.clockSkew).toBe(-HOUR);
});

test("without credentials it is a client, and shows no certificate, time or address", async () => {
  const { initiated, accepted, ends } = await meet({ initiator: { credentials: undefined } });
  expect(initiated.peer).toMatchObject(identityOf(far));
  expect(accepted).toMatchObject({ version: 5, peer: undefined, peerAddresses: [], clockSkew: 0 });
  expect(toHex(onWire(ends[0].sent))).toMatch(/^00000700040004000500000000080000000004047f000003(00)+$/);
});

test("the client's own handshake is answered, though the transport tells no address", async () => {
  const [left, right] = memoryPipe();
  const [link, accepted] = await Promise.all([
    negotiateLink(left, far.credentials.tls.certificate, initiating),
    acceptLink(end(right, utf8("one")), { ...accepting, peerAddress: undefined }),
  ]);
  link.close();
  expect(link.facts.peer).toMatchObject(identityOf(far));
  expect(accepted).toMatchObject({ version: 5, peer: undefined });
});

test("one who shows a relay's certificates and signs nothing is a client", async () => {
  const { accepted } = await meet({ outward: changing(AUTHENTICATE, () => []) });
  expect(accepted).toMatchObject({ version: 5, peer: undefined, clockSkew: 0 });
});

test("the certificates have C tor's form", () => {
  const [link, identity] = [1, 2].map((type) => parseCertificate(far.credentials.responderCerts.get(type)));
  expect([...far.credentials.responderCerts.keys()]).toEqual([1, 2, 4, 5, 7]);
  expect([...far.credentials.initiatorCerts.keys()]).toEqual([2, 4, 6, 7]);
  expect(link.issuer).toEqual(identity.subject);
  expect(identity.notAfter - identity.notBefore).toBe(365 * DAY);
  for (const { notBefore, notAfter, extensions } of [link, identity]) {
    expect([notBefore % DAY, notBefore <= NOW, notAfter > NOW + DAY, extensions.size]).toEqual([0, true, true, 0]);
  }
});

describe("versions and order", () => {
  test("takes version 4, skips what must be ignored, and leaves later cells in the decoder", async () => {
    const later = Array.from({ length: 100 }, () => cell(5, randomBytes(509), 0x80000001));
    const [padding, authorize] = [cell(VPADDING, randomBytes(9)), cell(AUTHORIZE, randomBytes(3))];
    const addresses = [randomBytes(5), NEAR_ADDRESS];
    const { accepted } = await offer(
      onWire([padding, authorize, hello([3, 4, 9]), padding, hello([5]), goodbye(addresses), ...later]),
    );
    expect(accepted).toMatchObject({ version: 4, peer: undefined, peerAddresses: [NEAR_ADDRESS], clockSkew: 0 });
    expect(later.map(() => accepted.decoder.next())).toEqual(later);
  });

  test("ignores an address whose type is unknown, or is not that of its length", async () => {
    const addresses = [9, 4, ...NEAR_ADDRESS, 6, 4, ...NEAR_ADDRESS, 4, 16, ...FAR_ADDRESSES[1]];
    const body = Uint8Array.of(0, 0, 0, 0, 4, 4, ...NEAR_ADDRESS, 3, ...addresses);
    expect((await offer(onWire([hello(), cell(NETINFO, body)]))).accepted.peerAddresses).toEqual([]);
  });

  test("takes a handshake that comes a byte at a time", async () => {
    const { accepted } = await offer(...Array.from(onWire([hello(), goodbye()]), (byte) => Uint8Array.of(byte)));
    expect(accepted.version).toBe(5);
  });

  test.each([[[1, 2, 3]], [[6]], [[]]])("closes on versions %j, having said nothing", async (list) => {
    const { accepted, transport } = await offer(onWire([hello(list), goodbye()]));
    expect(accepted).toMatchObject(refusal("tor-protocol", /neither link version 4 nor 5/));
    expect(transport.sent).toEqual([]);
    expect(transport.closedWith).toBe(accepted);
  });

  const padding = (length) => cell(VPADDING, new Uint8Array(length));
  test.each([
    ["a version 1 link's CREATE", [cell(1, randomBytes(9), 1)], /cell 1 where VERSIONS/],
    ["half a version", [cell(VERSIONS, Uint8Array.of(0, 5, 0))], /cut short/],
    ["VERSIONS on a circuit", [{ ...hello(), circuitId: 1 }], /VERSIONS on a circuit/],
    ["a circuit before NETINFO", [hello(), cell(5, randomBytes(20), 1)], /cell 5 where NETINFO/],
    ["AUTHENTICATE without CERTS", [hello(), cell(AUTHENTICATE, randomBytes(356))], /cell 131 where NETINFO/],
    ["an AUTH_CHALLENGE", [hello(), cell(AUTH_CHALLENGE, randomBytes(34))], /cell 130 where NETINFO/],
    ["a NETINFO that overruns", [hello(), cell(NETINFO, new Uint8Array(509).fill(255))], /cut short/],
    ["endless small padding", [hello(), ...Array(65).fill(padding(0)), goodbye()], /too much padding/],
    ["large padding", [hello(), padding(9000), padding(9000), goodbye()], /more than 16384 bytes/],
  ])("refuses %s", async (_, cells, message) => {
    expect((await offer(onWire(cells))).accepted).toMatchObject(refusal("tor-protocol", message));
  });

  test("does not wait for the end of an oversized cell", async () => {
    const { accepted } = await offer(onWire([hello(), cell(CERTS, new Uint8Array(65535))]).subarray(0, 20000));
    expect(accepted).toMatchObject(refusal("tor-protocol", /more than 16384 bytes/));
  });

  test.each([
    [CERTS, /cell 129 where NETINFO/],
    [AUTHENTICATE, /cell 131 where NETINFO/],
  ])("refuses cell %i twice", async (command, message) => {
    const { accepted } = await meet({ outward: changing(command, (sent) => [sent, sent]) });
    expect(accepted).toMatchObject(refusal("tor-protocol", message));
  });

  test("names a peer that leaves early", async () => {
    expect((await offer(onWire([hello()]))).accepted).toMatchObject({ code: "connection-closed" });
  });

  test.each([
    [acceptLink, accepting],
    [initiateLink, initiating],
  ])("%o closes the transport when it is aborted, or when TLS fails", async (open, options) => {
    const reason = new Error("Stop.");
    const [silent, broken] = [0, 1].map(() => end(memoryPipe()[0], utf8("one")));
    const controller = new AbortController();
    silent.tls.read = () => new Promise(() => controller.abort(reason));
    await expect(open(silent, { ...options, signal: controller.signal })).rejects.toBe(reason);
    broken.acceptTls = broken.connectTls = () => Promise.reject(reason);
    await expect(open(broken, options)).rejects.toBe(reason);
    expect([silent.closedWith, broken.closedWith]).toEqual([reason, reason]);
  });
});

describe("the initiator's CERTS", async () => {
  const own = near.credentials.initiatorCerts;
  const others = other.credentials.initiatorCerts;
  const [past, future] = [NOW - 2 * HOUR, NOW + DAY];
  const signing = (changes, signer = near.identity) =>
    writeEd25519Certificate(
      { type: 4, certifiedKey: near.signingKey.publicKey, expires: future, includeSigningKey: true, ...changes },
      signer,
    );
  const certifiedKey = near.credentials.authenticationKey.publicKey;
  const authentication = (changes) =>
    writeEd25519Certificate({ type: 6, certifiedKey, expires: future, ...changes }, near.signingKey);
  const cross = (ed25519Identity, expires) => writeCrossCertificate({ ed25519Identity, expires }, near.rsaIdentity);
  function x509(changes, key = rsaCertificateKey(near.rsaIdentity)) {
    const issuer = { subject: "www.example.com", key };
    return writeCertificate({ ...issuer, issuer, notBefore: NOW - 9 * DAY, notAfter: future, ...changes });
  }
  async function showing(changes) {
    const initiatorCerts = new Map(own);
    for (const [type, certificate] of Object.entries(changes)) {
      if (certificate) initiatorCerts.set(Number(type), await certificate);
      else initiatorCerts.delete(Number(type));
    }
    return (await meet({ initiator: { credentials: { ...near.credentials, initiatorCerts } } })).accepted;
  }

  test("are accepted when made afresh, beside types that are not used", async () => {
    const fresh = { 2: x509(), 4: signing(), 6: authentication(), 7: cross(near.identity.publicKey, future) };
    expect((await showing({ ...fresh, 3: randomBytes(9), 99: randomBytes(9) })).peer).toMatchObject(identityOf(near));
  });

  test.each([
    ...[2, 4, 6, 7].map((type) => [`no type ${type}`, { [type]: undefined }, `no certificate of type ${type}`]),
    ["a responder's chain", { 5: near.credentials.responderCerts.get(5), 6: undefined }, /no certificate of type 6/],
    ["an unreadable type 2", { 2: randomBytes(1) }, /cannot be read/],
    ...[4, 6, 7].map((type) => [`a short type ${type}`, { [type]: own.get(type).subarray(0, -1) }, /cut short/]),
    ["a 2048-bit identity", { 2: near.credentials.tls.certificate }, /not a 1024-bit RSA key/],
    ["an ECDSA identity", { 2: x509({}, await generateP256CertificateKey()) }, /not a 1024-bit RSA key/],
    ["a bad signature on type 2", { 2: flipped(own.get(2)) }, /not signed by itself/],
    ["another's RSA identity", { 2: others.get(2) }, /not signed by its RSA identity/],
    ["a bad signature on type 7", { 7: flipped(own.get(7)) }, /not signed by its RSA identity/],
    ["a type 7 for another", { 7: cross(other.identity.publicKey, future) }, /not signed by its Ed25519 identity/],
    ["a bad signature on type 4", { 4: flipped(own.get(4)) }, /not signed by its Ed25519 identity/],
    ["a type 4 by another", { 4: signing({}, other.identity) }, /not signed by its Ed25519 identity/],
    ["a type 4 with no signer", { 4: signing({ includeSigningKey: false }) }, /not signed by its Ed25519 identity/],
    ["another type inside 4", { 4: signing({ type: 6 }) }, /type 4 is of another type/],
    ["another type inside 6", { 6: authentication({ type: 5 }) }, /type 6 is of another type/],
    ["a bad signature on type 6", { 6: flipped(own.get(6)) }, /not signed by its signing key/],
    ["another's type 6", { 6: others.get(6) }, /not signed by its signing key/],
    ["an expired type 2", { 2: x509({ notAfter: NOW - 3 * DAY }) }, /not valid at/],
    ["a type 2 from the future", { 2: x509({ notBefore: NOW + 31 * DAY, notAfter: NOW + 99 * DAY }) }, /not valid at/],
    ["an expired type 4", { 4: signing({ expires: past }) }, /not valid at/],
    ["an expired type 6", { 6: authentication({ expires: past }) }, /not valid at/],
    ["an expired type 7", { 7: cross(near.identity.publicKey, past) }, /not valid at/],
  ])("are refused with %s", async (_, changes, message) => {
    expect(await showing(changes)).toMatchObject(refusal("link-certificate", message));
  });

  test("are refused with one type twice", async () => {
    const outward = changingBody(CERTS, (body) => concat(body.with(0, 5), Uint8Array.of(4, 0, 0)));
    expect((await meet({ outward })).accepted).toMatchObject(refusal("tor-protocol", /two certificates of type 4/));
  });
});

describe("AUTHENTICATE", () => {
  const signingWith = (sign) => ({ initiator: { credentials: { ...near.credentials, authenticationKey: { sign } } } });
  const fields = ["TYPE", "CID", "SID", "CID_ED", "SID_ED", "SLOG", "CLOG", "SCERT", "TLSSECRETS"];

  test.each(fields.map((name, index) => [name, 7 + 32 * index]))(
    "is refused with a wrong %s, well signed",
    async (name, at) => {
      const { accepted } = await meet(
        signingWith((message) => {
          message[at] ^= 1;
          return near.credentials.authenticationKey.sign(message);
        }),
      );
      expect(accepted).toMatchObject(refusal("link-certificate", `the ${name} in`));
    },
  );

  const padded = (command) => changing(command, (sent) => [cell(VPADDING, randomBytes(4)), sent]);
  test.each([
    ["from another TLS session", { secrets: ["one", "two"] }, /the TLSSECRETS in/],
    ["for another challenge", { inward: changingBody(AUTH_CHALLENGE, (body) => flipped(body, 0)) }, /the SLOG in/],
    ["after a lowered version", { outward: changing(VERSIONS, () => hello([4])) }, /the CLOG in/],
    ["if padding was slipped in before it", { outward: padded(AUTHENTICATE) }, /the CLOG in/],
    ["if padding was slipped in before the challenge", { inward: padded(AUTH_CHALLENGE) }, /the SLOG in/],
    ["with another's signature", signingWith(other.credentials.authenticationKey.sign), /not signed by its auth/],
    ["with the signing key's signature", signingWith(near.signingKey.sign), /not signed by its auth/],
    ["with a changed RAND", { outward: changingBody(AUTHENTICATE, (body) => flipped(body, -65)) }, /not signed by/],
    ["with a short signature", signingWith(async () => randomBytes(63)), /wrong length/],
    ["with a long signature", signingWith(async () => randomBytes(65)), /not signed by its auth/],
    ["by RSA", { outward: changingBody(AUTHENTICATE, (body) => body.with(1, 1)) }, /method 1,/],
  ])("is refused %s", async (_, scene, message) => {
    const { accepted, ends } = await meet(scene);
    expect(accepted).toMatchObject(refusal("link-certificate", message));
    expect(ends[1].closedWith).toBe(accepted);
  });

  test("may have further signed bytes after RAND", async () => {
    const extra = randomBytes(7);
    const { sign } = near.credentials.authenticationKey;
    const { accepted } = await meet(signingWith(async (signed) => concat(extra, await sign(concat(signed, extra)))));
    expect(accepted.peer).toMatchObject(identityOf(near));
  });

  test("covers no padding that follows the challenge, or itself", async () => {
    const { accepted } = await meet({ inward: padded(NETINFO), outward: padded(NETINFO) });
    expect(accepted.peer).toMatchObject(identityOf(near));
  });
});

describe("the initiator", () => {
  const onlyRsa = changingBody(AUTH_CHALLENGE, (body) => body.with(-1, 1));
  const withOtherTls = { ...far.credentials, responderCerts: other.credentials.responderCerts };

  test.each([
    ["another relay", { initiator: { relay: identityOf(other) } }, "relay-identity", /was dialled/],
    ["another's TLS", { responder: { credentials: withOtherTls } }, "link-certificate", /another TLS connection/],
    ["only RSA authentication", { inward: onlyRsa }, "tor-protocol", /method 3/],
    ["only old versions", { inward: changing(VERSIONS, () => hello([3])) }, "tor-protocol", /neither/],
    ["no CERTS", { inward: changing(CERTS, () => []) }, "tor-protocol", /where CERTS/],
    ["its own wrong clock", { initiator: { clock: () => NOW + 3 * DAY } }, "clock-skew", /72 h ahead/],
  ])("sends nothing after VERSIONS on meeting %s", async (_, scene, code, message) => {
    const { initiated, ends } = await meet(scene);
    expect(initiated).toMatchObject(refusal(code, message));
    expect(ends[0].sent.map(({ command }) => command)).toEqual([VERSIONS]);
    expect(ends[0].closedWith).toBe(initiated);
  });

  test("refuses TLS without a certificate", async () => {
    const transport = end(memoryPipe()[0], utf8("one"));
    transport.tls.peerCertificates = [];
    await expect(initiateLink(transport, initiating)).rejects.toMatchObject(refusal("link-certificate", /no TLS/));
  });
});

describe.each([
  ["RSA", { rsaIdentity: far.rsaIdentity }],
  ["Ed25519", { identity: far.identity }],
])("a peer with our own %s identity", async (_, shared) => {
  const twin = await madeUpRelay({ ...shared, now: NOW });
  const itself = refusal("relay-identity", /own identity/);

  test("is not dialled", async () => {
    const { initiated, ends } = await meet({ initiator: { credentials: twin.credentials } });
    expect(initiated).toMatchObject(itself);
    expect(ends[0].sent).toEqual([]);
  });

  test("is refused when only its fingerprint was known", async () => {
    const relay = { fingerprint: far.credentials.fingerprint };
    expect((await meet({ initiator: { credentials: twin.credentials, relay } })).initiated).toMatchObject(itself);
  });

  test("is not accepted", async () => {
    const credentials = { ...near.credentials, initiatorCerts: twin.credentials.initiatorCerts };
    expect((await meet({ initiator: { credentials } })).accepted).toMatchObject(itself);
  });
});
