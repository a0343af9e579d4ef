/** Every type of document that can be read. */

import { type Ed25519CertificateDocument, ed25519CertificateFormat } from "./ed25519-certificate.ts";
import type { Format } from "./format.ts";
import { type KeyCertificate, keyCertificateFormat } from "./key-certificate.ts";

export type TorDocument = KeyCertificate | Ed25519CertificateDocument;

export type DocumentType = TorDocument["type"];
export type DocumentOf<Type extends DocumentType> = Extract<TorDocument, { readonly type: Type }>;

export const FORMATS: { readonly [Type in DocumentType]: Format<DocumentOf<Type>> } = {
  "dir-key-certificate-3": keyCertificateFormat,
  "ed25519-certificate": ed25519CertificateFormat,
};

export function isDocumentType(type: string): type is DocumentType {
  return Object.hasOwn(FORMATS, type);
}
