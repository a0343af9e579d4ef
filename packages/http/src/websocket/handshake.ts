/** The opening handshake: the request, and the checks on its answer. RFC 6455, section 4.1. */

import { type Bytes, quote, TorError } from "@tearless/base";
import { digest, fromByteString, toBase64 } from "@tearless/crypto";
import { parseUrl } from "../fetch/request.ts";
import { badArgument, DEFAULT_HEADERS, type HeaderList, headerMembers, headerValues, TOKEN } from "../message.ts";
import type { ResponseHead } from "../read-head.ts";
import { encodeRequestHead } from "../write-message.ts";
import type { KeyedWebSocketRequest } from "./contract.ts";

/** These belong to the connection or the handshake. A caller's are dropped. */
const RESERVED =
  /^(connection|content-length|expect|host|keep-alive|proxy-.*|sec-websocket-.*|te|trailer|transfer-encoding|upgrade)$/i;

/** As http: or https:, under the rules of fetch, blocked ports included. The WebSockets standard, section 2.2. */
export function httpUrlOf(text: string): URL {
  if (!/^wss?:/i.test(text)) throw badArgument(`${quote(text)} is not a ws: or wss: URL.`);
  return parseUrl(`http${text.slice(2)}`);
}

/** There is no Origin unless the caller gives one: it would name the page that the visitor is on. */
export function encodeHandshake(
  url: URL,
  { protocols, headers: given }: KeyedWebSocketRequest<unknown>,
  key: string,
): Bytes {
  if (!protocols.every((name) => TOKEN.test(name))) throw badArgument("A subprotocol's name must be an HTTP token.");
  const headers: HeaderList = [
    ["Host", url.host],
    ...DEFAULT_HEADERS.filter(([name]) => headerValues(given, name.toLowerCase()).length === 0),
    ...given.filter(([name]) => !RESERVED.test(name)),
    ["Sec-WebSocket-Version", "13"],
    ["Sec-WebSocket-Key", key],
    ["Connection", "Upgrade"],
    ["Upgrade", "websocket"],
  ];
  if (protocols.length > 0) headers.push(["Sec-WebSocket-Protocol", protocols.join(", ")]);
  return encodeRequestHead({ method: "GET", target: url.pathname + url.search, headers });
}

export async function acceptFor(key: string): Promise<string> {
  return toBase64(await digest("SHA-1", fromByteString(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`)));
}

function refused(why: string): TorError {
  return new TorError("websocket-handshake", `The server did not open the WebSocket: ${why}.`);
}

/** Returns the subprotocol that the server chose. */
export function checkHandshake({ version, status, headers }: ResponseHead, accept: string, offered: string[]): string {
  // A repeated field becomes a list, which equals no single value.
  const field = (name: string): string => headerValues(headers, name).join(", ");
  if (status !== 101) throw refused(`it answered with status ${status}. Check the URL and the headers it requires`);
  if (version !== "1.1") throw refused("it answered in HTTP/1.0");
  if (field("upgrade").toLowerCase() !== "websocket") throw refused(`it upgrades to ${quote(field("upgrade"))}`);
  if (!headerMembers(headers, "connection").includes("upgrade")) throw refused("its Connection header lacks Upgrade");
  if (field("sec-websocket-accept") !== accept) throw refused("its Sec-WebSocket-Accept does not match the key");
  const extensions = field("sec-websocket-extensions");
  if (extensions) throw refused(`it chose the extension ${quote(extensions)}, and none was offered`);
  const protocol = field("sec-websocket-protocol");
  if (protocol && !offered.includes(protocol)) {
    throw refused(`it chose the subprotocol ${quote(protocol)}, which was not offered`);
  }
  // The WebSockets standard, section 2.2, adds this check to the RFC's.
  if (!protocol && offered.length > 0) throw refused("it chose none of the subprotocols");
  return protocol;
}
