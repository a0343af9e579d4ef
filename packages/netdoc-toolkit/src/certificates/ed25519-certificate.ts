/** Tor's compact Ed25519 certificates (cert-spec), inside other documents and on their own. */

import type { Bytes } from "@tearless/base";
import { fromBase64, Reader } from "@tearless/crypto";
import { isEd25519CertificateSignedBy, parseEd25519Certificate, unpaddedBase64 } from "@tearless/netdoc";
import { bad, check, good, unchecked, validity } from "../core/checks.ts";
import type { DocumentBase } from "../core/document.ts";
import type { Format } from "../core/format.ts";
import type { DocumentText, Line } from "../core/text.ts";

/** cert-spec, "List of certificate types". */
const PURPOSES: Readonly<Record<number, string>> = {
  4: "signing-key",
  5: "tls-link",
  6: "link-authentication",
  8: "onion-descriptor-signing-key",
  9: "introduction-authentication-key",
  10: "ntor-cross-certificate",
  11: "introduction-encryption-key",
  12: "family",
};

export interface Ed25519Extension {
  readonly type: number;
  /** The lowest bit says that the extension affects validation. */
  readonly flags: number;
  readonly data: string;
}

export interface Ed25519Certificate {
  readonly version: number;
  readonly certificateType: number;
  /** A name for `certificateType`, such as `signing-key`. */
  readonly purpose: string | undefined;
  readonly expires: Date;
  readonly keyType: number;
  readonly certifiedKey: string;
  /** The key that it says it is signed with. */
  readonly signingKey: string | undefined;
  readonly extensions: readonly Ed25519Extension[];
  readonly signature: string;
}

export interface Ed25519CertificateDocument extends DocumentBase<"ed25519-certificate">, Ed25519Certificate {}

/** One with an unknown extension that affects validation is refused, as cert-spec requires. */
function describeEd25519Certificate(bytes: Bytes): Ed25519Certificate {
  const { type, expires, certifiedKey, signingKey, signature } = parseEd25519Certificate(bytes);
  const reader = new Reader(bytes.subarray(6), "An Ed25519 certificate");
  const keyType = reader.u8();
  reader.bytes(32);
  const extensions = Array.from({ length: reader.u8() }, () => {
    const length = reader.u16();
    return { type: reader.u8(), flags: reader.u8(), data: unpaddedBase64(reader.bytes(length)) };
  });
  return {
    version: 1,
    certificateType: type,
    purpose: PURPOSES[type],
    expires: new Date(expires),
    keyType,
    certifiedKey: unpaddedBase64(certifiedKey),
    signingKey: signingKey && unpaddedBase64(signingKey),
    extensions,
    signature: unpaddedBase64(signature),
  };
}

/** A parser for a line whose object is a certificate of one type. */
export function ed25519Certificate(type: number, objectType = "ED25519 CERT"): (line: Line) => Ed25519Certificate {
  return (line) => {
    const certificate = describeEd25519Certificate(line.object(objectType));
    const actual = certificate.certificateType;
    return actual === type ? certificate : line.fail(`holds a certificate of type ${actual}, not ${type}`);
  };
}

/** The bytes of a document that is one object. */
export function contentOf(text: DocumentText, type = "ED25519 CERT"): Bytes {
  const [, encoded] =
    new RegExp(`^-----BEGIN ${type}-----\\n([^-]*)-----END ${type}-----\\n$`).exec(text.text) ??
    text.fail(0, `it is not one object of type ${type}`);
  return text.located(0, () => fromBase64(encoded as string));
}

export const ed25519CertificateFormat: Format<Ed25519CertificateDocument> = {
  read: (text) => text.located(0, () => describeEd25519Certificate(contentOf(text))),
  digests: async () => ({}),
  async verify(text, context) {
    const certificate = parseEd25519Certificate(contentOf(text));
    const { signingKey, expires } = certificate;
    const signature = await check("signature", async () => {
      const key = context.signer ?? signingKey;
      if (!key) return unchecked("It does not name the key that signed it, and none was given.");
      const which = `${context.signer ? "the given key" : "the key that it names"}, ${unpaddedBase64(key)}`;
      const holds = key.length === 32 && (await isEd25519CertificateSignedBy(certificate, key));
      return holds ? good(`Signed by ${which}.`) : bad(`It is not signed by ${which}.`);
    });
    return [signature, { name: "validity", ...validity(context, "The certificate", { until: expires }) }];
  },
};
