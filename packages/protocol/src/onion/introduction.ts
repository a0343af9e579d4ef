/** The handshake that runs through INTRODUCE1 and RENDEZVOUS2, from both sides (rend-spec, sections 3.3 and 4.2). */

import { type Bytes, concat, TorError } from "@tearless/base";
import { AesCtr, type Codec, encode, equal, generateKeyExchange, type KeyExchange, Reader } from "@tearless/crypto";
import { type LinkSpecifier, linkSpecifiers } from "../handshake/circuit-messages.ts";
import { ExtensionType, extensions, extensionsOf } from "../handshake/extensions.ts";
import { introductionKeys, MAC_LENGTH, mac, rendezvousKeys } from "./hs-ntor.ts";
import { COOKIE_LENGTH, decode, introduce1, rendezvous1, typedKey } from "./messages.ts";

const KEY_LENGTH = 32;
/** C tor pads the header and the plaintext to 246 bytes together. */
const MIN_PLAINTEXT = 190;
/** What a cell holds under CGO, which the circuit on either side of the introduction point may use. */
const MAX_MESSAGE_LENGTH = 490;

const ntorKeyField = typedKey(1);

/** What a client asks of a service. */
export interface IntroductionRequest {
  readonly cookie: Bytes;
  readonly rendezvousPoint: { readonly specifiers: readonly LinkSpecifier[]; readonly ntorKey: Bytes };
  readonly congestionControl: boolean;
}

/** Other extensions, such as a proof of work, are passed over. */
const plaintext: Codec<IntroductionRequest> = {
  read(reader) {
    const cookie = reader.bytes(COOKIE_LENGTH);
    const congestionControl = extensions.read(reader).some(({ type }) => type === ExtensionType.congestionRequest);
    const ntorKey = ntorKeyField.read(reader);
    const specifiers = linkSpecifiers.read(reader);
    return { cookie, rendezvousPoint: { specifiers, ntorKey }, congestionControl };
  },
  write(writer, { cookie, rendezvousPoint: { specifiers, ntorKey }, congestionControl }) {
    extensions.write(writer.bytes(cookie), extensionsOf({ congestionControl, cgo: false }));
    ntorKeyField.write(writer, ntorKey);
    linkSpecifiers.write(writer, specifiers);
    writer.bytes(new Uint8Array(Math.max(0, MIN_PLAINTEXT - writer.length)));
  },
};

export interface ClientIntroduction {
  /** The body of INTRODUCE1. */
  readonly message: Bytes;
  /** Takes the body of RENDEZVOUS2, and gives the seed for `joinAsClient`. Rejects with `circuit-handshake`. */
  complete(reply: Bytes): Promise<Bytes>;
}

/** The two keys are an introduction point's, from the descriptor that `subcredential` opened. */
export async function startIntroduction(
  service: { readonly authKey: Bytes; readonly encryptionKey: Bytes; readonly subcredential: Bytes },
  request: IntroductionRequest,
  ephemeral?: KeyExchange,
): Promise<ClientIntroduction> {
  const own = ephemeral ?? (await generateKeyExchange("X25519"));
  const { authKey, encryptionKey, subcredential } = service;
  const parties = { authKey, serviceKey: encryptionKey, clientKey: own.publicKey };
  const secret = await own.agree(encryptionKey);
  if (!secret) throw new TorError("circuit-handshake", "The onion service's descriptor has a key that cannot be used.");
  const { cipherKey, macKey } = introductionKeys(parties, secret, subcredential);
  const body = encode(plaintext, request);
  new AesCtr(cipherKey).apply(body);
  const covered = encode(introduce1, { authKey, encrypted: concat(own.publicKey, body) });
  const message = concat(covered, mac(macKey, covered));
  if (message.length > MAX_MESSAGE_LENGTH) {
    throw new TorError("too-large", "The rendezvous point's addresses do not fit in an introduction. Use another.");
  }
  return {
    message,
    async complete(reply) {
      const replyKey = reply.slice(0, KEY_LENGTH);
      const proof = reply.slice(KEY_LENGTH, KEY_LENGTH + MAC_LENGTH);
      const replySecret = await own.agree(replyKey);
      const keys = replySecret && rendezvousKeys(parties, secret, replyKey, replySecret);
      if (keys && equal(keys.proof, proof)) return keys.seed;
      throw new TorError("circuit-handshake", "The answer at the rendezvous point is not from the onion service.");
    },
  };
}

export interface Introduction extends IntroductionRequest {
  /** The MAC covers it, so it names this introduction in a replay cache. */
  readonly clientKey: Bytes;
  /** The body of RENDEZVOUS1, and the seed for `joinAsService`. Each call makes new keys. */
  answer(ephemeral?: KeyExchange): Promise<{ readonly message: Bytes; readonly seed: Bytes }>;
}

/**
 * Opens the body of INTRODUCE2, or rejects with `tor-protocol`. Anyone can send one, so that is no fault of the
 * introduction point. The caller must refuse replays.
 */
export async function openIntroduction(
  point: { readonly authKey: Bytes; readonly encryptionKey: KeyExchange; readonly subcredentials: readonly Bytes[] },
  message: Bytes,
): Promise<Introduction> {
  const data = message.slice();
  const { authKey, encrypted } = decode(introduce1, data, "INTRODUCE2");
  const reader: Reader = new Reader(encrypted, "The INTRODUCE2 message", "tor-protocol");
  if (!equal(authKey, point.authKey)) reader.fail("is for another introduction point");
  const clientKey = reader.bytes(KEY_LENGTH);
  const body = reader.bytes(Math.max(0, reader.remaining - MAC_LENGTH));
  const claimed = reader.bytes(MAC_LENGTH);
  const secret = (await point.encryptionKey.agree(clientKey)) ?? reader.fail("has a key that cannot be used");
  const parties = { authKey, serviceKey: point.encryptionKey.publicKey, clientKey };
  // All are tried, so that the time taken does not tell which one fits.
  const [keys] = point.subcredentials
    .map((subcredential) => introductionKeys(parties, secret, subcredential))
    .filter(({ macKey }) => equal(claimed, mac(macKey, data.subarray(0, -MAC_LENGTH))));
  if (!keys) reader.fail("was altered, or is not for this service");
  new AesCtr(keys.cipherKey).apply(body);
  const request = decode(plaintext, body, "INTRODUCE2");
  return {
    ...request,
    clientKey,
    async answer(ephemeral) {
      const own = ephemeral ?? (await generateKeyExchange("X25519"));
      const replySecret = (await own.agree(clientKey)) ?? reader.fail("has a key that cannot be used");
      const { proof, seed } = rendezvousKeys(parties, secret, own.publicKey, replySecret);
      const handshake = concat(own.publicKey, proof);
      return { message: encode(rendezvous1, { cookie: request.cookie, handshake }), seed };
    },
  };
}
