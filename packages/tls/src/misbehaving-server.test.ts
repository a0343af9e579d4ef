import { concat, concatAll, TorError } from "@tearless/base";
import { fromHex, Reader, randomBytes, utf8, Writer } from "@tearless/crypto";
import { describe, expect, test } from "vitest";
import { handshakeMessage } from "./messages.ts";
import { ContentType } from "./record-cipher.ts";
import { GREETING } from "./testing/outcome.ts";
import {
  type Extension,
  extensionBlock,
  FLIGHTS,
  type Hello,
  play,
  type Script,
  type Step,
} from "./testing/scripted-server.ts";
import { issue } from "./x509/testing/pki.ts";

type Breach = [name: string, script: Omit<Script, "version">, alert: string, code?: string];

const KEYS = ["rsa", "rsa", "P-256", "P-256", "P-384", "ed25519"] as const;
const [rsa, otherRsa, p256, otherP256, p384, ed25519] = await Promise.all(KEYS.map((key) => issue({ key })));

const record =
  (type: number, ...bytes: number[]) =>
  (writer) =>
    writer.add(type, Uint8Array.from(bytes));
const flipLast = (bytes) => bytes.map((byte, index) => (index === bytes.length - 1 ? byte ^ 1 : byte));
const plus =
  (...more: Extension[]) =>
  ({ extensions }: Hello) => ({ extensions: [...extensions, ...more] });
const replacing =
  (type: number, content?: number[]) =>
  ({ extensions }: Hello) => ({
    extensions: [...extensions.filter(([other]) => other !== type), ...(content ? [[type, content] as Extension] : [])],
  });
const before = (flight: Step[], step: Step, ...more: Script["flight"]) =>
  flight.flatMap((other) => (other === step ? [...more, other] : [other]));
/** Ends a message's record with the first byte of another message. */
const overrun = (writer, message) => writer.add(ContentType.handshake, concat(message, Uint8Array.of(8)));

async function expectAccepted(script: Script) {
  const result = await play(script);
  expect([result.message, result.alert, result.data]).toEqual([undefined, undefined, GREETING]);
  return result;
}

function refuses(version: Script["version"], breaches: Breach[]) {
  for (const [name, script, alert, code = "tls-protocol"] of breaches) {
    test(`refuses ${name}`, async () => {
      expect(await play({ version, ...script })).toMatchObject({ connected: false, data: "", alert, code });
    });
  }
}

const withRetry: Step[] = ["retry", ...FLIGHTS["1.3"]];
const flights: [string, Script & { flight: Step[] }][] = [
  ["1.3", { version: "1.3", flight: FLIGHTS["1.3"] }],
  ["1.3 with a retry", { version: "1.3", flight: withRetry, group: "P-384" }],
  ["1.3 with a request", { version: "1.3", flight: before(FLIGHTS["1.3"], "certificate", "certificateRequest") }],
  ["1.2", { version: "1.2", flight: FLIGHTS["1.2"] }],
  ["1.2 with a request", { version: "1.2", flight: before(FLIGHTS["1.2"], "serverHelloDone", "certificateRequest") }],
];

describe.each(flights)("TLS %s, with a signature and a Finished that match the flight,", (_, script) => {
  const { flight } = script;
  const expectRefused = async (changed: Script["flight"]) =>
    expect(await play({ ...script, flight: changed })).toMatchObject({
      connected: false,
      data: "",
      code: "tls-protocol",
    });

  test("accepts the honest flight", () => expectAccepted(script));

  for (const [index, step] of flight.entries()) {
    const [head, [next, ...tail]] = [flight.slice(0, index), flight.slice(index + 1)];
    // A flight without the request is an honest one.
    if (step !== "certificateRequest") {
      test(`refuses it without ${step}`, () => expectRefused(flight.filter((other) => other !== step)));
    }
    if (step !== "finished")
      test(`refuses ${step} twice`, () => expectRefused([...head, step, ...flight.slice(index)]));
    else {
      // The first Finished completes the handshake, so the second fails the first read.
      test("delivers nothing after a second finished", async () => {
        expect(await play({ ...script, flight: [...flight, step] })).toMatchObject({
          data: "",
          code: expect.stringMatching(/^tls-/),
        });
      });
    }
    if (next) test(`refuses ${next} ahead of ${step}`, () => expectRefused([...head, next, step, ...tail]));
    test(`refuses data ahead of ${step}`, () =>
      expectRefused(before(flight, step, record(ContentType.applicationData, 1))));
    if (step === "changeCipherSpec") continue;
    test(`refuses a byte too many in ${step}`, async () => {
      expect(await play({ ...script, bodies: { [step]: (body) => concat(body, Uint8Array.of(0)) } })).toMatchObject({
        connected: false,
        alert: step === "finished" ? "decrypt_error" : "decode_error",
      });
    });
  }

  test("refuses it with neither certificate nor signature", () =>
    expectRefused(flight.filter((step) => !["certificate", "certificateVerify", "serverKeyExchange"].includes(step))));

  test("accepts messages cut into records of one byte", async () => {
    const cut = (writer, message) => {
      for (const byte of message) writer.add(ContentType.handshake, Uint8Array.of(byte));
    };
    await expectAccepted({ ...script, framing: Object.fromEntries(flight.map((step) => [step, cut])) });
  });
});

