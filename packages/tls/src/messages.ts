/** The framing of handshake messages and of their extensions (RFC 8446, sections 4 and 4.2). */

import type { Bytes } from "@tearless/base";
import { type Reader, Writer } from "@tearless/crypto";
import { nameOf, refuse } from "./alerts.ts";

export const HandshakeType = {
  helloRequest: 0,
  clientHello: 1,
  serverHello: 2,
  newSessionTicket: 4,
  encryptedExtensions: 8,
  certificate: 11,
  serverKeyExchange: 12,
  certificateRequest: 13,
  serverHelloDone: 14,
  certificateVerify: 15,
  clientKeyExchange: 16,
  finished: 20,
  keyUpdate: 24,
  messageHash: 254,
} as const;

export const ExtensionType = {
  serverName: 0,
  supportedGroups: 10,
  pointFormats: 11,
  signatureAlgorithms: 13,
  alpn: 16,
  extendedMasterSecret: 23,
  supportedVersions: 43,
  cookie: 44,
  keyShare: 51,
  renegotiationInfo: 0xff01,
} as const;

export const VersionNumber = { "1.2": 0x0303, "1.3": 0x0304 } as const;

export type ExtensionName = keyof typeof ExtensionType;
export type Content = Uint8Array | ((writer: Writer) => unknown);
export type Extensions = ReadonlyMap<number, Reader>;

export function handshakeMessage(name: keyof typeof HandshakeType, body: Content): Bytes {
  return new Writer().u8(HandshakeType[name]).vector(3, body).finish();
}

/** Writes those that have content, in the order given. */
export function writeExtensions(writer: Writer, extensions: Partial<Record<ExtensionName, Content>>): void {
  writer.vector(2, (list) => {
    for (const [name, content] of Object.entries(extensions)) {
      if (content) list.u16(ExtensionType[name as ExtensionName]).vector(2, content);
    }
  });
}

export function readExtensions(reader: Reader): Extensions {
  const extensions = new Map<number, Reader>();
  for (const list = reader.nested(2); list.remaining > 0; ) {
    const type = list.u16();
    if (extensions.has(type)) refuse("illegalParameter", `sent extension ${type} twice`);
    extensions.set(type, list.nested(2));
  }
  return extensions;
}

/** Refuses an answer to something that was not `offered`, and one that is not `allowed` in this message. */
export function checkExtensions(
  extensions: Extensions,
  offered: readonly ExtensionName[],
  allowed: readonly ExtensionName[],
): void {
  for (const type of extensions.keys()) {
    const name = nameOf(ExtensionType, type);
    if (!name || !offered.includes(name)) refuse("unsupportedExtension", `sent extension ${type} unasked`);
    if (!allowed.includes(name)) refuse("illegalParameter", `sent extension ${type} in the wrong message`);
  }
}

/** Sections 4.2 and 9.3: a request or a ticket may bring unknown extensions, but a known one must be `allowed`. */
export function readUnasked(reader: Reader, allowed?: ExtensionName): Extensions {
  const extensions = readAll(reader, readExtensions);
  for (const type of extensions.keys()) {
    const name = nameOf(ExtensionType, type);
    if (name && name !== allowed) refuse("illegalParameter", `sent extension ${type} in the wrong message`);
  }
  return extensions;
}

/** A list of 16-bit values, which may not be empty. */
export function readNumbers(reader: Reader, width: 1 | 2): number[] {
  const list = reader.nested(width);
  const numbers = [list.u16()];
  while (list.remaining > 0) numbers.push(list.u16());
  return numbers;
}

/** What `read` finds, which must be all that `reader` holds. */
export function readAll<T>(reader: Reader, read: (reader: Reader) => T): T {
  const value = read(reader);
  reader.end();
  return value;
}

/** The value of an extension, or `undefined` if it is absent. */
export function readExtension<T>(
  extensions: Extensions,
  name: ExtensionName,
  read: (reader: Reader) => T,
): T | undefined {
  const reader = extensions.get(ExtensionType[name]);
  return reader && readAll(reader, read);
}
