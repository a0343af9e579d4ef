/** Decrypts an onion service's descriptor, and reads its introduction points (rend-spec, section 2.5). */

import { type Bytes, TorError } from "@tearless/base";
import { equal, fromBase64, type KeyExchange, Reader } from "@tearless/crypto";
import { inRanges, parseBase64, parseInteger, parseRanges } from "../fields.ts";
import type { Item, Section } from "../items.ts";
import type { BlindedKeys } from "./blinding.ts";
import {
  CertificateType,
  checkCertificate,
  edwardsFormOf,
  invalid,
  parseCertificate,
} from "./descriptor-certificates.ts";
import { CLIENT_ID_LENGTH, COOKIE_LENGTH, clientKeys, IV_LENGTH, openLayer } from "./descriptor-encryption.ts";
import { type OuterChecks, type OuterDescriptor, sourceOf, verifyOuterDescriptor } from "./outer-descriptor.ts";
import { encrypt } from "./primitives.ts";

export const MAX_INTRODUCTION_POINTS = 20;

export interface IntroductionPoint {
  /** These two are the relay's. */
  readonly specifiers: readonly { readonly type: number; readonly value: Bytes }[];
  readonly ntorKey: Bytes;
  /** These two are the service's, for this point alone: Ed25519 and X25519. */
  readonly authKey: Bytes;
  readonly encryptionKey: Bytes;
}

declare const opened: unique symbol;

/** Only `openDescriptor` makes one. */
export interface OnionDescriptor extends BlindedKeys {
  readonly [opened]: true;
  readonly revisionCounter: bigint;
  /** In milliseconds. */
  readonly lifetime: number;
  /** When the first of its certificates does. */
  readonly expires: number;
  /** There may be none. */
  readonly introductionPoints: readonly IntroductionPoint[];
  /** The `sendme_inc`, if the service offers congestion control. */
  readonly increment: number | undefined;
  readonly offersProofOfWork: boolean;
}

async function findCookie(middle: Section, subcredential: Bytes, key?: KeyExchange): Promise<Bytes | undefined> {
  const type = middle.startingWith("desc-auth-type");
  if (type.words[0] !== "x25519") type.fail('is not "x25519"');
  const ephemeral = middle.one("desc-auth-ephemeral-key").parse(({ words }) => parseBase64(words[0], 32));
  const entries = middle.all("auth-client").map((item) =>
    item.parse(({ words }) => ({
      id: parseBase64(words[0], CLIENT_ID_LENGTH),
      iv: parseBase64(words[1], IV_LENGTH),
      cookie: parseBase64(words[2], COOKIE_LENGTH),
    })),
  );
  const secret = await key?.agree(ephemeral);
  if (!secret) return undefined;
  const { clientId, cookieKey } = clientKeys(subcredential, secret);
  const [entry] = entries.filter(({ id }) => equal(id, clientId));
  return entry && encrypt(cookieKey, entry.iv, entry.cookie);
}

type Sealed = Pick<OuterDescriptor, "blindedKey" | "revisionCounter" | "superencrypted">;

export async function decrypt(outer: Sealed, subcredential: Bytes, key?: KeyExchange): Promise<Bytes> {
  const keys = { blindedKey: outer.blindedKey, revisionCounter: outer.revisionCounter, subcredential };
  const text = await openLayer({ ...keys, name: "superencrypted" }, outer.superencrypted);
  if (!text) throw invalid("cannot be decrypted");
  const middle = sourceOf(text, "The middle layer of the onion service's descriptor").section();
  const sealed = middle.one("encrypted").object("MESSAGE");
  // With no cookie it is tried all the same: the client may hold a key for a service that now admits everyone.
  const cookie = await findCookie(middle, subcredential, key);
  const inner = await openLayer({ ...keys, name: "encrypted", cookie }, sealed);
  if (inner) return inner;
  if (cookie) throw invalid("lists this client, but cannot be decrypted");
  throw key
    ? new TorError("onion-key-wrong", "The onion service does not know the key given for it. Ask its operator for one.")
    : new TorError("onion-key-missing", "The onion service admits only clients with a key. Ask its operator for one.");
}

