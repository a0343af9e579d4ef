/** Reads a ClientHello, and checks it against the rules of RFC 8446. */

import type { Bytes } from "@tearless/base";
import { equal, Reader } from "@tearless/crypto";
import { refuse } from "../alerts.ts";
import { bodyOf, type Message } from "../message-reader.ts";
import { ExtensionType, readAll, readExtensions, readNumbers, VersionNumber } from "../messages.ts";

const PADDING = 21;
const PRE_SHARED_KEY = 41;
const EARLY_DATA = 42;
const PSK_MODES = 45;
const OID_FILTERS = 48;
const SSL_3 = 0x0300;

export interface ClientHello {
  /** All that comes ahead of the extensions. */
  readonly head: Bytes;
  readonly extensions: ReadonlyMap<number, Bytes>;
  readonly sessionId: Bytes;
  readonly suites: readonly number[];
  readonly groups: readonly number[];
  readonly schemes: readonly number[];
  readonly shares: ReadonlyMap<number, Bytes>;
  readonly hasEarlyData: boolean;
}

/** Section 4.2.8. */
function readShares(reader: Reader, groups: ReadonlySet<number>): Map<number, Bytes> {
  const shares = new Map<number, Bytes>();
  for (const list = reader.nested(2); list.remaining > 0; ) {
    const [group, key] = [list.u16(), list.vector(2)];
    if (key.length === 0) list.fail("has an empty key share");
    if (shares.has(group) || !groups.has(group)) {
      refuse("illegalParameter", "sent a key share twice, or for a group that it did not offer");
    }
    shares.set(group, key);
  }
  return shares;
}

/** Sections 4.2, 4.2.9 to 4.2.11 and 9.2. Pre-shared keys are never taken up, so their content goes unread. */
function checkCombination(extensions: ClientHello["extensions"]): void {
  const has = (type: number): boolean => extensions.has(type);
  if (has(OID_FILTERS)) refuse("illegalParameter", `sent extension ${OID_FILTERS} in the wrong message`);
  if (extensions.get(EARLY_DATA)?.length) refuse("decodeError", "sent a malformed early_data extension");
  if (has(PRE_SHARED_KEY)) {
    if ([...extensions.keys()].at(-1) !== PRE_SHARED_KEY) refuse("illegalParameter", "did not put pre_shared_key last");
    if (!has(PSK_MODES)) refuse("missingExtension", "offered a pre-shared key without its modes");
    if (!has(ExtensionType.supportedGroups) && !has(ExtensionType.keyShare)) {
      refuse("handshakeFailure", "offers only to resume, which this server never does", "tls-unsupported");
    }
  } else if (has(EARLY_DATA)) refuse("missingExtension", "announced early data without a pre-shared key");
}

/** Section 4.1.2. */
export function readClientHello(message: Message): ClientHello {
  const body = bodyOf(message);
  const legacyVersion = body.u16();
  body.bytes(32);
  const [sessionId, suites, compression] = [body.vector(1), readNumbers(body, 2), body.vector(1)];
  if (sessionId.length > 32) body.fail("has a session ID that is too long");
  if (compression.length === 0) body.fail("lists no compression method");
  const head = message.bytes.subarray(4, 4 + body.offset);
  const listed = body.remaining > 0 ? [...readAll(body, readExtensions)] : [];
  const extensions = new Map(listed.map(([type, content]) => [type, content.rest()]));

  function required<T>(name: keyof typeof ExtensionType, read: (reader: Reader) => T): T {
    const content = extensions.get(ExtensionType[name]) ?? refuse("missingExtension", `sent no ${name} extension`);
    return readAll(new Reader(content, `The TLS peer's ${name} extension`, "tls-protocol"), read);
  }

  // Section 4.2.1 and appendix D.5.
  const versions = extensions.has(ExtensionType.supportedVersions)
    ? required("supportedVersions", (reader) => readNumbers(reader, 1))
    : [];
  if (legacyVersion <= SSL_3 || !versions.includes(VersionNumber["1.3"])) {
    refuse("protocolVersion", "must support TLS 1.3", "tls-unsupported");
  }
  if (!equal(compression, Uint8Array.of(0))) refuse("illegalParameter", "offered compression");
  checkCombination(extensions);
  const groups = required("supportedGroups", (reader) => readNumbers(reader, 2));
  const shares = required("keyShare", (reader) => readShares(reader, new Set(groups)));
  const schemes = required("signatureAlgorithms", (reader) => readNumbers(reader, 2));
  return { head, extensions, sessionId, suites, groups, schemes, shares, hasEarlyData: extensions.has(EARLY_DATA) };
}

/** Section 4.1.2 lists what may change after a HelloRetryRequest. Returns the key share that was asked for. */
export function checkSecondHello(first: ClientHello, second: ClientHello, group: number): Bytes {
  const mayChange = [ExtensionType.keyShare, EARLY_DATA, PADDING, PRE_SHARED_KEY];
  const isKept = (type: number): boolean => {
    const [before, after] = [first.extensions.get(type), second.extensions.get(type)];
    return mayChange.includes(type) || (before !== undefined && after !== undefined && equal(before, after));
  };
  if (
    !equal(first.head, second.head) ||
    ![...first.extensions.keys(), ...second.extensions.keys()].every(isKept) ||
    second.hasEarlyData ||
    (second.extensions.has(PRE_SHARED_KEY) && !first.extensions.has(PRE_SHARED_KEY))
  ) {
    refuse("illegalParameter", "changed its offer after a retry");
  }
  const share = second.shares.get(group);
  if (!share || second.shares.size > 1) refuse("illegalParameter", "did not send the one key share that was asked for");
  return share;
}
