/** Writes an onion service's descriptor in the form that C tor gives its own (rend-spec, sections 2.4 and 2.5). */

import { type Bytes, concat, HOUR, TorError } from "@tearless/base";
import {
  type Ed25519Signer,
  ed25519FromSeed,
  generateKeyExchange,
  randomBytes,
  shuffled,
  toBase64,
  utf8,
  Writer,
} from "@tearless/crypto";
import { writeEd25519Certificate } from "../ed25519-certificate.ts";
import { formatObject, unpaddedBase64 } from "../items.ts";
import { type IntroductionPoint, MAX_INTRODUCTION_POINTS } from "./descriptor.ts";
import { CertificateType, edwardsFormOf } from "./descriptor-certificates.ts";
import { CLIENT_ID_LENGTH, COOKIE_LENGTH, clientKeys, IV_LENGTH, sealLayer } from "./descriptor-encryption.ts";
import type { BlindedIdentity } from "./identity.ts";
import { MAX_ONION_DESCRIPTOR_SIZE, SIGNATURE_PREFIX } from "./outer-descriptor.ts";
import { encrypt } from "./primitives.ts";

const LIFETIME_MINUTES = 180;
const CERTIFICATE_LIFETIME = 54 * HOUR;
/** These two hide how many clients and introduction points there are. */
const CLIENT_MULTIPLE = 16;
const PADDING_MULTIPLE = 10_000;

export interface DescriptorContent {
  readonly identity: BlindedIdentity;
  readonly revisionCounter: bigint;
  readonly now: number;
  readonly introductionPoints: readonly IntroductionPoint[];
  /** The `sendme_inc`, to offer congestion control. */
  readonly increment: number | undefined;
  /** The X25519 public keys of the only clients that can read it. An empty list admits nobody, and no list everybody. */
  readonly clients?: readonly Bytes[] | undefined;
  /** C tor keeps one for a whole period. Without it, each descriptor has a new one. */
  readonly signingKey?: Ed25519Signer | undefined;
}

async function certify(type: number, certifiedKey: Bytes, signer: Ed25519Signer, from: number): Promise<string> {
  const content = { type, certifiedKey, expires: from + CERTIFICATE_LIFETIME, includeSigningKey: true };
  return formatObject("ED25519 CERT", await writeEd25519Certificate(content, signer));
}

export async function innerLayer(content: DescriptorContent, signer: Ed25519Signer): Promise<string> {
  const { introductionPoints, increment, now } = content;
  const hour = now - (now % HOUR);
  const lines = ["create2-formats 2", ...(increment === undefined ? [] : [`flow-control 1-2 ${increment}`])];
  for (const { specifiers, ntorKey, authKey, encryptionKey } of introductionPoints) {
    const list = new Writer().u8(specifiers.length);
    for (const { type, value } of specifiers) list.u8(type).vector(1, value);
    lines.push(
      `introduction-point ${toBase64(list.finish())}`,
      `onion-key ntor ${toBase64(ntorKey)}`,
      "auth-key",
      await certify(CertificateType.authKey, authKey, signer, hour),
      `enc-key ntor ${toBase64(encryptionKey)}`,
      "enc-key-cert",
      await certify(CertificateType.encryptionKey, edwardsFormOf(encryptionKey), signer, hour),
    );
  }
  return `${lines.join("\n")}\n`;
}

async function middleLayer({ identity, revisionCounter, clients }: DescriptorContent, inner: string): Promise<string> {
  const ephemeral = await generateKeyExchange("X25519");
  const cookie = randomBytes(COOKIE_LENGTH);
  const entries: Bytes[][] = [];
  for (const client of clients ?? []) {
    const secret = await ephemeral.agree(client);
    if (!secret) throw new TorError("bad-argument", "A client's key is not an X25519 public key. Check its source.");
    const { clientId, cookieKey } = clientKeys(identity.subcredential, secret);
    const iv = randomBytes(IV_LENGTH);
    entries.push([clientId, iv, await encrypt(cookieKey, iv, cookie)]);
  }
  while (entries.length === 0 || entries.length % CLIENT_MULTIPLE !== 0) {
    entries.push([CLIENT_ID_LENGTH, IV_LENGTH, COOKIE_LENGTH].map(randomBytes));
  }
  const layer = { ...identity, name: "encrypted", revisionCounter, cookie: clients && cookie } as const;
  return [
    "desc-auth-type x25519",
    `desc-auth-ephemeral-key ${toBase64(ephemeral.publicKey)}`,
    ...shuffled(entries).map((fields) => `auth-client ${fields.map(unpaddedBase64).join(" ")}`),
    "encrypted",
    formatObject("MESSAGE", await sealLayer(layer, utf8(inner))),
  ].join("\n");
}

/** Puts the middle and outer layers around the inner one. */
export async function wrapInnerLayer(content: DescriptorContent, signer: Ed25519Signer, inner: string): Promise<Bytes> {
  const { identity, revisionCounter, now } = content;
  const middle = utf8(await middleLayer(content, inner));
  const padded = new Uint8Array(Math.ceil(middle.length / PADDING_MULTIPLE) * PADDING_MULTIPLE);
  padded.set(middle);
  const signed = [
    "hs-descriptor 3",
    `descriptor-lifetime ${LIFETIME_MINUTES}`,
    "descriptor-signing-key-cert",
    await certify(CertificateType.signingKey, signer.publicKey, identity.signer, now),
    `revision-counter ${revisionCounter}`,
    "superencrypted",
    formatObject("MESSAGE", await sealLayer({ ...identity, name: "superencrypted", revisionCounter }, padded)),
    "",
  ].join("\n");
  const signature = await signer.sign(utf8(SIGNATURE_PREFIX + signed));
  return concat(utf8(signed), utf8(`signature ${unpaddedBase64(signature)}\n`));
}

export async function writeOnionDescriptor(content: DescriptorContent): Promise<Bytes> {
  const signer = content.signingKey ?? (await ed25519FromSeed(randomBytes(32)));
  const bytes = await wrapInnerLayer(content, signer, await innerLayer(content, signer));
  if (bytes.length >= MAX_ONION_DESCRIPTOR_SIZE || content.introductionPoints.length > MAX_INTRODUCTION_POINTS) {
    throw new TorError(
      "too-large",
      "No directory would take this descriptor. Use fewer clients or introduction points.",
    );
  }
  return bytes;
}
