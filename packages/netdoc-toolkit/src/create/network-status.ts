/** Makes and signs the consensus of a network with one authority. It is read back strictly before it is handed out. */

import { DAY, HOUR, hasCode, messageOf, quote, SECOND, TorError } from "@tearless/base";
import { generateRsaKey, importRsaKey, type RsaPrivateKey } from "@tearless/crypto";
import {
  type ConsensusEntry,
  type Flavour,
  fingerprintOf,
  parseBase64,
  parseFingerprint,
  writeAuthorityCertificate,
  writeConsensus,
} from "@tearless/netdoc";
import type { KeyCertificate } from "../certificates/key-certificate.ts";
import { parseDocument } from "../parse.ts";
import type { FullConsensus, MicrodescriptorConsensus } from "../statuses/consensus.ts";
import type { RelayStatus } from "../statuses/entry.ts";

/** The least that a client and a relay need in order to work together. */
const PROTOCOLS = "Cons=2 Desc=2 Link=4 Microdesc=2 Relay=2";
const CERTIFICATE_LIFETIME = 365 * DAY;
const VOTING_DELAY = 20 * SECOND;

/** Both are secret: RSA, as PKCS#8 DER. */
export interface AuthorityKeys {
  readonly identityKey: Uint8Array;
  readonly signingKey: Uint8Array;
}

type Needed = "nickname" | "fingerprint" | "address" | "orPort" | "flags";
type Optional =
  | "descriptorDigest"
  | "microdescriptorDigest"
  | "published"
  | "dirPort"
  | "orAddresses"
  | "software"
  | "protocols"
  | "bandwidth"
  | "ipv4Policy";

/** An entry of a parsed status will do. Each flavour needs its own digest. */
export type ListedRelay = Pick<RelayStatus, Needed> & { readonly [Key in Optional]?: RelayStatus[Key] | undefined };

export interface ConsensusOptions {
  /** By default `ns`. */
  readonly flavour?: Flavour | undefined;
  readonly authority: {
    readonly nickname: string;
    readonly contact: string;
    readonly address: string;
    readonly orPort: number;
  };
  readonly relays: readonly ListedRelay[];
  /** By default now, and one and three hours after that. */
  readonly validAfter?: Date | undefined;
  readonly freshUntil?: Date | undefined;
  readonly validUntil?: Date | undefined;
  readonly parameters?: Readonly<Record<string, number>> | undefined;
  readonly bandwidthWeights?: Readonly<Record<string, number>> | undefined;
  /** Each is 32 bytes in base64. */
  readonly sharedRandom?: { readonly previous?: string | undefined; readonly current?: string | undefined } | undefined;
  /** Those that are left out are made anew. */
  readonly keys?: Partial<AuthorityKeys> | undefined;
}

export interface CreatedConsensus {
  readonly consensus: FullConsensus | MicrodescriptorConsensus;
  /** It lasts until a year after the consensus does. Its `fingerprint` is the `v3ident` of a `DirAuthority` line. */
  readonly certificate: KeyCertificate;
  /** Keep them secret, and pass them again for the next consensus. */
  readonly keys: AuthorityKeys;
}

function unfit(problem: string, cause?: unknown): never {
  throw new TorError("bad-argument", `That makes no valid consensus. ${problem}`, { cause });
}

/** Text with a space or a newline in it would be read as further values or lines. */
function word(text: unknown): string {
  const isWord = (typeof text === "string" || typeof text === "number") && /^[!-<>-~]+$/.test(String(text));
  return isWord ? String(text) : unfit(`${quote(String(text))} is not one word of ASCII.`);
}

function oneLine(text: string): string {
  return typeof text === "string" && /^[ -~]+$/.test(text)
    ? text
    : unfit(`${quote(String(text))} is not one line of ASCII.`);
}

function whole(value: number): number {
  return Number.isSafeInteger(value) ? value : unfit(`${quote(String(value))} is not a whole number.`);
}

function timeOf(date: Date | undefined, otherwise: number): number {
  if (date === undefined) return otherwise;
  const isFit = date instanceof Date && +date >= 0 && date.getUTCFullYear() < 9998;
  return isFit ? +date : unfit(`${quote(String(date))} is not a Date from 1970 on.`);
}

function pairs(given: Readonly<Record<string, number>> = {}): Record<string, number> {
  return Object.fromEntries(Object.entries(given).map(([name, value]) => [word(name), whole(value)]));
}

