/** Our onion descriptors, in the form that stem gives its own. */

import type { Ed25519Certificate, OnionDescriptor, OnionDescriptorV2 } from "@tearless/netdoc-toolkit";
import { differs, each, nested, notCompared, type View } from "./compare.ts";
import { hex, pem } from "./forms.ts";

const lowerHex = (base64: string): string | undefined => hex(base64)?.toLowerCase();
const encoding = notCompared("It is the encoding of what other attributes hold, and those are compared.");

const signingCertificate: View<Ed25519Certificate> = {
  version: (ours) => ours.version,
  type: (ours) => ours.purpose === "onion-descriptor-signing-key" && "HS_V3_DESC_SIGNING",
  type_int: (ours) => ours.certificateType,
  expiration: (ours) => +ours.expires,
  key_type: (ours) => ours.keyType,
  key: (ours) => lowerHex(ours.certifiedKey),
  signature: (ours) => lowerHex(ours.signature),
  extensions: each((ours) => ours.extensions, {
    type: (ours) => ours.type,
    flag_int: (ours) => ours.flags,
    flags: (ours) => (ours.flags & 1 ? ["AFFECTS_VALIDATION"] : []),
    data: (ours) => lowerHex(ours.data),
  }),
  encoded: encoding,
};

export const onionDescriptorView: View<OnionDescriptor> = {
  version: (ours) => ours.version,
  lifetime: (ours) => ours.lifetimeMinutes,
  signing_cert: nested((ours) => ours.signingCertificate, signingCertificate),
  revision_counter: (ours) => Number(ours.revisionCounter),
  superencrypted: (ours) => pem("MESSAGE", ours.superencrypted),
  signature: (ours) => ours.signature,
  "get_unrecognized_lines()": (ours) => ours.unrecognizedLines,
};

function pointsOf({ introductionPoints }: OnionDescriptorV2): string[] {
  return introductionPoints.map(({ address, port, onionKey, serviceKey }) =>
    [
      `ip-address ${address}\nonion-port ${port}`,
      `onion-key\n${pem("RSA PUBLIC KEY", onionKey.der)}`,
      `service-key\n${pem("RSA PUBLIC KEY", serviceKey.der)}`,
    ].join("\n"),
  );
}

export const onionDescriptorV2View: View<OnionDescriptorV2> = {
  descriptor_id: (ours) => ours.descriptorId,
  version: (ours) => ours.version,
  permanent_key: (ours) => pem("RSA PUBLIC KEY", ours.permanentKey.der),
  secret_id_part: (ours) => ours.secretIdPart,
  published: (ours) => +ours.published,
  protocol_versions: (ours) => ours.protocolVersions,
  introduction_points_encoded: encoding,
  introduction_points_auth: () => [],
  introduction_points_content: differs(
    pointsOf,
    "stem keeps the text of the introduction points. It has our values, in our order.",
    (ours, theirs) =>
      String(theirs)
        .split(/^introduction-point .*\n/m)
        .slice(1)
        .map((point) => point.trim())
        .join() === pointsOf(ours).join(),
  ),
  signature: (ours) => pem("SIGNATURE", ours.signature),
  "get_unrecognized_lines()": (ours) => ours.unrecognizedLines,
};
