export { Circuit } from "./circuit/circuit.ts";
export {
  addressSpecifier,
  type LinkSpecifier,
  linkSpecifiersOf,
  type RelayAddress,
} from "./circuit/circuit-messages.ts";
export { chooseHandshake, type HopTarget } from "./handshake/choose.ts";
export { fastHandshake } from "./handshake/create-fast.ts";
export type { ClientHandshake } from "./handshake/handshake.ts";
export { ntorHandshake } from "./handshake/ntor.ts";
export { clockSkewError } from "./link/clock-skew.ts";
export { Link } from "./link/link.ts";
export { checkIdentity, type ProvenIdentity, type RelayIdentity } from "./link/link-certificates.ts";
export { type LinkCredentials, makeLinkCredentials } from "./link/link-credentials.ts";
export { negotiateLink, openLink } from "./link/link-handshake.ts";
export { overByteStream } from "./link/over-byte-stream.ts";
export { acceptLink, initiateLink, type OpenedLink } from "./link/relay-handshake.ts";
export type { LinkTls, LinkTlsIdentity, LinkTransport } from "./link/transport.ts";
export { type ConsensusParameter, defaultParameters, SUPPORTED_PROTOCOLS } from "./parameters.ts";
export * from "./relay-side.ts";
export type { Stream } from "./stream/stream.ts";
export { type Answer, AnswerType, BeginFlag } from "./stream/stream-messages.ts";
