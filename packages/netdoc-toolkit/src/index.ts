/** `tearless/netdoc`: Tor's directory documents, for browsers and Node. Nothing in the client imports it. */

export { type ErrorCode, TorError } from "@tearless/base";
export { parseEd25519Certificate, parseRsaCrossCertificate } from "./binary-certificates.ts";
export type { BridgeExtraInfo, BridgeServerDescriptor } from "./descriptors/bridges.ts";
export {
  type CreatedDescriptors,
  createDescriptors,
  createMicrodescriptor,
  type DescriptorOptions,
  type MicrodescriptorSource,
} from "./descriptors/create.ts";
export type { ExtraInfo } from "./descriptors/extra-info.ts";
export type { Microdescriptor } from "./descriptors/microdescriptor.ts";
export type { RelayKeys } from "./descriptors/relay-keys.ts";
export type { ServerDescriptor } from "./descriptors/server-descriptor.ts";
export { statusEntryOf } from "./descriptors/status-entry.ts";
export type { Annotation, Check, Digests, DocumentBase, Problem } from "./document.ts";
export type { Ed25519Certificate, Ed25519CertificateDocument, Ed25519Extension } from "./ed25519-certificate.ts";
export { type ExitPolicy, exitPolicyOf, type PolicyFields } from "./exit-policy.ts";
export type { DocumentOf, DocumentType, TorDocument } from "./formats.ts";
export type { KeyCertificate } from "./key-certificate.ts";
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
  streamDocuments,
  type UnknownDocument,
} from "./parse.ts";
export type { RsaCrossCertificate, RsaCrossCertificateDocument } from "./rsa-cross-certificate.ts";
export type { BridgeNetworkStatus } from "./statuses/bridge-status.ts";
export type { ConsensusAuthority, FullConsensus, MicrodescriptorConsensus } from "./statuses/consensus.ts";
export {
  type AuthorityKeys,
  type ConsensusOptions,
  type CreatedConsensus,
  createConsensus,
  type ListedRelay,
} from "./statuses/create.ts";
export type { DetachedSignatures } from "./statuses/detached-signatures.ts";
export type { RelayStatus, VotedRelayStatus } from "./statuses/entry.ts";
export type { StatusSignature } from "./statuses/signatures.ts";
export type { NetworkStatusV2 } from "./statuses/status-v2.ts";
export type { Vote, VoteAuthority } from "./statuses/vote.ts";
export type { RsaKey } from "./values.ts";
export { bytesOf, digestsOf, type VerifyOptions, verifyDocument } from "./verify.ts";
