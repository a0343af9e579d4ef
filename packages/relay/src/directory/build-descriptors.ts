/** What this relay says of itself. */

import { INT32_MAX, SECOND } from "@tearless/base";
import { writeDescriptors } from "@tearless/netdoc";
import type { ConsensusParameter } from "@tearless/protocol";
import { ONION_ROLES, type OnionRole, onionRolesOf, type RelaySettings } from "../common/settings.ts";
import type { RelayKeys } from "../keys/relay-keys.ts";
import type { DailyTotals } from "./bandwidth-history.ts";
import type { OwnDescriptor } from "./own-descriptor.ts";

/**
 * Only what it has. C tor 0.4.9.11 demands no particular protocol at an authority; its clients demand Relay=2 and an
 * ntor key of every hop.
 */
const ROUTER_PROTOCOLS = "Cons=2 Desc=2-3 DirCache=2 FlowCtrl=1-2 Link=4-5 LinkAuth=3 Microdesc=2-3 Relay=2-6";
const ROLE_PROTOCOLS = { directory: "HSDir=2", introduction: "HSIntro=4-5", rendezvous: "HSRend=2" };

function protocolsWith(roles: readonly OnionRole[]): string {
  return [...ROUTER_PROTOCOLS.split(" "), ...new Set(roles.map((role) => ROLE_PROTOCOLS[role]))].sort().join(" ");
}

export const RELAY_PROTOCOLS = protocolsWith(ONION_ROLES);
/** C tor judges by version only a platform that starts with "Tor ", and any other by its protocols. */
const PLATFORM = "Tearless";
/** C tor refuses a descriptor with a higher figure. */
const MAX_BANDWIDTH = INT32_MAX;

export type DescriptorSettings = Pick<
  RelaySettings,
  "nickname" | "contact" | "ipv4" | "ipv6" | "family" | "exitPolicy" | "isBridge" | "bandwidth" | "onionRoles"
>;

export interface DescriptorFacts {
  readonly now: number;
  readonly startedAt: number;
  /** In bytes a second. */
  readonly observedBandwidth: number;
  readonly totals?: DailyTotals;
  readonly parameter: ConsensusParameter;
}

/** The TAP key decrypts nothing. It fills a field that C tor's authorities require. */
export function publishesTapKey(parameter: ConsensusParameter): boolean {
  return parameter("publish-dummy-tap-key", 1, 0, 1) === 1;
}

export async function buildDescriptors(
  settings: DescriptorSettings,
  keys: RelayKeys,
  { now, startedAt, observedBandwidth, totals = { end: now, days: [] }, parameter }: DescriptorFacts,
): Promise<OwnDescriptor> {
  const { nickname, contact, ipv4, ipv6, exitPolicy, isBridge } = settings;
  const { fingerprint, ed25519Identity } = keys;
  const figure = (value: number, lowest: number): number =>
    Math.min(MAX_BANDWIDTH, Math.max(lowest, Math.floor(value)));
  const facts = {
    nickname,
    ipv4,
    ipv6,
    isBridge,
    published: now - (now % SECOND),
    protocols: protocolsWith(onionRolesOf(settings)),
    // A family would tie a bridge to its operator's listed relays.
    family: isBridge ? [] : [...new Set(settings.family)].sort(),
    bandwidth: {
      rate: figure(settings.bandwidth.rate, 1),
      burst: figure(settings.bandwidth.burst, 1),
      observed: figure(observedBandwidth, 0),
    },
  };
  const history = {
    end: totals.end,
    read: totals.days.map(({ bytesRead }) => bytesRead),
    written: totals.days.map(({ bytesWritten }) => bytesWritten),
  };
  const ntorKey = keys.onionKeys[0].publicKey;
  const { server, extraInfo } = await writeDescriptors(
    { ...facts, platform: PLATFORM, uptime: now - startedAt, contact, exitPolicy, history },
    { ...keys, ntorKey, tapKey: publishesTapKey(parameter) ? keys.tapKey : undefined },
  );
  return {
    ...facts,
    ...server,
    extraInfo: extraInfo.bytes,
    extraInfoDigest: extraInfo.digest,
    fingerprint,
    ed25519Identity,
    ntorKey,
    ipv4Policy: exitPolicy.summary(4),
    ipv6Policy: exitPolicy.summary(6),
  };
}
