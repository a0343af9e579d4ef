/** Decrypts an onion service's descriptor, and reads and checks its two inner layers (rend-spec, section 2.5). */

import { type Bytes, formatIp, HOUR, MINUTE, TorError } from "@tearless/base";
import { equal, importX25519, Reader } from "@tearless/crypto";
import {
  isCrossCertificateSignedBy,
  isEd25519CertificateSignedBy,
  parseBase64,
  parseCrossCertificate,
  parseInteger,
  parseTime,
  toFingerprint,
  unpaddedBase64,
} from "@tearless/netdoc";
import {
  blindPublicKey,
  CertificateType,
  decrypt,
  edwardsFormOf,
  openLayer,
  parseAuthPrivate,
  parseCertificate,
  parseClientKey,
  parseCounter,
  parseOnionAddress,
  parseSpecifiers,
  subcredentialOf,
} from "@tearless/netdoc/onion";
import type { Ed25519Certificate } from "./certificates/ed25519-certificate.ts";
import { describeRsaCrossCertificate, type RsaCrossCertificate } from "./certificates/rsa-cross-certificate.ts";
import { bad, check, good, type Verdict, validity } from "./core/checks.ts";
import type { Check, DocumentBase } from "./core/document.ts";
import type { Context } from "./core/format.ts";
import { originOf, textOf } from "./core/origin.ts";
import { type Lines, layerOf } from "./core/text.ts";
import { key32, type RsaKey, rsaKey, rsaPublicKey } from "./core/values.ts";
import { certificateOfType, outerLines, signingCertificateOf } from "./onion-descriptor.ts";
import { contextOf, verifyDocument } from "./verify.ts";

/** That of C tor's certificates. */
const DEFAULT_LIFETIME = 54 * HOUR;
/** A descriptor does not name its time period, which is looked for over this long before its certificate expires. */
const SEARCHED = 96 * HOUR;

export interface DecryptOptions {
  readonly address: string;
  /** For a service that admits only some clients: the content of a `.auth_private` file, or just the key in it. */
  readonly clientKey?: string | undefined;
  readonly at?: Date | undefined;
  /** The length of a time period. It is 1440 on the public network, and 24 voting intervals on a testing one. */
  readonly periodMinutes?: number | undefined;
}

export interface LinkSpecifier {
  readonly type: number;
  readonly data: string;
  /** For types 0 and 1. */
  readonly address?: string;
  readonly port?: number;
  /** For type 2. Type 3's `data` is an Ed25519 identity. */
  readonly fingerprint?: string;
}

export interface IntroductionPoint {
  readonly linkSpecifiers: readonly LinkSpecifier[];
  readonly ntorKey: string | undefined;
  readonly authCertificate: Ed25519Certificate;
  readonly encryptionKey: string | undefined;
  readonly encryptionCertificate: Ed25519Certificate;
  readonly legacyKey: RsaKey | undefined;
  readonly legacyCertificate: RsaCrossCertificate | undefined;
}

export interface OnionDescriptorContent {
  readonly authType: string;
  readonly ephemeralKey: string;
  /** Made-up ones fill the list to a multiple of 16. */
  readonly clients: readonly { readonly id: string; readonly iv: string; readonly encryptedCookie: string }[];
  readonly handshakeTypes: readonly number[];
  readonly introductionAuthTypes: readonly string[];
  readonly isSingleOnionService: boolean;
  readonly flowControl: { readonly versions: string; readonly sendmeIncrement: number } | undefined;
  /** For the scheme `v1`. Lines for other schemes are in `unrecognizedLines`. */
  readonly proofOfWork: { readonly seed: string; readonly suggestedEffort: number; readonly expires: Date } | undefined;
  readonly introductionPoints: readonly IntroductionPoint[];
  readonly unrecognizedLines: readonly string[];
  /** Those of `verifyDocument`, then `address`, then one for each introduction point. */
  readonly checks: readonly Check[];
}

function describeSpecifier({ type, value }: { type: number; value: Bytes }): LinkSpecifier {
  const specifier = { type, data: unpaddedBase64(value) };
  const length = [6, 18, 20, 32][type] ?? value.length;
  const reader = new Reader(value, `A link specifier of type ${type}`);
  if (value.length !== length) reader.fail(`does not have ${length} bytes`);
  if (type < 2) return { ...specifier, address: formatIp(reader.bytes(length - 2)), port: reader.u16() };
  return type === 2 ? { ...specifier, fingerprint: toFingerprint(value) } : specifier;
}

