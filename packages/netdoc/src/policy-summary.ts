/** What authorities make of an exit policy: its summary (dir-spec, "Exit policy summaries") and the Exit flag. */

import { isPrivateIp, sharePrefix } from "@tearless/base";
import { type AddressRule, formatPorts, hasPort, LAST_PORT, privateRanges } from "./address-rule.ts";

const MAX_SUMMARY_LENGTH = 1000;

/** A node of a tree over all ports. With it a rule takes a few steps, however many ports it has. */
interface Span {
  readonly low: number;
  readonly high: number;
  /** The share of all addresses that is rejected on all of its ports, beside what the spans around it count. */
  rejected: number;
  /** Whether a rule has accepted all of its ports everywhere. Later rules change nothing. */
  isDecided?: boolean;
  isOpen?: boolean;
  halves?: readonly [Span, Span];
}

/** A port is open if a rule accepts it everywhere before more than two IPv4 /8s, or one IPv6 /16, have been rejected. */
function apply(rule: AddressRule, span: Span, rejectedAround: number): void {
  const { low, high } = span;
  if (span.isDecided || rule.highPort < low || rule.lowPort > high) return;
  const isWhole = hasPort(rule, low) && hasPort(rule, high);
  const rejected = rejectedAround + span.rejected;
  if (isWhole && !rule.accepts) {
    span.rejected += 2 ** -rule.bits;
  } else if (isWhole && !span.halves) {
    span.isDecided = true;
    span.isOpen = rejected <= 2 ** -(rule.address.length === 4 ? 7 : 16);
  } else {
    const middle = (low + high) >> 1;
    span.halves ??= [
      { low, high: middle, rejected: 0 },
      { low: middle + 1, high, rejected: 0 },
    ];
    for (const half of span.halves) apply(rule, half, rejected);
    span.isDecided = span.halves.every(({ isDecided }) => isDecided);
  }
}

function leavesOf(span: Span): Span[] {
  return span.halves?.flatMap(leavesOf) ?? [span];
}

/** The rules are of one family. */
export function summarize(rules: readonly AddressRule[]): string {
  const exempt = privateRanges();
  const counted = rules.filter(
    (rule) => !exempt.some(({ address, bits }) => bits === rule.bits && sharePrefix(address, rule.address, 128)),
  );
  const ports: Span = { low: 1, high: LAST_PORT, rejected: 0 };
  for (const rule of counted) if (rule.bits <= (rule.accepts ? 0 : 64)) apply(rule, ports, 0);
  const runs = leavesOf(ports)
    .map(({ low, isOpen = false }) => ({ port: low, isOpen }))
    .filter(({ isOpen }, index, all) => isOpen !== all[index - 1]?.isOpen);
  const list = (open: boolean): string =>
    runs
      .flatMap(({ port, isOpen }, index) =>
        isOpen === open ? [formatPorts(port, (runs[index + 1]?.port ?? LAST_PORT + 1) - 1)] : [],
      )
      .join(",");
  const [accepted, rejected] = [`accept ${list(true)}`, `reject ${list(false)}`];
  if (runs.length === 1) return runs[0]?.isOpen ? accepted : rejected;
  const shorter = rejected.length < accepted.length ? rejected : accepted;
  return shorter.length <= MAX_SUMMARY_LENGTH
    ? shorter
    : accepted.slice(0, accepted.lastIndexOf(",", MAX_SUMMARY_LENGTH));
}

/** Whether ports 80 and 443 are each open to a whole /8. The rules are for IPv4. */
export function earnsExitFlag(rules: readonly AddressRule[], countsPrivate: boolean): boolean {
  const blocks = Array.from({ length: 256 }, (_, first) => Uint8Array.of(first, 0, 0, 0)).filter(
    (block) => countsPrivate || !isPrivateIp(block),
  );
  return [80, 443].every((port) => {
    const deciding = rules.filter((rule) => hasPort(rule, port) && (!rule.accepts || rule.bits <= 8));
    return blocks.some(
      (block) => deciding.find(({ address, bits }) => sharePrefix(address, block, Math.min(bits, 8)))?.accepts,
    );
  });
}
