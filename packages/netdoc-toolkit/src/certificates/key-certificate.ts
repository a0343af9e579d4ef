/** By this an authority's identity key vouches for its signing key (dir-spec, "Creating key certificates"). */

import { hasCode, parseEndpoint } from "@tearless/base";
import { digest, fromHex, verifyBareRsa } from "@tearless/crypto";
import { parseFingerprint, refuse } from "@tearless/netdoc";
import { bad, check, good, signedBy, unchecked, validity } from "../core/checks.ts";
import type { Check, DocumentBase } from "../core/document.ts";
import type { CertifiedKey, Context, Fields, Format } from "../core/format.ts";
import type { Lines, Parser } from "../core/text.ts";
import { fingerprintOfKey, object, type RsaKey, rsaKey, rsaPublicKey, time } from "../core/values.ts";

const FIRST = "dir-key-certificate-version";
const LAST = "dir-key-certification";
const CROSS = "dir-key-crosscert";

export interface KeyCertificate extends DocumentBase<"dir-key-certificate-3"> {
  readonly version: number;
  readonly address: string | undefined;
  readonly dirPort: number | undefined;
  /** The authority's v3 identity. */
  readonly fingerprint: string;
  readonly published: Date;
  readonly expires: Date;
  readonly identityKey: RsaKey;
  readonly signingKey: RsaKey;
  /** Certificates from before 2009 have none. */
  readonly crossSignature: string | undefined;
  readonly signature: string;
}

const fingerprint: Parser<string> = ({ value }) => parseFingerprint(value);

/** `lines` are the certificate's alone, here and below. A vote has one inside it. */
export function readKeyCertificate(lines: Lines): Fields<KeyCertificate> {
  lines.endsWith(LAST).startsWith(FIRST);
  const endpoint = lines.optional(
    "dir-address",
    ({ words: [text = ""] }) => parseEndpoint(text) ?? refuse(text, "an address and port"),
  );
  return {
    version: lines.one(FIRST, ({ words: [text = ""] }) => (text === "3" ? 3 : refuse(text, "version 3"))),
    address: endpoint?.host,
    dirPort: endpoint?.port,
    fingerprint: lines.one("fingerprint", fingerprint),
    published: lines.one("dir-key-published", time),
    expires: lines.one("dir-key-expires", time),
    identityKey: lines.one("dir-identity-key", rsaKey),
    signingKey: lines.one("dir-signing-key", rsaKey),
    crossSignature: lines.optional(CROSS, object("ID SIGNATURE", "SIGNATURE")),
    signature: lines.one(LAST, object("SIGNATURE")),
  };
}

function periodOf(lines: Lines): { from: number; until: number } {
  return { from: +lines.one("dir-key-published", time), until: +lines.one("dir-key-expires", time) };
}

function checkSignatures(lines: Lines): Promise<Check[]> {
  const identityKey = () => lines.one("dir-identity-key", rsaPublicKey);
  return Promise.all([
    check("fingerprint", () => {
      const actual = fingerprintOfKey(identityKey());
      return actual === lines.one("fingerprint", fingerprint)
        ? good("It is that of the identity key.")
        : bad(`The identity key has another fingerprint: ${actual}.`);
    }),
    check("signature", async () => {
      const last = lines.endsWith(LAST).startsWith(FIRST).line(LAST);
      const signed = await digest("SHA-1", lines.text.bytes(lines.line(FIRST).start, last.lineEnd));
      return signedBy(lines.text, "the identity key", verifyBareRsa(identityKey(), signed, last.object("SIGNATURE")));
    }),
    check("cross-signature", () => {
      const signature = lines.find(CROSS)?.object("ID SIGNATURE", "SIGNATURE");
      if (!signature) return unchecked("There is none, as before 2009. Tor now requires one.");
      const identity = fromHex(fingerprintOfKey(identityKey()));
      return verifyBareRsa(lines.one("dir-signing-key", rsaPublicKey), identity, signature)
        ? good("The signing key has signed the identity.")
        : bad("The signing key has not signed this identity.");
    }),
  ]);
}

export async function checkKeyCertificate(lines: Lines, context: Context): Promise<Check[]> {
  const dates = await check("validity", () => validity(context, "The key certificate", periodOf(lines)));
  return [...(await checkSignatures(lines)), dates];
}

/** Undefined unless the fingerprint and both signatures are good. */
export async function certifiedKeyOf(lines: Lines): Promise<CertifiedKey | undefined> {
  if ((await checkSignatures(lines)).some(({ status }) => status !== "good")) return undefined;
  try {
    const signingKey = lines.one("dir-signing-key", rsaPublicKey);
    const { from: published, until: expires } = periodOf(lines);
    const identity = lines.one("fingerprint", fingerprint);
    return { identity, signingKey, signingKeyDigest: fingerprintOfKey(signingKey), published, expires };
  } catch (error) {
    if (!hasCode(error, "malformed")) throw error;
    return undefined;
  }
}

export const keyCertificateFormat: Format<KeyCertificate> = {
  read: (text) => readKeyCertificate(text.lines()),
  digests: (text) => text.digests(0, text.lines().line(LAST).lineEnd),
  verify: (text, context) => checkKeyCertificate(text.lines(), context),
};
