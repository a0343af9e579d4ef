/** The signatures that end both a server descriptor and an extra-info document, and the certificate behind them. */

import { type Bytes, concat } from "@tearless/base";
import { digest, type RsaPublicKey, utf8, verifyBareRsa, verifyEd25519 } from "@tearless/crypto";
import {
  isEd25519CertificateSignedBy,
  type Ed25519Certificate as ParsedCertificate,
  parseBase64,
  parseEd25519Certificate,
  unpaddedBase64,
} from "@tearless/netdoc";
import { type Ed25519Certificate, ed25519Certificate } from "../certificates/ed25519-certificate.ts";
import { bad, check, good, signedBy, unchecked, type Verdict } from "../core/checks.ts";
import type { Check } from "../core/document.ts";
import type { DocumentText, Line, Lines } from "../core/text.ts";
import { object } from "../core/values.ts";

export const IDENTITY = "identity-ed25519";
export const RSA_SIGNATURE = "router-signature";
const ED25519_SIGNATURE = "router-sig-ed25519";

export const CertificateType = { signingKey: 4, ntorKey: 10, family: 12 } as const;

export interface Signatures {
  /** By this the Ed25519 identity vouches for a signing key. Documents from before tor 0.2.7 have none. */
  readonly identityCertificate: Ed25519Certificate | undefined;
  readonly ed25519Signature: string | undefined;
  readonly signature: string;
}

/** The lines up to the RSA signature. */
export function signedLines(text: DocumentText, first: string): Lines {
  return text.lines().endsWith(RSA_SIGNATURE).startsWith(first);
}

/** A fault if the document has the first line without the second. */
export function needs(lines: Lines, keyword: string, other: string): void {
  const line = lines.find(keyword);
  if (line && !lines.find(other)) lines.text.report(line.start, `"${keyword}" comes without "${other}"`);
}

export function readSignatures(lines: Lines): Signatures {
  needs(lines, IDENTITY, ED25519_SIGNATURE);
  needs(lines, ED25519_SIGNATURE, IDENTITY);
  const signature = lines.one(RSA_SIGNATURE, object("SIGNATURE"));
  return {
    identityCertificate: lines.optional(IDENTITY, (line) => {
      if (line !== lines.all[1]) line.fail("is not the second line");
      const certificate = ed25519Certificate(CertificateType.signingKey)(line);
      return certificate.signingKey ? certificate : line.fail("does not name the identity that signed it");
    }),
    ed25519Signature: lines.optional(ED25519_SIGNATURE, (line) => unpaddedBase64(ed25519SignatureOf(lines, line))),
    signature,
  };
}

/** A line after it would be covered by the RSA signature alone. */
function ed25519SignatureOf(lines: Lines, line: Line): Bytes {
  const next = lines.all[lines.all.indexOf(line) + 1];
  if (next && next.keyword !== RSA_SIGNATURE) line.fail(`is not right before "${RSA_SIGNATURE}"`);
  return parseBase64(line.words[0], 64);
}

/** For checks. */
export function certificateIn(line: Line, type: number): ParsedCertificate {
  return line.parse(() => {
    const certificate = parseEd25519Certificate(
      line.object(type === CertificateType.family ? "FAMILY CERT" : "ED25519 CERT"),
    );
    return certificate.type === type ? certificate : line.fail(`holds a certificate of type ${certificate.type}`);
  });
}

export function identityCertificateOf(lines: Lines): ParsedCertificate & { readonly identity: Bytes } {
  const line = lines.line(IDENTITY);
  const certificate = certificateIn(line, CertificateType.signingKey);
  return { ...certificate, identity: certificate.signingKey ?? line.fail("does not name the identity that signed it") };
}

function rsaSignedPart(lines: Lines): Bytes {
  return lines.text.bytes(0, lines.line(RSA_SIGNATURE).lineEnd);
}

export async function checkRsaSignature(lines: Lines, key: RsaPublicKey): Promise<Verdict> {
  const signature = lines.line(RSA_SIGNATURE).object("SIGNATURE");
  const holds = verifyBareRsa(key, await digest("SHA-1", rsaSignedPart(lines)), signature);
  return signedBy(lines.text, "the RSA identity key", holds);
}

/** A repeated line throws at once: a rejection would go unheard if the caller failed before it awaited this. */
export function checkEd25519Signatures(lines: Lines): Check[] | Promise<Check[]> {
  if (!lines.find(IDENTITY) && !lines.find(ED25519_SIGNATURE)) {
    return [{ name: "ed25519-signature", ...unchecked("There is none, as before tor 0.2.7. Tor now requires one.") }];
  }
  return Promise.all([
    check("identity-certificate", async () => {
      const certificate = identityCertificateOf(lines);
      return (await isEd25519CertificateSignedBy(certificate, certificate.identity))
        ? good("The Ed25519 identity has certified the signing key.")
        : bad("The Ed25519 identity has not certified the signing key.");
    }),
    check("ed25519-signature", async () => {
      const line = lines.line(ED25519_SIGNATURE);
      const part = lines.text.bytes(0, line.start + ED25519_SIGNATURE.length + 1);
      const signed = await digest("SHA-256", concat(utf8("Tor router descriptor signature v1"), part));
      const signature = line.parse(() => ed25519SignatureOf(lines, line));
      const holds = await verifyEd25519(identityCertificateOf(lines).certifiedKey, signed, signature);
      return signedBy(lines.text, "the Ed25519 signing key", holds);
    }),
  ]);
}
