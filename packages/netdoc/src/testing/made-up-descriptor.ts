/** Server descriptors in which any one signature can be made by the wrong key while all the others hold. */

import { randomBytes } from "node:crypto";
import { ed25519 } from "@noble/curves/ed25519.js";
import { type Bytes, concat, DAY } from "@tearless/base";
import {
  digest,
  type Ed25519Signer,
  ed25519FromSeed,
  fromHex,
  generateRsaKey,
  signBareRsa,
  toBase64,
  utf8,
} from "@tearless/crypto";
import { writeEd25519Certificate } from "../ed25519-certificate.ts";
import { fingerprintOf, formatTime } from "../fields.ts";

export const newSigner = (): Promise<Ed25519Signer> => ed25519FromSeed(new Uint8Array(randomBytes(32)));
const unpadded = (bytes: Uint8Array): string => toBase64(bytes).replace(/=+$/, "");
const object = (type: string, bytes: Bytes): string =>
  `-----BEGIN ${type}-----\n${toBase64(bytes).replace(/.{1,64}/g, "$&\n")}-----END ${type}-----\n`;

export async function makeDescriptorKeys() {
  const [rsa, tap] = [await generateRsaKey(1024), await generateRsaKey(1024)];
  const [identity, signing, ntor] = [await newSigner(), await newSigner(), await newSigner()];
  return { rsa, tap, identity, signing, ntor, fingerprint: await fingerprintOf(rsa.publicKey) };
}

export interface DescriptorOptions {
  readonly address?: string;
  readonly lines?: readonly string[];
  readonly familyKey?: Ed25519Signer;
  readonly forged?: "rsa" | "ed25519" | "signing" | "ntor" | "ntor-subject" | "tap" | "family" | "family-subject";
  /** What the TAP key signs after the two identities. */
  readonly tapSuffix?: string;
  /** Changes the text before it is signed. */
  edit?(text: string): string;
}

export async function makeDescriptor(
  keys: Awaited<ReturnType<typeof makeDescriptorKeys>>,
  {
    address = "192.0.2.1",
    lines = [],
    familyKey,
    forged,
    tapSuffix = "",
    edit = (text) => text,
  }: DescriptorOptions = {},
): Promise<Bytes> {
  const { rsa, tap, identity, signing, ntor, fingerprint } = keys;
  const stranger = await newSigner();
  const certify = (name: string, type: number, subject: Ed25519Signer, signer: Ed25519Signer): Promise<Bytes> => {
    const certifiedKey = (forged === `${name}-subject` ? stranger : subject).publicKey;
    const content = { type, certifiedKey, expires: Date.now() + 30 * DAY, includeSigningKey: name !== "ntor" };
    return writeEd25519Certificate(content, forged === name ? { ...stranger, publicKey: signer.publicKey } : signer);
  };
  const tapSigned = concat(fromHex(fingerprint), identity.publicKey, utf8(tapSuffix));
  const tapSignature = signBareRsa(forged === "tap" ? rsa : tap, tapSigned);
  let text = edit(
    [
      `router madeup ${address} 443 0 0\n`,
      `identity-ed25519\n${object("ED25519 CERT", await certify("signing", 4, signing, identity))}`,
      `master-key-ed25519 ${unpadded(identity.publicKey)}\n`,
      "proto FlowCtrl=1-2 Relay=2-6\n",
      `published ${formatTime(Date.now())}\n`,
      `fingerprint ${fingerprint}\n`,
      `onion-key\n${object("RSA PUBLIC KEY", tap.publicKey.der)}`,
      `signing-key\n${object("RSA PUBLIC KEY", rsa.publicKey.der)}`,
      `onion-key-crosscert\n${object("CROSSCERT", tapSignature)}`,
      `ntor-onion-key-crosscert ${(ntor.publicKey[31] as number) >> 7}\n`,
      object("ED25519 CERT", await certify("ntor", 10, identity, ntor)),
      `ntor-onion-key ${unpadded(ed25519.utils.toMontgomery(ntor.publicKey))}\n`,
      familyKey ? `family-cert\n${object("FAMILY CERT", await certify("family", 12, identity, familyKey))}` : "",
      ...lines.map((line) => `${line}\n`),
      "reject *:*\nrouter-sig-ed25519 ",
    ].join(""),
  );
  const signed = await digest("SHA-256", utf8(`Tor router descriptor signature v1${text}`));
  text += `${unpadded(await (forged === "ed25519" ? stranger : signing).sign(signed))}\nrouter-signature\n`;
  return utf8(text + object("SIGNATURE", signBareRsa(forged === "rsa" ? tap : rsa, await digest("SHA-1", utf8(text)))));
}
