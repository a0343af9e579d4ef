import { HOUR } from "@tearless/base";
import { ed25519FromSeed, generateRsaKey, randomBytes, toHex } from "@tearless/crypto";
import { expect, test } from "vitest";
import {
  isCrossCertificateSignedBy,
  isEd25519CertificateSignedBy,
  parseCrossCertificate,
  parseEd25519Certificate,
  writeCrossCertificate,
  writeEd25519Certificate,
} from "./ed25519-certificate.ts";

const signer = await ed25519FromSeed(randomBytes(32));
const certifiedKey = randomBytes(32);
const expires = 0x70000 * HOUR + 1;

test.each([
  [4, true, `01040007000101${toHex(certifiedKey)}0100200400${toHex(signer.publicKey)}`],
  [5, false, `01050007000103${toHex(certifiedKey)}00`],
])("lays out a certificate of type %i, with its end rounded up to the hour", async (type, includeSigningKey, hex) => {
  const written = await writeEd25519Certificate({ type, certifiedKey, expires, includeSigningKey }, signer);
  const certificate = parseEd25519Certificate(written);
  expect(toHex(certificate.signedPart)).toBe(hex);
  expect(await isEd25519CertificateSignedBy(certificate, signer.publicKey)).toBe(true);
});

test("a cross-certificate is signed by the RSA identity", async () => {
  const rsa = await generateRsaKey(1024);
  const cross = parseCrossCertificate(await writeCrossCertificate({ ed25519Identity: certifiedKey, expires }, rsa));
  expect(cross).toMatchObject({ ed25519Identity: certifiedKey, expires: 0x70001 * HOUR });
  expect(await isCrossCertificateSignedBy(cross, rsa.publicKey)).toBe(true);
});
