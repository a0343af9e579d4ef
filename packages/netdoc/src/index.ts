export type { AddressRule } from "./address-rule.ts";
export { hasPort, parseDescriptorRule, parseRules } from "./address-rule.ts";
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
export { Item, Source } from "./items.ts";
export * from "./make-consensus-diff.ts";
export * from "./microdescriptor.ts";
export * from "./network.ts";
export type { OnionKey } from "./onion-key.ts";
export { onionKey } from "./onion-key.ts";
export { summarize } from "./policy-summary.ts";
export * from "./port-policy.ts";
export * from "./protocols.ts";
export type { RouterStatus } from "./router-status.ts";
export type { ServerDescriptor } from "./server-descriptor.ts";
export { edwardsKeyOf, parseServerDescriptor, signsPrefix, verifyServerDescriptor } from "./server-descriptor.ts";
export * from "./torrc.ts";
export * from "./verify-consensus.ts";
export * from "./write-authority-documents.ts";
export * from "./write-consensus.ts";
export * from "./write-descriptors.ts";
export * from "./write-ed25519-certificate.ts";
export { formatObject, unpaddedBase64 } from "./write-items.ts";
