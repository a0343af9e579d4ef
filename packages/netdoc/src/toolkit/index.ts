/** `tearless/netdoc`: Tor's directory documents, for browsers and Node. Nothing in the client imports it. */

export type { Annotation, Check, Digests, DocumentBase, Problem } from "./document.ts";
export type { Ed25519Certificate, Ed25519CertificateDocument, Ed25519Extension } from "./ed25519-certificate.ts";
export type { DocumentOf, DocumentType, TorDocument } from "./formats.ts";
export type { KeyCertificate } from "./key-certificate.ts";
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
export type { RsaKey } from "./values.ts";
export { bytesOf, digestsOf, type VerifyOptions, verifyDocument } from "./verify.ts";
