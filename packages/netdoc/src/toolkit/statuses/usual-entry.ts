/**
 * Reads an entry of a consensus in one step, if it is exactly as authorities write it. Anything else, and so every
 * fault, is left to `readEntry`, which gives the same result for these.
 */

import { HOUR, hasCode, MINUTE, SECOND } from "@tearless/base";
import { memoized, parseTime } from "../../fields.ts";
import { parseOrAddress } from "../descriptors/shared-lines.ts";
import { NONE, type RelayStatus, type SharedParsers } from "./entry.ts";

const BASE64 = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
const HEX = "0123456789ABCDEF";

function pattern(isMicro: boolean): RegExp {
  const sha1 = "([A-Za-z0-9+/]{27})";
  const octet = "(?:25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)";
  const time = "(\\d{4}-\\d\\d-\\d\\d) ([01]\\d|2[0-3]):([0-5]\\d):([0-5]\\d)";
  const lines = [
    `r ([A-Za-z0-9]{1,19}) ${sha1} ${isMicro ? "()" : `${sha1} `}${time} ((?:${octet}\\.){3}${octet}) (\\d{1,5}) (\\d{1,5})\\n`,
    "(?:a ([!-~]+)\\n)?",
    // The last character holds two bits that must be zero.
    isMicro ? "m ([A-Za-z0-9+/]{42}[AEIMQUYcgkosw048])\\n" : "()",
    "s ([ -~]*)\\n(?:v ([!-~]+(?: [!-~]+)*)\\n)?(?:pr ([ -~]*)\\n)?",
    "w Bandwidth=(\\d{1,9})( Unmeasured=1)?\\n(?:p ([ -~]*)\\n)?",
  ];
  return new RegExp(`${lines.join("")}(?=r |directory-footer\\n)`, "y");
}

/** Goes from 27 characters of base64 to 40 of hexadecimal, with no bytes between. */
function hexConverter(): (base64: string) => string {
  const values = new Uint8Array(128);
  for (let value = 0; value < 64; value++) values[BASE64.charCodeAt(value)] = value;
  const digits = Array.from({ length: 40 }, () => 0);
  return (base64) => {
    for (let from = 0, to = 0; from < 26; from += 2) {
      const bits = ((values[base64.charCodeAt(from)] as number) << 6) | (values[base64.charCodeAt(from + 1)] as number);
      digits[to++] = HEX.charCodeAt(bits >> 8);
      digits[to++] = HEX.charCodeAt((bits >> 4) & 15);
      digits[to++] = HEX.charCodeAt(bits & 15);
    }
    digits[39] = HEX.charCodeAt((values[base64.charCodeAt(26)] as number) >> 2);
    return String.fromCharCode(...digits);
  };
}

export class UsualEntries {
  readonly #pattern: RegExp;
  readonly #parsers: SharedParsers;
  readonly #toHex = hexConverter();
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

  #entryOf(match: RegExpExecArray): RelayStatus | undefined {
    const [, nickname = "", identity = "", digest, date = "", hour, minute, second, address = "", or, dir] = match;
    const [orAddress, microdescriptor, flags = "", software, protocols, bandwidth, unmeasured, policy] =
      match.slice(11);
    const orPort = Number(or);
    const dirPort = Number(dir);
    if (orPort > 65535 || dirPort > 65535) return undefined;
    const parsers = this.#parsers;
    const clock = Number(hour) * HOUR + Number(minute) * MINUTE + Number(second) * SECOND;
    return {
      nickname,
      fingerprint: this.#toHex(identity),
      descriptorDigest: digest ? this.#toHex(digest) : undefined,
      published: new Date(this.#midnight(date) + clock),
      address,
      orPort,
      dirPort: dirPort || undefined,
      microdescriptorDigest: microdescriptor || undefined,
      orAddresses: orAddress ? [parseOrAddress(orAddress)] : NONE,
      flags: parsers.flags(flags),
      software,
      torVersion: software && parsers.version(software),
      protocols: protocols === undefined ? undefined : parsers.protocols(protocols),
      bandwidth: Number(bandwidth),
      measured: undefined,
      isUnmeasured: unmeasured !== undefined,
      otherWeights: NONE,
      ipv4Policy: policy === undefined ? undefined : parsers.policy(policy),
      unrecognizedLines: NONE,
    };
  }
}
