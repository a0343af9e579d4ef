/** One authority's vote (dir-spec, "Vote and consensus status document formats"). */

import { sha3_256 } from "@noble/hashes/sha3.js";
import { INT32_MAX, quote } from "@tearless/base";
import { fromBase64, toBase64, toHex, utf8 } from "@tearless/crypto";
import { parseFingerprint, parseInteger, unpaddedBase64 } from "@tearless/netdoc";
import {
  certifiedKeyOf,
  checkKeyCertificate,
  type KeyCertificate,
  readKeyCertificate,
} from "../certificates/key-certificate.ts";
import { bad, check, good, unchecked, type Verdict } from "../core/checks.ts";
import type { Check, DocumentBase } from "../core/document.ts";
import type { Context, Fields, Format } from "../core/format.ts";
import { type DocumentText, type Line, Lines } from "../core/text.ts";
import { freeText, time } from "../core/values.ts";
import { readVotedEntry, sharedParsers, type VotedRelayStatus } from "./entry.ts";
import { type Layout, layoutOf, readEntries, SIGNATURE } from "./layout.ts";
import {
  checkPeriod,
  type DirectorySource,
  directorySource,
  forbid,
  type Preamble,
  readPeriod,
  readPreamble,
} from "./preamble.ts";
import { OTHER_NETWORK, readSignatures, type StatusSignature, signatureJudge, signedDigests } from "./signatures.ts";
import { decimalPairs, required, textPairs } from "./values.ts";

export interface SharedRandomCommitment {
  readonly version: number;
  readonly algorithm: string;
  /** The v3 identity of the authority that made it. */
  readonly identity: string;
  readonly commit: string;
  readonly reveal: string | undefined;
}

export interface VoteAuthority extends DirectorySource {
  readonly contact: string;
  /** A former v3 identity, with which it still signs. */
  readonly legacyIdentity: string | undefined;
  readonly keyCertificate: Omit<KeyCertificate, keyof DocumentBase>;
}

export interface Vote extends DocumentBase<"network-status-vote-3">, Preamble {
  readonly consensusMethods: readonly number[];
  readonly published: Date;
  /** Percentages are given as fractions. */
  readonly flagThresholds: Readonly<Record<string, number>> | undefined;
  readonly bandwidthFileHeaders: Readonly<Record<string, string>> | undefined;
  /** By algorithm. */
  readonly bandwidthFileDigests: Readonly<Record<string, string>> | undefined;
  readonly authority: VoteAuthority;
  readonly participatesInSharedRandom: boolean;
  readonly sharedRandomCommitments: readonly SharedRandomCommitment[];
  readonly relays: readonly VotedRelayStatus[];
  readonly signatures: readonly StatusSignature[];
}

function commitment({ words: [version, algorithm, identity, commit, reveal] }: Line): SharedRandomCommitment {
  return {
    version: parseInteger(version, 0, INT32_MAX),
    algorithm: required(algorithm, "an algorithm"),
    identity: parseFingerprint(identity),
    commit: unpaddedBase64(fromBase64(required(commit, "a commitment"))),
    reveal: reveal && unpaddedBase64(fromBase64(reveal)),
  };
}

function certificateIn(header: Lines): Lines {
  const { all, text } = header;
  const first = all.indexOf(header.line("dir-key-certificate-version"));
  const last = all.indexOf(header.line("dir-key-certification"));
  return new Lines(text, all.slice(first, last + 1), all[first]?.start);
}

function readRelays(text: DocumentText, layout: Layout, knownFlags: readonly string[] | undefined): VotedRelayStatus[] {
  const parsers = sharedParsers();
  const known = new Set(knownFlags);
  const identities = new Set<string>();
  const read = (from: number, to: number): VotedRelayStatus => {
    const entry = readVotedEntry(text.lines(from, to), parsers);
    const { flags = [], ed25519Identity = "none" } = entry;
    const unknown = knownFlags && flags.find((flag) => !known.has(flag));
    if (unknown) text.report(from, `the entry has the flag ${quote(unknown)}, which is not in "known-flags"`);
    if (identities.has(ed25519Identity)) text.report(from, "the entry has the Ed25519 identity of an earlier one");
    if (ed25519Identity !== "none") identities.add(ed25519Identity);
    return entry;
  };
  return readEntries(text, layout, { isSorted: true, read });
}

