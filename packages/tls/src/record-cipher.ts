/** Protects the records of one direction under one key: RFC 8446, section 5.2, and RFC 5246, section 6.2.3.3. */

import { chacha20poly1305 } from "@noble/ciphers/chacha.js";
import { type Bytes, concat } from "@tearless/base";
import type { CipherSuite } from "./algorithms.ts";

export const ContentType = { changeCipherSpec: 20, alert: 21, handshake: 22, applicationData: 23 } as const;

export const HEADER_LENGTH = 5;
export const MAX_CONTENT_SIZE = 2 ** 14;
const TAG_LENGTH = 16;

export function recordHeader(type: number, length: number, minor = 3): Bytes {
  return Uint8Array.of(type, 3, minor, length >> 8, length);
}

/** RFC 5288, section 3: with AES-GCM, TLS 1.2 sends the last eight bytes of the nonce in each record. */
export function explicitNonceLength({ version, aead }: CipherSuite): number {
  return version === "1.2" && aead === "AES-GCM" ? 8 : 0;
}

type Aead = (operation: "encrypt" | "decrypt", iv: Bytes, additionalData: Bytes, input: Bytes) => Promise<Bytes>;

async function importAead({ aead: name }: CipherSuite, key: Bytes): Promise<Aead> {
  if (name !== "AES-GCM") {
    return async (operation, iv, additionalData, input) =>
      chacha20poly1305(key, iv, additionalData)[operation](input) as Bytes;
  }
  const imported = await crypto.subtle.importKey("raw", key, name, false, ["encrypt", "decrypt"]);
  return async (operation, iv, additionalData, input) =>
    new Uint8Array(await crypto.subtle[operation]({ name, iv, additionalData }, imported, input));
}

/** `seal` and `open` take their sequence number when called, so that many calls can be under way at once. */
export interface RecordCipher {
  sequence: number;
  /** The parts of the whole record. */
  seal(type: number, content: Bytes): Promise<Bytes[]>;
  /** The plaintext, which in TLS 1.3 still ends in its type and padding, or `undefined` if it is not authentic. */
  open(header: Bytes, body: Bytes): Promise<Bytes | undefined>;
  /** The cipher that follows a KeyUpdate. TLS 1.2 has none. */
  next?(): Promise<RecordCipher>;
}

export async function recordCipher(suite: CipherSuite, key: Bytes, iv: Bytes): Promise<RecordCipher> {
  const aead = await importAead(suite, key);
  const explicit = explicitNonceLength(suite);
  const modern = suite.version === "1.3";

  // Handing WebCrypto a new array is slow, and its standard has it copy these before it returns its promise. `seal`
  // still hands it a nonce of its own, since one that was used twice would give the key away.
  const [sequence, nonce] = [new Uint8Array(8), new Uint8Array(12)];

  /** Sets the sequence number, and the IV XORed with it. A four-byte IV is thus followed by the number itself. */
  const advance = (): void => {
    nonce.fill(0).set(iv);
    for (let index = 7, rest = cipher.sequence++; index >= 0; index--, rest = Math.floor(rest / 256)) {
      sequence[index] = rest % 256;
      nonce[index + 4] = (nonce[index + 4] as number) ^ (rest % 256);
    }
  };

  const cipher: RecordCipher = {
    sequence: 0,
    async seal(type, content) {
      advance();
      const plaintext = modern ? concat(content, Uint8Array.of(type)) : content;
      const header = recordHeader(
        modern ? ContentType.applicationData : type,
        explicit + plaintext.length + TAG_LENGTH,
      );
      const additionalData = modern ? header : concat(sequence, recordHeader(type, content.length));
      const own = nonce.slice();
      return [header, own.subarray(12 - explicit), await aead("encrypt", own, additionalData, plaintext)];
    },
    open(header, body) {
      advance();
      const length = body.length - explicit - TAG_LENGTH;
      if (explicit) nonce.set(body.subarray(0, explicit), 12 - explicit);
      const additionalData = modern
        ? header
        : concat(sequence, header.subarray(0, 3), Uint8Array.of(length >> 8, length));
      return aead("decrypt", nonce, additionalData, body.subarray(explicit)).catch(() => undefined);
    },
  };
  return cipher;
}
