/** What the module for one type of document provides, and what it is given. key-certificate.ts is a short example. */

import type { Bytes } from "@tearless/base";
import type { RsaPublicKey } from "@tearless/crypto";
import type { Fingerprint } from "@tearless/netdoc";
import type { Check, Digests, DocumentBase } from "./document.ts";
import type { DocumentText } from "./text.ts";

export type Fields<Document> = Omit<Document, keyof DocumentBase>;

export interface Format<Document extends DocumentBase> {
  /** Lines that it does not ask for become `unrecognizedLines`. In lenient mode any value may come back undefined. */
  read(text: DocumentText): Fields<Document>;
  /** These two read what they need from the text again, where a missing or malformed value always throws. */
  digests(text: DocumentText): Promise<Digests>;
  verify(text: DocumentText, context: Context): Promise<Check[]>;
}

/** What a key certificate with good signatures says. Its dates and its authority have not been judged. */
export interface CertifiedKey {
  readonly identity: Fingerprint;
  readonly signingKey: RsaPublicKey;
  readonly signingKeyDigest: Fingerprint;
  readonly published: number;
  readonly expires: number;
}

export interface Context {
  /** The time that the caller named, or else the present. */
  readonly now: number;
  /** If not, what has expired is taken for an archived document: see `validity`. */
  readonly isTimeGiven: boolean;
  /** The v3 identities of the trusted authorities. */
  readonly authorities: readonly Fingerprint[];
  /** Otherwise those are the public network's. */
  readonly isNetworkGiven: boolean;
  /** The key that a certificate on its own should be signed with. */
  readonly signer: Bytes | undefined;
  /** Whether the caller gave any key certificate, good or not. */
  readonly hasCertificates: boolean;
  certifiedKeys(): Promise<readonly CertifiedKey[]>;
  /** The caller's other documents of one type, such as the descriptor for an extra-info document. Not verified. */
  related<Document extends DocumentBase>(type: Document["type"]): readonly Related<Document>[];
}

export interface Related<Document extends DocumentBase> {
  readonly document: Partial<Document>;
  readonly text: DocumentText;
}
