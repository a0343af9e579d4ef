/**
 * Reads an entry of a consensus in one step, if it is exactly as authorities write it. Anything else, and so every
 * fault, is left to `readEntry`, which gives the same result for these.
 */

import { HOUR, hasCode, MINUTE, SECOND } from "@tearless/base";
import { memoized, parseTime } from "../../fields.ts";
import { type OrAddress, parseOrAddress } from "../descriptors/shared-lines.ts";
import { NONE, type RelayStatus, type SharedParsers } from "./entry.ts";

const BASE64 = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
const SEXTETS = /* @__PURE__ */ Uint8Array.from({ length: 128 }, (_, code) =>
  BASE64.indexOf(String.fromCharCode(code)),
);
const HEX_CODES = /* @__PURE__ */ Uint8Array.from("0123456789ABCDEF", (digit) => digit.charCodeAt(0));
const digits = /* @__PURE__ */ Array.from({ length: 40 }, () => 0);

/** RFC 5952's text, where that is evident: no group is zero, and a `::` stands for two or more. */
const SHORTEST_IPV6 =
  /^\[((?:[1-9a-f][0-9a-f]{0,3}:){7}[1-9a-f][0-9a-f]{0,3}|(?!(?:[0-9a-f]+:+){6}[0-9a-f])(?:[1-9a-f][0-9a-f]{0,3}:){1,6}(?::|(?::[1-9a-f][0-9a-f]{0,3}){1,5}))\]:([1-9]\d{0,4})$/;

function pattern(isMicro: boolean): RegExp {
  const sha1 = "([A-Za-z0-9+/]{27})";
  const octet = "(?:25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)";
  const time = "(\\d{4}-\\d\\d-\\d\\d) ((?:[01]\\d|2[0-3]):[0-5]\\d:[0-5]\\d)";
  const lines = [
    `r ([A-Za-z0-9]{1,19}) ${sha1} ${isMicro ? "()" : `${sha1} `}${time} ((?:${octet}\\.){3}${octet}) (\\d{1,5}) (\\d{1,5})\\n`,
    "(?:a ([!-~]+)\\n)?",
    // The last character holds two bits that must be zero.
    isMicro ? "m ([A-Za-z0-9+/]{42}[AEIMQUYcgkosw048])\\n" : "()",
    "(s [ -~]*\\n(?:v [ -~]*\\n)?(?:pr [ -~]*\\n)?)",
    "w Bandwidth=(\\d{1,9})( Unmeasured=1)?\\n(?:p ([ -~]*)\\n)?",
  ];
  return new RegExp(`${lines.join("")}(?=r |directory-footer\\n)`, "y");
}

/** Goes from 27 characters of base64 to 40 of hexadecimal, with no bytes between. */
function hexOf(base64: string): string {
  for (let from = 0, to = 0; from < 26; from += 2) {
    const bits = ((SEXTETS[base64.charCodeAt(from)] as number) << 6) | (SEXTETS[base64.charCodeAt(from + 1)] as number);
    digits[to++] = HEX_CODES[bits >> 8] as number;
    digits[to++] = HEX_CODES[(bits >> 4) & 15] as number;
    digits[to++] = HEX_CODES[bits & 15] as number;
  }
  digits[39] = HEX_CODES[(SEXTETS[base64.charCodeAt(26)] as number) >> 2] as number;
  return String.fromCharCode.apply(undefined, digits);
}

function twoDigits(text: string, at: number): number {
  return (text.charCodeAt(at) - 48) * 10 + text.charCodeAt(at + 1) - 48;
}

function orAddressOf(text: string): OrAddress {
  const match = SHORTEST_IPV6.exec(text);
  const port = Number(match?.[2]);
  return match && port <= 65535 ? { address: match[1] as string, port } : parseOrAddress(text);
}

type Traits = Pick<RelayStatus, "flags" | "software" | "torVersion" | "protocols">;

export class UsualEntries {
  readonly #pattern: RegExp;
  readonly #parsers: SharedParsers;
  /** By the `s`, `v` and `pr` lines together. */
  readonly #traits = new Map<string, Traits>();
  readonly #midnight = memoized((date) => parseTime(`${date} 00:00:00`));

  constructor(isMicro: boolean, parsers: SharedParsers) {
    this.#pattern = pattern(isMicro);
    this.#parsers = parsers;
  }

  /** Where the entry that was last read ends. */
  get end(): number {
    return this.#pattern.lastIndex;
  }

  read(text: string, start: number): RelayStatus | undefined {
    this.#pattern.lastIndex = start;
    const match = this.#pattern.exec(text);
    try {
      return match ? this.#entryOf(match) : undefined;
    } catch (error) {
      if (!hasCode(error, "malformed")) throw error;
      return undefined;
    }
  }

  #readTraits(lines: string): Traits {
    const [, flags = "", version, protocols] = /^s (.*)\n(?:v (.*)\n)?(?:pr (.*)\n)?/.exec(lines) ?? [];
    const software = version?.trim().replace(/ +/g, " ");
    const traits = {
      flags: this.#parsers.flags(flags),
      software,
      torVersion: software && this.#parsers.version(software),
      protocols: protocols === undefined ? undefined : this.#parsers.protocols(protocols),
    };
    this.#traits.set(lines, traits);
    return traits;
  }

  /** Groups are taken by number, since destructuring runs an iterator until the engine has optimized it. */
  #entryOf(match: RegExpExecArray): RelayStatus | undefined {
    const orPort = Number(match[7]);
    const dirPort = Number(match[8]);
    if (orPort > 65535 || dirPort > 65535) return undefined;
    const clock = match[5] as string;
    const sinceMidnight = twoDigits(clock, 0) * HOUR + twoDigits(clock, 3) * MINUTE + twoDigits(clock, 6) * SECOND;
    const traits = this.#traits.get(match[11] as string) ?? this.#readTraits(match[11] as string);
    return {
      nickname: match[1] as string,
      fingerprint: hexOf(match[2] as string),
      descriptorDigest: match[3] ? hexOf(match[3]) : undefined,
      published: new Date(this.#midnight(match[4] as string) + sinceMidnight),
      address: match[6] as string,
      orPort,
      dirPort: dirPort || undefined,
      microdescriptorDigest: match[10] || undefined,
      orAddresses: match[9] ? [orAddressOf(match[9])] : NONE,
      flags: traits.flags,
      software: traits.software,
      torVersion: traits.torVersion,
      protocols: traits.protocols,
      bandwidth: Number(match[12]),
      measured: undefined,
      isUnmeasured: match[13] !== undefined,
      otherWeights: NONE,
      ipv4Policy: match[14] === undefined ? undefined : this.#parsers.policy(match[14]),
      unrecognizedLines: NONE,
    };
  }
}
