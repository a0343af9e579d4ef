/** What a bridge needs from the platform's WebSocket. docs/bridge.md gives the close codes. */

import { type ByteStream, TorError } from "@tearless/base";

/** Resolves with `undefined` if the WebSocket does not open, since browsers do not say why. */
export type OpenWebSocket = (url: string, signal: AbortSignal) => Promise<ByteStream | undefined>;

const RELAY_CLOSED = 1000;
const RELAY_UNREACHABLE = 4502;

/** `undefined` for a clean end. */
export function closeError(code: number): TorError | undefined {
  if (code === RELAY_CLOSED) return undefined;
  if (code === RELAY_UNREACHABLE) return new TorError("relay-unreachable", "The bridge could not reach the relay.");
  return new TorError("bridge-unreachable", `The connection to the bridge was lost (WebSocket code ${code}).`);
}
