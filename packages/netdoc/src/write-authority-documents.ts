/** Makes key certificates and microdescriptors (dir-spec, "Key certificates" and "Computing microdescriptors"). */

import type { Bytes } from "@tearless/base";
import { digest, fromHex, type RsaPrivateKey, signBareRsa, utf8 } from "@tearless/crypto";
import { fingerprintOf, formatTime } from "./fields.ts";
import { formatObject, unpaddedBase64 } from "./items.ts";

export interface AuthorityCertificateContent {
  readonly identityKey: RsaPrivateKey;
  readonly signingKey: RsaPrivateKey;
  readonly published: number;
  readonly expires: number;
}

export async function writeAuthorityCertificate(content: AuthorityCertificateContent): Promise<Bytes> {
  const { identityKey, signingKey, published, expires } = content;
  const identity = await fingerprintOf(identityKey.publicKey);
  const signed = [
    "dir-key-certificate-version 3",
    `fingerprint ${identity}`,
    `dir-key-published ${formatTime(published)}`,
    `dir-key-expires ${formatTime(expires)}`,
    "dir-identity-key",
    formatObject("RSA PUBLIC KEY", identityKey.publicKey.der),
    "dir-signing-key",
    formatObject("RSA PUBLIC KEY", signingKey.publicKey.der),
    "dir-key-crosscert",
    formatObject("ID SIGNATURE", signBareRsa(signingKey, fromHex(identity))),
    "dir-key-certification\n",
  ].join("\n");
  const signature = signBareRsa(identityKey, await digest("SHA-1", utf8(signed)));
  return utf8(`${signed}${formatObject("SIGNATURE", signature)}\n`);
}

export interface MicrodescriptorContent {
  readonly ntorKey: Bytes;
  readonly ed25519Identity: Bytes;
  /** Summaries, such as `reject 1-65535`. */
  readonly ipv4Policy: string;
  readonly ipv6Policy: string;
}

/** It has no TAP key (Microdesc=3), and names no family. */
export function writeMicrodescriptor(content: MicrodescriptorContent): Bytes {
  const { ntorKey, ed25519Identity, ipv4Policy, ipv6Policy } = content;
  const policies = [`p ${ipv4Policy}`, `p6 ${ipv6Policy}`];
  const lines = [
    "onion-key",
    `ntor-onion-key ${unpaddedBase64(ntorKey)}`,
    ...policies.filter((line) => !line.endsWith(" reject 1-65535")),
    `id ed25519 ${unpaddedBase64(ed25519Identity)}`,
  ];
  return utf8(`${lines.join("\n")}\n`);
}
