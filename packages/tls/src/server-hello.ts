/** Reads a ServerHello, and checks the server's answers to the offer, in both versions. */

import type { Bytes } from "@tearless/base";
import { toByteString, toHex } from "@tearless/crypto";
import { refuse } from "./alerts.ts";
import { CIPHER_SUITES, type CipherSuite } from "./algorithms.ts";
import { bodyOf, type Message } from "./message-reader.ts";
import {
  checkExtensions,
  type ExtensionName,
  type Extensions,
  readAll,
  readExtension,
  readExtensions,
  VersionNumber,
} from "./messages.ts";
import { extensionsOf, type Offer } from "./offer.ts";

/** RFC 8446, section 4.1.3: the SHA-256 of "HelloRetryRequest", and "DOWNGRD" followed by 0 or 1. */
export const RETRY_RANDOM = "cf21ad74e59a6111be1d8c021e65b891c2a211167abb8c5e079e09e2c8a8339c";
const DOWNGRADE_MARK = /444f574e4752440[01]$/;

export interface ServerHello {
  readonly isRetry: boolean;
  readonly random: Bytes;
  readonly sessionId: Bytes;
  readonly suite: CipherSuite;
  readonly extensions: Extensions;
}

/** RFC 8446, sections 4.1.3 and 4.2.1. */
export function readServerHello(message: Message): ServerHello {
  const body = bodyOf(message);
  const [legacyVersion, random, sessionId] = [body.u16(), body.bytes(32), body.vector(1)];
  const [suiteId, compression] = [body.u16(), body.u8()];
  const extensions: Extensions = body.remaining > 0 ? readAll(body, readExtensions) : new Map();
  if (sessionId.length > 32) body.fail("has a session ID that is too long");

  const selected = readExtension(extensions, "supportedVersions", (reader) => reader.u16());
  const version = selected === undefined ? "1.2" : "1.3";
  if (version === "1.2" && DOWNGRADE_MARK.test(toHex(random))) {
    refuse(
      "illegalParameter",
      "supports a newer TLS version than it chose, so our offer was altered on its way",
      "tls-downgrade",
    );
  }
  if (legacyVersion !== VersionNumber["1.2"])
    refuse("protocolVersion", "must support TLS 1.2 or 1.3", "tls-unsupported");
  if (selected !== undefined && selected !== VersionNumber["1.3"])
    refuse("illegalParameter", "chose a version wrongly");
  const suite = CIPHER_SUITES.find((offered) => offered.id === suiteId && offered.version === version);
  if (!suite || compression !== 0)
    refuse("illegalParameter", "chose a cipher suite or compression that was not offered");
  return { isRetry: toHex(random) === RETRY_RANDOM, random, sessionId, suite, extensions };
}

/** Refuses extensions that do not answer the offer or do not belong here. A cookie needs no asking. */
export function checkAnswers(offer: Offer, extensions: Extensions, allowed: readonly ExtensionName[]): void {
  const sent = extensionsOf(offer);
  const offered = (Object.keys(sent) as ExtensionName[]).filter((name) => sent[name] || name === "cookie");
  checkExtensions(extensions, offered, allowed);
}

/** Checks the answers to the server name, which is empty, and to ALPN (RFC 7301, section 3.1). */
export function chosenProtocol(offer: Offer, extensions: Extensions): string | undefined {
  readExtension(extensions, "serverName", () => true);
  const chosen = readExtension(extensions, "alpn", (reader) =>
    readAll(reader.nested(2), (names) => toByteString(names.vector(1))),
  );
  if (chosen !== undefined && !offer.alpn.includes(chosen)) {
    refuse("illegalParameter", "chose an application protocol that was not offered");
  }
  return chosen;
}
