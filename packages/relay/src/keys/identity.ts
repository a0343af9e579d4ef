/** The two keys that are a relay's name. They are stored once, before their first use, and never replaced. */

import { type Bytes, TorError } from "@tearless/base";
import {
  type Ed25519Signer,
  ed25519FromSeed,
  generateRsaKey,
  importRsaKey,
  type RsaPrivateKey,
  randomBytes,
} from "@tearless/crypto";
import type { RelayStore } from "../common/platform.ts";
import { damaged, readRecord, writeRecord } from "./key-record.ts";

export const IDENTITY_RECORD = "identity-keys";
export const MEDIUM_TERM_RECORD = "medium-term-keys";

const MEND = `Restore it from a backup. To start as a new relay, delete "${IDENTITY_RECORD}" and "${MEDIUM_TERM_RECORD}".`;

export interface Identity {
  readonly rsa: RsaPrivateKey;
  readonly ed25519: Ed25519Signer;
}

export async function newIdentityRecord(): Promise<Bytes> {
  return writeRecord({ rsa: (await generateRsaKey(1024)).pkcs8, ed25519: randomBytes(32) });
}

async function create(store: RelayStore): Promise<Bytes> {
  // These are stored after the identity, so with them here it was lost, and a new one would hide that.
  if (await store.get(MEDIUM_TERM_RECORD)) {
    throw new TorError("keys-damaged", `The relay's record "${IDENTITY_RECORD}" is missing. ${MEND}`);
  }
  const record = await newIdentityRecord();
  await store.put(IDENTITY_RECORD, record);
  return record;
}

export async function openIdentity(store: RelayStore): Promise<Identity> {
  const record = (await store.get(IDENTITY_RECORD)) ?? (await create(store));
  return readRecord({ name: IDENTITY_RECORD, record, outcome: MEND }, async (fields) => {
    const rsa = importRsaKey(fields.bytes("rsa"));
    if (rsa.publicKey.bits !== 1024) damaged("Its RSA key does not have 1024 bits.");
    return { rsa, ed25519: await ed25519FromSeed(fields.bytes("ed25519", 32)) };
  });
}
