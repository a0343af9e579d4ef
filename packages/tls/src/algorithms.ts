/** The cipher suites, groups and signature schemes that are offered, each in order of preference. */

import type { Curve } from "@tearless/crypto";

export type Version = "1.2" | "1.3";

export interface CipherSuite {
  readonly id: number;
  /** As IANA spells it. */
  readonly name: string;
  readonly version: Version;
  readonly aead: "AES-GCM" | "ChaCha20-Poly1305";
  readonly keyLength: number;
  readonly hash: "SHA-256" | "SHA-384";
  readonly hashLength: number;
  /** In TLS 1.2 the suite fixes the type of the server's key. */
  readonly keyType?: "ec" | "rsa";
}

const AES_128 = {
  name: "AES_128_GCM_SHA256",
  aead: "AES-GCM",
  keyLength: 16,
  hash: "SHA-256",
  hashLength: 32,
} as const;
const AES_256 = {
  name: "AES_256_GCM_SHA384",
  aead: "AES-GCM",
  keyLength: 32,
  hash: "SHA-384",
  hashLength: 48,
} as const;
const CHACHA = {
  name: "CHACHA20_POLY1305_SHA256",
  aead: "ChaCha20-Poly1305",
  keyLength: 32,
  hash: "SHA-256",
  hashLength: 32,
} as const;

function suite(id: number, cipher: Omit<CipherSuite, "id" | "version">, keyType?: "ec" | "rsa"): CipherSuite {
  const exchange = keyType ? `ECDHE_${keyType === "ec" ? "ECDSA" : "RSA"}_WITH_` : "";
  return { ...cipher, id, name: `TLS_${exchange}${cipher.name}`, version: keyType ? "1.2" : "1.3", keyType };
}

/** ChaCha20 comes last because it runs in JavaScript, while WebCrypto does AES. */
export const CIPHER_SUITES: readonly CipherSuite[] = [
  suite(0x1301, AES_128),
  suite(0x1302, AES_256),
  suite(0x1303, CHACHA),
  suite(0xc02b, AES_128, "ec"),
  suite(0xc02f, AES_128, "rsa"),
  suite(0xc02c, AES_256, "ec"),
  suite(0xc030, AES_256, "rsa"),
  suite(0xcca9, CHACHA, "ec"),
  suite(0xcca8, CHACHA, "rsa"),
];

export const Group: Record<Curve, number> = { X25519: 29, "P-256": 23, "P-384": 24 };

export interface SignatureScheme {
  readonly id: number;
  readonly type: "ecdsa" | "rsa-pss" | "rsa-pkcs1";
  readonly hash: "SHA-256" | "SHA-384" | "SHA-512";
  /** Binds the key in TLS 1.3 only. */
  readonly curve?: string;
}

export const SIGNATURE_SCHEMES: readonly SignatureScheme[] = [
  { id: 0x0403, type: "ecdsa", hash: "SHA-256", curve: "P-256" },
  { id: 0x0503, type: "ecdsa", hash: "SHA-384", curve: "P-384" },
  { id: 0x0603, type: "ecdsa", hash: "SHA-512", curve: "P-521" },
  { id: 0x0804, type: "rsa-pss", hash: "SHA-256" },
  { id: 0x0805, type: "rsa-pss", hash: "SHA-384" },
  { id: 0x0806, type: "rsa-pss", hash: "SHA-512" },
  { id: 0x0401, type: "rsa-pkcs1", hash: "SHA-256" },
  { id: 0x0501, type: "rsa-pkcs1", hash: "SHA-384" },
  { id: 0x0601, type: "rsa-pkcs1", hash: "SHA-512" },
];
