/** Our certificates, in the form that stem gives its own. */

import type { DocumentBase, KeyCertificate } from "@tearless/netdoc-toolkit";
import type { View } from "./compare.ts";
import { pem } from "./forms.ts";

/** One that is inside a vote has no list of unrecognized lines of its own. */
export const keyCertificateView: View<Omit<KeyCertificate, keyof DocumentBase> & Partial<DocumentBase>> = {
  version: (ours) => ours.version,
  address: (ours) => ours.address,
  dir_port: (ours) => ours.dirPort,
  fingerprint: (ours) => ours.fingerprint,
  published: (ours) => +ours.published,
  expires: (ours) => +ours.expires,
  identity_key: (ours) => pem("RSA PUBLIC KEY", ours.identityKey.der),
  signing_key: (ours) => pem("RSA PUBLIC KEY", ours.signingKey.der),
  crosscert: (ours) => pem("ID SIGNATURE", ours.crossSignature),
  certification: (ours) => pem("SIGNATURE", ours.signature),
  "get_unrecognized_lines()": (ours) => ours.unrecognizedLines ?? [],
};
