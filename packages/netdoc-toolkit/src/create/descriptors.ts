/** Makes descriptors. Each is read back strictly, so that nothing malformed is handed out. */

import { hasCode, messageOf, quote, SECOND, TorError } from "@tearless/base";
import { fromBase64, fromHex } from "@tearless/crypto";
import { ExitPolicy, formatObject, parseFingerprint, unpaddedBase64, writeDescriptors } from "@tearless/netdoc";
import type { ExtraInfo } from "../descriptors/extra-info.ts";
import type { Microdescriptor } from "../descriptors/microdescriptor.ts";
import type { ServerDescriptor } from "../descriptors/server-descriptor.ts";
import type { Bandwidth } from "../descriptors/server-fields.ts";
import { NO_PORTS, type OrAddress } from "../descriptors/shared-lines.ts";
import { parseDocument } from "../parse.ts";
import { certifyKeys, completeKeys, type RelayKeys } from "./relay-keys.ts";

const DEFAULT_PROTOCOLS = "Cons=2 Desc=2 DirCache=2 FlowCtrl=1 Link=4-5 LinkAuth=3 Microdesc=2 Relay=2";
/** C tor's defaults for `BandwidthRate` and `BandwidthBurst`. */
const DEFAULT_BANDWIDTH = { average: 2 ** 30, burst: 2 ** 30, observed: 0 };
/** A date has four digits for its year. */
const LAST_YEAR = 9999;

export interface DescriptorOptions {
  readonly nickname: string;
  /** IPv4. */
  readonly address: string;
  readonly orPort: number;
  readonly dirPort?: number | undefined;
  readonly ipv6?: OrAddress | undefined;
  /** By default now. The certificates last for 28 days from then. */
  readonly published?: Date | undefined;
  /** In seconds. */
  readonly uptime?: number | undefined;
  readonly bandwidth?: Bandwidth | undefined;
  readonly platform?: string | undefined;
  /** As a parsed document has them, or as text such as `Link=4-5 Relay=2`. */
  readonly protocols?: Readonly<Record<string, readonly number[]>> | string | undefined;
  readonly contact?: string | undefined;
  /** Fingerprints. */
  readonly family?: readonly string[] | undefined;
  /** Rules for IPv4, such as `accept *:443`. What none of them matches is rejected. */
  readonly exitPolicy?: readonly string[] | undefined;
  /** Such as `accept 80,443`. */
  readonly ipv6Policy?: string | undefined;
  /** Further lines of each document, such as `hibernating 1` or statistics. */
  readonly lines?: readonly string[] | undefined;
  readonly extraInfoLines?: readonly string[] | undefined;
  /** Those that are left out are made anew. */
  readonly keys?: Partial<RelayKeys> | undefined;
}

export interface CreatedDescriptors {
  readonly server: ServerDescriptor;
  readonly extraInfo: ExtraInfo;
  /** Keep them secret, and pass them again for the same relay's next descriptor. */
  readonly keys: RelayKeys;
}

function unfit(what: string, expected: string): never {
  throw new TorError("bad-argument", `A descriptor cannot hold ${what}. Give ${expected}.`);
}

function oneLine(text: string): string {
  return /^[A-Za-z0-9][ -~]*$/.test(text) ? text : unfit(quote(text), "one line of ASCII that starts with a word");
}

function formatProtocols(protocols: DescriptorOptions["protocols"] = DEFAULT_PROTOCOLS): string {
  if (typeof protocols === "string") return protocols;
  return Object.entries(protocols)
    .map(([name, versions]) => `${name}=${versions}`)
    .join(" ");
}

/** What the reader refuses was the caller's to give. */
function asArgumentError(error: unknown): unknown {
  if (!hasCode(error, "malformed") && !hasCode(error, "too-large")) return error;
  return new TorError("bad-argument", `That makes no valid descriptor. ${messageOf(error)}`, { cause: error });
}

