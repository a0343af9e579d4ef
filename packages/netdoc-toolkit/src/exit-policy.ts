/** Answers questions about an exit policy, in full (dir-spec, "exitpattern") or summarized. */

import { type Bytes, isPort, isPrivateIp, parseIp, quote, sharePrefix, TorError } from "@tearless/base";
import { type AddressRule, hasPort, PortPolicy, parseDescriptorRule, parseRules, summarize } from "@tearless/netdoc";

const NOTHING = "reject 1-65535";
const SUMMARY = /^(?:accept|reject)\s+[\d,-]+$/;

/** A server descriptor, a microdescriptor or a status entry has some of these. */
export interface PolicyFields {
  /** A descriptor's `accept` and `reject` lines, which are for IPv4. */
  readonly exitPolicy?: readonly string[] | undefined;
  /** Summaries, such as `accept 80,443`. */
  readonly ipv4Policy?: string | undefined;
  readonly ipv6Policy?: string | undefined;
}

export interface ExitPolicy {
  /** `address` is an IP address. A summary answers for most public addresses, and allows no private one. */
  allows(address: string, port: number): boolean;
  /** Whether the port is open to most addresses, which is what a summary tells. The family is 4 by default. */
  allowsPort(port: number, family?: 4 | 6): boolean;
  /** As the authorities would write it in a `p` line. */
  summary(family?: 4 | 6): string;
}

/** The policy for one family of addresses. */
interface Part {
  allows(address: Bytes, port: number): boolean;
  allowsPort(port: number): boolean;
  summary(): string;
}

function summarized(summary: string): Part {
  const ports = new PortPolicy(summary);
  return {
    allows: (address, port) => !isPrivateIp(address) && ports.allows(port),
    allowsPort: (port) => ports.allows(port),
    summary: () => summary,
  };
}

function inFull(listed: readonly AddressRule[], addressLength: number): Part {
  const rules = [...listed, ...parseRules("accept *:*")].filter(
    ({ address, isUnlisted }) => address.length === addressLength && !isUnlisted,
  );
  return {
    allows: (address, port) =>
      rules.find((rule) => hasPort(rule, port) && sharePrefix(rule.address, address, rule.bits))?.accepts === true,
    allowsPort(port) {
      // The whole summary may have been cut short.
      const forPort = rules.filter((rule) => hasPort(rule, port));
      return new PortPolicy(summarize(forPort.map((rule) => ({ ...rule, lowPort: port, highPort: port })))).allows(
        port,
      );
    },
    summary: () => summarize(rules),
  };
}

function partsOf(source: PolicyFields | string): readonly [ipv4: Part, ipv6: Part] {
  if (typeof source !== "string") {
    const { exitPolicy, ipv4Policy = NOTHING, ipv6Policy = NOTHING } = source;
    const ipv4 = exitPolicy ? inFull(exitPolicy.flatMap(parseDescriptorRule), 4) : summarized(ipv4Policy);
    return [ipv4, summarized(ipv6Policy)];
  }
  const text = source.trim();
  if (SUMMARY.test(text)) return [summarized(text), summarized(text)];
  const rules = parseRules(text);
  if (rules.length === 0) throw new TorError("malformed", "The exit policy has no rule.");
  return [inFull(rules, 4), inFull(rules, 16)];
}

function badArgument(value: unknown, expected: string): never {
  throw new TorError("bad-argument", `${quote(String(value))} is not ${expected}.`);
}

/**
 * From a document or a status entry; or from text, which is a summary, or rules as in a torrc. The first rule that
 * matches decides, and what none matches is allowed. A document that states no policy allows nothing.
 */
export function exitPolicyOf(source: PolicyFields | string): ExitPolicy {
  if ((!source && source !== "") || Array.isArray(source))
    badArgument(source, "a document, a status entry or the text of a policy");
  const [ipv4, ipv6] = partsOf(source);
  const checked = (port: number): number => (isPort(port) ? port : badArgument(port, "a port from 1 to 65535"));
  const part = (family = 4): Part => (family === 4 ? ipv4 : family === 6 ? ipv6 : badArgument(family, "4 or 6"));
  return {
    allows(text, port) {
      const address = parseIp(String(text)) ?? badArgument(text, "an IP address. For a name, ask allowsPort");
      return (address.length === 4 ? ipv4 : ipv6).allows(address, checked(port));
    },
    allowsPort: (port, family) => part(family).allowsPort(checked(port)),
    summary: (family) => part(family).summary(),
  };
}
