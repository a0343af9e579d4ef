/** The one authority: its keys, and the documents that it signs for a moment in time. */

import { type Bytes, DAY } from "@tearless/base";
import { generateRsaKey, hmac, type RsaPrivateKey, randomBytes, utf8 } from "@tearless/crypto";
import {
  type AuthorityCertificate,
  type Consensus,
  type ConsensusContent,
  type ConsensusEntry,
  type Fingerprint,
  type FullRouterStatus,
  fingerprintOf,
  Protocols,
  parseAuthorityCertificates,
  parseConsensus,
  parseFullConsensus,
  verifyAuthorityCertificate,
  verifyConsensus,
  writeAuthorityCertificate,
  writeConsensus,
  writeMicrodescriptor,
} from "@tearless/netdoc";
import type { OwnDescriptor } from "@tearless/relay";
import {
  BANDWIDTH,
  BANDWIDTH_WEIGHTS,
  COMMON_FLAGS,
  CONTACT,
  PARAMETERS,
  PROTOCOL_RUN,
  PROTOCOLS,
  ROLE_FLAGS,
  type Role,
  VALID_INTERVALS,
  VOTING_DELAY,
  VOTING_INTERVAL,
} from "./rules.ts";

const KEY_BITS = 2048;
const CERTIFICATE_LIFETIME = 30 * DAY;
/** Longer than any client uses a consensus. */
const CERTIFICATE_MARGIN = 7 * DAY;

export interface Member {
  readonly role: Role;
  readonly descriptor: OwnDescriptor;
}

/** All that is published in one voting interval. */
export interface SignedDirectory {
  readonly consensus: Consensus;
  readonly microdescriptors: readonly Bytes[];
  readonly fullConsensus: Consensus<FullRouterStatus>;
  readonly descriptors: readonly Bytes[];
}

function entryOf({ role, descriptor }: Member): ConsensusEntry {
  const isHsDir = new Protocols(descriptor.protocols).has("HSDir", 2);
  return {
    ...descriptor,
    descriptorDigest: descriptor.digest,
    microdescriptor: writeMicrodescriptor(descriptor),
    flags: [...COMMON_FLAGS, ...ROLE_FLAGS[role], ...(isHsDir ? ["HSDir"] : [])],
    bandwidth: BANDWIDTH,
    policySummary: descriptor.ipv4Policy,
  };
}

export class TestAuthority {
  readonly v3Identity: Fingerprint;
  readonly #identityKey: RsaPrivateKey;
  readonly #randomSeed = randomBytes(32);
  #signingKey: RsaPrivateKey;
  #certificates: AuthorityCertificate[] = [];

  private constructor(v3Identity: Fingerprint, identityKey: RsaPrivateKey, signingKey: RsaPrivateKey) {
    this.v3Identity = v3Identity;
    this.#identityKey = identityKey;
    this.#signingKey = signingKey;
  }

  static async create(): Promise<TestAuthority> {
    const [identityKey, signingKey] = await Promise.all([generateRsaKey(KEY_BITS), generateRsaKey(KEY_BITS)]);
    return new TestAuthority(await fingerprintOf(identityKey.publicKey), identityKey, signingKey);
  }

  /** For the voting interval that `now` is in. The first member is the authority's own relay. One call at a time. */
  async sign(members: readonly [Member, ...Member[]], now: number): Promise<SignedDirectory> {
    const validAfter = now - (now % VOTING_INTERVAL);
    await this.#certify(validAfter);
    const run = Math.floor(validAfter / PROTOCOL_RUN);
    const content: ConsensusContent = {
      validAfter,
      freshUntil: validAfter + VOTING_INTERVAL,
      validUntil: validAfter + VALID_INTERVALS * VOTING_INTERVAL,
      votingDelay: VOTING_DELAY,
      knownFlags: [...COMMON_FLAGS, ...Object.values(ROLE_FLAGS).flat(), "HSDir"],
      protocols: PROTOCOLS,
      parameters: PARAMETERS,
      sharedRandom: { previous: await this.#sharedRandom(run - 1), current: await this.#sharedRandom(run) },
      entries: members.map(entryOf),
      bandwidthWeights: BANDWIDTH_WEIGHTS,
    };
    const { nickname, ipv4 } = members[0].descriptor;
    const signer = { nickname, ipv4, contact: CONTACT, v3Identity: this.v3Identity, signingKey: this.#signingKey };
    const trust = { authorities: [this.v3Identity], certificates: this.#certificates, now };
    return {
      consensus: await verifyConsensus(parseConsensus(await writeConsensus("microdesc", content, signer)), trust),
      microdescriptors: content.entries.map(({ microdescriptor }) => microdescriptor),
      fullConsensus: await verifyConsensus(parseFullConsensus(await writeConsensus("ns", content, signer)), trust),
      descriptors: members.map(({ descriptor }) => descriptor.bytes),
    };
  }

  /** It follows from the run's number, so a run that was slept through has one too. */
  #sharedRandom(run: number): Promise<Bytes> {
    return hmac("SHA-256", this.#randomSeed, utf8(String(run)));
  }

  async #certify(now: number): Promise<void> {
    const [old] = this.#certificates;
    if (old && old.expires - now > CERTIFICATE_MARGIN) return;
    // Clients ask for a certificate by its signing key, so a new certificate needs a new key.
    const signingKey = old ? await generateRsaKey(KEY_BITS) : this.#signingKey;
    const dates = { published: now, expires: now + CERTIFICATE_LIFETIME };
    const bytes = await writeAuthorityCertificate({ identityKey: this.#identityKey, signingKey, ...dates });
    this.#certificates = await Promise.all(parseAuthorityCertificates(bytes).map(verifyAuthorityCertificate));
    this.#signingKey = signingKey;
  }
}
