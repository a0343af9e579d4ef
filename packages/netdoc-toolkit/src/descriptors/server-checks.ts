/** Checks that every key in a server descriptor vouches for the others. */

import { type Bytes, concat } from "@tearless/base";
import { equal, fromHex, type RsaPublicKey } from "@tearless/crypto";
import {
  edwardsKeyOf,
  isEd25519CertificateSignedBy,
  parseBase64,
  parseInteger,
  signsPrefix,
  unpaddedBase64,
} from "@tearless/netdoc";
import { bad, check, good, type Verdict, validity } from "../core/checks.ts";
import type { Check } from "../core/document.ts";
import type { Context } from "../core/format.ts";
import type { Line, Lines, Parser } from "../core/text.ts";
import { fingerprintOfKey, rsaPublicKey } from "../core/values.ts";
import { fingerprint } from "./shared-lines.ts";
import {
  CertificateType,
  certificateIn,
  checkEd25519Signatures,
  checkRsaSignature,
  IDENTITY,
  identityCertificateOf,
} from "./signatures.ts";

export const TAP_CROSS = "onion-key-crosscert";
export const NTOR_CROSS = "ntor-onion-key-crosscert";

const keyBytes: Parser<Bytes> = ({ words }) => parseBase64(words[0], 32);
const familyLines = (lines: Lines): Line[] => lines.all.filter(({ keyword }) => keyword === "family-cert");

export function identityKeyOf(lines: Lines): RsaPublicKey {
  return lines.one("signing-key", rsaPublicKey);
}

function checkFingerprint(lines: Lines): Verdict {
  const actual = fingerprintOfKey(identityKeyOf(lines));
  return actual === lines.one("fingerprint", fingerprint)
    ? good("It is that of the RSA identity key.")
    : bad(`The RSA identity key has another fingerprint: ${actual}.`);
}

function checkMasterKey(lines: Lines): Verdict {
  return equal(lines.one("master-key-ed25519", keyBytes), identityCertificateOf(lines).identity)
    ? good("It is the key in the identity certificate.")
    : bad("The identity certificate names another key.");
}

function checkOnionKey(lines: Lines): Verdict {
  const identities = concat(fromHex(fingerprintOfKey(identityKeyOf(lines))), identityCertificateOf(lines).identity);
  return signsPrefix(lines.one("onion-key", rsaPublicKey), identities, lines.line(TAP_CROSS).object("CROSSCERT"))
    ? good("The onion key has signed both identities.")
    : bad("The onion key has not signed these identities.");
}

async function checkNtorKey(lines: Lines): Promise<Verdict> {
  const certificate = certificateIn(lines.line(NTOR_CROSS), CertificateType.ntorKey);
  const sign = lines.one(NTOR_CROSS, ({ words }) => parseInteger(words[0], 0, 1));
  if (!equal(certificate.certifiedKey, identityCertificateOf(lines).identity)) return bad("It is for another relay.");
  return (await isEd25519CertificateSignedBy(certificate, edwardsKeyOf(lines.one("ntor-onion-key", keyBytes), sign)))
    ? good("The ntor key has signed the Ed25519 identity.")
    : bad("It is not signed by the ntor key.");
}

async function checkFamily(lines: Lines, line: Line): Promise<Verdict> {
  const certificate = certificateIn(line, CertificateType.family);
  const key = certificate.signingKey ?? line.fail("does not name the family's key");
  const family = `family ed25519:${unpaddedBase64(key)}`;
  if (!equal(certificate.certifiedKey, identityCertificateOf(lines).identity)) {
    return bad(`The certificate of ${family} is for another relay.`);
  }
  return (await isEd25519CertificateSignedBy(certificate, key))
    ? good(`The key of ${family} has certified this relay.`)
    : bad(`The key of ${family} has not signed its certificate.`);
}

function firstExpiry(lines: Lines): number {
  return Math.min(
    identityCertificateOf(lines).expires,
    certificateIn(lines.line(NTOR_CROSS), CertificateType.ntorKey).expires,
    ...familyLines(lines).map((line) => certificateIn(line, CertificateType.family).expires),
  );
}

export async function checkServerDescriptor(lines: Lines, context: Context): Promise<Check[]> {
  const has = (keyword: string): boolean => lines.find(keyword) !== undefined;
  const checkIf = (applies: boolean, ...what: Parameters<typeof check>) => (applies ? [check(...what)] : []);
  const checks = await Promise.all([
    ...checkIf(has("fingerprint"), "fingerprint", () => checkFingerprint(lines)),
    check("signature", () => checkRsaSignature(lines, identityKeyOf(lines))),
    checkEd25519Signatures(lines),
    ...checkIf(has("master-key-ed25519"), "master-key", () => checkMasterKey(lines)),
    ...checkIf(has(TAP_CROSS) || (has(IDENTITY) && has("onion-key")), "onion-key", () => checkOnionKey(lines)),
    ...checkIf(has(NTOR_CROSS) || has(IDENTITY), "ntor-key", () => checkNtorKey(lines)),
    ...familyLines(lines).map((line) => check("family-certificate", () => checkFamily(lines, line))),
    ...checkIf(has(IDENTITY), "validity", () =>
      validity(context, "Its shortest-lived certificate", { until: firstExpiry(lines) }),
    ),
  ]);
  return checks.flat();
}
