/**
 * Reads an entry of a consensus in one step, if it is exactly as authorities write it. Anything else, and so every
 * fault, is left to `readEntry`, which gives the same result for these.
 */

import { HOUR, hasCode, MINUTE, SECOND } from "@tearless/base";
import { Memo, parseTime } from "@tearless/netdoc";
import { type OrAddress, parseOrAddress } from "../descriptors/shared-lines.ts";
import { NONE, type RelayStatus, type SharedParsers } from "./entry.ts";

const BASE64 = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
const SEXTETS = Uint8Array.from({ length: 128 }, (_, code) => BASE64.indexOf(String.fromCharCode(code)));
const HEX_CODES = Uint8Array.from("0123456789ABCDEF", (digit) => digit.charCodeAt(0));
/** Scratch space for `readNumbers` and `hexAt`. */
const numbers = new Int32Array(16);
const digits = Array.from({ length: 40 }, () => 0);

const GROUP = "(?:0|[1-9a-f][0-9a-f]{0,3})";
/** RFC 5952's text, where that is evident: a `::` stands for two groups or more, and any other zero stands alone. */
const CANONICAL_IPV6 = new RegExp(
  `^\\[(?!0|.*(?:::0|:0:[0:]))((?:${GROUP}:){7}${GROUP}|(?!(?:[0-9a-f]+:+){6}[0-9a-f])(?:${GROUP}:){1,6}(?::|(?::${GROUP}){1,5}))\\]:([1-9]\\d{0,4})$`,
);

const SHA1 = "[A-Za-z0-9+/]{27} ";
const OCTET = "(?:25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)";
const TIME_AND_ADDRESSES = `\\d{4}-\\d\\d-\\d\\d (?:[01]\\d|2[0-3]):[0-5]\\d:[0-5]\\d (?:${OCTET}\\.){3}${OCTET} \\d{1,5} \\d{1,5}\\n(?:a [!-~]+\\n)?`;

// These only check, since groups would make a string of every field. An entry is a head, its traits and a tail.
const HEAD = new RegExp(`r [A-Za-z0-9]{1,19} ${SHA1}${SHA1}${TIME_AND_ADDRESSES}(?=s )`, "y");
const MICRO_HEAD = new RegExp(
  // The digest's last character holds two bits that must be zero.
  `r [A-Za-z0-9]{1,19} ${SHA1}${TIME_AND_ADDRESSES}m [A-Za-z0-9+/]{42}[AEIMQUYcgkosw048]\\n(?=s )`,
  "y",
);
const TRAITS = /^s ([ -~]*)\n(?:v ([ -~]*)\n)?(?:pr ([ -~]*)\n)?$/;
const TAIL = /w Bandwidth=\d{1,9}(?: Unmeasured=1)?\n(?:p [ -~]*\n)?(?=r |directory-footer\n)/y;

/** Goes from 27 characters of base64 to 40 of hexadecimal, with no bytes between. */
function hexAt(text: string, start: number): string {
  for (let from = start, to = 0, bits = 0, count = 0; to < 40; to++, count -= 4) {
    if (count < 4) {
      bits = ((bits & 15) << 6) | (SEXTETS[text.charCodeAt(from++)] as number);
      count += 6;
    }
    digits[to] = HEX_CODES[(bits >> (count - 4)) & 15] as number;
  }
  return String.fromCharCode.apply(undefined, digits);
}

/** Reads the rest of a line, which has one character after each number, into `numbers`. Returns the next line's start. */
function readNumbers(text: string, start: number): number {
  for (let at = start, count = 0, value = 0; ; ) {
    const code = text.charCodeAt(at++);
    if (code >= 48 && code <= 57) value = value * 10 + code - 48;
    else {
      numbers[count++] = value;
      value = 0;
      if (code === 10) return at;
    }
  }
}

function orAddressOf(text: string): OrAddress {
  const match = CANONICAL_IPV6.exec(text);
  const port = Number(match?.[2]);
  return match && port <= 65535 ? { address: match[1] as string, port } : parseOrAddress(text);
}