describe.each(["1.3", "1.2"] as const)("TLS %s", (version) => {
  const flight = FLIGHTS[version];
  const distrust = (code) => ({ client: { verifyChain: () => Promise.reject(new TorError(code, "No.")) } });
  const answer = (...extensions: Extension[]) =>
    version === "1.2"
      ? { hello: plus(...extensions) }
      : { bodies: { encryptedExtensions: () => extensionBlock(extensions) } };
  const offer = { client: { serverName: "site.test", alpn: ["a", "b"] } };

  test("accepts an RSA key, a chain of 16, and answers to the offer", () =>
    expectAccepted({
      version,
      chain: Array(16).fill(rsa),
      ...offer,
      ...answer([0, []], [16, [0, 2, 1, 98]], [10, [0, 2, 0, 29]]),
    }));

  refuses(version, [
    ["a signature by another ECDSA key", { chain: [p256], signer: otherP256 }, "decrypt_error", "tls-bad-signature"],
    ["a signature by another RSA key", { chain: [rsa], signer: otherRsa }, "decrypt_error", "tls-bad-signature"],
    [
      "a signature by the chain's second key",
      { chain: [p256, otherP256], signer: otherP256 },
      "decrypt_error",
      "tls-bad-signature",
    ],
    ["a signature over something else", { signed: flipLast }, "decrypt_error", "tls-bad-signature"],
    ["a signature with SHA-1", { scheme: 0x0203 }, "illegal_parameter"],
    ["an RSA scheme for an ECDSA key", { scheme: 0x0804 }, "illegal_parameter"],
    ["an ECDSA scheme for an RSA key", { chain: [rsa], scheme: 0x0403 }, "illegal_parameter"],
    ["a wrong Finished", { bodies: { finished: flipLast } }, "decrypt_error", "tls-bad-finished"],
    ["an empty Finished", { bodies: { finished: () => new Uint8Array(0) } }, "decrypt_error", "tls-bad-finished"],
    ["bytes after Finished in its record", { framing: { finished: overrun } }, "unexpected_message"],
    ["an untrusted chain", distrust("certificate-untrusted"), "unknown_ca", "certificate-untrusted"],
    ["an expired chain", distrust("certificate-expired"), "certificate_expired", "certificate-expired"],
    ["a chain for another name", distrust("certificate-name-mismatch"), "bad_certificate", "certificate-name-mismatch"],
    ["an empty chain", { chain: [] }, "decode_error"],
    ["an empty certificate", { chain: [p256, { ...p256, der: new Uint8Array(0) }] }, "decode_error"],
    ["a chain of 17", { chain: Array(17).fill(p256) }, "bad_certificate"],
    ["an unsupported key", { chain: [ed25519], signer: p256 }, "unsupported_certificate", "certificate-unsupported"],
    ["an X25519 key of small order", { share: new Uint8Array(32) }, "illegal_parameter"],
    ["a point off the curve", { group: "P-256", share: new Uint8Array(65).fill(4) }, "illegal_parameter"],
    ["a suite that was not offered", { hello: () => ({ suite: 0x009c }) }, "illegal_parameter"],
    [
      "a suite of the other version",
      { hello: () => ({ suite: version === "1.3" ? 0xc02b : 0x1301 }) },
      "illegal_parameter",
    ],
    ["compression", { hello: () => ({ compression: 1 }) }, "illegal_parameter"],
    ["the version number of TLS 1.1", { hello: () => ({ version: 0x0302 }) }, "protocol_version", "tls-unsupported"],
    ["a session ID of 33 bytes", { hello: () => ({ sessionId: randomBytes(33) }) }, "decode_error"],
    ["an unknown extension", answer([35, []]), "unsupported_extension"],
    ["a protocol when none was offered", answer([16, [0, 2, 1, 97]]), "unsupported_extension"],
    ["a server name when none was sent", answer([0, []]), "unsupported_extension"],
    ["a server name with content", { ...offer, ...answer([0, [0]]) }, "decode_error"],
    ["an extension twice", { ...offer, ...answer([0, []], [0, []]) }, "illegal_parameter"],
    ["an extension in the wrong message", answer([51, []]), "illegal_parameter"],
    ["a protocol that was not offered", { ...offer, ...answer([16, [0, 2, 1, 99]]) }, "illegal_parameter"],
    ["two protocols", { ...offer, ...answer([16, [0, 4, 1, 97, 1, 98]]) }, "decode_error"],
    [
      "a message of 128 KiB by its header",
      { flight: before(flight, "certificate", record(22, 11, 2, 0, 0)) },
      "illegal_parameter",
    ],
    [
      "a HelloRequest in the handshake",
      { flight: before(flight, "certificate", "helloRequest") },
      "unexpected_message",
    ],
    ["a KeyUpdate in the handshake", { flight: before(flight, "finished", "keyUpdate") }, "unexpected_message"],
    ["a ticket in the handshake", { flight: before(flight, "finished", "newSessionTicket") }, "unexpected_message"],
    ["a ChangeCipherSpec ahead of the hello", { flight: ["changeCipherSpec", ...flight] }, "unexpected_message"],
    [
      "a flood of warnings",
      { flight: before(flight, "certificate", ...Array(33).fill(record(21, 1, 90))) },
      "unexpected_message",
    ],
    [
      "a warning inside a message",
      {
        framing: {
          certificate(writer, message) {
            writer.add(ContentType.handshake, message.subarray(0, 9));
            writer.add(ContentType.alert, Uint8Array.of(1, 90));
            writer.add(ContentType.handshake, message.subarray(9));
          },
        },
      },
      "unexpected_message",
    ],
  ]);

  test("refuses a message of an unknown type by its header", async () => {
    expect(await play({ version, flight: before(flight, "certificate", record(22, 99, 1, 0, 0)) })).toMatchObject({
      connected: false,
      alert: "unexpected_message",
      message: expect.stringMatching(/unknown type 99/),
    });
  });

  test.each([
    ["a fatal alert", [2, 40], /handshake_failure/],
    ["an unknown alert", [2, 200], /alert 200/],
    ["close_notify", [1, 0], /close_notify/],
  ])("reports %s in the handshake, and does not answer it", async (_, alert, message) => {
    expect(await play({ version, flight: before(flight, "certificate", record(21, ...alert)) })).toMatchObject({
      connected: false,
      code: "tls-alert",
      message: expect.stringMatching(message),
      alert: undefined,
    });
  });
});

