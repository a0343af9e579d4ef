/** The entries of a microdescriptor consensus: one for each relay. */

import { type Endpoint, parseEndpoint, parseIp } from "@tearless/base";
import { type Fingerprint, fingerprintFromBase64, memoized, parseInteger, refuse } from "./fields.ts";
import type { Section, SourceText } from "./items.ts";
import { Protocols } from "./protocols.ts";

export interface RouterStatus {
  readonly nickname: string;
  readonly fingerprint: Fingerprint;
  readonly ipv4: Endpoint;
  /** Its host is as the consensus writes it. */
  readonly ipv6: Endpoint | undefined;
  /** SHA-256, in base64 without padding. */
  readonly microdescriptorDigest: string;
  readonly flags: ReadonlySet<string>;
  readonly protocols: Protocols;
  /** The consensus weight, nominally in kilobytes a second. */
  readonly bandwidth: number;
}

interface LineParsers {
  flags(text: string): ReadonlySet<string>;
  protocols(text: string): Protocols;
}

/**
 * An entry exactly as today's authorities write it. A page waits for ten thousand of them, so those are read in
 * one step. Whatever else the specification allows is left to `parseEntry`.
 */
const USUAL_ENTRY =
  /r ([A-Za-z0-9]{1,19}) ([A-Za-z0-9+/]{27}) \S+ \S+ ((?:(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(?:\.(?! )|(?= ))){4}) (\d{1,5}) \d+\n(?:a \[([0-9a-f:]+)\]:(\d{1,5})\n)?m ([A-Za-z0-9+/]{43})\ns (.*)\n(?:v .*\n)?pr (.*)\nw Bandwidth=(\d{1,9})(?: .*)?\n(?=r |directory-footer\n)/y;

function fromUsualEntry(match: RegExpExecArray, parsers: LineParsers): RouterStatus {
  const [, nickname = "", identity, host = "", port, host6, port6, digest = "", flags = "", protocols = "", bandwidth] =
    match;
  return {
    nickname,
    fingerprint: fingerprintFromBase64(identity),
    ipv4: { host, port: Number(port) },
    ipv6: host6 ? { host: host6, port: Number(port6) } : undefined,
    microdescriptorDigest: digest,
    flags: parsers.flags(flags),
    protocols: parsers.protocols(protocols),
    bandwidth: Number(bandwidth),
  };
}

function parseEntry(section: Section, parsers: LineParsers): RouterStatus {
  const { nickname, fingerprint, ipv4 } = section.startingWith("r").parse(({ words }) => {
    const [name = "", identity, , , host = "", port] = words;
    return {
      nickname: /^[A-Za-z0-9]{1,19}$/.test(name) ? name : refuse(name, "a nickname"),
      fingerprint: fingerprintFromBase64(identity),
      ipv4: parseIp(host)?.length === 4 ? { host, port: parseInteger(port, 0, 65535) } : refuse(host, "an address"),
    };
  });
  const ipv6 = section.all("a").find(({ value }) => value.startsWith("["));
  const bandwidth = ({ value }: { value: string }): number =>
    parseInteger(/(?:^|\s)Bandwidth=(\S*)/.exec(value)?.[1] ?? "0", 0, 2 ** 32 - 1);
  return {
    nickname,
    fingerprint,
    ipv4,
    ipv6: ipv6?.parse(({ words: [text = ""] }) => parseEndpoint(text) ?? refuse(text, "an address and port")),
    microdescriptorDigest: section
      .one("m")
      .parse(({ value }) => /^[A-Za-z0-9+/]{43}(?![^= \t])/.exec(value)?.[0] ?? refuse(value, "a digest")),
    flags: parsers.flags(section.one("s").value),
    protocols: section.one("pr").parse(({ value }) => parsers.protocols(value)),
    bandwidth: section.optional("w")?.parse(bandwidth) ?? 0,
  };
}

/** The entries between two offsets. */
export function parseRouterStatuses(source: SourceText, from: number, to: number): RouterStatus[] {
  const { text } = source;
  const parsers = {
    flags: memoized((line) => new Set(line.split(/[ \t]+/).filter(Boolean))),
    protocols: memoized((line) => new Protocols(line)),
  };
  const relays: RouterStatus[] = [];
  for (let start = from; start < to; ) {
    USUAL_ENTRY.lastIndex = start;
    const match = USUAL_ENTRY.exec(text);
    const usual = match && Number(match[4]) < 65536 && Number(match[6] ?? 0) < 65536 && match;
    const end = usual ? USUAL_ENTRY.lastIndex : Math.min(text.indexOf("\nr ", start) + 1 || to, to);
    const relay = usual ? fromUsualEntry(usual, parsers) : parseEntry(source.section(start, end), parsers);
    if (relay.fingerprint <= (relays.at(-1)?.fingerprint ?? ""))
      source.fail(start, "the entry is repeated or out of order");
    relays.push(relay);
    start = end;
  }
  return relays;
}
