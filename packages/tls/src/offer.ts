/** What the client offers in its ClientHello. */

import { type Bytes, foldHostName, parseIp, TorError } from "@tearless/base";
import { type Curve, generateKeyExchange, type KeyExchange, randomBytes, utf8, type Writer } from "@tearless/crypto";
import { CIPHER_SUITES, Group, SIGNATURE_SCHEMES } from "./algorithms.ts";
import { type Content, type ExtensionName, VersionNumber, writeExtensions } from "./messages.ts";

export interface Offer {
  readonly random: Bytes;
  /** Random, and never resumed: it makes TLS 1.3 look like a resumption to middleboxes (RFC 8446, appendix D.4). */
  readonly sessionId: Bytes;
  readonly serverName: string | undefined;
  readonly alpn: readonly string[];
  readonly keyShares: ReadonlyMap<number, KeyExchange>;
  readonly cookie?: Bytes | undefined;
}

export async function keyShares(...groups: Curve[]): Promise<Offer["keyShares"]> {
  return new Map(
    await Promise.all(groups.map(async (group) => [Group[group], await generateKeyExchange(group)] as const)),
  );
}

export async function makeOffer(host: string | undefined, alpn: readonly string[] = []): Promise<Offer> {
  // RFC 6066, section 3: no trailing dot and no addresses.
  const name = host && foldHostName(host);
  // The host is checked as it was given, because folding turns the Kelvin sign into a "k".
  const isAscii = !/[^!-~]/.test(host ?? "");
  if (!isAscii || [name ?? "-", ...alpn].some((text) => !/^[!-~]{1,255}$/.test(text)) || alpn.length > 16) {
    throw new TorError(
      "bad-argument",
      "TLS takes a server name and up to 16 protocols of 1 to 255 ASCII characters each.",
    );
  }
  return {
    random: randomBytes(32),
    sessionId: randomBytes(32),
    serverName: name && !parseIp(name) ? name : undefined,
    alpn,
    // C tor picks P-256, and a HelloRetryRequest would cost each link a round trip.
    keyShares: await keyShares("X25519", "P-256"),
  };
}

function list<T>(
  width: 1 | 2,
  items: Iterable<T>,
  write: (writer: Writer, item: T) => unknown,
): (writer: Writer) => Writer {
  return (writer) =>
    writer.vector(width, (inner) => {
      for (const item of items) write(inner, item);
    });
}

export function extensionsOf({ serverName, alpn, keyShares, cookie }: Offer): Partial<Record<ExtensionName, Content>> {
  return {
    serverName: serverName ? list(2, [serverName], (w, name) => w.u8(0).vector(2, utf8(name))) : undefined,
    extendedMasterSecret: new Uint8Array(0),
    renegotiationInfo: Uint8Array.of(0),
    supportedGroups: list(2, Object.values(Group), (w, id) => w.u16(id)),
    pointFormats: Uint8Array.of(1, 0),
    alpn: alpn.length > 0 ? list(2, alpn, (w, protocol) => w.vector(1, utf8(protocol))) : undefined,
    keyShare: list(2, keyShares, (w, [id, { publicKey }]) => w.u16(id).vector(2, publicKey)),
    supportedVersions: list(1, ["1.3", "1.2"] as const, (w, version) => w.u16(VersionNumber[version])),
    cookie: cookie && ((w) => w.vector(2, cookie)),
    signatureAlgorithms: list(2, SIGNATURE_SCHEMES, (w, { id }) => w.u16(id)),
  };
}

/** RFC 8446, section 4.1.2. Nothing in it depends on the user or the device. */
export function clientHello(offer: Offer): Content {
  return (writer) => {
    writer.u16(VersionNumber["1.2"]).bytes(offer.random).vector(1, offer.sessionId);
    list(2, CIPHER_SUITES, (w, { id }) => w.u16(id))(writer);
    writeExtensions(writer.vector(1, Uint8Array.of(0)), extensionsOf(offer));
  };
}
