/** Looks a name or an address up at an exit (tor-spec, "Remote hostname lookup"). */

import { formatIp, isPrivateIp, parseIp, quote, reverseName, TorError } from "@tearless/base";

import { toByteString } from "@tearless/crypto";
import { type Answer, AnswerType } from "@tearless/protocol";
import type { TunnelRequest, TunnelSource } from "../pool/pool.ts";

import { atAnyExit } from "./attempts.ts";

/** It is part of the public API. */
export interface DnsRecord {
  readonly type: "A" | "AAAA" | "PTR";
  /** An address, or for PTR a host name. */
  readonly value: string;
  /** In seconds. */
  readonly ttl: number;
}

/** Anything that was not asked for, is malformed, or points into the visitor's own network is dropped. */
function toRecords(answers: readonly Answer[], isReverse: boolean, testing: boolean): DnsRecord[] {
  return answers.flatMap(({ type, value, ttl }): DnsRecord[] => {
    if (isReverse) {
      const name = toByteString(value);
      return type === AnswerType.hostname && /^[\w.-]+$/.test(name) ? [{ type: "PTR", value: name, ttl }] : [];
    }
    const length = type === AnswerType.ipv4 ? 4 : type === AnswerType.ipv6 ? 16 : undefined;
    if (value.length !== length || (!testing && isPrivateIp(value))) return [];
    return [{ type: length === 4 ? "A" : "AAAA", value: formatIp(value), ttl }];
  });
}

export function resolveAtExit(
  source: TunnelSource,
  need: TunnelRequest,
  testing: boolean,
  signal: AbortSignal,
): Promise<DnsRecord[]> {
  const address = parseIp(need.host);
  const isReverse = !!address || /\.(in-addr|ip6)\.arpa$/.test(need.host);
  const interpret = (answers: readonly Answer[]): DnsRecord[] => {
    const records = toRecords(answers, isReverse, testing);
    if (records.length > 0) return records;
    const isTransient = answers.some(({ type }) => type === AnswerType.transientError);
    const problem = isTransient ? "its name server failed. Try again later" : "it found no record. Check the name";
    throw new TorError("host-not-found", `The exit relay could not resolve ${quote(need.host)}: ${problem}.`);
  };
  return atAnyExit(source, need, signal, ({ edge }) => ({
    answer: edge.resolve(address ? reverseName(address) : need.host),
  })).then(interpret);
}
