/** One rule of an address policy: its text in a torrc and in a descriptor (dir-spec, "exitpattern"). */

import { type Bytes, formatIp, parseIp, sharePrefix } from "@tearless/base";
import { parseInteger, refuse } from "./fields.ts";

export interface AddressRange {
  /** 4 or 16 bytes. A range holds addresses of one family. */
  readonly address: Bytes;
  readonly bits: number;
}

export interface AddressRule extends AddressRange {
  readonly accepts: boolean;
  readonly lowPort: number;
  readonly highPort: number;
  /** Enforced, but left out of descriptors and summaries. */
  readonly isUnlisted?: boolean;
}

export const LAST_PORT = 65535;

/** What `private` stands for in C tor, in its order. Authorities leave exactly these out of a summary. */
const PRIVATE = [
  "0.0.0.0/8",
  "169.254.0.0/16",
  "127.0.0.0/8",
  "192.168.0.0/16",
  "10.0.0.0/8",
  "172.16.0.0/12",
  "[::]/8",
  "[fc00::]/7",
  "[fe80::]/10",
  "[fec0::]/10",
  "[ff00::]/8",
  "[::]/127",
];

/**
 * Not public either (RFC 6890), and used inside providers' networks. `reject private` covers them too. A descriptor
 * that listed them would be summarized as rejecting every port.
 */
const RESERVED = ["100.64.0.0/10", "192.0.0.0/24", "198.18.0.0/15", "224.0.0.0/3"];

function parseMask(text: string, address: Bytes): number {
  const mask = address.length === 4 ? parseIp(text) : undefined;
  if (mask?.length !== 4) return parseInteger(text, 0, address.length * 8);
  const digits = Array.from(mask, (byte) => byte.toString(2).padStart(8, "0")).join("");
  return /^(1*)0*$/.exec(digits)?.[1]?.length ?? refuse(text, "a mask whose ones all come first");
}

function parseRange(text: string): AddressRange {
  const [host = "", mask, extra] = text.split("/");
  const address = extra === undefined ? parseIp(host) : undefined;
  if (!address) refuse(text, "*, *4, *6, private, or an IP address with an optional /mask");
  return { address, bits: mask === undefined ? address.length * 8 : parseMask(mask, address) };
}

export function privateRanges(): AddressRange[] {
  return PRIVATE.map(parseRange);
}

function parsePorts(text: string): { lowPort: number; highPort: number } {
  if (text === "" || text === "*") return { lowPort: 1, highPort: LAST_PORT };
  const [, low, high = low] = /^(\d+)(?:-(\d+))?$/.exec(text) ?? refuse(text, "*, a port or a range of ports");
  const lowPort = parseInteger(low, 1, LAST_PORT);
  return { lowPort, highPort: parseInteger(high, lowPort, LAST_PORT) };
}

/** `starLengths` are the lengths of the addresses that a bare `*` means. */
function parseRule(text: string, starLengths: readonly number[]): AddressRule[] {
  const [, action, six, target = "", ports = ""] =
    /^(accept|reject)(6?)\s+(\[[^\]\s]*\][^:\s]*|[^:\s]+)(?::([^:\s]*))?$/.exec(text.toLowerCase()) ??
    refuse(text, 'a rule such as "accept *:443" or "reject [2001:db8::]/32:1-1024"');
  const rule = { accepts: action === "accept", ...parsePorts(ports) };
  const lengths = new Map([
    ["*", six ? [16] : starLengths],
    ["*4", [4]],
    ["*6", [16]],
  ]).get(target);
  const everywhere = lengths?.map((length) => ({ address: new Uint8Array(length), bits: 0 }));
  const ranges = everywhere ?? (target === "private" ? privateRanges() : [parseRange(target)]);
  // C tor drops such a rule and goes on, which can leave open what its writer meant to close.
  if (six && ranges.some(({ address }) => address.length === 4)) {
    refuse(text, `a rule for IPv6 alone: write "${action}" without the 6`);
  }
  const unlisted = target === "private" && !rule.accepts ? RESERVED.map(parseRange) : [];
  return [
    ...ranges.map((range) => ({ ...rule, ...range })),
    ...unlisted.map((range) => ({ ...rule, ...range, isUnlisted: true })),
  ];
}

/** Rules between commas or on lines of their own, as in a torrc. */
export function parseRules(text: string): AddressRule[] {
  const entries = text.split(/[,\n]/).map((entry) => entry.trim());
  return entries.filter(Boolean).flatMap((entry) => parseRule(entry, [4, 16]));
}

