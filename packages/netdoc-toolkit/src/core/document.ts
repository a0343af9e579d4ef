/**
 * What all documents have in common. They are plain objects that print as JSON: times are `Date`s, fingerprints and
 * SHA-1 digests are upper-case hexadecimal, other bytes are base64 without padding, and what is not stated is `undefined`.
 */

/** A line such as `@source "192.0.2.1"` above a document. No signature covers it. */
export interface Annotation {
  /** Without the `@`. */
  readonly name: string;
  readonly value: string;
}

export interface Problem {
  /** Counted from 1, in the whole input. */
  readonly line: number;
  readonly message: string;
}

export interface DocumentBase<Type extends string = string> {
  /** The name that CollecTor's `@type` lines use. */
  readonly type: Type;
  readonly annotations: readonly Annotation[];
  /** Well-formed lines with an unknown keyword, each with its object. */
  readonly unrecognizedLines: readonly string[];
  /** What strict parsing would have refused. Only lenient parsing lists any. */
  readonly problems: readonly Problem[];
}

/** What other documents know this one by. */
export interface Digests {
  /** Upper-case hexadecimal. */
  readonly sha1?: string | undefined;
  /** Base64 without padding. */
  readonly sha256?: string | undefined;
}

export interface Check {
  /** Stable, such as `signature`. It occurs more than once where there are several of the thing checked. */
  readonly name: string;
  /** `unchecked` is not a pass: something that the check needs is missing, and `detail` says what. */
  readonly status: "good" | "bad" | "unchecked";
  /** One or more sentences. */
  readonly detail: string;
}
