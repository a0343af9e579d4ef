/** The peer's Certificate message, and its signature over the handshake. */

import { type Bytes, concat } from "@tearless/base";
import { type Reader, utf8 } from "@tearless/crypto";
import { refuse } from "./alerts.ts";
import { type CipherSuite, SIGNATURE_SCHEMES } from "./algorithms.ts";
import { bodyOf, type Message } from "./message-reader.ts";
import { checkExtensions, readExtensions } from "./messages.ts";
import { type PublicKey, parseCertificate, verifySignature } from "./x509/index.ts";

const MAX_CHAIN_LENGTH = 16;

export type VerifyChain = (chain: readonly Bytes[]) => Promise<void>;

/** A chain that the caller has accepted, and the key of its first certificate. */
export interface Identity {
  readonly chain: readonly Bytes[];
  readonly key: PublicKey;
}

/** RFC 8446, section 4.4.2, and RFC 5246, section 7.4.2. */
export async function acceptCertificate(
  message: Message,
  suite: CipherSuite,
  verifyChain: VerifyChain,
): Promise<Identity> {
  const body = bodyOf(message);
  const modern = suite.version === "1.3";
  if (modern && body.vector(1).length > 0) refuse("illegalParameter", "sent a context with its certificate");
  const chain: Bytes[] = [];
  for (const list = body.nested(3); list.remaining > 0; ) {
    if (chain.length === MAX_CHAIN_LENGTH) refuse("badCertificate", `sent more than ${MAX_CHAIN_LENGTH} certificates`);
    const certificate = list.vector(3);
    if (certificate.length === 0) body.fail("holds an empty certificate");
    chain.push(certificate.slice());
    if (modern) checkExtensions(readExtensions(list), [], []);
  }
  body.end();
  const leaf = chain[0] ?? body.fail("holds no certificate");
  await verifyChain(chain);
  const key = parseCertificate(leaf).publicKey;
  if (key.type === "unsupported") {
    refuse(
      "unsupportedCertificate",
      "has a key that is neither RSA nor ECDSA on a NIST curve",
      "certificate-unsupported",
    );
  }
  if (!modern && key.type !== suite.keyType)
    refuse("illegalParameter", "chose a cipher suite that does not fit its key");
  return { chain, key };
}

/** RFC 8446, section 4.4.3. */
export function signedByServer(transcriptHash: Bytes): Bytes {
  return concat(utf8(`${" ".repeat(64)}TLS 1.3, server CertificateVerify\0`), transcriptHash);
}

/** Checks the scheme and the signature with which `body` ends. RFC 8446, section 4.2.3, says which keys they suit. */
export async function checkSignature(
  body: Reader,
  suite: CipherSuite,
  { key }: Identity,
  signed: Bytes,
): Promise<void> {
  const id = body.u16();
  const signature = body.vector(2);
  body.end();
  const scheme = SIGNATURE_SCHEMES.find((offered) => offered.id === id);
  const fits =
    key.type === "ec"
      ? scheme?.type === "ecdsa" && (suite.version === "1.2" || scheme.curve === key.curve)
      : scheme?.type === "rsa-pss" || (suite.version === "1.2" && scheme?.type === "rsa-pkcs1");
  if (!scheme || !fits) refuse("illegalParameter", `signed with scheme ${id}, which is not allowed for its key`);
  if (!(await verifySignature(key, scheme, signed, signature))) {
    refuse("decryptError", "did not prove that it holds the key of its certificate", "tls-bad-signature");
  }
}
