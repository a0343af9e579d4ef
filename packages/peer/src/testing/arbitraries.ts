/** What the property tests of peers and of their bridge share. */

import { type Bytes, concatAll } from "@tearless/base";
import { toFingerprint } from "@tearless/netdoc";
import fc from "fast-check";
import { streamOf } from "../../../base/src/testing/properties.ts";
import { peerEndpoint } from "../signalling/endpoint.ts";
import { type Message, MessageStream } from "../signalling/messages.ts";

export const bytesOf = (minLength: number, maxLength = minLength) =>
  fc.uint8Array({ minLength, maxLength, size: "max" });

export const anyPeer = fc.tuple(bytesOf(20), bytesOf(32), bytesOf(32)).map(([identity, ed25519Identity, ntorKey]) => {
  const fingerprint = toFingerprint(identity);
  return { fingerprint, ed25519Identity, ntorKey, ipv4: peerEndpoint(fingerprint) };
});

/** The messages as they go over a signalling connection. */
export function framed(messages: readonly Message[]): Bytes {
  const stream = streamOf([]);
  const sender = new MessageStream(stream);
  for (const message of messages) sender.send(message);
  return concatAll(stream.written);
}
