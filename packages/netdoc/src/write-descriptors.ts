/** Writes a server descriptor and its extra-info (dir-spec, "Server descriptor format", "Extra-info document format"). */

import {
  type Bytes,
  concat,
  DAY,
  type Endpoint,
  formatEndpoint,
  formatIp,
  isPort,
  parseIp,
  quote,
  SECOND,
  TorError,
} from "@tearless/base";
import { digest, type Ed25519Signer, fromHex, type RsaPrivateKey, signBareRsa, utf8 } from "@tearless/crypto";
import { Ed25519CertificateType, writeEd25519Certificate } from "./ed25519-certificate.ts";
import type { ExitPolicy } from "./exit-policy.ts";
import { type Fingerprint, fingerprintOf, formatTime, parseFingerprint, toFingerprint } from "./fields.ts";
import { formatObject, unpaddedBase64 } from "./items.ts";

/** C tor gives it the lifetime of an onion key, which outlasts any descriptor. */
const CROSS_CERTIFICATE_LIFETIME = 28 * DAY;
const MAX_CONTACT_LENGTH = 1024;

export interface DescriptorKeys {
  readonly rsaIdentity: RsaPrivateKey;
  readonly ed25519Identity: Bytes;
  readonly signingKey: Ed25519Signer;
  readonly signingCertificate: Bytes;
  readonly ntorKey: Bytes;
  /** The ntor key as an Ed25519 key. */
  readonly onionKeySigner: Ed25519Signer;
  readonly tapKey: RsaPrivateKey | undefined;
}

export interface DescriptorContent {
  readonly nickname: string;
  readonly ipv4: Endpoint;
  readonly ipv6: Endpoint | undefined;
  readonly platform: string;
  readonly protocols: string;
  readonly published: number;
  /** In milliseconds. */
  readonly uptime: number;
  /** Whole bytes a second, below 2^31. */
  readonly bandwidth: { readonly rate: number; readonly burst: number; readonly observed: number };
  readonly family: readonly Fingerprint[];
  /** Any text. */
  readonly contact: string | undefined;
  readonly isBridge: boolean;
  readonly exitPolicy: ExitPolicy;
  /** The bytes of each whole day up to `end`, the oldest first. */
  readonly history: { readonly end: number; readonly read: readonly number[]; readonly written: readonly number[] };
  readonly dirPort?: number;
  /** Further items of each document, which the caller has checked. */
  readonly serverItems?: readonly string[];
  readonly extraInfoItems?: readonly string[];
}

export interface SignedDescriptor {
  readonly bytes: Bytes;
  /** SHA-1 of the signed part, in upper-case hexadecimal. */
  readonly digest: string;
}

function unfit(value: string, expected: string): never {
  throw new TorError("bad-argument", `A relay's descriptor cannot hold ${quote(value)}. Give ${expected}.`);
}

function checked({ host, port }: Endpoint, length: 4 | 16): Endpoint {
  const address = parseIp(host);
  return address?.length === length && isPort(port)
    ? { host: formatIp(address), port }
    : unfit(formatEndpoint({ host, port }), `an IPv${length === 4 ? 4 : 6} address and a port from 1 to 65535`);
}

/** Whatever some parser takes for the end of a line becomes a space, as do characters that do not show. */
function contactLines(contact = ""): string[] {
  const text = contact.replace(/[\p{C}\p{Z}]+/gu, " ").trim();
  return text === "" ? [] : [`contact ${[...text].slice(0, MAX_CONTACT_LENGTH).join("")}`];
}

/** In whole kibibytes, as C tor rounds them. */
function historyLines(keyword: string, end: number, totals: readonly number[]): string[] {
  const rounded = totals.map((total) => total - (total % 1024));
  return totals.length === 0 ? [] : [`${keyword} ${formatTime(end)} (${DAY / SECOND} s) ${rounded.join(",")}`];
}

/** Both documents end alike: an Ed25519 signature, and over all that an RSA one. */
async function sign(lines: readonly string[], { signingKey, rsaIdentity }: DescriptorKeys): Promise<SignedDescriptor> {
  const body = [...lines, "router-sig-ed25519 "].join("\n");
  const signature = await signingKey.sign(await digest("SHA-256", utf8(`Tor router descriptor signature v1${body}`)));
  const signed = utf8(`${body}${unpaddedBase64(signature)}\nrouter-signature\n`);
  const sha1 = await digest("SHA-1", signed);
  const object = formatObject("SIGNATURE", signBareRsa(rsaIdentity, sha1));
  return { bytes: concat(signed, utf8(`${object}\n`)), digest: toFingerprint(sha1) };
}

