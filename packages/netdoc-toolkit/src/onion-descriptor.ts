/** The outer layer of an onion service's descriptor, which anyone can read (rend-spec, section 2.4). */

import { concat } from "@tearless/base";
import { utf8, verifyEd25519 } from "@tearless/crypto";
import { isEd25519CertificateSignedBy, parseBase64, parseInteger, refuse, unpaddedBase64 } from "@tearless/netdoc";
import { CertificateType, parseCertificate, parseCounter, SIGNATURE_PREFIX } from "@tearless/netdoc/onion";
import { type Ed25519Certificate, ed25519Certificate } from "./certificates/ed25519-certificate.ts";
import { bad, check, good, signedBy, validity } from "./core/checks.ts";
import type { DocumentBase } from "./core/document.ts";
import type { Format } from "./core/format.ts";
import type { DocumentText, Line, Lines, Parser } from "./core/text.ts";
import { object } from "./core/values.ts";

const CERTIFICATE = "descriptor-signing-key-cert";

export interface OnionDescriptor extends DocumentBase<"hidden-service-descriptor-3"> {
  readonly version: number;
  readonly lifetimeMinutes: number;
  /** Its `signingKey` is the blinded key, by which directories know the service in one time period. */
  readonly signingCertificate: Ed25519Certificate;
  /** In decimal, since it has 64 bits. */
  readonly revisionCounter: string;
  /** What `decryptOnionDescriptor` opens. */
  readonly superencrypted: string;
  readonly signature: string;
}

/** Those in an onion service's descriptor must name their signers. */
export function certificateOfType(type: number): Parser<Ed25519Certificate> {
  return (line) => {
    parseCertificate(line, type);
    return ed25519Certificate(type)(line);
  };
}

function signatureOf(line: Line) {
  return line.hasObject ? line.fail("has an object") : parseBase64(line.value, 64);
}

export function outerLines(text: DocumentText): Lines {
  return text.lines().endsWith("signature").startsWith("hs-descriptor");
}

export function signingCertificateOf(lines: Lines) {
  return parseCertificate(lines.line(CERTIFICATE), CertificateType.signingKey);
}

export const onionDescriptorFormat: Format<OnionDescriptor> = {
  read(text) {
    const lines = outerLines(text);
    return {
      version: lines.one("hs-descriptor", ({ value }) => (value === "3" ? 3 : refuse(value, "version 3"))),
      lifetimeMinutes: lines.one("descriptor-lifetime", ({ value }) => parseInteger(value, 1, 720)),
      signingCertificate: lines.one(CERTIFICATE, certificateOfType(CertificateType.signingKey)),
      revisionCounter: lines.one("revision-counter", ({ value }) => String(parseCounter(value))),
      superencrypted: lines.one("superencrypted", object("MESSAGE")),
      signature: lines.one("signature", (line) => unpaddedBase64(signatureOf(line))),
    };
  },
  digests: async () => ({}),
  verify(text, context) {
    const lines = outerLines(text);
    const certificate = signingCertificateOf(lines);
    return Promise.all([
      check("signing-certificate", async () =>
        (await isEd25519CertificateSignedBy(certificate, certificate.signingKey))
          ? good("The blinded key has certified the signing key. Only the address tells whose key that is.")
          : bad("The blinded key has not certified the signing key."),
      ),
      check("signature", async () => {
        const last = lines.line("signature");
        const signed = concat(utf8(SIGNATURE_PREFIX), text.bytes(0, last.start));
        const holds = await verifyEd25519(certificate.certifiedKey, signed, last.parse(signatureOf));
        return signedBy(text, "the signing key", holds);
      }),
      check("validity", () => validity(context, "The signing certificate", { until: certificate.expires })),
    ]);
  },
};
