/** The relay's half of the circuit handshakes. */

import { type Bytes, concat } from "@tearless/base";
import {
  encode,
  equal,
  fromHex,
  generateKeyExchange,
  type KeyExchange,
  Reader,
  randomBytes,
  utf8,
} from "@tearless/crypto";
import type { Fingerprint } from "@tearless/netdoc";
import type { ConsensusParameter } from "../parameters.ts";
import { cgo } from "../relay-cell/cgo.ts";
import { tor1 } from "../relay-cell/tor1.ts";
import { fixedWindows } from "../stream/fixed-windows.ts";
import { Vegas } from "../stream/vegas.ts";
import { violation } from "../violation.ts";
import type { Create2 } from "./circuit-messages.ts";
import { fastKeys } from "./create-fast.ts";
import { ExtensionType, extensions, extensionsOf, type Request } from "./extensions.ts";
import { agreementOf, BINDING_LENGTH, type HopAgreement } from "./handshake.ts";
import { ntorKeys } from "./ntor.ts";
import { CIRCUIT_VERIFICATION, openNtorV3 } from "./ntor-v3.ts";

export const HandshakeType = { tap: 0, fast: 1, ntor: 2, ntorV3: 3 } as const;
export const NTOR_REQUEST_LENGTH = 84;
/** The settings of XOFF are named for whose buffer they limit, and a relay sees that the other way round. */
const AT_THE_EXIT: Readonly<Record<string, string>> = {
  cc_xoff_client: "cc_xoff_exit",
  cc_xoff_exit: "cc_xoff_client",
};

export interface AnsweringKeys {
  readonly fingerprint: Fingerprint;
  readonly ed25519Identity: Bytes;
  /** The current one first. */
  readonly onionKeys: readonly KeyExchange[];
}

export interface HandshakeAnswer extends HopAgreement {
  readonly name: "fast" | "ntor" | "ntor-v3";
  readonly reply: Bytes;
}

/** `body` is that of CREATE_FAST. */
export async function answerFast(body: Bytes): Promise<HandshakeAnswer> {
  const secret = randomBytes(20);
  const { proof, keyMaterial } = await fastKeys(body.subarray(0, 20), secret);
  const agreement = agreementOf(tor1, concat(keyMaterial, proof), "relay", fixedWindows());
  return { ...agreement, name: "fast", reply: concat(secret, proof) };
}

/** Rejects with `tor-protocol` if the request is of a retired or unknown type, or is not for these keys. */
export async function answerCreate2(
  { handshakeType, handshake }: Create2,
  keys: AnsweringKeys,
  parameter: ConsensusParameter,
): Promise<HandshakeAnswer> {
  if (handshakeType === HandshakeType.ntor) return answerNtor(handshake, keys, parameter);
  if (handshakeType === HandshakeType.ntorV3) return answerNtorV3(handshake, keys, parameter);
  throw violation(`asked for handshake ${handshakeType}, which is retired or unknown`);
}

/** For a key that we do not have, the work is done with one that we do, so that the refusal takes as long. */
function onionKeyFor({ onionKeys }: AnsweringKeys, wanted: Bytes): KeyExchange {
  return onionKeys.find(({ publicKey }) => equal(publicKey, wanted)) ?? (onionKeys[0] as KeyExchange);
}

function notForUs(): never {
  throw violation("sent a handshake that is damaged, or meant for other keys");
}

async function answerNtor(
  request: Bytes,
  keys: AnsweringKeys,
  parameter: ConsensusParameter,
): Promise<HandshakeAnswer> {
  if (request.length !== NTOR_REQUEST_LENGTH) notForUs();
  const { fingerprint } = keys;
  const [onionKey, clientKey] = [onionKeyFor(keys, request.subarray(20, 52)), request.subarray(52)];
  const own = await generateKeyExchange("X25519");
  const [withEphemeral, withOnionKey] = await Promise.all([own.agree(clientKey), onionKey.agree(clientKey)]);
  const isOurs = equal(request.subarray(0, 52), concat(fromHex(fingerprint), onionKey.publicKey));
  if (!withEphemeral || !withOnionKey || !isOurs) notForUs();
  const target = { fingerprint, ntorKey: onionKey.publicKey };
  const { proof, keyMaterial } = await ntorKeys(concat(withEphemeral, withOnionKey), target, clientKey, own.publicKey);
  const agreement = agreementOf(tor1, keyMaterial, "relay", fixedWindows(parameter));
  return { ...agreement, name: "ntor", reply: concat(own.publicKey, proof) };
}

/** An unknown extension is ignored, but a subprotocol other than CGO must be refused (proposal 346). */
function grant(message: Bytes, parameter: ConsensusParameter): Request {
  const asked = extensions.read(new Reader(message, "A request in ntor-v3", "tor-protocol"));
  const bodyOf = (wanted: number): Bytes | undefined => asked.find(({ type }) => type === wanted)?.body;
  const congestionControl = !!bodyOf(ExtensionType.congestionRequest) && parameter("cc_alg", 2, 0, 3) !== 0;
  const subprotocols = bodyOf(ExtensionType.subprotocolRequest);
  if (!subprotocols?.length) return { congestionControl, cgo: false };
  if (!extensionsOf({ congestionControl: false, cgo: true }).some(({ body }) => equal(body, subprotocols))) {
    throw violation("asked for a subprotocol that this relay lacks");
  }
  if (!congestionControl) throw violation("asked for CGO without congestion control");
  return { congestionControl, cgo: true };
}

async function answerNtorV3(
  request: Bytes,
  keys: AnsweringKeys,
  parameter: ConsensusParameter,
): Promise<HandshakeAnswer> {
  const relay = { identity: keys.ed25519Identity, verification: utf8(CIRCUIT_VERIFICATION) };
  const opened = (await openNtorV3(relay, onionKeyFor(keys, request.subarray(32, 64)), request)) ?? notForUs();
  const granted = grant(opened.message, parameter);
  const suite = granted.cgo ? cgo : tor1;
  const increment = parameter("cc_sendme_inc", 31, 1, 254);
  const response = { type: ExtensionType.congestionResponse, body: Uint8Array.of(increment) };
  const message = encode(extensions, granted.congestionControl ? [response] : []);
  const own = await generateKeyExchange("X25519");
  const { reply, keyMaterial } =
    (await opened.answer(own, message, suite.keyMaterialLength + BINDING_LENGTH)) ?? notForUs();
  const flowControl = granted.congestionControl
    ? new Vegas(increment, (name, ...range) => parameter(AT_THE_EXIT[name] ?? name, ...range))
    : fixedWindows(parameter);
  return { ...agreementOf(suite, keyMaterial, "relay", flowControl), name: "ntor-v3", reply };
}
