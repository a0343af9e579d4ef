/** The one error type, and the codes that callers may rely on. docs/reference/errors.md says what each means. */

export type ErrorCode =
  // The caller
  | "bad-argument"
  | "bad-network"
  | "client-closed"
  | "clock-skew"
  | "insecure-context"
  | "offline"
  | "worker-failed"
  // Any byte stream or parser
  | "connection-closed"
  | "malformed"
  | "timeout"
  | "too-large"
  // Onion addresses, and keys for them
  | "onion-address-invalid"
  | "onion-address-v2"
  // The bridge
  | "bridge-unreachable"
  | "bridge-refused"
  | "bridge-busy"
  // TLS
  | "tls-alert"
  | "tls-bad-finished"
  | "tls-bad-record"
  | "tls-bad-signature"
  | "tls-downgrade"
  | "tls-protocol"
  | "tls-truncated"
  | "tls-unsupported"
  // Certificates of sites
  | "certificate-bad-signature"
  | "certificate-constraint"
  | "certificate-expired"
  | "certificate-malformed"
  | "certificate-name-mismatch"
  | "certificate-not-yet-valid"
  | "certificate-unsupported"
  | "certificate-untrusted"
  | "certificate-usage"
  | "certificate-weak"
  // HTTP
  | "http-decoding"
  | "http-headers-too-large"
  | "http-protocol"
  | "http-redirect"
  | "http-status"
  | "http-truncated"
  | "integrity-mismatch"
  | "websocket-handshake"
  | "websocket-protocol"
  // Storage and downloads
  | "download-busy"
  | "storage-failed"
  | "storage-full"
  | "storage-unavailable"
  // Hosting an onion service
  | "onion-key-conflict"
  | "onion-name-busy"
  | "onion-publish-failed"
  // Stored keys, of a relay or an onion service
  | "keys-damaged"
  | "keys-too-new"
  // The directory
  | "authority-certificate-invalid"
  | "consensus-bad-signature"
  | "consensus-expired"
  | "consensus-not-yet-valid"
  | "consensus-under-signed"
  | "descriptor-invalid"
  | "directory-incomplete"
  | "directory-unavailable"
  | "microdescriptor-mismatch"
  | "no-path"
  | "protocol-unsupported"
  | "guards-unreachable"
  // Reaching an onion service
  | "onion-key-missing"
  | "onion-key-wrong"
  | "onion-not-for-exits"
  | "onion-offline"
  | "onion-unreachable"
  // Peers
  | "file-not-found"
  | "ice-failed"
  | "peer-list-invalid"
  | "peer-unreachable"
  | "too-few-peers"
  | "webrtc-unavailable"
  // The IP overlay
  | "tun-unavailable"
  // Links and circuits
  | "cell-corrupt"
  | "circuit-destroyed"
  | "circuit-handshake"
  | "circuit-truncated"
  | "link-certificate"
  | "relay-identity"
  | "relay-unreachable"
  | "tor-protocol"
  // Streams, as the exit reports them
  | "connection-refused"
  | "connection-reset"
  | "connection-timeout"
  | "exit-failed"
  | "exit-policy"
  | "host-not-found"
  | "no-route"
  | "private-address";

/** A failure of Tearless. It is a `TypeError`, because that is how `fetch` reports a network error. */
export class TorError extends TypeError {
  override readonly name = "TorError";
  readonly code: ErrorCode;
  /** When a relay closed a circuit or stream: the specification's name for the reason it gave, such as `TIMEOUT`. */
  readonly reason: string | undefined;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown; reason?: string | undefined }) {
    super(message, options);
    this.code = code;
    this.reason = options?.reason;
  }
}

export function hasCode<Code extends ErrorCode>(error: unknown, ...codes: Code[]): error is TorError & { code: Code } {
  return error instanceof TorError && codes.includes(error.code as Code);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Makes another party's text safe to put in a message: short, in quotes, and printable ASCII only. */
export function quote(text: string, limit = 80): string {
  const shown = JSON.stringify(text.length > limit ? `${text.slice(0, limit)}...` : text);
  return shown.replace(/[^ -~]/g, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);
}
