/** Reads certificates from bytes, as a CERTS cell or one of C tor's key files holds them. */

import { TorError } from "@tearless/base";
import { toByteString } from "@tearless/crypto";
import { formatObject } from "@tearless/netdoc";
import type { Ed25519CertificateDocument } from "./ed25519-certificate.ts";
import { parseDocument } from "./parse.ts";
import type { RsaCrossCertificateDocument } from "./rsa-cross-certificate.ts";

/** The most that a CERTS cell can carry. */
const MAX_CERTIFICATE_SIZE = 65_535;
const FILE_HEADER_LENGTH = 32;

function armour(type: string, bytes: Uint8Array): string {
  if (!ArrayBuffer.isView(bytes)) throw new TorError("bad-argument", "Pass a Uint8Array. parseDocument reads text.");
  if (bytes.length <= MAX_CERTIFICATE_SIZE) return formatObject(type, bytes);
  throw new TorError("too-large", `The certificate is over the limit of ${MAX_CERTIFICATE_SIZE} bytes.`);
}

/** It also takes the content of an `ed25519_signing_cert` file. */
export function parseEd25519Certificate(bytes: Uint8Array): Ed25519CertificateDocument {
  const isFile = ArrayBuffer.isView(bytes) && toByteString(bytes.subarray(0, 19)) === "== ed25519v1-cert: ";
  const text = armour("ED25519 CERT", isFile ? bytes.subarray(FILE_HEADER_LENGTH) : bytes);
  return parseDocument(text, { type: "ed25519-certificate" });
}

export function parseRsaCrossCertificate(bytes: Uint8Array): RsaCrossCertificateDocument {
  return parseDocument(armour("CROSSCERT", bytes), { type: "rsa-cross-certificate" });
}