/** The line, if any, that has this keyword and this first word. Lines of later kinds stay unrecognized. */
function ofKind(lines: Lines, keyword: string, kind: string) {
  const [line, second] = lines.all.filter((each) => each.keyword === keyword && each.words[0] === kind);
  second?.fail(`occurs twice for ${kind}`);
  return line;
}

function ntorKeyOf(lines: Lines, keyword: string): Bytes | undefined {
  return ofKind(lines, keyword, "ntor")?.parse(({ words }) => parseBase64(words[1], 32));
}

function readPoint(lines: Lines): IntroductionPoint {
  const [ntorKey, encryptionKey] = [ntorKeyOf(lines, "onion-key"), ntorKeyOf(lines, "enc-key")];
  return {
    linkSpecifiers: lines.one("introduction-point", (line) => parseSpecifiers(line).map(describeSpecifier)),
    ntorKey: ntorKey && unpaddedBase64(ntorKey),
    authCertificate: lines.one("auth-key", certificateOfType(CertificateType.authKey)),
    encryptionKey: encryptionKey && unpaddedBase64(encryptionKey),
    encryptionCertificate: lines.one("enc-key-cert", certificateOfType(CertificateType.encryptionKey)),
    legacyKey: lines.optional("legacy-key", rsaKey),
    legacyCertificate: lines.optional("legacy-key-cert", (line) =>
      describeRsaCrossCertificate(line.object("CROSSCERT")),
    ),
  };
}

async function checkPoint(lines: Lines, name: string, signingKey: Bytes, context: Context): Promise<Verdict> {
  const auth = parseCertificate(lines.line("auth-key"), CertificateType.authKey);
  const encryption = parseCertificate(lines.line("enc-key-cert"), CertificateType.encryptionKey);
  for (const certificate of [auth, encryption]) {
    if (await isEd25519CertificateSignedBy(certificate, signingKey)) continue;
    return bad(`${name} has a certificate that the descriptor's signing key has not signed.`);
  }
  const key = ntorKeyOf(lines, "enc-key");
  const { certifiedKey } = encryption;
  if (key && !equal(certifiedKey.with(31, (certifiedKey[31] as number) & 0x7f), edwardsFormOf(key))) {
    return bad(`${name} has a certificate for another encryption key than the one it lists.`);
  }
  let until = Math.min(auth.expires, encryption.expires);
  if (lines.find("legacy-key") ?? lines.find("legacy-key-cert")) {
    const legacy = lines.one("legacy-key-cert", (line) => parseCrossCertificate(line.object("CROSSCERT")));
    const isSigned = await isCrossCertificateSignedBy(legacy, lines.one("legacy-key", rsaPublicKey));
    if (!isSigned || !equal(legacy.ed25519Identity, signingKey)) return bad(`${name} has a bad legacy certificate.`);
    until = Math.min(until, legacy.expires);
  }
  return validity(context, `${name}, whose certificates are well signed,`, { until });
}

/** Whoever knows an address can encrypt for it. Only its owner can sign with a key that is blinded from it. */
function checkAddress(publicKey: Bytes, blindedKey: Bytes, expires: number, length: number): Verdict {
  const last = Math.floor(expires / MINUTE / length) + 1;
  const likeliest = (expires - DEFAULT_LIFETIME) / MINUTE / length;
  const numbers = Array.from({ length: Math.ceil(SEARCHED / MINUTE / length) + 3 }, (_, index) => last - index)
    .filter((number) => number >= 0)
    .sort((first, second) => Math.abs(first - likeliest) - Math.abs(second - likeliest));
  for (const number of numbers) {
    if (!equal(blindPublicKey(publicKey, { number, length }).blindedKey, blindedKey)) continue;
    return good(`The blinded key is that of this address in time period ${number}.`);
  }
  return bad(`The blinded key is not that of this address. It was forged, or periods do not last ${length} minutes.`);
}

