/** What can be worked out from a parsed document's text: its checks, its digests and its bytes. */

import { type Bytes, hasCode, TorError } from "@tearless/base";
import { fromBase64 } from "@tearless/crypto";
import { parseNetwork, publicNetwork } from "@tearless/netdoc";
import { certifiedKeyOf } from "./certificates/key-certificate.ts";
import { bad } from "./core/checks.ts";
import type { Check, Digests, DocumentBase } from "./core/document.ts";
import type { CertifiedKey, Context, Related } from "./core/format.ts";
import { originOf, textOf } from "./core/origin.ts";
import { FORMATS, isDocumentType } from "./formats.ts";

export interface VerifyOptions {
  /** The time at which dates are judged. Without it they are judged now, and what has expired is `unchecked`. */
  readonly at?: Date | undefined;
  /**
   * Other parsed documents that checks need: key certificates for a consensus, the server descriptor for an extra-info
   * document, a consensus for microdescriptors or detached signatures.
   */
  readonly related?: readonly DocumentBase[] | undefined;
  /** The text of a torrc that names the trusted authorities. By default they are those of the public network. */
  readonly network?: string | undefined;
  /** For a certificate on its own: the key that should have signed it, in base64. An RSA key is PKCS#1 DER. */
  readonly signer?: string | undefined;
}

/** A file of many documents is checked against the same few others. */
const relatedForms = new WeakMap<DocumentBase, Related<DocumentBase>>();
const keys = new WeakMap<DocumentBase, Promise<CertifiedKey | undefined>>();

function cached<T>(cache: WeakMap<DocumentBase, T>, document: DocumentBase, make: () => T): T {
  if (!cache.has(document)) cache.set(document, make());
  return cache.get(document) as T;
}

function keyOf(signer: string): Bytes {
  try {
    return fromBase64(signer);
  } catch (cause) {
    throw new TorError("bad-argument", "`signer` is not a key in base64.", { cause });
  }
}

export function contextOf({ at, related = [], network, signer }: VerifyOptions): Context {
  if (at !== undefined && !(at instanceof Date && Number.isFinite(at.getTime()))) {
    throw new TorError("bad-argument", "`at` is not a valid Date.");
  }
  const given = network === undefined ? undefined : parseNetwork(network);
  const ofType = (type: string): DocumentBase[] => related.filter((document) => document.type === type);
  const certificates = ofType("dir-key-certificate-3");
  return {
    now: at?.getTime() ?? Date.now(),
    isTimeGiven: at !== undefined,
    get authorities() {
      return (given ?? publicNetwork()).authorities.map(({ v3Identity }) => v3Identity);
    },
    isNetworkGiven: given !== undefined,
    signer: signer === undefined ? undefined : keyOf(signer),
    hasCertificates: certificates.length > 0,
    async certifiedKeys() {
      const all = certificates.map((each) => cached(keys, each, () => certifiedKeyOf(textOf(each).lines())));
      return (await Promise.all(all)).filter((key) => key !== undefined);
    },
    related: <Document extends DocumentBase>(type: Document["type"]) =>
      ofType(type).map(
        (document) => cached(relatedForms, document, () => ({ document, text: textOf(document) })) as Related<Document>,
      ),
  };
}

/** Every check that applies to the document. Trust it only if all those that matter to you are `good`. */
export async function verifyDocument(document: DocumentBase, options: VerifyOptions = {}): Promise<Check[]> {
  const { piece, problems } = originOf(document);
  const context = contextOf(options);
  const [first] = problems;
  const more = problems.length > 1 ? `, and ${problems.length - 1} more` : "";
  const format = first ? [{ name: "format", ...bad(`Line ${first.line}: ${first.message}${more}.`) }] : [];
  if (!isDocumentType(piece.type)) return format;
  try {
    return [...format, ...(await FORMATS[piece.type].verify(textOf(document), context))];
  } catch (error) {
    if (!hasCode(error, "malformed")) throw error;
    return [...format, { name: "signature", ...bad(error.message) }];
  }
}

/** Empty where a document that was parsed leniently lacks the line at which they end. */
export async function digestsOf(document: DocumentBase): Promise<Digests> {
  const { type } = originOf(document).piece;
  try {
    return isDocumentType(type) ? await FORMATS[type].digests(textOf(document)) : {};
  } catch (error) {
    if (!hasCode(error, "malformed")) throw error;
    return {};
  }
}

/** The document as it was signed: without annotations, and with conversions undone. */
export function bytesOf(document: DocumentBase): Uint8Array<ArrayBuffer> {
  return textOf(document).bytes();
}
