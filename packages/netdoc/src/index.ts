/**
 * The directory documents that a client or a relay needs (dir-spec), with no I/O. All share one line format, which
 * items.ts cuts into items. Parsing and verifying are separate steps with separate types: `parseConsensus` gives an
 * `UnverifiedConsensus`, and only `verifyConsensus`, with the authorities' certificates, gives one that a path may be
 * chosen from. A microdescriptor is trusted because that consensus names its digest. The write-*.ts files make the
 * same documents, for relays and test networks. `@tearless/netdoc/onion` has onion services' addresses, keys and
 * descriptors. The parsers of single fields are exported for the toolkit, which reads every field of a document.
 */

export { type AddressRule, hasPort, parseDescriptorRule, parseRules } from "./address-rule.ts";
export * from "./authority-certificate.ts";
export * from "./consensus.ts";
export { applyConsensusDiff, diffDigest, isConsensusDiff } from "./consensus-diff.ts";
export * from "./ed25519-certificate.ts";
export * from "./exit-policy.ts";
export {
  type Fingerprint,
  fingerprintFromBase64,
  fingerprintOf,
  formatTime,
  Memo,
  memoized,
  parseBase64,
  parseFingerprint,
  parseInteger,
  parseRanges,
  parseTime,
  refuse,
  toFingerprint,
} from "./fields.ts";
export * from "./full-consensus.ts";
export { formatObject, Item, SourceText, unpaddedBase64 } from "./items.ts";
export * from "./make-consensus-diff.ts";
export * from "./microdescriptor.ts";
export * from "./network.ts";
export { type OnionKey, onionKey } from "./onion-key.ts";
export { summarize } from "./policy-summary.ts";
export * from "./port-policy.ts";
export * from "./protocols.ts";
export type { RouterStatus } from "./router-status.ts";
export {
  edwardsKeyOf,
  parseServerDescriptor,
  type ServerDescriptor,
  signsPrefix,
  verifyServerDescriptor,
} from "./server-descriptor.ts";
export * from "./torrc.ts";
export * from "./verify-consensus.ts";
export * from "./write-authority-documents.ts";
export * from "./write-consensus.ts";
export * from "./write-descriptors.ts";
