/** A consensus of either flavour (dir-spec, "Vote and consensus status document formats"). */

import { INT32_MAX } from "@tearless/base";
import { type Flavour, parseFingerprint, parseInteger } from "@tearless/netdoc";
import { bad, good, unchecked, type Verdict } from "../core/checks.ts";
import type { Check, DocumentBase } from "../core/document.ts";
import type { Context, Fields, Format } from "../core/format.ts";
import type { DocumentText, Lines } from "../core/text.ts";
import { freeText } from "../core/values.ts";
import { type RelayStatus, readEntry, sharedParsers } from "./entry.ts";
import { FastEntryReader } from "./fast-entry.ts";
import { layoutOf, readEntries } from "./layout.ts";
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
import { integerPairs } from "./values.ts";

const ONLY_IN_VOTES = [
  "consensus-methods",
  "published",
  "flag-thresholds",
  "bandwidth-file-headers",
  "bandwidth-file-digest",
  "legacy-dir-key",
];
const FIRST_METHOD_WITH_FOOTER = 9;

export interface ConsensusAuthority extends DirectorySource {
  /** Whether this is a former identity of another in the list. It then has neither of the next two. */
  readonly isLegacy: boolean;
  readonly contact: string | undefined;
  /** The SHA-1 of the vote that it cast. */
  readonly voteDigest: string | undefined;
}

interface ConsensusFields extends Preamble {
  readonly flavour: Flavour;
  readonly consensusMethod: number;
  readonly authorities: readonly ConsensusAuthority[];
  readonly relays: readonly RelayStatus[];
  readonly bandwidthWeights: Readonly<Record<string, number>>;
  readonly signatures: readonly StatusSignature[];
}

export interface FullConsensus extends DocumentBase<"network-status-consensus-3">, ConsensusFields {}
export interface MicrodescriptorConsensus
  extends DocumentBase<"network-status-microdesc-consensus-3">,
    ConsensusFields {}

function readAuthority(lines: Lines): ConsensusAuthority {
  const source = lines.one("dir-source", directorySource);
  const isLegacy = lines.line("dir-source").words[0]?.endsWith("-legacy") ?? false;
  return {
    ...source,
    isLegacy,
    contact: isLegacy ? undefined : lines.one("contact", freeText),
    voteDigest: isLegacy ? undefined : lines.one("vote-digest", ({ words }) => parseFingerprint(words[0])),
  };
}

function readAuthorities(header: Lines): ConsensusAuthority[] {
  const opens = (keyword: string | undefined): boolean => keyword === "dir-source";
  const groups = header.split(opens).filter(({ all }) => opens(all[0]?.keyword));
  if (groups.length === 0) header.text.report(0, 'what starts here has no "dir-source" line');
  return groups.map(readAuthority);
}

function read(text: DocumentText, flavour: Flavour): Fields<FullConsensus> {
  const layout = layoutOf(text);
  // First, so that a file that was cut short is called that, and not blamed for its last line.
  const signatures = readSignatures(text, layout);
  const header = text.lines(0, layout.entries);
  const preamble = readPreamble(header, "consensus", flavour);
  forbid(header, ONLY_IN_VOTES, "consensus");
  const consensusMethod = header.find("consensus-method")
    ? header.one("consensus-method", ({ words }) => parseInteger(words[0], 1, INT32_MAX))
    : 1;
  const authorities = readAuthorities(header);
  const parsers = sharedParsers();
  const relays = readEntries(text, layout, {
    isSorted: true,
    read: (from, to) => readEntry(text.lines(from, to), flavour, parsers),
    usual: new FastEntryReader(flavour === "microdesc", parsers),
  });
  const footer = text.lines(layout.footer, layout.signatures);
  if (!footer.flag("directory-footer") && consensusMethod >= FIRST_METHOD_WITH_FOOTER) {
    text.report(layout.footer, 'no "directory-footer" line comes before the signatures');
  }
  const bandwidthWeights = footer.optional("bandwidth-weights", integerPairs) ?? {};
  return { flavour, consensusMethod, ...preamble, authorities, relays, bandwidthWeights, signatures };
}

/** The authorities whose signatures are good, those that have any signature, and those with a good certificate. */
type Identities = Readonly<Record<"signers" | "claimed" | "certified", readonly string[]>>;

/** Anyone can make certificates for authorities of their own, so only those of the network count, each once. */
function judgeMajority({ signers, claimed, certified }: Identities, context: Context): Verdict {
  const trusted = [...new Set(context.authorities)];
  const count = (identities: readonly string[]): number => trusted.filter((each) => identities.includes(each)).length;
  const needed = Math.floor(trusted.length / 2) + 1;
  const tally = `${count(signers)} of the ${trusted.length} trusted authorities; ${needed} are needed.`;
  if (count(signers) >= needed) return good(`Signed by ${tally}`);
  // Neither the document nor the certificates are the public network's, and whose they are has not been said.
  const isPrivate = !context.isNetworkGiven && count([...claimed, ...certified]) === 0;
  if (isPrivate && new Set(signers).size > new Set(certified).size / 2) {
    return unchecked(
      `It is not the public network's, and none of its signers is known to be trusted. ${OTHER_NETWORK}`,
    );
  }
  const foreign = count(claimed) === 0 ? ` It names none of them. ${OTHER_NETWORK}` : "";
  return context.hasCertificates
    ? bad(`There are good signatures by only ${tally}${foreign}`)
    : unchecked(`Give the authorities' key certificates to have the signatures checked.${foreign}`);
}

async function verify(text: DocumentText, context: Context, flavour: Flavour): Promise<Check[]> {
  const layout = layoutOf(text);
  const header = text.lines(0, layout.entries);
  const period = readPeriod(header);
  const signatures = readSignatures(text, layout);
  const names = new Map(header.many("dir-source", directorySource).map((each) => [each.identity, each.nickname]));
  const digests = await signedDigests(text);
  const keys = await context.certifiedKeys();
  const judge = signatureJudge(text, keys, period, context);
  const checks = signatures.map((signature) => {
    const signer = `${names.get(signature.identity) ?? "authority"} (${signature.identity})`;
    return { name: "signature", ...judge(signature, digests, signer) };
  });
  // As in the client, each flavour has one algorithm that counts.
  const algorithm = flavour === "ns" ? "sha1" : "sha256";
  const counted = signatures.filter((each, index) => each.algorithm === algorithm && checks[index]?.status === "good");
  const identities = (list: readonly { identity: string }[]): string[] => list.map(({ identity }) => identity);
  const majority = judgeMajority(
    { signers: identities(counted), claimed: identities(signatures), certified: identities(keys) },
    context,
  );
  return [...checks, { name: "majority", ...majority }, checkPeriod(period, context, "The consensus")];
}

export function consensusFormat(flavour: Flavour): Format<FullConsensus> & Format<MicrodescriptorConsensus> {
  return {
    read: (text) => read(text, flavour),
    digests: signedDigests,
    verify: (text, context) => verify(text, context, flavour),
  };
}
