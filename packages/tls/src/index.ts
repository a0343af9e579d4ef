/**
 * TLS over any byte stream, and X.509. `connectTls` sends one ClientHello, the same for every user (offer.ts), and the
 * ServerHello picks the state machine of TLS 1.3 or of 1.2. Each state takes the one message that may come next. The
 * caller's `verifyChain` judges the certificates: for a site that is `verifyServerChain`, which searches for a path to
 * a trust anchor (RFC 5280), while a Tor link proves its identity in cells instead. After the handshake, a
 * `TlsConnection` is a byte stream that opens and seals records in batches. No session is ever resumed. `acceptTls` is
 * the server's side of TLS 1.3, for relays' links.
 */

export { connectTls, type TlsOptions } from "./client.ts";
export type { TlsConnection } from "./connection.ts";
export { acceptTls, type TlsServerOptions } from "./server/accept.ts";
export * from "./x509/index.ts";