describe("TLS 1.3", () => {
  const flight = FLIGHTS["1.3"];
  const retry = { flight: withRetry, group: "P-384" } as const;
  const request = { flight: before(flight, "certificate", "certificateRequest") };
  const schemes: Extension = [13, [0, 2, 4, 3]];
  const requesting = (...extensions: Extension[]) => ({
    ...request,
    bodies: { certificateRequest: () => concat(Uint8Array.of(0), extensionBlock(extensions)) },
  });
  const cookie = (length: number): Extension => [44, new Writer().vector(2, new Uint8Array(length).fill(7)).finish()];
  const certificate = (context: number[], extensions: Extension[]) => ({
    chain: [p256],
    bodies: {
      certificate: () => (body) =>
        body
          .vector(1, Uint8Array.from(context))
          .vector(3, (list) => list.vector(3, p256.der).bytes(extensionBlock(extensions))),
    },
  });

  test("repeats its hello with the cookie and one new key share", async () => {
    const [first, second] = (await expectAccepted({ version: "1.3", ...retry, retry: plus(cookie(20_000)) })).hellos;
    expect([...first.shares.keys()]).toEqual([29, 23]);
    expect([...second.shares.keys()]).toEqual([24]);
    expect(second.extensions.get(44)).toEqual(cookie(20_000)[1]);
    for (const { extensions } of [first, second]) for (const type of [44, 51]) extensions.delete(type);
    expect([second.random, second.sessionId, second.extensions]).toEqual([
      first.random,
      first.sessionId,
      first.extensions,
    ]);
  });

  test("keeps its key shares when a retry brings only a cookie", async () => {
    const { hellos } = await expectAccepted({
      version: "1.3",
      flight: withRetry,
      retry: () => ({ extensions: [[43, [3, 4]], cookie(5)] }),
    });
    expect(hellos[1].shares).toEqual(hellos[0].shares);
  });

  test("labels its first record as TLS 1.0, and all others as 1.2", async () => {
    const { wire } = await expectAccepted({ version: "1.3", ...retry });
    const minors = [];
    for (const records = new Reader(concatAll(wire.sent), "The records"); records.remaining > 0; records.vector(2)) {
      minors.push(records.bytes(3)[2]);
    }
    expect(minors).toEqual([1, 3, 3, 3, 3]);
  });

  test("ignores unknown extensions in a request", () =>
    expectAccepted({ version: "1.3", ...requesting([999, [1]], schemes) }));

  test("skips ChangeCipherSpec and user_canceled", () =>
    expectAccepted({ version: "1.3", flight: before(flight, "certificate", "changeCipherSpec", record(21, 1, 90)) }));

  test("takes any other warning for an error", async () => {
    const result = await play({ version: "1.3", flight: before(flight, "certificate", record(21, 1, 112)) });
    expect(result).toMatchObject({ connected: false, code: "tls-alert" });
  });

  refuses("1.3", [
    ["a PKCS#1 signature", { chain: [rsa], scheme: 0x0401 }, "illegal_parameter"],
    ["a scheme for another curve", { chain: [p384], scheme: 0x0403 }, "illegal_parameter"],
    [
      "a signature made as a client",
      { signed: (data) => concat(data.subarray(0, 73), utf8("client"), data.subarray(79)) },
      "decrypt_error",
      "tls-bad-signature",
    ],
    ["another session ID", { hello: () => ({ sessionId: randomBytes(32) }) }, "illegal_parameter"],
    ["TLS 1.2 as the selected version", { hello: replacing(43, [3, 3]) }, "illegal_parameter"],
    ["a hello with no key share", { hello: replacing(51) }, "missing_extension"],
    ["a group with no share of ours", { group: "P-384" }, "illegal_parameter"],
    ["a pre-shared key", { hello: plus([41, [0, 0]]) }, "unsupported_extension"],
    ["a cookie in the hello", { hello: plus(cookie(1)) }, "illegal_parameter"],
    ["a protocol in the clear", { client: { alpn: ["a"] }, hello: plus([16, [0, 2, 1, 97]]) }, "illegal_parameter"],
    [
      "a message that spans the key change",
      {
        framing: {
          serverHello: overrun,
          encryptedExtensions: (writer, message) => writer.add(ContentType.handshake, message.subarray(1)),
        },
      },
      "unexpected_message",
    ],
    [
      "EncryptedExtensions in the hello's record",
      {
        framing: {
          serverHello: (writer, message) =>
            writer.add(
              ContentType.handshake,
              concat(message, handshakeMessage("encryptedExtensions", extensionBlock([]))),
            ),
          encryptedExtensions() {},
        },
      },
      "unexpected_message",
    ],
    ["a protected ChangeCipherSpec", { flight: before(flight, "certificate", record(20, 1)) }, "unexpected_message"],
    [
      "a flood of ChangeCipherSpec",
      { flight: before(flight, "certificate", ...Array(33).fill("changeCipherSpec")) },
      "unexpected_message",
    ],
    ["a certificate with a context", certificate([1], []), "illegal_parameter"],
    ["a certificate with a status nobody asked for", certificate([], [[5, [1]]]), "unsupported_extension"],
    [
      "a request with a context",
      { ...request, bodies: { certificateRequest: (body) => Uint8Array.of(1, ...body) } },
      "illegal_parameter",
    ],
    [
      "a request with no schemes",
      { ...request, bodies: { certificateRequest: () => new Uint8Array(3) } },
      "missing_extension",
    ],
    ["a request with an empty list of schemes", requesting([13, [0, 0]]), "decode_error"],
    ["a request with a key share", requesting(schemes, [51, []]), "illegal_parameter"],
    ["a retry that changes nothing", { flight: withRetry, retry: replacing(51) }, "illegal_parameter"],
    ["a retry for a group that has a share", { flight: withRetry }, "illegal_parameter"],
    ["a retry for an unknown group", { flight: withRetry, retry: replacing(51, [0, 25]) }, "illegal_parameter"],
    [
      "a retry with another session ID",
      { ...retry, retry: () => ({ sessionId: randomBytes(32) }) },
      "illegal_parameter",
    ],
    ["a retry with an empty cookie", { ...retry, retry: plus(cookie(0)) }, "decode_error"],
    ["a retry with a huge cookie", { ...retry, retry: plus(cookie(65_500)) }, "decode_error"],
    ["a second retry", { ...retry, flight: ["retry", ...withRetry] }, "unexpected_message"],
    ["another suite after a retry", { ...retry, retry: () => ({ suite: 0x1303 }) }, "illegal_parameter"],
    ["TLS 1.2 after a retry", { ...retry, hello: () => ({ suite: 0xc02b, extensions: [] }) }, "illegal_parameter"],
    ["the first group after a retry", { flight: withRetry, retry: replacing(51, [0, 24]) }, "illegal_parameter"],
  ]);
});

