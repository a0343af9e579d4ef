/** By this an RSA key vouches for an Ed25519 key (cert-spec, "RSA->Ed25519 cross-certificate"). */

import type { Bytes } from "@tearless/base";
import { parseRsaPublicKey } from "@tearless/crypto";
import { isCrossCertificateSignedBy, parseCrossCertificate, unpaddedBase64 } from "@tearless/netdoc";
import { bad, check, good, unchecked, validity } from "../core/checks.ts";
import type { DocumentBase } from "../core/document.ts";
import type { Format } from "../core/format.ts";
import { contentOf } from "./ed25519-certificate.ts";

export interface RsaCrossCertificate {
  readonly certifiedKey: string;
  readonly expires: Date;
  readonly signature: string;
}

export interface RsaCrossCertificateDocument extends DocumentBase<"rsa-cross-certificate">, RsaCrossCertificate {}

export function describeRsaCrossCertificate(bytes: Bytes): RsaCrossCertificate {
  const { ed25519Identity, expires, signature } = parseCrossCertificate(bytes);
  return {
    certifiedKey: unpaddedBase64(ed25519Identity),
    expires: new Date(expires),
    signature: unpaddedBase64(signature),
  };
}

export const rsaCrossCertificateFormat: Format<RsaCrossCertificateDocument> = {
  read: (text) => text.located(0, () => describeRsaCrossCertificate(contentOf(text, "CROSSCERT"))),
  digests: async () => ({}),
  async verify(text, context) {
    const certificate = parseCrossCertificate(contentOf(text, "CROSSCERT"));
    const signature = await check("signature", async () => {
      if (!context.signer) return unchecked("The RSA key that signed it was not given.");
      const holds = await isCrossCertificateSignedBy(certificate, parseRsaPublicKey(context.signer));
      return holds ? good("Signed by the given key.") : bad("It is not signed by the given key.");
    });
    return [signature, { name: "validity", ...validity(context, "The certificate", { until: certificate.expires }) }];
  },
};
