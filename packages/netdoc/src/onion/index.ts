export * from "./address.ts";
export { type BlindedKeys, blindPublicKey, subcredentialOf } from "./blinding.ts";
export {
  decrypt,
  type IntroductionPoint,
  type OnionDescriptor,
  openDescriptor,
  parseSpecifiers,
} from "./descriptor.ts";
export { CertificateType, edwardsFormOf, parseCertificate } from "./descriptor-certificates.ts";
export { openLayer } from "./descriptor-encryption.ts";
export * from "./identity.ts";
export * from "./key-files.ts";
export {
  MAX_ONION_DESCRIPTOR_SIZE,
  type OuterDescriptor,
  parseCounter,
  SIGNATURE_PREFIX,
  verifyOuterDescriptor,
} from "./outer-descriptor.ts";
export * from "./periods.ts";
export { DirectoryRing } from "./ring.ts";
export { type DescriptorContent, writeOnionDescriptor } from "./write-descriptor.ts";
