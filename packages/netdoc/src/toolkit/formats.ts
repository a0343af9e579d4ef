/** Every type of document that can be read. */

import {
  type BridgeExtraInfo,
  type BridgeServerDescriptor,
  bridgeExtraInfoFormat,
  bridgeServerDescriptorFormat,
} from "./descriptors/bridges.ts";
import { type ExtraInfo, extraInfoFormat } from "./descriptors/extra-info.ts";
import { type Microdescriptor, microdescriptorFormat } from "./descriptors/microdescriptor.ts";
import { type ServerDescriptor, serverDescriptorFormat } from "./descriptors/server-descriptor.ts";
import { type Ed25519CertificateDocument, ed25519CertificateFormat } from "./ed25519-certificate.ts";
import type { Format } from "./format.ts";
import { type KeyCertificate, keyCertificateFormat } from "./key-certificate.ts";
import { type OnionDescriptor, onionDescriptorFormat } from "./onion-descriptor.ts";
import { type OnionDescriptorV2, onionDescriptorV2Format } from "./onion-descriptor-v2.ts";
import { type RsaCrossCertificateDocument, rsaCrossCertificateFormat } from "./rsa-cross-certificate.ts";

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
  | OnionDescriptorV2;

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
};

export function isDocumentType(type: string): type is DocumentType {
  return Object.hasOwn(FORMATS, type);
}
