/** Microdescriptors: a relay's keys, family and exit policy (dir-spec, "Computing microdescriptors"). */

import { type Bytes, concat } from "@tearless/base";
import { digest, toBase64 } from "@tearless/crypto";
import { parseBase64 } from "./fields.ts";
import { SourceText } from "./items.ts";
import { PortPolicy } from "./port-policy.ts";

const FIRST_KEYWORD = "onion-key";

/** The text in three parts. Family lines are most of the bytes and repeat, so relays can share one copy. */
export interface MicrodescriptorText {
  readonly head: Bytes;
  /** The whole line, or nothing. */
  readonly familyLine: Bytes;
  readonly tail: Bytes;
}

export interface Microdescriptor {
  readonly ntorKey: Bytes;
  readonly ed25519Identity: Bytes | undefined;
  /** In upper case: `$FINGERPRINT` or a nickname. A claim counts only where the other relay makes it too. */
  readonly family: ReadonlySet<string>;
  /** Certified by the authorities, so one in common is enough. */
  readonly familyIds: readonly string[];
  readonly ipv4Policy: PortPolicy;
  readonly ipv6Policy: PortPolicy;
}

/** Splits up to `limit` microdescriptors that stand in a row. The parts are views of `bytes`. */
export function splitMicrodescriptors(bytes: Bytes, limit = Number.POSITIVE_INFINITY): MicrodescriptorText[] {
  const source = new SourceText(bytes, "The microdescriptors");
  const texts: MicrodescriptorText[] = [];
  for (const section of source.sections((keyword) => keyword === FIRST_KEYWORD || keyword.startsWith("@"))) {
    // Annotations, which C tor's cache files have, belong to no document.
    if (section.first.keyword.startsWith("@") && section.items.length === 1) continue;
    if (texts.length === limit) section.first.fail(`begins more than the ${limit} that were expected`);
    const { start } = section.startingWith(FIRST_KEYWORD);
    const { end } = section.last;
    const family = section.optional("family") ?? { start: end, end };
    texts.push({
      head: bytes.subarray(start, family.start),
      familyLine: bytes.subarray(family.start, family.end),
      tail: bytes.subarray(family.end, end),
    });
  }
  return texts;
}

export function joinMicrodescriptor({ head, familyLine, tail }: MicrodescriptorText): Bytes {
  return concat(head, familyLine, tail);
}

/** WebCrypto copies its input before it returns, so one buffer serves ten thousand calls. */
let scratch: Bytes | undefined;

/** In the form that a consensus lists. */
export async function microdescriptorDigest({ head, familyLine, tail }: MicrodescriptorText): Promise<string> {
  const length = head.length + familyLine.length + tail.length;
  if (!scratch || scratch.length < length) scratch = new Uint8Array(length);
  scratch.set(head);
  scratch.set(familyLine, head.length);
  scratch.set(tail, length - tail.length);
  return toBase64(await digest("SHA-256", scratch.subarray(0, length))).slice(0, 43);
}

/** Parsers of lines that repeat. A caller with many microdescriptors passes memoized ones. */
export interface SharedParsers {
  family(text: string): ReadonlySet<string>;
  policy(text: string): PortPolicy;
}

export const microdescriptorLineParsers: SharedParsers = {
  family: (text) => new Set(text.toUpperCase().match(/(?<!\S)[^\s=~]+/g)),
  policy: (text) => new PortPolicy(text),
};

export function parseMicrodescriptor(bytes: Bytes, parsers = microdescriptorLineParsers): Microdescriptor {
  const section = new SourceText(bytes, "A microdescriptor").section();
  section.startingWith(FIRST_KEYWORD);
  const [identity, second] = section.all("id").filter(({ words }) => words[0] === "ed25519");
  second?.fail("gives a second Ed25519 identity");
  const policy = (keyword: string): PortPolicy =>
    section.optional(keyword)?.parse(({ value }) => parsers.policy(value)) ?? parsers.policy("reject 1-65535");
  return {
    ntorKey: section.one("ntor-onion-key").parse(({ words }) => parseBase64(words[0], 32)),
    ed25519Identity: identity?.parse(({ words }) => parseBase64(words[1], 32)),
    family: parsers.family(section.optional("family")?.value ?? ""),
    familyIds: section.optional("family-ids")?.words ?? [],
    ipv4Policy: policy("p"),
    ipv6Policy: policy("p6"),
  };
}
