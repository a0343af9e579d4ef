import { ed25519FromSeed, generateRsaKey, toBase64 } from "@tearless/crypto";
import { formatObject, unpaddedBase64, writeCrossCertificate, writeEd25519Certificate } from "@tearless/netdoc";
import { expect, test } from "vitest";
import { parseDocuments, parseEd25519Certificate, parseRsaCrossCertificate, verifyDocument } from "./index.ts";

const filled = (byte) => new Uint8Array(32).fill(byte);
const signer = await ed25519FromSeed(filled(1));
const expires = Date.UTC(2030, 0, 1);
const content = { type: 4, certifiedKey: filled(2), expires };
const signature = async (document, key = undefined) =>
  (await verifyDocument(document, { signer: key && toBase64(key) })).find(({ name }) => name === "signature").status;

async function withExtension(flags) {
  const bare = await writeEd25519Certificate(content, signer);
  const signed = Uint8Array.of(...bare.subarray(0, 39), 1, 0, 2, 77, flags, 8, 9);
  return Uint8Array.of(...signed, ...(await signer.sign(signed)));
}

test("reads an Ed25519 certificate from bytes, from C tor's file and from text", async () => {
  const bytes = await writeEd25519Certificate({ ...content, includeSigningKey: true }, signer);
  const certificate = parseEd25519Certificate(bytes);
  const key = unpaddedBase64(signer.publicKey);
  expect(certificate).toMatchObject({
    purpose: "signing-key",
    expires: new Date(expires),
    certifiedKey: unpaddedBase64(filled(2)),
    signingKey: key,
    extensions: [{ type: 4, flags: 0, data: key }],
  });
  expect(parseEd25519Certificate(Buffer.concat([Buffer.from("== ed25519v1-cert: type4 ==\0\0\0\0\0"), bytes]))).toEqual(
    certificate,
  );
  expect(parseDocuments(`${formatObject("ED25519 CERT", bytes)}\n`.repeat(2))).toEqual([certificate, certificate]);
  expect([await signature(certificate), await signature(certificate, filled(3))]).toEqual(["good", "bad"]);
  expect(await signature(parseEd25519Certificate(bytes.with(10, 0)))).toBe("bad");
});

test("lists an unknown extension, unless it affects validation, and needs a signer that is not named", async () => {
  const certificate = parseEd25519Certificate(await withExtension(0));
  expect(certificate.extensions).toEqual([{ type: 77, flags: 0, data: "CAk" }]);
  expect([await signature(certificate), await signature(certificate, signer.publicKey)]).toEqual(["unchecked", "good"]);
  const critical = await withExtension(1);
  expect(() => parseEd25519Certificate(critical)).toThrow("affects validation");
});

test("checks an RSA cross-certificate against the given key", async () => {
  const [key, other] = [await generateRsaKey(1024), await generateRsaKey(1024)];
  const certificate = parseRsaCrossCertificate(
    await writeCrossCertificate({ ed25519Identity: filled(2), expires }, key),
  );
  expect(certificate).toMatchObject({ certifiedKey: unpaddedBase64(filled(2)), expires: new Date(expires) });
  const keys = [undefined, key.publicKey.der, other.publicKey.der];
  expect(await Promise.all(keys.map((each) => signature(certificate, each)))).toEqual(["unchecked", "good", "bad"]);
});
