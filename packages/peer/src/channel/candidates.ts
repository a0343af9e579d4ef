/** Which addresses a peer tells a neighbour, and to which of a neighbour's it sends. */

import { type Bytes, isPrivateIp, parseIp, sharePrefix } from "@tearless/base";
import type { Candidate } from "./signals.ts";

export interface CandidateRules {
  readonly relayOnly: boolean;
  /** A testing network allows private addresses and loopback. */
  readonly testing: boolean;
}

/** For each kind, so that a device with many interfaces keeps room for those that come last. */
const MAX_OF_KIND = { host: 6, srflx: 4, relay: 4 } as const;
export const MAX_CANDIDATES = MAX_OF_KIND.host + MAX_OF_KIND.srflx + MAX_OF_KIND.relay;

/** Below this are the system's services, where no WebRTC listens. */
const LOWEST_PORT = 1024;

/** Unspecified, link-local, multicast, reserved and broadcast. */
const NEVER = ["0.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3", "::/128", "fe80::/10", "ff00::/8"];

function isIn(address: Bytes, range: string): boolean {
  const [prefix = "", bits] = range.split("/");
  return sharePrefix(address, parseIp(prefix) as Bytes, Number(bits));
}

function isPublic(address: Bytes): boolean {
  if (address.length === 4) return !isPrivateIp(address);
  // Outside global unicast, and in 6to4, are the forms that wrap an IPv4 address, which may be a private one.
  return isIn(address, "2000::/3") && !isIn(address, "2002::/16");
}

function isAllowed({ host, port }: Candidate, { relayOnly, testing }: CandidateRules): boolean {
  if (port < LOWEST_PORT) return false;
  const address = parseIp(host);
  // Looking a name up would show this device to a neighbour on its own network.
  if (!address) return !relayOnly;
  return !NEVER.some((range) => isIn(address, range)) && (testing || isPublic(address));
}

/** The candidates of one side of one call. */
export class CandidateFilter {
  readonly #rules: CandidateRules;
  readonly #side: "own" | "other";
  readonly #admitted: Candidate[] = [];

  constructor(rules: CandidateRules, side: "own" | "other") {
    this.#rules = rules;
    this.#side = side;
  }

  get count(): number {
    return this.#admitted.length;
  }

  admit(candidate: Candidate): boolean {
    const { kind, host, port } = candidate;
    if (this.#side === "own" && this.#rules.relayOnly && kind !== "relay") return false;
    if (!isAllowed(candidate, this.#rules)) return false;
    if (this.#admitted.some((known) => known.host === host && known.port === port)) return false;
    if (this.#admitted.filter((known) => known.kind === kind).length >= MAX_OF_KIND[kind]) return false;
    this.#admitted.push(candidate);
    return true;
  }
}
