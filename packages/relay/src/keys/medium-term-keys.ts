/** The keys that a descriptor names and that outlive a restart: the signing key and the onion keys. */

import { type Bytes, DAY, HOUR } from "@tearless/base";
import {
  type Ed25519Signer,
  ed25519FromSeed,
  generateRsaKey,
  importRsaKey,
  type RsaPrivateKey,
  randomBytes,
} from "@tearless/crypto";
import {
  Ed25519CertificateType,
  isEd25519CertificateSignedBy,
  type OnionKey,
  onionKey,
  parseEd25519Certificate,
  writeEd25519Certificate,
} from "@tearless/netdoc";
import type { ConsensusParameter } from "@tearless/protocol";
import { type Identity, MEDIUM_TERM_RECORD } from "./identity.ts";
import { damaged, readRecord, writeRecord } from "./key-record.ts";

const SIGNING_KEY_LIFETIME = 30 * DAY;
/** A signing key is replaced this long before it expires. */
const SIGNING_KEY_MARGIN = DAY;

interface SigningKey {
  readonly seed: Bytes;
  readonly signer: Ed25519Signer;
  readonly certificate: Bytes;
  readonly expires: number;
}

interface OnionKeys {
  readonly current: OnionKey;
  readonly previous: OnionKey | undefined;
  readonly tap: RsaPrivateKey;
  /** When `current` took over, which is also when the grace period of `previous` began. */
  readonly since: number;
}

export interface MediumTermKeys {
  readonly signing: SigningKey;
  readonly onion: OnionKeys;
}

async function signingKey(seed: Bytes, certificate: Bytes): Promise<SigningKey> {
  const { expires } = parseEd25519Certificate(certificate);
  return { seed, signer: await ed25519FromSeed(seed), certificate, expires };
}

async function renewSigningKey(old: SigningKey | undefined, identity: Identity, now: number): Promise<SigningKey> {
  const left = old ? old.expires - now : 0;
  // With more left than a new one has, it was made while the clock was ahead.
  if (old && left > SIGNING_KEY_MARGIN && left < SIGNING_KEY_LIFETIME + DAY) return old;
  const seed = randomBytes(32);
  const content = {
    type: Ed25519CertificateType.signingKey,
    certifiedKey: (await ed25519FromSeed(seed)).publicKey,
    expires: now + SIGNING_KEY_LIFETIME,
    includeSigningKey: true,
  };
  return signingKey(seed, await writeEd25519Certificate(content, identity.ed25519));
}

async function renewOnionKeys(
  old: OnionKeys | undefined,
  parameter: ConsensusParameter,
  now: number,
): Promise<OnionKeys> {
  const days = parameter("onion-key-rotation-days", 28, 1, 90);
  const graceDays = Math.min(days, parameter("onion-key-grace-period-days", 7, 1, days));
  if (!old || now - old.since >= days * DAY) {
    const [current, tap] = await Promise.all([onionKey(randomBytes(32)), generateRsaKey(1024)]);
    return { current, previous: old?.current, tap, since: now };
  }
  // The clock went back. Clients hold these keys, so they stay, and their age counts from now.
  if (old.since > now + HOUR) return { ...old, since: now };
  return old.previous && now - old.since >= graceDays * DAY ? { ...old, previous: undefined } : old;
}

/** `old` itself if nothing is due. */
export async function renewMediumTermKeys(
  old: MediumTermKeys | undefined,
  { identity, parameter, now }: { identity: Identity; parameter: ConsensusParameter; now: number },
): Promise<MediumTermKeys> {
  const signing = await renewSigningKey(old?.signing, identity, now);
  const onion = await renewOnionKeys(old?.onion, parameter, now);
  return signing === old?.signing && onion === old.onion ? old : { signing, onion };
}

export function writeMediumTermKeys({ signing, onion }: MediumTermKeys): Promise<Bytes> {
  return writeRecord({
    signing: signing.seed,
    signingCertificate: signing.certificate,
    onion: onion.current.secret,
    onionSince: Math.floor(onion.since),
    previousOnion: onion.previous?.secret,
    tap: onion.tap.pkcs8,
  });
}

export function readMediumTermKeys(record: Bytes, identity: Identity): Promise<MediumTermKeys> {
  const outcome = "New keys replace it, so circuits through this relay fail until clients have its next descriptor.";
  return readRecord({ name: MEDIUM_TERM_RECORD, record, outcome }, async (fields) => {
    const certificate = fields.bytes("signingCertificate");
    if (!(await isEd25519CertificateSignedBy(parseEd25519Certificate(certificate), identity.ed25519.publicKey))) {
      damaged("It belongs to another identity.");
    }
    return {
      signing: await signingKey(fields.bytes("signing", 32), certificate),
      onion: {
        current: await onionKey(fields.bytes("onion", 32)),
        previous: fields.has("previousOnion") ? await onionKey(fields.bytes("previousOnion", 32)) : undefined,
        tap: importRsaKey(fields.bytes("tap")),
        since: fields.time("onionSince"),
      },
    };
  });
}