function entryOf(relay: ListedRelay, flavour: Flavour, validAfter: number): ConsensusEntry<string> {
  const { fingerprint, descriptorDigest, microdescriptorDigest, software, protocols, orAddresses = [] } = relay;
  const needed = flavour === "ns" ? "descriptorDigest" : "microdescriptorDigest";
  if (!relay[needed]) unfit(`The relay ${quote(String(relay.nickname))} needs a \`${needed}\` in this flavour.`);
  const listed = Object.entries(protocols ?? {}).map(
    ([name, versions]) => `${word(name)}=${versions.map(whole).join(",")}`,
  );
  return {
    nickname: word(relay.nickname),
    fingerprint: parseFingerprint(fingerprint),
    ipv4: { host: word(relay.address), port: whole(relay.orPort) },
    dirPort: whole(relay.dirPort ?? 0),
    otherAddresses: orAddresses.map(({ address, port }) => ({ host: word(address), port: whole(port) })),
    software: software && oneLine(software),
    descriptorDigest: descriptorDigest ? parseFingerprint(descriptorDigest) : "",
    published: timeOf(relay.published, validAfter),
    microdescriptor: microdescriptorDigest ? word(microdescriptorDigest) : "",
    flags: [...new Set(relay.flags.map(word))],
    protocols: protocols ? listed.join(" ") : PROTOCOLS,
    bandwidth: whole(relay.bandwidth ?? 0),
    policySummary: oneLine(relay.ipv4Policy ?? "reject 1-65535"),
  };
}

async function keyOf(given: Uint8Array | undefined, bits: number): Promise<RsaPrivateKey> {
  if (given === undefined) return generateRsaKey(bits);
  const key = ArrayBuffer.isView(given) ? importRsaKey(new Uint8Array(given)) : undefined;
  return key && key.publicKey.bits >= 1024 ? key : unfit("A key must be RSA of 1024 bits or more, as PKCS#8 DER.");
}

async function sign(options: ConsensusOptions): Promise<CreatedConsensus> {
  const { flavour = "ns", authority, relays, sharedRandom: { previous, current } = {} } = options;
  if (flavour !== "ns" && flavour !== "microdesc") unfit('The flavour must be "ns" or "microdesc".');
  if (!authority || !Array.isArray(relays)) unfit("Give `authority` and `relays`.");
  const validAfter = timeOf(options.validAfter, Date.now());
  const validUntil = timeOf(options.validUntil, validAfter + 3 * HOUR);
  const entries = relays.map((relay) => entryOf(relay, flavour, validAfter));
  // The sizes that tor-gencert makes.
  const identityKey = await keyOf(options.keys?.identityKey, 3072);
  const signingKey = await keyOf(options.keys?.signingKey, 2048);
  const consensus = await writeConsensus(
    flavour,
    {
      validAfter,
      freshUntil: timeOf(options.freshUntil, Math.min(validAfter + HOUR, validUntil)),
      validUntil,
      votingDelay: VOTING_DELAY,
      knownFlags: [...new Set(["Running", "Valid", ...entries.flatMap(({ flags }) => flags)])],
      protocols: {
        "recommended-client": PROTOCOLS,
        "recommended-relay": PROTOCOLS,
        "required-client": PROTOCOLS,
        "required-relay": PROTOCOLS,
      },
      parameters: pairs(options.parameters),
      sharedRandom: {
        previous: previous === undefined ? undefined : parseBase64(previous, 32),
        current: current === undefined ? undefined : parseBase64(current, 32),
      },
      entries,
      bandwidthWeights: pairs(options.bandwidthWeights),
    },
    {
      nickname: word(authority.nickname),
      contact: oneLine(authority.contact),
      v3Identity: await fingerprintOf(identityKey.publicKey),
      ipv4: { host: word(authority.address), port: whole(authority.orPort) },
      signingKey,
    },
  );
  const expires = validUntil + CERTIFICATE_LIFETIME;
  const certificate = await writeAuthorityCertificate({ identityKey, signingKey, published: validAfter, expires });
  return {
    consensus: parseDocument(consensus, {
      type: flavour === "ns" ? "network-status-consensus-3" : "network-status-microdesc-consensus-3",
    }),
    certificate: parseDocument(certificate, { type: "dir-key-certificate-3" }),
    keys: { identityKey: identityKey.pkcs8, signingKey: signingKey.pkcs8 },
  };
}

/** A signed consensus, and the key certificate with which to check it. `bytesOf` gives their text. Throws `bad-argument`. */
export async function createConsensus(options: ConsensusOptions): Promise<CreatedConsensus> {
  try {
    return await sign(options);
  } catch (error) {
    if (!hasCode(error, "malformed") && !hasCode(error, "too-large")) throw error;
    return unfit(messageOf(error), error);
  }
}
