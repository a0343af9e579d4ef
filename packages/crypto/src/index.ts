/**
 * Primitives, with no knowledge of Tor's messages. WebCrypto does all that may be awaited: digests, HMAC, key
 * exchange, Ed25519, and the keystream that `AesCtr` prepares ahead of its use. A cell must never wait, so AES-128 and
 * POLYVAL, which CGO needs for each one, are synchronous code here. So is RSA with Tor's bare padding, which WebCrypto
 * lacks. Every binary format above is read with `Reader`, which checks each bound and throws a `TorError`, and written
 * with `Writer`; a `Codec` is one format's pair of the two.
 */

export * from "./aes-128.ts";
export * from "./aes-ctr.ts";
export * from "./der.ts";
export * from "./der-writer.ts";
export * from "./ed25519.ts";
export * from "./encodings.ts";
export * from "./hashes.ts";
export * from "./key-exchange.ts";
export * from "./polyval.ts";
export * from "./random.ts";
export * from "./reader.ts";
export * from "./rsa.ts";
export * from "./rsa-private.ts";
export * from "./writer.ts";
