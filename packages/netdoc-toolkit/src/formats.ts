/** Every type of document that can be read. */

import { type Ed25519CertificateDocument, ed25519CertificateFormat } from "./certificates/ed25519-certificate.ts";
import { type KeyCertificate, keyCertificateFormat } from "./certificates/key-certificate.ts";
import { type RsaCrossCertificateDocument, rsaCrossCertificateFormat } from "./certificates/rsa-cross-certificate.ts";
import type { Format } from "./core/format.ts";
import {
  type BridgeExtraInfo,
  type BridgeServerDescriptor,
  bridgeExtraInfoFormat,
  bridgeServerDescriptorFormat,
} from "./descriptors/bridges.ts";
import { type ExtraInfo, extraInfoFormat } from "./descriptors/extra-info.ts";
import { type Microdescriptor, microdescriptorFormat } from "./descriptors/microdescriptor.ts";
import { type ServerDescriptor, serverDescriptorFormat } from "./descriptors/server-descriptor.ts";
import { type OnionDescriptor, onionDescriptorFormat } from "./onion-descriptor.ts";
import { type OnionDescriptorV2, onionDescriptorV2Format } from "./onion-descriptor-v2.ts";
import { type BridgeNetworkStatus, bridgeStatusFormat } from "./statuses/bridge-status.ts";
import { consensusFormat, type FullConsensus, type MicrodescriptorConsensus } from "./statuses/consensus.ts";
import { type DetachedSignatures, detachedSignaturesFormat } from "./statuses/detached-signatures.ts";
import { type NetworkStatusV2, statusV2Format } from "./statuses/status-v2.ts";
import { type Vote, voteFormat } from "./statuses/vote.ts";

export type TorDocument =
  | ServerDescriptor
  | BridgeServerDescriptor
  | ExtraInfo
  | BridgeExtraInfo
  | Microdescriptor
  | KeyCertificate
  | Ed25519CertificateDocument
  | RsaCrossCertificateDocument
  | OnionDescriptor
  | OnionDescriptorV2
  | FullConsensus
  | MicrodescriptorConsensus
  | Vote
  | DetachedSignatures
  | NetworkStatusV2
  | BridgeNetworkStatus;

export type DocumentType = TorDocument["type"];
export type DocumentOf<Type extends DocumentType> = Extract<TorDocument, { readonly type: Type }>;

export const FORMATS: { readonly [Type in DocumentType]: Format<DocumentOf<Type>> } = {
  "server-descriptor": serverDescriptorFormat,
  "bridge-server-descriptor": bridgeServerDescriptorFormat,
  "extra-info": extraInfoFormat,
  "bridge-extra-info": bridgeExtraInfoFormat,
  microdescriptor: microdescriptorFormat,
  "dir-key-certificate-3": keyCertificateFormat,
  "ed25519-certificate": ed25519CertificateFormat,
  "rsa-cross-certificate": rsaCrossCertificateFormat,
  "hidden-service-descriptor-3": onionDescriptorFormat,
  "hidden-service-descriptor": onionDescriptorV2Format,
  "network-status-consensus-3": consensusFormat("ns"),
  "network-status-microdesc-consensus-3": consensusFormat("microdesc"),
  "network-status-vote-3": voteFormat,
  "detached-signature-3": detachedSignaturesFormat,
  "network-status-2": statusV2Format,
  "bridge-network-status": bridgeStatusFormat,
};

export function isDocumentType(type: string): type is DocumentType {
  return Object.hasOwn(FORMATS, type);
}
