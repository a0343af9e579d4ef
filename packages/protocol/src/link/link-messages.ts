/** The cells of the link handshake (tor-spec, "Negotiating and initializing connections"). */

import type { Bytes } from "@tearless/base";
import type { Codec, Reader, Writer } from "@tearless/crypto";

export const versions: Codec<readonly number[]> = {
  read(reader) {
    const list: number[] = [];
    while (reader.remaining > 0) list.push(reader.u16());
    return list;
  },
  write(writer, list) {
    for (const version of list) writer.u16(version);
  },
};

export const CertType = { rsaLink: 1, rsaIdentity: 2, signingKey: 4, tlsLink: 5, crossCertificate: 7 } as const;

/** Certificates by their type. */
export type Certs = ReadonlyMap<number, Bytes>;

export const certs: Codec<Certs> = {
  read(reader) {
    const byType = new Map<number, Bytes>();
    for (let count = reader.u8(); count > 0; count--) {
      const type = reader.u8();
      if (byType.has(type)) reader.fail(`has two certificates of type ${type}`);
      byType.set(type, reader.vector(2));
    }
    return byType;
  },
  write(writer, byType) {
    writer.u8(byType.size);
    for (const [type, certificate] of byType) writer.u8(type).vector(2, certificate);
  },
};

export const authChallenge: Codec<{ challenge: Bytes; methods: readonly number[] }> = {
  read: (reader) => ({
    challenge: reader.bytes(32),
    methods: Array.from({ length: reader.u16() }, () => reader.u16()),
  }),
  write: (writer, { challenge, methods }) => versions.write(writer.bytes(challenge).u16(methods.length), methods),
};

export interface Netinfo {
  /** Seconds since 1970. Clients send zero, so that their clock does not identify them. */
  readonly time: number;
  readonly peerAddress: Bytes;
  readonly ownAddresses: readonly Bytes[];
}

/** Empty if its type is unknown, or is not that of its length. */
function readAddress(reader: Reader): Bytes {
  const [type, address] = [reader.u8(), reader.vector(1)];
  const isSound = (type === 4 && address.length === 4) || (type === 6 && address.length === 16);
  // A copy, since it may be kept for as long as the link.
  return new Uint8Array(isSound ? address : []);
}

function writeAddress(writer: Writer, address: Bytes): Writer {
  return writer.u8(address.length === 16 ? 6 : 4).vector(1, address);
}

export const netinfo: Codec<Netinfo> = {
  read: (reader) => ({
    time: reader.u32(),
    peerAddress: readAddress(reader),
    ownAddresses: Array.from({ length: reader.u8() }, () => readAddress(reader)).filter(({ length }) => length > 0),
  }),
  write(writer, { time, peerAddress, ownAddresses }) {
    writeAddress(writer.u32(time), peerAddress).u8(ownAddresses.length);
    for (const address of ownAddresses) writeAddress(writer, address);
  },
};
