/** What a SOCKS client is told. The codes are C tor's, from its `reasons.c` and `socks5_status.h`. */

import { type Bytes, concat, type ErrorCode, hasCode, TorError } from "@tearless/base";
import { utf8 } from "@tearless/crypto";

export type Version = 4 | 5;

/** RFC 1928, section 6. */
export const Status = {
  succeeded: 0,
  generalFailure: 1,
  notAllowed: 2,
  networkUnreachable: 3,
  hostUnreachable: 4,
  connectionRefused: 5,
  ttlExpired: 6,
  commandNotSupported: 7,
  addressTypeNotSupported: 8,
} as const;

export const AddressType = { ipv4: 1, name: 3, ipv6: 4 } as const;

const SOCKS4_GRANTED = 0x5a;
const SOCKS4_REJECTED = 0x5b;

const STATUSES: Partial<Record<ErrorCode, number>> = {
  "exit-policy": Status.notAllowed,
  offline: Status.networkUnreachable,
  "host-not-found": Status.hostUnreachable,
  "no-route": Status.hostUnreachable,
  "onion-offline": Status.hostUnreachable,
  "onion-unreachable": Status.hostUnreachable,
  "connection-refused": Status.connectionRefused,
  "connection-reset": Status.connectionRefused,
  "connection-timeout": Status.ttlExpired,
  timeout: Status.ttlExpired,
};

/** Those of C tor's `ExtendedErrors`. */
const OnionStatus = {
  notFound: 0xf0,
  introductionFailed: 0xf2,
  keyMissing: 0xf4,
  keyWrong: 0xf5,
  badAddress: 0xf6,
  introductionTimedOut: 0xf7,
} as const;

function onionStatusOf({ code, cause }: TorError): number | undefined {
  switch (code) {
    case "onion-offline":
      // With a descriptor in hand, the cause is an introduction point that said the same.
      return hasCode(cause, "onion-offline") ? OnionStatus.introductionFailed : OnionStatus.notFound;
    case "onion-unreachable":
      return hasCode(cause, "timeout") ? OnionStatus.introductionTimedOut : OnionStatus.introductionFailed;
    case "onion-key-missing":
      return OnionStatus.keyMissing;
    case "onion-key-wrong":
      return OnionStatus.keyWrong;
    case "onion-address-invalid":
    case "onion-address-v2":
      return OnionStatus.badAddress;
    default:
      return undefined;
  }
}

/** The status for a CONNECT that failed. */
export function statusOf(error: unknown, isExtended: boolean): number {
  if (!(error instanceof TorError)) return Status.generalFailure;
  // C tor goes by the reason in END, where the client's own code is a guess at what lies behind it.
  if (error.reason === "MISC") return Status.generalFailure;
  if (error.reason === "DONE") return Status.connectionRefused;
  return (isExtended ? onionStatusOf(error) : undefined) ?? STATUSES[error.code] ?? Status.generalFailure;
}

/** `answer` is an address or a name that was looked up. SOCKS4 has room for IPv4 alone. */
export function reply(version: Version, status: number, answer: Bytes | string = new Uint8Array(4)): Bytes {
  const address = typeof answer === "string" ? [answer.length, ...utf8(answer)] : answer;
  if (version === 4) {
    return Uint8Array.of(0, status === Status.succeeded ? SOCKS4_GRANTED : SOCKS4_REJECTED, 0, 0, ...address);
  }
  const ipType = answer.length === 4 ? AddressType.ipv4 : AddressType.ipv6;
  return Uint8Array.of(5, status, 0, typeof answer === "string" ? AddressType.name : ipType, ...address, 0, 0);
}

/** Whatever the cause. C tor leaves the address type zero here. */
export function failedLookUp(version: Version): Bytes {
  return reply(version, Status.hostUnreachable).fill(0, 2);
}

/** socks-extensions, "HTTP-resistance". Some programs recognize Tor by this status line. */
export function notAnHttpProxy(): Bytes {
  const page = utf8(`<!doctype html>
<title>Tearless speaks SOCKS here</title>
<h1>Tearless speaks SOCKS here</h1>
<p>Your program took this port for an HTTP proxy or a web server, and its request went nowhere.
Enter the same address as its SOCKS5 proxy, and have the proxy look up names.
In a proxy URL, that is <code>socks5h://</code>.
`);
  const fields = `Content-Type: text/html; charset=utf-8\r\nContent-Length: ${page.length}`;
  return concat(utf8(`HTTP/1.0 501 Tor is not an HTTP Proxy\r\n${fields}\r\n\r\n`), page);
}