async function sign(options: DescriptorOptions): Promise<CreatedDescriptors> {
  const { nickname, address, orPort, ipv6, published = new Date(), uptime = 0, exitPolicy = [] } = options;
  const { average, burst, observed } = options.bandwidth ?? DEFAULT_BANDWIDTH;
  if (typeof nickname !== "string" || typeof address !== "string")
    unfit("a nameless relay", "`nickname` and `address`");
  if (!(published instanceof Date && +published >= 0 && published.getUTCFullYear() <= LAST_YEAR)) {
    unfit("that `published`", "a Date from 1970 on");
  }
  // C tor refuses any others.
  if (![average - 1, burst, observed].every((each) => Number.isInteger(each) && each >= 0 && each < 2 ** 31)) {
    unfit("that `bandwidth`", "whole numbers below 2^31, and an average above 0");
  }
  const { dirPort = 0 } = options;
  if (!Number.isInteger(dirPort)) unfit("that `dirPort`", "a port, or 0");
  const keys = await completeKeys(options.keys ?? {});
  const certified = await certifyKeys(keys, +published);
  const { server, extraInfo } = await writeDescriptors(
    {
      nickname,
      ipv4: { host: address, port: orPort },
      ipv6: ipv6 && { host: ipv6.address, port: ipv6.port },
      dirPort,
      platform: oneLine(options.platform ?? "Tearless"),
      protocols: oneLine(formatProtocols(options.protocols)),
      published: +published,
      uptime: uptime * SECOND,
      bandwidth: { rate: average, burst, observed },
      family: options.family ?? [],
      contact: options.contact,
      isBridge: false,
      exitPolicy: ExitPolicy.fromDescriptor([...exitPolicy, "reject *:*"], options.ipv6Policy),
      history: { end: +published, read: [], written: [] },
      serverItems: [
        ...certified.familyCertificates.map((bytes) => `family-cert\n${formatObject("FAMILY CERT", bytes)}`),
        ...(options.lines ?? []).map(oneLine),
      ],
      extraInfoItems: (options.extraInfoLines ?? []).map(oneLine),
    },
    certified,
  );
  return {
    server: parseDocument(server.bytes, { type: "server-descriptor" }),
    extraInfo: parseDocument(extraInfo.bytes, { type: "extra-info" }),
    keys,
  };
}

/** A signed server descriptor and its extra-info document. `bytesOf` gives their text. Throws `bad-argument`. */
export async function createDescriptors(options: DescriptorOptions): Promise<CreatedDescriptors> {
  try {
    return await sign(options);
  } catch (error) {
    throw asArgumentError(error);
  }
}

export type MicrodescriptorSource = Pick<ServerDescriptor, "ntorKey" | "fingerprint"> &
  Partial<
    Pick<ServerDescriptor, "onionKey" | "ed25519Identity" | "family" | "familyIds" | "exitPolicy" | "ipv6Policy">
  >;

/** dir-spec, "Computing microdescriptors". As in C tor, a fingerprint needs no `$`. */
function canonicalFamily(family: readonly string[], own: string): string {
  const members = family.flatMap((member) => {
    const [, digits] = /^\$?([0-9a-f]{40})(?:[=~].*)?$/i.exec(member) ?? [];
    if (digits) return [`$${digits.toUpperCase()}`];
    if (member.startsWith("$")) return [];
    return [/^[a-z0-9]{1,19}$/i.test(member) ? member.toLowerCase() : member];
  });
  return [...new Set([...members, `$${own}`])].sort().join(" ");
}

/**
 * What authorities make of a server descriptor with consensus method 35, or of such fields alone. It checks no
 * signature. Throws `bad-argument`.
 */
export function createMicrodescriptor(source: MicrodescriptorSource): Microdescriptor {
  const { ntorKey, onionKey, ed25519Identity, family = [], familyIds = [], ipv6Policy = NO_PORTS } = source;
  if (!ntorKey) unfit("a relay without an ntor key", "`ntorKey`");
  try {
    const fingerprint = parseFingerprint(source.fingerprint);
    const ipv4Policy = source.exitPolicy ? ExitPolicy.fromDescriptor(source.exitPolicy).summary(4) : NO_PORTS;
    const lines = [
      `ntor-onion-key ${ntorKey}`,
      ...(family.length > 0 ? [`family ${canonicalFamily(family, fingerprint)}`] : []),
      ...(familyIds.length > 0 ? [`family-ids ${familyIds.join(" ")}`] : []),
      ...(ipv4Policy === NO_PORTS ? [] : [`p ${ipv4Policy}`]),
      ...(ipv6Policy === NO_PORTS ? [] : [`p6 ${ipv6Policy}`]),
      ed25519Identity ? `id ed25519 ${ed25519Identity}` : `id rsa1024 ${unpaddedBase64(fromHex(fingerprint))}`,
    ];
    const key = onionKey ? [formatObject("RSA PUBLIC KEY", fromBase64(onionKey.der))] : [];
    return parseDocument(["onion-key", ...key, ...lines.map(oneLine), ""].join("\n"), { type: "microdescriptor" });
  } catch (error) {
    throw asArgumentError(error);
  }
}