/** Where the `w` line starts, if it is one of the three that follow. */
function weightsAfter(text: string, start: number): number {
  let at = start;
  for (let lines = 0; lines < 3 && text.charCodeAt(at) !== 0x77; lines++) at = text.indexOf("\n", at) + 1;
  return at;
}

type Traits = Pick<RelayStatus, "flags" | "software" | "torVersion" | "protocols">;

export class FastEntryReader {
  /** Where the entry that was last read ends. */
  end = 0;
  readonly #isMicro: boolean;
  readonly #parsers: SharedParsers;
  /** By the `s`, `v` and `pr` lines together. */
  readonly #traits = new Memo((lines) => this.#readTraits(lines));
  readonly #midnight = new Memo((date) => parseTime(`${date} 00:00:00`));

  constructor(isMicro: boolean, parsers: SharedParsers) {
    this.#isMicro = isMicro;
    this.#parsers = parsers;
  }

  read(text: string, start: number): RelayStatus | undefined {
    const head = this.#isMicro ? MICRO_HEAD : HEAD;
    head.lastIndex = start;
    if (!head.test(text)) return undefined;
    const weights = weightsAfter(text, head.lastIndex);
    TAIL.lastIndex = weights;
    if (!TAIL.test(text)) return undefined;
    this.end = TAIL.lastIndex;
    try {
      return this.#entryAt(text, start, head.lastIndex, weights);
    } catch (error) {
      if (!hasCode(error, "malformed")) throw error;
      return undefined;
    }
  }

  #readTraits(lines: string): Traits | undefined {
    const [, flags, version, protocols] = TRAITS.exec(lines) ?? [];
    if (flags === undefined) return undefined;
    const software = version?.trim().replace(/ +/g, " ");
    return {
      flags: this.#parsers.flags.of(flags),
      software,
      torVersion: software && this.#parsers.version.of(software),
      protocols: protocols === undefined ? undefined : this.#parsers.protocols.of(protocols),
    };
  }

  /** `flags` and `weights` are where the `s` and `w` lines start. The patterns have fixed every width that is added here. */
  #entryAt(text: string, start: number, flags: number, weights: number): RelayStatus | undefined {
    const isMicro = this.#isMicro;
    const traits = this.#traits.of(text.slice(flags, weights));
    const summary = readNumbers(text, weights + 12);
    const bandwidth = numbers[0] as number;
    const identity = text.indexOf(" ", start + 2) + 1;
    const time = identity + (isMicro ? 28 : 56);
    // The hour, minute and second, the four parts of the address, and the two ports.
    const addresses = readNumbers(text, time + 11);
    const orPort = numbers[7] as number;
    const dirPort = numbers[8] as number;
    if (!traits || orPort > 65535 || dirPort > 65535) return undefined;
    const clock = (numbers[0] as number) * HOUR + (numbers[1] as number) * MINUTE + (numbers[2] as number) * SECOND;
    const digest = isMicro ? flags - 46 : flags;
    return {
      nickname: text.slice(start + 2, identity - 1),
      fingerprint: hexAt(text, identity),
      descriptorDigest: isMicro ? undefined : hexAt(text, identity + 28),
      published: new Date(this.#midnight.of(text.slice(time, time + 10)) + clock),
      address: text.slice(time + 20, text.indexOf(" ", time + 20)),
      orPort,
      dirPort: dirPort || undefined,
      microdescriptorDigest: isMicro ? text.slice(digest + 2, flags - 1) : undefined,
      orAddresses: addresses < digest ? [orAddressOf(text.slice(addresses + 2, digest - 1))] : NONE,
      flags: traits.flags,
      software: traits.software,
      torVersion: traits.torVersion,
      protocols: traits.protocols,
      bandwidth,
      measured: undefined,
      isUnmeasured: summary - weights > "w Bandwidth=123456789\n".length,
      otherWeights: NONE,
      ipv4Policy: summary < this.end ? this.#parsers.policy.of(text.slice(summary + 2, this.end - 1)) : undefined,
      unrecognizedLines: NONE,
    };
  }
}
