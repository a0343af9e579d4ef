import { readFileSync } from "node:fs";
import { ed25519FromSeed, generateRsaKey } from "@tearless/crypto";
import { formatObject, writeCrossCertificate } from "@tearless/netdoc";
import { expect, test } from "vitest";
import { subcredentialOf } from "../../netdoc/src/onion/blinding.ts";
import { OnionIdentity } from "../../netdoc/src/onion/identity.ts";
import { formatAuthPrivate, formatClientKey } from "../../netdoc/src/onion/key-files.ts";
import { innerLayer, wrapInnerLayer } from "../../netdoc/src/onion/write-descriptor.ts";
import { makeOnionDescriptorV2 } from "../../netdoc/src/testing/made-up-onion-v2.ts";
import { decryptOnionDescriptor, parseDocument, verifyDocument } from "./index.ts";

const filled = (byte) => new Uint8Array(32).fill(byte);
const failing = (checks) => checks.filter(({ status }) => status !== "good").map(({ name }) => name);

// C tor 0.4.9.11 wrote this on a test network, at this time and with these keys.
const fromTor = readFileSync(new URL("../../netdoc/src/onion/testing/c-tor-descriptor.txt", import.meta.url), "latin1");
const at = new Date(1797742517000);
const [service, stranger] = [await OnionIdentity.fromSeed(filled(1)), await OnionIdentity.fromSeed(filled(9))];
const { address } = service;

const period = { number: Math.floor(+at / 86_400_000), length: 1440, sharedRandom: filled(0), sharedRandomSince: 0 };
const signer = await ed25519FromSeed(filled(4));
const point = {
  specifiers: [{ type: 0, value: Uint8Array.of(192, 0, 2, 1, 1, 187) }],
  ntorKey: filled(6),
  authKey: filled(7),
  encryptionKey: filled(8),
};
const content = {
  identity: await service.blind(period),
  now: +at,
  revisionCounter: 2n ** 64n - 1n,
  introductionPoints: [point],
  increment: 31,
};
const inner = await innerLayer(content, signer);
const open = async (text, identity = content.identity) =>
  decryptOnionDescriptor(parseDocument(await wrapInnerLayer({ ...content, identity }, signer, text)), { address, at });

test("reads, checks and decrypts C tor's descriptor with a client's key", async () => {
  const descriptor = parseDocument(fromTor);
  expect(descriptor).toMatchObject({
    type: "hidden-service-descriptor-3",
    lifetimeMinutes: 180,
    revisionCounter: "30044150",
  });
  const clientKey = formatAuthPrivate({ address, secretKey: filled(2) });
  const opened = await decryptOnionDescriptor(descriptor, { address, clientKey, at, periodMinutes: 8 });
  expect(opened).toMatchObject({ flowControl: { versions: "1-2", sendmeIncrement: 31 }, unrecognizedLines: [] });
  expect([opened.clients.length, opened.introductionPoints.length, opened.checks.length]).toEqual([16, 3, 7]);
  expect(failing(opened.checks)).toEqual([]);
});

test.each([
  ["onion-key-missing", { address }],
  ["onion-key-wrong", { address, clientKey: formatClientKey(filled(3)) }],
  ["descriptor-invalid", { address: stranger.address }],
])("decrypting fails with %s", async (code, options) => {
  await expect(decryptOnionDescriptor(parseDocument(fromTor), options)).rejects.toMatchObject({ code });
});

test("a changed line fails the signature", async () => {
  expect(failing(await verifyDocument(parseDocument(fromTor.replace("lifetime 180", "lifetime 181")), { at }))).toEqual(
    ["signature"],
  );
});

test("a descriptor that a stranger made for the address decrypts, and fails the check of the address", async () => {
  const own = await stranger.blind(period);
  const forged = await open(inner, { ...own, subcredential: subcredentialOf(service.publicKey, own.blindedKey) });
  expect(failing(forged.checks)).toEqual(["address"]);
});

test("naming the service's blinded key without its signature fails the check of the address", async () => {
  const text = Buffer.from(await wrapInnerLayer(content, signer, inner)).toString();
  const changed = parseDocument(text.replace(/lifetime \d+/, "lifetime 77"));
  expect(failing((await decryptOnionDescriptor(changed, { address, at })).checks)).toEqual(["signature", "address"]);
});

test("reads the rarer lines of the inner layer, and checks a legacy key", async () => {
  const rsa = await generateRsaKey(1024);
  const legacy = async (ed25519Identity) =>
    `legacy-key\n${formatObject("RSA PUBLIC KEY", rsa.publicKey.der)}\nlegacy-key-cert\n` +
    `${formatObject("CROSSCERT", await writeCrossCertificate({ ed25519Identity, expires: +at + 1 }, rsa))}\n`;
  const header = `single-onion-service\nintro-auth-required ed25519\npow-params v1 ${"A".repeat(43)}= 614 2024-04-11T05:15:37\npow-params v9\n`;
  const opened = await open(header + inner + (await legacy(signer.publicKey)));
  expect(opened).toMatchObject({
    isSingleOnionService: true,
    introductionAuthTypes: ["ed25519"],
    proofOfWork: { suggestedEffort: 614, expires: new Date("2024-04-11T05:15:37Z") },
    introductionPoints: [{ linkSpecifiers: [{ address: "192.0.2.1", port: 443 }], legacyKey: { bits: 1024 } }],
    unrecognizedLines: ["pow-params v9"],
  });
  expect(failing(opened.checks)).toEqual([]);
  expect(failing((await open(inner + (await legacy(filled(5))))).checks)).toEqual(["introduction-point"]);
});

test("an introduction point fails if another key certified it, or its encryption key was swapped", async () => {
  const texts = [
    await innerLayer(content, await ed25519FromSeed(filled(5))),
    inner.replace("enc-key ntor C", "enc-key ntor D"),
  ];
  for (const text of texts) expect(failing((await open(text)).checks)).toEqual(["introduction-point"]);
});

test("reads and checks a version 2 descriptor", async () => {
  const { text, address: onionAddress } = makeOnionDescriptorV2();
  const descriptor = parseDocument(text);
  expect(descriptor).toMatchObject({
    onionAddress,
    protocolVersions: [2, 3],
    introductionPoints: [{ address: "192.0.2.1", port: 443 }],
  });
  expect(failing(await verifyDocument(descriptor))).toEqual([]);
  const changed = parseDocument(text.replace(/(secret-id-part) \S+/, `$1 ${"a".repeat(32)}`));
  expect(failing(await verifyDocument(changed))).toEqual(["descriptor-id", "signature"]);
  const encrypted = parseDocument(makeOnionDescriptorV2(Buffer.of(1, 2, 3)).text);
  expect(encrypted).toMatchObject({ introductionPoints: [], encryptedIntroductionPoints: "AQID" });
});