function read(text: DocumentText): Fields<Vote> {
  const layout = layoutOf(text);
  const signatures = readSignatures(text, layout);
  const second = text.lines(layout.signatures).all.filter(({ keyword }) => keyword === SIGNATURE)[1];
  if (second) text.report(second.start, `"${SIGNATURE}" occurs twice`);
  const header = text.lines(0, layout.entries);
  const preamble = readPreamble(header, "vote", "ns");
  forbid(header, ["consensus-method", "vote-digest"], "vote");
  const footer = text.lines(layout.footer, layout.signatures);
  footer.flag("directory-footer");
  forbid(footer, ["bandwidth-weights"], "vote");
  return {
    consensusMethods: header.find("consensus-methods")
      ? header.one("consensus-methods", ({ words }) => words.map((word) => parseInteger(word, 1, INT32_MAX)))
      : [1],
    published: header.one("published", time),
    ...preamble,
    flagThresholds: header.optional("flag-thresholds", decimalPairs),
    bandwidthFileHeaders: header.optional("bandwidth-file-headers", textPairs),
    bandwidthFileDigests: header.optional("bandwidth-file-digest", textPairs),
    authority: {
      ...header.one("dir-source", directorySource),
      contact: header.one("contact", freeText),
      legacyIdentity: header.optional("legacy-dir-key", ({ words }) => parseFingerprint(words[0])),
      keyCertificate: header.one("dir-key-certificate-version", () => readKeyCertificate(certificateIn(header))),
    },
    participatesInSharedRandom: header.flag("shared-rand-participate"),
    sharedRandomCommitments: header.many("shared-rand-commit", commitment),
    relays: readRelays(text, layout, preamble.knownFlags),
    signatures,
  };
}

/** srv-spec, "Computing commitments and reveals": a commitment is a time, then the hash of the reveal's base64. */
function judgeReveal({ version, algorithm, identity, commit, reveal = "" }: SharedRandomCommitment): Verdict {
  if (version !== 1 || algorithm !== "sha3-256")
    return unchecked(`The commitment of ${identity} is of an unknown kind.`);
  const revealed = fromBase64(reveal);
  const expected = toHex(revealed.subarray(0, 8)) + toHex(sha3_256(utf8(toBase64(revealed))));
  return revealed.length === 40 && expected === toHex(fromBase64(commit))
    ? good(`What ${identity} revealed is what it committed to.`)
    : bad(`What ${identity} revealed is not what it committed to.`);
}

async function verify(text: DocumentText, context: Context): Promise<Check[]> {
  const layout = layoutOf(text);
  const header = text.lines(0, layout.entries);
  const period = readPeriod(header);
  const { nickname, identity } = header.one("dir-source", directorySource);
  const certificate = certificateIn(header);
  const key = await certifiedKeyOf(certificate);
  const certificateChecks = await checkKeyCertificate(certificate, context);
  const signer = `${nickname} (${identity})`;
  const signed = await check("signature", async () => {
    const [signature, second] = readSignatures(text, layout);
    if (!signature || second) return bad("A vote has exactly one signature.");
    if (!key) return bad("The key certificate in the vote does not hold, so nothing vouches for its signing key.");
    if (key.identity !== identity || signature.identity !== identity) {
      return bad(`The vote is in the name of ${signer}, but its key certificate or its signature is another's.`);
    }
    if (signature.signingKeyDigest !== key.signingKeyDigest) return bad("The signature names an uncertified key.");
    const digests = await signedDigests(text);
    const verdict = signatureJudge(text, [key], period, context)(signature, digests, signer);
    // A vote has no other signature to fall back on.
    return verdict.status === "unchecked" ? bad(verdict.detail) : verdict;
  });
  const named =
    signed.status === "good"
      ? good(`${identity} is a trusted authority.`)
      : bad(`It names the trusted authority ${identity}, but has no good signature by it.`);
  const trust = context.authorities.includes(identity)
    ? named
    : unchecked(`${identity} is not a trusted authority. ${OTHER_NETWORK}`);
  const reveals = header.many("shared-rand-commit", commitment).filter(({ reveal }) => reveal !== undefined);
  return [
    ...certificateChecks.map((each) => ({ ...each, name: `certificate-${each.name}` })),
    signed,
    { name: "authority", ...trust },
    ...reveals.map((each) => ({ name: "shared-random-reveal", ...judgeReveal(each) })),
    checkPeriod(period, context, "The vote"),
  ];
}

export const voteFormat: Format<Vote> = { read, digests: signedDigests, verify };
