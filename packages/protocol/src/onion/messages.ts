/** The messages of introduction and rendezvous that take no keys to read (rend-spec, sections 3 and 4). */

import type { Bytes } from "@tearless/base";
import { type Codec, Reader, randomBytes } from "@tearless/crypto";
import { extensions } from "../handshake/extensions.ts";

export const OnionCommand = {
  establishIntro: 32,
  establishRendezvous: 33,
  introduce1: 34,
  introduce2: 35,
  rendezvous1: 36,
  rendezvous2: 37,
  introEstablished: 38,
  /** It has no body, and one that comes with it is ignored. */
  rendezvousEstablished: 39,
  introduceAck: 40,
} as const;

export const COOKIE_LENGTH = 20;
const LEGACY_KEY_LENGTH = 20;
const ED25519 = 2;
/** The length that RENDEZVOUS1 had in version 2, and is still padded to. */
const RENDEZVOUS1_LENGTH = 168;

/** Throws `tor-protocol`. `name` is the message's, as in "INTRODUCE_ACK". */
export function decode<T>(codec: Pick<Codec<T>, "read">, data: Bytes, name = "onion service"): T {
  return codec.read(new Reader(data, `The ${name} message`, "tor-protocol"));
}

/** A 32-byte key after its type and length. */
export function typedKey(type: number): Codec<Bytes> {
  return {
    read(reader) {
      if (reader.u8() !== type) reader.fail("has a key of an unknown type");
      const key = reader.vector(2);
      return key.length === 32 ? key : reader.fail("has a key of the wrong length");
    },
    write: (writer, key) => writer.u8(type).vector(2, key),
  };
}

export const authKeyField: Codec<Bytes> = typedKey(ED25519);

/** Old relays sent it empty. */
export const introEstablished: Codec<void> = {
  read(reader) {
    if (reader.remaining > 0) extensions.read(reader);
  },
  write: (writer) => extensions.write(writer, []),
};

export interface Introduce1 {
  readonly authKey: Bytes;
  /** Only the service can read it. */
  readonly encrypted: Bytes;
}

/** INTRODUCE2 has the same body, which the introduction point must pass on byte for byte. */
export const introduce1: Codec<Introduce1> = {
  read(reader) {
    if (reader.bytes(LEGACY_KEY_LENGTH).some(Boolean)) reader.fail("is for a version 2 onion service");
    const authKey = authKeyField.read(reader);
    extensions.read(reader);
    return reader.remaining > 0 ? { authKey, encrypted: reader.rest() } : reader.fail("has no encrypted part");
  },
  write(writer, { authKey, encrypted }) {
    authKeyField.write(writer.bytes(new Uint8Array(LEGACY_KEY_LENGTH)), authKey);
    extensions.write(writer, []);
    writer.bytes(encrypted);
  },
};

export const IntroduceStatus = { success: 0, unknownService: 1, badFormat: 2, cannotRelay: 3 } as const;

export const introduceAck: Codec<number> = {
  read(reader) {
    const status = reader.u16();
    extensions.read(reader);
    return status;
  },
  write: (writer, status) => extensions.write(writer.u16(status), []),
};

/** The cookie. What follows it is ignored. */
export const establishRendezvous: Codec<Bytes> = {
  read: (reader) => reader.bytes(COOKIE_LENGTH),
  write: (writer, cookie) => writer.bytes(cookie),
};

export interface Rendezvous1 {
  readonly cookie: Bytes;
  /** When read, it includes the padding. It is the whole body of RENDEZVOUS2. */
  readonly handshake: Bytes;
}

export const rendezvous1: Codec<Rendezvous1> = {
  read: (reader) => ({ cookie: reader.bytes(COOKIE_LENGTH), handshake: reader.rest() }),
  write: (writer, { cookie, handshake }) =>
    writer
      .bytes(cookie)
      .bytes(handshake)
      .bytes(randomBytes(Math.max(0, RENDEZVOUS1_LENGTH - COOKIE_LENGTH - handshake.length))),
};