function readLayers(middle: Lines, header: Lines) {
  const base64 = (word: string | undefined, length: number): string => unpaddedBase64(parseBase64(word, length));
  return {
    authType: middle.one("desc-auth-type", ({ value }) => value),
    ephemeralKey: middle.one("desc-auth-ephemeral-key", key32),
    clients: middle.many("auth-client", ({ words: [id, iv, cookie] }) => ({
      id: base64(id, 8),
      iv: base64(iv, 16),
      encryptedCookie: base64(cookie, 16),
    })),
    handshakeTypes: header.one("create2-formats", ({ words }) => words.map((word) => parseInteger(word, 1, 65535))),
    introductionAuthTypes: header.optional("intro-auth-required", ({ words }) => words) ?? [],
    isSingleOnionService: header.flag("single-onion-service"),
    flowControl: header.optional("flow-control", ({ words: [versions = "", increment] }) => ({
      versions,
      sendmeIncrement: parseInteger(increment, 1, 255),
    })),
    proofOfWork: ofKind(header, "pow-params", "v1")?.parse(({ words: [, seed, effort, expires = ""] }) => ({
      seed: base64(seed, 32),
      suggestedEffort: parseInteger(effort, 0, 2 ** 32 - 1),
      expires: new Date(parseTime(expires.replace("T", " "))),
    })),
  };
}

function secretOf(clientKey: string): Bytes {
  return /.:descriptor:/.test(clientKey) ? parseAuthPrivate(clientKey).secretKey : parseClientKey(clientKey);
}

/** Rejects with `descriptor-invalid` for another service's, or with `onion-key-missing` or `onion-key-wrong`. */
export async function decryptOnionDescriptor(
  descriptor: DocumentBase<"hidden-service-descriptor-3">,
  { address, clientKey, at, periodMinutes = 1440 }: DecryptOptions,
): Promise<OnionDescriptorContent> {
  if (originOf(descriptor).piece.type !== "hidden-service-descriptor-3") {
    throw new TorError("bad-argument", "Only a hidden-service-descriptor-3 can be decrypted.");
  }
  if (!(Number.isInteger(periodMinutes) && periodMinutes >= 1 && periodMinutes <= 14_400)) {
    throw new TorError("bad-argument", "A time period lasts a whole number of minutes from 1 to 14400.");
  }
  const context = contextOf({ at });
  const { publicKey } = parseOnionAddress(address);
  const key = clientKey === undefined ? undefined : await importX25519(secretOf(clientKey));
  const lines = outerLines(textOf(descriptor));
  const { signingKey: blindedKey, certifiedKey: signingKey, expires } = signingCertificateOf(lines);
  const outer = {
    blindedKey,
    subcredential: subcredentialOf(publicKey, blindedKey),
    revisionCounter: lines.one("revision-counter", ({ value }) => parseCounter(value)),
    superencrypted: lines.line("superencrypted").object("MESSAGE"),
  };
  const opened = await openLayer({ ...outer, name: "superencrypted" }, outer.superencrypted);
  if (!opened) throw new TorError("descriptor-invalid", "The descriptor is for another address, or was altered.");
  const middle = layerOf(opened, "descriptor's middle layer").lines();
  middle.one("encrypted", () => true);
  const inner = layerOf(await decrypt(outer, outer.subcredential, key), "descriptor's inner layer").lines();
  const [header = inner, ...points] = inner.split((keyword) => keyword === "introduction-point");
  const fields = { ...readLayers(middle, header), introductionPoints: points.map(readPoint) };
  const checks = await verifyDocument(descriptor, { at });
  // Anyone can work out the blinded key and name it, so it counts only if it has signed.
  const isSigned = ["signing-certificate", "signature"].every((name) =>
    checks.some((each) => each.name === name && each.status === "good"),
  );
  const owner = isSigned
    ? checkAddress(publicKey, blindedKey, expires, periodMinutes)
    : bad("Its signatures do not hold, so nothing shows that the owner of this address made it.");
  checks.push({ name: "address", ...owner });
  for (const [index, point] of points.entries()) {
    checks.push(await check("introduction-point", () => checkPoint(point, `Point ${index + 1}`, signingKey, context)));
  }
  return { ...fields, unrecognizedLines: [...middle.unrecognized(), ...inner.unrecognized()], checks };
}