/** In a descriptor, `*` is IPv4 alone. Some relays have written port 0, which dir-spec says to tolerate and never allow. */
export function parseDescriptorRule(line: string): AddressRule[] {
  const text = line.trim();
  const rules = parseRule(text.replace(/:0(?=(-\d+)?$)/, ":1"), [4]);
  return text.endsWith(":0") ? [] : rules;
}

export function formatPorts(low: number, high: number): string {
  return low === high ? `${low}` : `${low}-${high}`;
}

function hasEveryPort({ lowPort, highPort }: AddressRule): boolean {
  return lowPort === 1 && highPort === LAST_PORT;
}

/** Descriptors hold IPv4 rules only. */
export function formatDescriptorRule(rule: AddressRule): string {
  const target = rule.bits === 0 ? "*" : formatIp(rule.address) + (rule.bits < 32 ? `/${rule.bits}` : "");
  const ports = hasEveryPort(rule) ? "*" : formatPorts(rule.lowPort, rule.highPort);
  return `${rule.accepts ? "accept" : "reject"} ${target}:${ports}`;
}

export function hasPort(rule: AddressRule, port: number): boolean {
  return port >= rule.lowPort && port <= rule.highPort;
}

function covers(outer: AddressRule, inner: AddressRule): boolean {
  const hasPorts = hasPort(outer, inner.lowPort) && hasPort(outer, inner.highPort);
  return hasPorts && outer.bits <= inner.bits && sharePrefix(outer.address, inner.address, outer.bits);
}

function overlap(first: AddressRule, second: AddressRule): boolean {
  const sharePorts = first.lowPort <= second.highPort && second.lowPort <= first.highPort;
  return sharePorts && sharePrefix(first.address, second.address, Math.min(first.bits, second.bits));
}

/** Rules by their prefixes, so that each address in a long list is compared with few others. */
class RuleIndex {
  readonly #lengths: readonly number[];
  readonly #at = new Map<string, number[]>();
  readonly #within = new Map<string, number[]>();

  constructor(rules: readonly AddressRule[]) {
    this.#lengths = [...new Set(rules.map(({ bits }) => bits))].sort((first, second) => first - second);
  }

  /** The rule's own prefix comes last. */
  #prefixes({ address, bits }: AddressRule): string[] {
    const digits = Array.from(address, (byte) => byte.toString(2).padStart(8, "0")).join("");
    return this.#lengths
      .filter((length) => length <= bits)
      .map((length) => `${address.length}/${digits.slice(0, length)}`);
  }

  add(rule: AddressRule, position: number): void {
    for (const [index, prefix] of this.#prefixes(rule).reverse().entries()) {
      const lists = index === 0 ? this.#at : this.#within;
      const list = lists.get(prefix) ?? [];
      lists.set(prefix, list);
      list.push(position);
    }
  }

  /** The positions of the rules that share addresses with this one, in lists that keep the order of adding. */
  near(rule: AddressRule): number[][] {
    const prefixes = this.#prefixes(rule);
    return [...prefixes.map((prefix) => this.#at.get(prefix) ?? []), this.#within.get(prefixes.at(-1) ?? "") ?? []];
  }
}

/** Rules for one prefix are all compared with each other. This suffices for the 1,800 that fit into 20,000 bytes. */
const MAX_COMPARISONS = 10_000_000;

/**
 * Drops each rule that an earlier one hides, and then each whose work a later one would do. Once the comparisons are
 * used up the remaining rules stay, which changes no verdict.
 */
export function withoutRedundancy(rules: readonly AddressRule[]): AddressRule[] {
  const reached: AddressRule[] = [];
  const at = (position: number): AddressRule => reached[position] as AddressRule;
  let comparisons = 0;
  const earlier = new RuleIndex(rules);
  for (const rule of rules) {
    const hides = (other: number): boolean => {
      comparisons++;
      return covers(at(other), rule);
    };
    const isHidden = comparisons < MAX_COMPARISONS && earlier.near(rule).some((list) => list.some(hides));
    if (!isHidden) earlier.add(rule, reached.push(rule) - 1);
  }
  const later = new RuleIndex(reached);
  const kept: AddressRule[] = [];
  for (let position = reached.length - 1; position >= 0; position--) {
    const rule = at(position);
    if (comparisons >= MAX_COMPARISONS) return [...reached.slice(0, position + 1), ...kept.reverse()];
    const decides = (other: number): boolean => {
      comparisons++;
      return (at(other).accepts === rule.accepts ? covers : overlap)(at(other), rule);
    };
    const first = Math.min(...later.near(rule).map((list) => list.findLast(decides) ?? reached.length));
    if (reached[first]?.accepts !== rule.accepts) kept.push(rule);
    later.add(rule, position);
  }
  return kept.reverse();
}