describe("TLS 1.2", () => {
  const flight = FLIGHTS["1.2"];
  const marked = (last: string) => concat(randomBytes(24), fromHex(`444f574e475244${last}`));
  const retryRandom = fromHex("cf21ad74e59a6111be1d8c021e65b891c2a211167abb8c5e079e09e2c8a8339c");

  test("skips a warning, such as unrecognized_name ahead of the hello", () =>
    expectAccepted({ version: "1.2", flight: [record(21, 1, 112), ...flight] }));

  refuses("1.2", [
    [
      "the mark of a downgrade to 1.2",
      { hello: () => ({ random: marked("01") }) },
      "illegal_parameter",
      "tls-downgrade",
    ],
    [
      "the mark of a downgrade to 1.1",
      { hello: () => ({ random: marked("00") }) },
      "illegal_parameter",
      "tls-downgrade",
    ],
    ["a retry", { hello: () => ({ random: retryRandom }) }, "illegal_parameter"],
    ["a server without secure renegotiation", { hello: replacing(0xff01) }, "handshake_failure", "tls-unsupported"],
    ["a handshake taken for a renegotiation", { hello: replacing(0xff01, [1, 7]) }, "handshake_failure"],
    ["content in extended_master_secret", { hello: replacing(23, [0]) }, "decode_error"],
    ["compressed points only", { hello: plus([11, [1, 1]]) }, "illegal_parameter"],
    ["an RSA suite with an ECDSA key", { hello: () => ({ suite: 0xc02f }) }, "illegal_parameter"],
    ["a resumed session", { hello: (_, client) => ({ sessionId: client.sessionId }) }, "illegal_parameter"],
    ["an explicit curve", { bodies: { serverKeyExchange: (body) => body.with(0, 1) } }, "illegal_parameter"],
    [
      "a group that was not offered",
      { bodies: { serverKeyExchange: (body) => body.with(2, 25) } },
      "illegal_parameter",
    ],
    [
      "a key that the signature does not cover",
      { bodies: { serverKeyExchange: (body) => body.with(9, body[9] ^ 1) } },
      "decrypt_error",
      "tls-bad-signature",
    ],
    [
      "a request with half a scheme",
      {
        flight: before(flight, "serverHelloDone", "certificateRequest"),
        bodies: { certificateRequest: () => Uint8Array.of(1, 64, 0, 1, 4, 0, 0) },
      },
      "decode_error",
    ],
    ["an early ChangeCipherSpec", { flight: before(flight, "certificate", "changeCipherSpec") }, "unexpected_message"],
  ]);

  test("refuses a ChangeCipherSpec with another value", async () => {
    const result = await play({ version: "1.2", flight: [...flight.slice(0, -2), record(20, 2), "finished"] });
    expect(result).toMatchObject({ connected: false, message: expect.stringMatching(/unexpected record of type 20/) });
  });
});

test("offers the same hello every time, but for its random values", async () => {
  const hellos = await Promise.all([1, 2].map(async () => (await play({ version: "1.3" })).hellos[0]));
  const [first, second] = hellos.map(({ bytes, random, sessionId, shares }) => {
    let hex = Buffer.from(bytes).toString("hex");
    const fresh = [random, sessionId, ...shares.values()].map((value) => Buffer.from(value).toString("hex"));
    for (const value of fresh) hex = hex.replace(value, "*");
    return { hex, fresh };
  });
  expect(first.hex).toBe(second.hex);
  expect(new Set([...first.fresh, ...second.fresh]).size).toBe(8);
});
