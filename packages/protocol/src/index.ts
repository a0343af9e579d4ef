/**
 * The Tor protocol from cells to streams (tor-spec), for both ends, with no I/O and no HTTP. Each folder uses only
 * those before it. link/ runs TLS and the link handshake on a byte stream, proves the relay's identity and frames
 * cells. relay-cell/ has the relay message and one hop's layer of encryption, tor1 or CGO. stream/ multiplexes streams
 * on a hop, under fixed windows or Vegas. handshake/ agrees on a hop's cipher and flow control. A `Circuit`, in
 * circuit/, joins these: it is created on a `Link` and extended hop by hop. `@tearless/protocol/onion` adds
 * introduction and rendezvous. Nothing awaits for a single cell, and a peer that breaks a rule ends its circuit or
 * link with `violation`.
 */

export { Circuit } from "./circuit/circuit.ts";
export {
  answerCreate2,
  answerFast,
  type HandshakeAnswer,
  HandshakeType,
  NTOR_REQUEST_LENGTH,
} from "./handshake/answer.ts";
export { chooseHandshake, type HopTarget } from "./handshake/choose.ts";
export {
  addressSpecifier,
  type Create2,
  create2,
  created2,
  DestroyReason,
  extend2,
  type LinkSpecifier,
  LinkSpecifierType,
  linkSpecifiersOf,
  type RelayAddress,
} from "./handshake/circuit-messages.ts";
export { fastHandshake } from "./handshake/create-fast.ts";
export type { ClientHandshake } from "./handshake/handshake.ts";
export { ntorHandshake } from "./handshake/ntor.ts";
export { CELL_BODY_LENGTH, type Cell, CellCommand, encodeCell } from "./link/cell.ts";
export { Link } from "./link/link.ts";
export { checkIdentity, clockSkewError, type ProvenIdentity, type RelayIdentity } from "./link/link-certificates.ts";
export { type LinkCredentials, makeLinkCredentials } from "./link/link-credentials.ts";
export { negotiateLink, openLink } from "./link/link-handshake.ts";
export { LinkPadding } from "./link/padding.ts";
export { acceptLink, initiateLink, type OpenedLink } from "./link/relay-handshake.ts";
export { type LinkTls, type LinkTlsIdentity, type LinkTransport, overByteStream } from "./link/transport.ts";
export { type ConsensusParameter, defaultParameters, SUPPORTED_PROTOCOLS } from "./parameters.ts";
export { RelayCommand, type RelayMessage } from "./relay-cell/relay-message.ts";
export type { FlowControl } from "./stream/flow-control.ts";
export type { Carrier } from "./stream/multiplexer.ts";
export { ServingEdge, StreamRefusal } from "./stream/serving-edge.ts";
export type { Stream } from "./stream/stream.ts";
export {
  type Answer,
  AnswerType,
  type Begin,
  BeginFlag,
  begin,
  EndReason,
  resolved,
} from "./stream/stream-messages.ts";
export { violation } from "./violation.ts";