export function parseSpecifiers({ words }: Item): IntroductionPoint["specifiers"] {
  const reader = new Reader(fromBase64(words[0] ?? ""), "The list of link specifiers");
  const specifiers = Array.from({ length: reader.u8() }, () => ({ type: reader.u8(), value: reader.vector(1) }));
  reader.end();
  return specifiers.length > 0 ? specifiers : reader.fail("is empty");
}

function ntorKeyOf(section: Section, keyword: string): Bytes | undefined {
  const [item, second] = section.all(keyword).filter(({ words }) => words[0] === "ntor");
  second?.fail("occurs twice for ntor");
  return item?.parse(({ words }) => parseBase64(words[1], 32));
}

/** A point that has keys of later kinds only is left out. */
async function readPoint(section: Section, signingKey: Bytes, now: number) {
  const specifiers = section.first.parse(parseSpecifiers);
  const ntorKey = ntorKeyOf(section, "onion-key");
  const encryptionKey = ntorKeyOf(section, "enc-key");
  if (!ntorKey || !encryptionKey) return [];
  const auth = parseCertificate(section.one("auth-key"), CertificateType.authKey);
  const encryption = parseCertificate(section.one("enc-key-cert"), CertificateType.encryptionKey);
  await checkCertificate(auth, signingKey, now);
  await checkCertificate(encryption, signingKey, now);
  const { certifiedKey } = encryption;
  if (!equal(certifiedKey.with(31, (certifiedKey[31] as number) & 0x7f), edwardsFormOf(encryptionKey))) {
    throw invalid("has a certificate for another encryption key than the one it lists");
  }
  const point: IntroductionPoint = { specifiers, ntorKey, authKey: auth.certifiedKey, encryptionKey };
  return [{ point, expires: Math.min(auth.expires, encryption.expires) }];
}

/** As in C tor, a faulty point costs only itself. If that leaves none, its fault is the descriptor's. */
async function readPoints(sections: readonly Section[], signingKey: Bytes, now: number) {
  const faults: TorError[] = [];
  const points = [];
  for (const result of await Promise.allSettled(sections.map((section) => readPoint(section, signingKey, now)))) {
    if (result.status === "fulfilled") points.push(...result.value);
    else if (result.reason instanceof TorError) faults.push(result.reason);
    else throw result.reason;
  }
  if (points.length === 0 && faults.length > 0) throw faults[0];
  return points;
}

function parseIncrement({ words: [versions = "", increment] }: Item): number | undefined {
  const value = parseInteger(increment, 1, 255);
  return inRanges(parseRanges(versions, 63), 2) ? value : undefined;
}

export interface DescriptorChecks extends Omit<OuterChecks, "blindedKey">, BlindedKeys {
  /** For a service that admits only some clients. */
  readonly clientKey?: KeyExchange | undefined;
}

/** Rejects as `verifyOuterDescriptor` does, or with `onion-key-missing` or `onion-key-wrong`. */
export async function openDescriptor(bytes: Bytes, checks: DescriptorChecks): Promise<OnionDescriptor> {
  const { subcredential, clientKey, now } = checks;
  const outer = await verifyOuterDescriptor(bytes, checks);
  const source = sourceOf(await decrypt(outer, subcredential, clientKey), "The inner layer of the descriptor");
  const [header = source.fail(0, "it is empty"), ...sections] = source.sections(
    (keyword) => keyword === "introduction-point",
  );
  if (!header.startingWith("create2-formats").words.includes("2")) throw invalid("does not offer the ntor handshake");
  if (sections.length > MAX_INTRODUCTION_POINTS) throw invalid("has too many introduction points");
  const points = await readPoints(sections, outer.signingKey, now);
  const descriptor: Omit<OnionDescriptor, typeof opened> = {
    blindedKey: outer.blindedKey,
    subcredential,
    revisionCounter: outer.revisionCounter,
    lifetime: outer.lifetime,
    expires: Math.min(outer.expires, ...points.map(({ expires }) => expires)),
    introductionPoints: points.map(({ point }) => point),
    increment: header.optional("flow-control")?.parse(parseIncrement),
    offersProofOfWork: header.all("pow-params").length > 0,
  };
  return descriptor as OnionDescriptor;
}
