/** The secret keys with which descriptors are made. */

import { type Bytes, DAY, messageOf, TorError } from "@tearless/base";
import {
  type Ed25519Signer,
  ed25519FromExpanded,
  ed25519FromSeed,
  generateRsaKey,
  importRsaKey,
  type RsaPrivateKey,
  randomBytes,
} from "@tearless/crypto";
import { type DescriptorKeys, onionKey, writeEd25519Certificate } from "@tearless/netdoc";
import { CertificateType } from "../descriptors/signatures.ts";

/** C tor's default for a signing key. */
const CERTIFICATE_LIFETIME = 30 * DAY;

/** All are secret. An Ed25519 key is a 32-byte seed, or the 64 bytes at the end of one of C tor's key files. */
export interface RelayKeys {
  /** RSA with 1024 bits and exponent 65537, as PKCS#8 DER. */
  readonly rsaIdentity: Uint8Array;
  readonly ed25519Identity: Uint8Array;
  /** Ed25519. */
  readonly signingKey: Uint8Array;
  /** X25519, 32 bytes. */
  readonly ntorKey: Uint8Array;
  /** Like `rsaIdentity`. Authorities still need one to make a microdescriptor. */
  readonly onionKey: Uint8Array;
  /** Ed25519. Each certifies the relay as a member of one family. */
  readonly familyKeys: readonly Uint8Array[];
}

/** Makes those that are not given. */
export async function completeKeys(given: Partial<RelayKeys>): Promise<RelayKeys> {
  const newRsaKey = async (): Promise<Bytes> => (await generateRsaKey(1024)).pkcs8;
  return {
    rsaIdentity: given.rsaIdentity ?? (await newRsaKey()),
    ed25519Identity: given.ed25519Identity ?? randomBytes(32),
    signingKey: given.signingKey ?? randomBytes(32),
    ntorKey: given.ntorKey ?? randomBytes(32),
    onionKey: given.onionKey ?? (await newRsaKey()),
    familyKeys: given.familyKeys ?? [],
  };
}

function unfit(name: string, expected: string, cause?: unknown): never {
  const reason = cause === undefined ? "" : ` ${messageOf(cause)}`;
  throw new TorError("bad-argument", `The key \`${name}\` must be ${expected}.${reason}`, { cause });
}

/** `new Uint8Array(32)` would turn a mistaken number into a key of zeros. */
function bytesOf(name: string, key: Uint8Array, ...lengths: number[]): Bytes {
  if (!ArrayBuffer.isView(key)) unfit(name, "a Uint8Array");
  if (lengths.length > 0 && !lengths.includes(key.length)) unfit(name, `${lengths.join(" or ")} bytes long`);
  return new Uint8Array(key);
}

function rsa(name: string, pkcs8: Uint8Array): RsaPrivateKey {
  const expected = "RSA with 1024 bits and exponent 65537, as PKCS#8 DER";
  const bytes = bytesOf(name, pkcs8);
  let key: RsaPrivateKey;
  try {
    key = importRsaKey(bytes);
  } catch (cause) {
    unfit(name, expected, cause);
  }
  return key.publicKey.bits === 1024 && key.publicKey.exponent === 65537n ? key : unfit(name, expected);
}

async function ed25519(name: string, key: Uint8Array): Promise<Ed25519Signer> {
  const secret = bytesOf(name, key, 32, 64);
  if (secret.length === 32) return ed25519FromSeed(secret);
  // Other libraries' 64 bytes are a seed and its public key, which would silently give another identity.
  const { publicKey } = await ed25519FromSeed(secret.slice(0, 32));
  if (publicKey.every((byte, index) => byte === secret[32 + index])) unfit(name, "just the seed: its first 32 bytes");
  return ed25519FromExpanded(secret);
}

/** Opens the keys, and has them certify each other. */
export async function certifyKeys(
  keys: RelayKeys,
  published: number,
): Promise<DescriptorKeys & { readonly familyCertificates: readonly Bytes[] }> {
  const identity = await ed25519("ed25519Identity", keys.ed25519Identity);
  const signingKey = await ed25519("signingKey", keys.signingKey);
  const ntor = await onionKey(bytesOf("ntorKey", keys.ntorKey, 32));
  const certify = (type: number, { publicKey }: Ed25519Signer, signer: Ed25519Signer): Promise<Bytes> =>
    writeEd25519Certificate(
      { type, certifiedKey: publicKey, expires: published + CERTIFICATE_LIFETIME, includeSigningKey: true },
      signer,
    );
  return {
    rsaIdentity: rsa("rsaIdentity", keys.rsaIdentity),
    tapKey: rsa("onionKey", keys.onionKey),
    ed25519Identity: identity.publicKey,
    signingKey,
    signingCertificate: await certify(CertificateType.signingKey, signingKey, identity),
    ntorKey: ntor.exchange.publicKey,
    onionKeySigner: ntor.signer,
    familyCertificates: await Promise.all(
      keys.familyKeys.map(async (key) => certify(CertificateType.family, identity, await ed25519("familyKeys", key))),
    ),
  };
}