async function onionKeyLines(keys: DescriptorKeys, fingerprint: Fingerprint, published: number): Promise<string[]> {
  const { ed25519Identity, ntorKey, onionKeySigner, tapKey } = keys;
  const crossCertificate = await writeEd25519Certificate(
    {
      type: Ed25519CertificateType.ntorOnionKey,
      certifiedKey: ed25519Identity,
      expires: published + CROSS_CERTIFICATE_LIFETIME,
    },
    onionKeySigner,
  );
  const tap = tapKey && [
    "onion-key",
    formatObject("RSA PUBLIC KEY", tapKey.publicKey.der),
    "onion-key-crosscert",
    formatObject("CROSSCERT", signBareRsa(tapKey, concat(fromHex(fingerprint), ed25519Identity))),
  ];
  return [
    ...(tap ?? []),
    `ntor-onion-key ${unpaddedBase64(ntorKey)}`,
    `ntor-onion-key-crosscert ${(onionKeySigner.publicKey[31] as number) >> 7}`,
    formatObject("ED25519 CERT", crossCertificate),
  ];
}

export async function writeDescriptors(
  content: DescriptorContent,
  keys: DescriptorKeys,
): Promise<{ server: SignedDescriptor; extraInfo: SignedDescriptor }> {
  const { nickname, published, bandwidth, family, history } = content;
  if (!/^[A-Za-z0-9]{1,19}$/.test(nickname)) unfit(nickname, "a nickname of 1 to 19 letters and digits");
  const [ipv4, ipv6] = [checked(content.ipv4, 4), content.ipv6 && checked(content.ipv6, 16)];
  const fingerprint = await fingerprintOf(keys.rsaIdentity.publicKey);
  const identityLines = ["identity-ed25519", formatObject("ED25519 CERT", keys.signingCertificate)];
  const extraInfo = await sign(
    [
      `extra-info ${nickname} ${fingerprint}`,
      ...identityLines,
      `published ${formatTime(published)}`,
      ...historyLines("write-history", history.end, history.written),
      ...historyLines("read-history", history.end, history.read),
      ...(content.extraInfoItems ?? []),
    ],
    keys,
  );
  const server = await sign(
    [
      `router ${nickname} ${ipv4.host} ${ipv4.port} 0 ${content.dirPort ?? 0}`,
      ...identityLines,
      `master-key-ed25519 ${unpaddedBase64(keys.ed25519Identity)}`,
      ...(ipv6 ? [`or-address ${formatEndpoint(ipv6)}`] : []),
      `platform ${content.platform}`,
      `proto ${content.protocols}`,
      `published ${formatTime(published)}`,
      `fingerprint ${fingerprint.replace(/.{4}(?!$)/g, "$& ")}`,
      `uptime ${Math.max(0, Math.floor(content.uptime / SECOND))}`,
      `bandwidth ${bandwidth.rate} ${bandwidth.burst} ${bandwidth.observed}`,
      // Unlike the first digest, the second covers the signature too.
      `extra-info-digest ${extraInfo.digest} ${unpaddedBase64(await digest("SHA-256", extraInfo.bytes))}`,
      "signing-key",
      formatObject("RSA PUBLIC KEY", keys.rsaIdentity.publicKey.der),
      ...(await onionKeyLines(keys, fingerprint, published)),
      ...(family.length > 0 ? [`family ${family.map((member) => `$${parseFingerprint(member)}`).join(" ")}`] : []),
      // Without this line, no authority votes for the HSDir flag.
      ...(content.protocols.includes("HSDir=") ? ["hidden-service-dir"] : []),
      ...contactLines(content.contact),
      ...(content.isBridge ? ["bridge-distribution-request none"] : []),
      ...(content.serverItems ?? []),
      ...content.exitPolicy.descriptorLines(),
      // It earns the V2Dir flag, which clients demand of a guard.
      "tunnelled-dir-server",
    ],
    keys,
  );
  return { server, extraInfo };
}
