/** Authorities' signatures on votes, consensuses and their digests: reading them, and judging each. */

import { type Bytes, quote } from "@tearless/base";
import { fromBase64, fromHex, verifyBareRsa } from "@tearless/crypto";
import { formatTime, parseFingerprint, unpaddedBase64 } from "@tearless/netdoc";
import { altered, good, unchecked, type Verdict } from "../core/checks.ts";
import type { Digests } from "../core/document.ts";
import type { CertifiedKey, Context } from "../core/format.ts";
import type { DocumentText, Line } from "../core/text.ts";
import { type Layout, layoutOf, SIGNATURE } from "./layout.ts";
import type { Period } from "./preamble.ts";
import { required } from "./values.ts";

/** Anyone can add signatures, and each costs an RSA operation. The public network has nine authorities. */
const MAX_SIGNATURES = 256;

export const OTHER_NETWORK = "For a private network, give its torrc as `network` (--network).";

export interface StatusSignature {
  /** `sha1` or `sha256`, or one that is unknown and cannot be checked. */
  readonly algorithm: string;
  /** The authority's v3 identity. */
  readonly identity: string;
  readonly signingKeyDigest: string;
  readonly signature: string;
}

export function parseSignature(line: Line, words = line.words): StatusSignature {
  const [algorithm, identity, signingKey] = words.length === 2 ? ["sha1", ...words] : words;
  return {
    algorithm: required(algorithm, "an algorithm or an identity"),
    identity: parseFingerprint(identity),
    signingKeyDigest: parseFingerprint(signingKey),
    signature: unpaddedBase64(line.object("SIGNATURE")),
  };
}

export function limitSignatures(text: DocumentText, lines: readonly Line[]): void {
  const extra = lines.filter(({ keyword }) => keyword.endsWith("-signature"))[MAX_SIGNATURES];
  if (extra) text.report(extra.start, `there are over ${MAX_SIGNATURES} signatures`);
}

/** Nothing signs what follows the first signature, so nothing else may stand there. */
export function readSignatures(text: DocumentText, { signatures: start }: Layout): StatusSignature[] {
  if (start === text.text.length) text.report(start, "it ends without a signature. It may have been cut short");
  const lines = text.lines(start);
  limitSignatures(text, lines.all);
  const signatures = lines.all.map((each) =>
    text.attempt(() =>
      each.parse((line) => (line.keyword === SIGNATURE ? parseSignature(line) : line.fail("follows the signatures"))),
    ),
  );
  return signatures.filter((signature) => signature !== undefined);
}

/** They run through the space after the first `directory-signature`, so that all authorities sign the same. */
export function signedDigests(text: DocumentText): Promise<Digests> {
  const { signatures } = layoutOf(text);
  if (signatures === text.text.length) text.fail(signatures, "it ends without a signature");
  return text.digests(0, signatures + SIGNATURE.length + 1);
}

function digestFor(algorithm: string, { sha1, sha256 }: Digests): Bytes | undefined {
  if (algorithm === "sha1" && sha1) return fromHex(sha1);
  return algorithm === "sha256" && sha256 ? fromBase64(sha256) : undefined;
}

/** Judges signatures by the given keys. One that is good says nothing of whether its authority is trusted. */
export function signatureJudge(text: DocumentText, keys: readonly CertifiedKey[], period: Period, context: Context) {
  // An archived document needs a key that was current in its day; any other, one that is current now.
  const at = !context.isTimeGiven && context.now > +period.validUntil ? +period.validAfter : context.now;
  return (signature: StatusSignature, digests: Digests, signer: string): Verdict => {
    const { algorithm, identity, signingKeyDigest } = signature;
    const signed = digestFor(algorithm, digests);
    if (!signed)
      return unchecked(`The signature by ${signer} is over ${quote(algorithm)}, and no such digest is known.`);
    // An authority may certify the same key again, for longer.
    const [key] = keys
      .filter((each) => each.identity === identity && each.signingKeyDigest === signingKeyDigest)
      .sort((first, second) => second.expires - first.expires);
    if (!key) return unchecked(`There is no good key certificate of ${signer} for signing key ${signingKeyDigest}.`);
    if (!verifyBareRsa(key.signingKey, signed, fromBase64(signature.signature))) {
      return altered(text, `The signature by ${signer} does not match the text.`);
    }
    return at <= key.expires
      ? good(`Signed by ${signer}.`)
      : unchecked(`The key certificate of ${signer} expired at ${formatTime(key.expires)} UTC. Give a newer one.`);
  };
}
