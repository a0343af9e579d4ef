/**
 * `tearless/netdoc`: Tor's directory documents with all their fields, for browsers and Node. Nothing in the client
 * imports it. Input is decoded, cut into documents and told apart by type in core/. Each type has a `Format`
 * (core/format.ts), listed in formats.ts, which reads the text into a plain object. Parsing checks no signature.
 * `verifyDocument` does, from the text that the object came from, so changing a field cannot sway it. What create/
 * makes is read back strictly before it is handed out.
 */

export { type ErrorCode, TorError } from "@tearless/base";
export type {
  Ed25519Certificate,
  Ed25519CertificateDocument,
  Ed25519Extension,
} from "./certificates/ed25519-certificate.ts";
export type { KeyCertificate } from "./certificates/key-certificate.ts";
export type { RsaCrossCertificate, RsaCrossCertificateDocument } from "./certificates/rsa-cross-certificate.ts";
export type { Annotation, Check, Digests, DocumentBase, Problem } from "./core/document.ts";
export type { RsaKey } from "./core/values.ts";
export {
  type CreatedDescriptors,
  createDescriptors,
  createMicrodescriptor,
  type DescriptorOptions,
  type MicrodescriptorSource,
} from "./create/descriptors.ts";
export {
  type AuthorityKeys,
  type ConsensusOptions,
  type CreatedConsensus,
  createConsensus,
  type ListedRelay,
} from "./create/network-status.ts";
export type { RelayKeys } from "./create/relay-keys.ts";
export { statusEntryOf } from "./create/status-entry.ts";
export type { BridgeExtraInfo, BridgeServerDescriptor } from "./descriptors/bridges.ts";
export type { ExtraInfo } from "./descriptors/extra-info.ts";
export type { Microdescriptor } from "./descriptors/microdescriptor.ts";
export type { ServerDescriptor } from "./descriptors/server-descriptor.ts";
export { type ExitPolicy, exitPolicyOf, type PolicyFields } from "./exit-policy.ts";
export type { DocumentOf, DocumentType, TorDocument } from "./formats.ts";
export {
  type DecryptOptions,
  decryptOnionDescriptor,
  type IntroductionPoint,
  type LinkSpecifier,
  type OnionDescriptorContent,
} from "./onion-content.ts";
export type { OnionDescriptor } from "./onion-descriptor.ts";
export type { IntroductionPointV2, OnionDescriptorV2 } from "./onion-descriptor-v2.ts";
export {
  type DocumentInput,
  type DocumentSource,
  type Incomplete,
  type Lenient,
  type Parsed,
  type ParseOptions,
  parseDocument,
  parseDocuments,
  parseEd25519Certificate,
  parseRsaCrossCertificate,
  streamDocuments,
  type UnknownDocument,
} from "./parse.ts";
export type { BridgeNetworkStatus } from "./statuses/bridge-status.ts";
export type { ConsensusAuthority, FullConsensus, MicrodescriptorConsensus } from "./statuses/consensus.ts";
export type { DetachedSignatures } from "./statuses/detached-signatures.ts";
export type { RelayStatus, VotedRelayStatus } from "./statuses/entry.ts";
export type { StatusSignature } from "./statuses/signatures.ts";
export type { NetworkStatusV2 } from "./statuses/status-v2.ts";
export type { Vote, VoteAuthority } from "./statuses/vote.ts";
export { bytesOf, digestsOf, type VerifyOptions, verifyDocument } from "./verify.ts";
