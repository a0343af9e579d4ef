/** Signatures on a consensus, without the consensus (dir-spec, "Exchanging detached signatures"). */

import { quote } from "@tearless/base";
import { fromHex } from "@tearless/crypto";
import { parseFingerprint, refuse, toFingerprint, unpaddedBase64 } from "@tearless/netdoc";
import { bad, check, good, unchecked, type Verdict } from "../core/checks.ts";
import type { Check, Digests, DocumentBase } from "../core/document.ts";
import type { Context, Fields, Format } from "../core/format.ts";
import type { DocumentText, Line } from "../core/text.ts";
import type { FullConsensus, MicrodescriptorConsensus } from "./consensus.ts";
import { layoutOf, SIGNATURE } from "./layout.ts";
import { type Period, readPeriod } from "./preamble.ts";
import { limitSignatures, parseSignature, type StatusSignature, signatureJudge, signedDigests } from "./signatures.ts";
import { required } from "./values.ts";

const TYPES = { ns: "network-status-consensus-3", microdesc: "network-status-microdesc-consensus-3" } as const;

export interface AdditionalDigest {
  readonly flavour: string;
  readonly algorithm: string;
  /** Upper-case hexadecimal for SHA-1, and base64 for any other. */
  readonly digest: string;
}

/** No signature covers its dates. Only the consensus itself can confirm them. */
export interface DetachedSignatures extends DocumentBase<"detached-signature-3">, Period {
  /** The SHA-1 of the `ns` flavour, which `signatures` are over. */
  readonly consensusDigest: string;
  readonly additionalDigests: readonly AdditionalDigest[];
  readonly additionalSignatures: readonly (StatusSignature & { readonly flavour: string })[];
  readonly signatures: readonly StatusSignature[];
}

function additionalDigest({ words: [flavour, algorithm, hex = ""] }: Line): AdditionalDigest {
  const bytes = fromHex(required(hex, "a digest"));
  const length = algorithm === "sha1" ? 20 : algorithm === "sha256" ? 32 : bytes.length;
  if (bytes.length !== length) refuse(hex, `a digest of ${length} bytes`);
  return {
    flavour: required(flavour, "a flavour"),
    algorithm: required(algorithm, "an algorithm"),
    digest: algorithm === "sha1" ? toFingerprint(bytes) : unpaddedBase64(bytes),
  };
}

function read(text: DocumentText): Fields<DetachedSignatures> {
  const lines = text.lines().startsWith("consensus-digest");
  limitSignatures(text, lines.all);
  const stated = new Set(["ns sha1"]);
  return {
    consensusDigest: lines.one("consensus-digest", ({ words }) => parseFingerprint(words[0])),
    ...readPeriod(lines),
    additionalDigests: lines.many("additional-digest", (line) => {
      const digest = additionalDigest(line);
      const kind = `${digest.flavour} ${digest.algorithm}`;
      if (stated.has(kind)) line.fail("occurs twice for one flavour and algorithm");
      stated.add(kind);
      return digest;
    }),
    additionalSignatures: lines.many("additional-signature", (line) => {
      const [flavour, ...words] = line.words;
      if (words.length < 3) line.fail("needs a flavour, an algorithm, an identity and a signing key");
      return { flavour: required(flavour, "a flavour"), ...parseSignature(line, words) };
    }),
    signatures: lines.many(SIGNATURE, (line) => parseSignature(line)),
  };
}

function statedDigests({ consensusDigest, additionalDigests }: Fields<DetachedSignatures>, flavour: string): Digests {
  const find = (algorithm: string): string | undefined =>
    additionalDigests.find((each) => each.flavour === flavour && each.algorithm === algorithm)?.digest;
  return { sha1: flavour === "ns" ? consensusDigest : find("sha1"), sha256: find("sha256") };
}

async function judgeDigests(
  detached: Fields<DetachedSignatures>,
  flavour: keyof typeof TYPES,
  context: Context,
): Promise<Verdict> {
  const stated = statedDigests(detached, flavour);
  const candidates = context.related<FullConsensus | MicrodescriptorConsensus>(TYPES[flavour]);
  const name = `${flavour} consensus`;
  let verdict = unchecked(`Give the ${name} of the same period, to have its digest and its dates compared.`);
  for (const { text } of candidates) {
    const period = readPeriod(text.lines(0, layoutOf(text).entries));
    const actual = await signedDigests(text);
    const isSame = (["sha1", "sha256"] as const).every((each) => !stated[each] || stated[each] === actual[each]);
    const hasDates = (["validAfter", "freshUntil", "validUntil"] as const).every(
      (key) => +period[key] === +detached[key],
    );
    if (isSame) return hasDates ? good(`It is that of the given ${name}.`) : bad(`The ${name} has other dates.`);
    if (+period.validAfter === +detached.validAfter) verdict = bad(`The ${name} of this period has another digest.`);
  }
  return verdict;
}

async function verify(text: DocumentText, context: Context): Promise<Check[]> {
  const detached = read(text);
  const judge = signatureJudge(text, await context.certifiedKeys(), detached, context);
  const all = [...detached.signatures.map((each) => ({ ...each, flavour: "ns" })), ...detached.additionalSignatures];
  const checks = all.map((signature) => {
    const signer = `authority ${signature.identity} on the flavour ${quote(signature.flavour)}`;
    return { name: "signature", ...judge(signature, statedDigests(detached, signature.flavour), signer) };
  });
  if (all.length === 0) checks.push({ name: "signature", ...bad("There is none. The file may have been cut short.") });
  const flavours = (["ns", "microdesc"] as const).filter((flavour) =>
    Object.values(statedDigests(detached, flavour)).some(Boolean),
  );
  const digests = flavours.map((flavour) => check("consensus-digest", () => judgeDigests(detached, flavour, context)));
  return [...checks, ...(await Promise.all(digests))];
}

/** No document refers to one of these, so its digests are simply those of its text. */
export const detachedSignaturesFormat: Format<DetachedSignatures> = { read, digests: (text) => text.digests(), verify };
