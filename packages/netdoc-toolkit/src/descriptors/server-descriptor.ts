/** A relay's signed word on its keys, addresses and policy (dir-spec, "Server descriptor format"). */

import { parseInteger } from "@tearless/netdoc";
import { type Ed25519Certificate, ed25519Certificate } from "../certificates/ed25519-certificate.ts";
import type { DocumentBase } from "../core/document.ts";
import type { Fields, Format } from "../core/format.ts";
import type { Lines } from "../core/text.ts";
import { object, type RsaKey } from "../core/values.ts";
import { checkServerDescriptor, NTOR_CROSS, TAP_CROSS } from "./server-checks.ts";
import { readServerFields, type ServerFields } from "./server-fields.ts";
import { relayKey } from "./shared-lines.ts";
import {
  CertificateType,
  IDENTITY,
  needs,
  RSA_SIGNATURE,
  readSignatures,
  type Signatures,
  signedLines,
} from "./signatures.ts";

export interface ServerDescriptor extends DocumentBase<"server-descriptor">, ServerFields, Signatures {
  /** As stated, or else that of `identityKey`. */
  readonly fingerprint: string;
  /** The `signing-key` line. */
  readonly identityKey: RsaKey;
  /** For the obsolete TAP handshake. From tor 0.4.9 on there need be none. */
  readonly onionKey: RsaKey | undefined;
  readonly onionKeyCrossSignature: string | undefined;
  readonly ntorCrossCertificate: Ed25519Certificate | undefined;
  /** Which of the two Ed25519 keys that match `ntorKey` has signed that: 0 or 1. */
  readonly ntorCrossCertificateSign: number | undefined;
  readonly familyCertificates: readonly Ed25519Certificate[];
  /** The keys of those, as a microdescriptor lists them. */
  readonly familyIds: readonly string[];
}

/** Archives hold descriptors from before Ed25519, so its lines are required only together. */
function requireKeys(lines: Lines): void {
  if (!lines.find("onion-key") && !lines.find("ntor-onion-key")) {
    lines.text.report(0, 'what starts here has no "ntor-onion-key" or "onion-key" line');
  }
  for (const keyword of ["master-key-ed25519", NTOR_CROSS, TAP_CROSS]) needs(lines, keyword, IDENTITY);
  needs(lines, TAP_CROSS, "onion-key");
  needs(lines, NTOR_CROSS, "ntor-onion-key");
  if (!lines.find(IDENTITY)) return;
  needs(lines, IDENTITY, NTOR_CROSS);
  needs(lines, "onion-key", TAP_CROSS);
}

function read(lines: Lines): Fields<ServerDescriptor> {
  const fields = readServerFields(lines);
  const identityKey = lines.one("signing-key", relayKey);
  const signatures = readSignatures(lines);
  requireKeys(lines);
  const ntor = lines.optional(NTOR_CROSS, (line) => ({
    sign: parseInteger(line.words[0], 0, 1),
    certificate: ed25519Certificate(CertificateType.ntorKey)(line),
  }));
  const familyCertificates = lines.many("family-cert", (line) => {
    const certificate = ed25519Certificate(CertificateType.family, "FAMILY CERT")(line);
    return certificate.signingKey ? certificate : line.fail("does not name the family's key");
  });
  return {
    ...fields,
    fingerprint: fields.fingerprint ?? identityKey?.fingerprint,
    ed25519Identity: fields.ed25519Identity ?? signatures.identityCertificate?.signingKey,
    identityKey,
    onionKey: lines.optional("onion-key", relayKey),
    onionKeyCrossSignature: lines.optional(TAP_CROSS, object("CROSSCERT")),
    ntorCrossCertificate: ntor?.certificate,
    ntorCrossCertificateSign: ntor?.sign,
    familyCertificates,
    familyIds: [...new Set(familyCertificates.map(({ signingKey }) => `ed25519:${signingKey}`))].sort(),
    ...signatures,
  };
}

export const serverDescriptorFormat: Format<ServerDescriptor> = {
  read: (text) => read(signedLines(text, "router")),
  digests: (text) => text.digests(0, signedLines(text, "router").line(RSA_SIGNATURE).lineEnd),
  verify: (text, context) => checkServerDescriptor(signedLines(text, "router"), context),
};
