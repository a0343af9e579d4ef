/** Reads one document, all in a buffer, or all in a stream. */

import { quote, TorError } from "@tearless/base";
import { toByteString, utf8 } from "@tearless/crypto";
import { formatObject } from "@tearless/netdoc";
import type { Ed25519CertificateDocument } from "./certificates/ed25519-certificate.ts";
import type { RsaCrossCertificateDocument } from "./certificates/rsa-cross-certificate.ts";
import { whyUnknown } from "./core/detect.ts";
import type { DocumentBase } from "./core/document.ts";
import { remember } from "./core/origin.ts";
import { DocumentError, type Piece } from "./core/piece.ts";
import { Splitter } from "./core/split.ts";
import { DocumentText } from "./core/text.ts";
import { type DocumentOf, type DocumentType, FORMATS, isDocumentType, type TorDocument } from "./formats.ts";

/** Bytes are safer than a string, which has been decoded once already. */
export type DocumentInput = string | Uint8Array | ArrayBuffer;
export type DocumentSource = AsyncIterable<DocumentInput> | Iterable<DocumentInput> | ReadableStream<DocumentInput>;

export interface ParseOptions<Type extends DocumentType = DocumentType, IsLenient extends boolean = boolean> {
  /** Reads every document as this type. By default an `@type` line or the content tells. */
  readonly type?: Type | undefined;
  /** Lists faults in `problems` and leaves the fields that they touch undefined, instead of throwing. */
  readonly lenient?: IsLenient | undefined;
}

/** A value in which any field, at any depth, may be missing. */
export type Incomplete<Value> = Value extends Date | string | number | boolean | undefined
  ? Value
  : Value extends readonly (infer Element)[]
    ? readonly Incomplete<Element>[]
    : { readonly [Key in keyof Value]?: Incomplete<Value[Key]> | undefined };

/** What lenient parsing gives. */
export type Lenient<Document extends TorDocument = TorDocument> = Document extends TorDocument
  ? DocumentBase<Document["type"]> & Incomplete<Omit<Document, keyof DocumentBase>>
  : never;

/** Text that lenient parsing could not tell the type of. */
export type UnknownDocument = DocumentBase<"unknown">;

export type Parsed<Type extends DocumentType, IsLenient extends boolean> = IsLenient extends true
  ? Lenient<DocumentOf<Type>> | UnknownDocument
  : DocumentOf<Type>;

function toBytes(input: DocumentInput): Uint8Array {
  if (typeof input === "string") return utf8(input);
  if (ArrayBuffer.isView(input)) return new Uint8Array(input.buffer, input.byteOffset, input.byteLength);
  if (input instanceof ArrayBuffer) return new Uint8Array(input);
  throw new TorError("bad-argument", "Documents are read from a string, a Uint8Array or an ArrayBuffer.");
}

function splitterFor({ type, lenient = false }: ParseOptions): Splitter {
  if (type !== undefined && !isDocumentType(type)) {
    const types = Object.keys(FORMATS).join(", ");
    throw new TorError("bad-argument", `${quote(String(type))} is not a type of document. Use one of: ${types}.`);
  }
  return new Splitter({ type, isLenient: lenient, isSupported: isDocumentType });
}

function read<Result>(piece: Piece, { lenient }: ParseOptions): Result {
  const { type, annotations } = piece;
  const text = new DocumentText(piece, lenient ? "lenient" : "strict");
  const nul = text.text.indexOf("\0");
  if (nul >= 0) text.report(nul, "it holds a NUL byte");
  const fields = text.attempt(() =>
    isDocumentType(type) ? FORMATS[type].read(text) : text.fail(0, whyUnknown(text.text.split("\n", 1).join())),
  );
  const problems = text.problems.sort((first, second) => first.line - second.line);
  const document = { type, ...fields, annotations, unrecognizedLines: fields ? text.unrecognized() : [], problems };
  remember(document, piece);
  return document as Result;
}

function* piecesOf(input: DocumentInput, options: ParseOptions): Generator<Piece> {
  const splitter = splitterFor(options);
  yield* splitter.push(toBytes(input));
  yield* splitter.end();
}

/** The input must hold exactly one. Throws `malformed` or `too-large`. It checks no signature. */
export function parseDocument<Type extends DocumentType = DocumentType, IsLenient extends boolean = false>(
  input: DocumentInput,
  options: ParseOptions<Type, IsLenient> = {},
): Parsed<Type, IsLenient> {
  const [first, second] = piecesOf(input, options);
  if (!first) throw new DocumentError("malformed", "input", 1, "it holds no document");
  if (second) {
    throw new DocumentError("malformed", "input", second.firstLine, "a second document starts. Use parseDocuments");
  }
  return read(first, options);
}

/** Any number of documents, of any types. */
export function parseDocuments<Type extends DocumentType = DocumentType, IsLenient extends boolean = false>(
  input: DocumentInput,
  options: ParseOptions<Type, IsLenient> = {},
): Parsed<Type, IsLenient>[] {
  return Array.from(piecesOf(input, options), (piece) => read(piece, options));
}

/** Safari cannot iterate over a stream. */
async function* chunksOf(stream: ReadableStream<DocumentInput>): AsyncGenerator<DocumentInput> {
  const reader = stream.getReader();
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
  } finally {
    // A stream that has failed rejects this with the error that is already on its way.
    await reader.cancel().catch(() => undefined);
  }
}

/** Holds one document at a time, however long the source is. Stopping early, or an error, cancels the source. */
export async function* streamDocuments<Type extends DocumentType = DocumentType, IsLenient extends boolean = false>(
  source: DocumentSource,
  options: ParseOptions<Type, IsLenient> = {},
): AsyncGenerator<Parsed<Type, IsLenient>, void, undefined> {
  const splitter = splitterFor(options);
  const isWhole = typeof source === "string" || ArrayBuffer.isView(source);
  const chunks = isWhole ? [source as DocumentInput] : "getReader" in source ? chunksOf(source) : source;
  for await (const chunk of chunks) {
    for (const piece of splitter.push(toBytes(chunk))) yield read(piece, options);
  }
  for (const piece of splitter.end()) yield read(piece, options);
}

/** The most that a CERTS cell can carry. */
const MAX_CERTIFICATE_SIZE = 65_535;
const FILE_HEADER_LENGTH = 32;

function armour(type: string, bytes: Uint8Array): string {
  if (!ArrayBuffer.isView(bytes)) throw new TorError("bad-argument", "Pass a Uint8Array. parseDocument reads text.");
  if (bytes.length <= MAX_CERTIFICATE_SIZE) return formatObject(type, bytes);
  throw new TorError("too-large", `The certificate is over the limit of ${MAX_CERTIFICATE_SIZE} bytes.`);
}

/** From bytes, as a CERTS cell holds them, or from the content of C tor's `ed25519_signing_cert` file. */
export function parseEd25519Certificate(bytes: Uint8Array): Ed25519CertificateDocument {
  const isFile = ArrayBuffer.isView(bytes) && toByteString(bytes.subarray(0, 19)) === "== ed25519v1-cert: ";
  const text = armour("ED25519 CERT", isFile ? bytes.subarray(FILE_HEADER_LENGTH) : bytes);
  return parseDocument(text, { type: "ed25519-certificate" });
}

export function parseRsaCrossCertificate(bytes: Uint8Array): RsaCrossCertificateDocument {
  return parseDocument(armour("CROSSCERT", bytes), { type: "rsa-cross-certificate" });
}
