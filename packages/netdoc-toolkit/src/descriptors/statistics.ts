/** Every statistics line of an extra-info document, and the field that it becomes. */

import { parseFingerprint } from "@tearless/netdoc";
import type { Lines } from "../core/text.ts";
import {
  parseConnectionDirections,
  parseCount,
  parseCountries,
  parseCounts,
  parseDate,
  parseDecimal,
  parseHistory,
  parseList,
  parseNoisyCount,
  parseOverload,
  parsePaddingCounts,
  parsePeriod,
  parsePortCounts,
  parseRateLimitOverload,
  parseShare,
} from "./statistic-values.ts";

const parseDeciles = (text: string): readonly number[] => parseList(text, parseDecimal);

/** Each field is its keyword in camel case. Every line occurs at most once. */
const STATISTICS = {
  readHistory: ["read-history", parseHistory],
  writeHistory: ["write-history", parseHistory],
  ipv6ReadHistory: ["ipv6-read-history", parseHistory],
  ipv6WriteHistory: ["ipv6-write-history", parseHistory],
  geoipDbDigest: ["geoip-db-digest", parseFingerprint],
  geoip6DbDigest: ["geoip6-db-digest", parseFingerprint],
  geoipStartTime: ["geoip-start-time", parseDate],
  geoipClientOrigins: ["geoip-client-origins", parseCountries],
  bridgeStatsEnd: ["bridge-stats-end", parsePeriod],
  bridgeIps: ["bridge-ips", parseCountries],
  bridgeIpVersions: ["bridge-ip-versions", parseCounts],
  bridgeIpTransports: ["bridge-ip-transports", parseCounts],
  dirreqStatsEnd: ["dirreq-stats-end", parsePeriod],
  dirreqV2Ips: ["dirreq-v2-ips", parseCountries],
  dirreqV3Ips: ["dirreq-v3-ips", parseCountries],
  dirreqV2Reqs: ["dirreq-v2-reqs", parseCountries],
  dirreqV3Reqs: ["dirreq-v3-reqs", parseCountries],
  dirreqV2Share: ["dirreq-v2-share", parseShare],
  dirreqV3Share: ["dirreq-v3-share", parseShare],
  dirreqV2Resp: ["dirreq-v2-resp", parseCounts],
  dirreqV3Resp: ["dirreq-v3-resp", parseCounts],
  dirreqV2DirectDl: ["dirreq-v2-direct-dl", parseCounts],
  dirreqV3DirectDl: ["dirreq-v3-direct-dl", parseCounts],
  dirreqV2TunneledDl: ["dirreq-v2-tunneled-dl", parseCounts],
  dirreqV3TunneledDl: ["dirreq-v3-tunneled-dl", parseCounts],
  dirreqReadHistory: ["dirreq-read-history", parseHistory],
  dirreqWriteHistory: ["dirreq-write-history", parseHistory],
  entryStatsEnd: ["entry-stats-end", parsePeriod],
  entryIps: ["entry-ips", parseCountries],
  cellStatsEnd: ["cell-stats-end", parsePeriod],
  cellProcessedCells: ["cell-processed-cells", parseDeciles],
  cellQueuedCells: ["cell-queued-cells", parseDeciles],
  cellTimeInQueue: ["cell-time-in-queue", parseDeciles],
  cellCircuitsPerDecile: ["cell-circuits-per-decile", parseCount],
  connBiDirect: ["conn-bi-direct", parseConnectionDirections],
  ipv6ConnBiDirect: ["ipv6-conn-bi-direct", parseConnectionDirections],
  exitStatsEnd: ["exit-stats-end", parsePeriod],
  exitKibibytesWritten: ["exit-kibibytes-written", parsePortCounts],
  exitKibibytesRead: ["exit-kibibytes-read", parsePortCounts],
  exitStreamsOpened: ["exit-streams-opened", parsePortCounts],
  hidservStatsEnd: ["hidserv-stats-end", parsePeriod],
  hidservRendRelayedCells: ["hidserv-rend-relayed-cells", parseNoisyCount],
  hidservDirOnionsSeen: ["hidserv-dir-onions-seen", parseNoisyCount],
  hidservV3StatsEnd: ["hidserv-v3-stats-end", parsePeriod],
  hidservRendV3RelayedCells: ["hidserv-rend-v3-relayed-cells", parseNoisyCount],
  hidservDirV3OnionsSeen: ["hidserv-dir-v3-onions-seen", parseNoisyCount],
  paddingCounts: ["padding-counts", parsePaddingCounts],
  // Only tor 0.4.6.1 has this one here. Later versions put it in the server descriptor.
  overloadGeneral: ["overload-general", parseOverload],
  overloadRatelimits: ["overload-ratelimits", parseRateLimitOverload],
  overloadFdExhausted: ["overload-fd-exhausted", parseOverload],
} as const;

/** A field is absent where its line is. */
export type Statistics = { readonly [Name in keyof typeof STATISTICS]?: ReturnType<(typeof STATISTICS)[Name][1]> };

export function readStatistics(lines: Lines): Statistics {
  const fields = Object.entries(STATISTICS).map(([name, [keyword, parser]]) => [
    name,
    lines.optional(keyword, ({ value }) => parser(value)),
  ]);
  return Object.fromEntries(fields.filter(([, value]) => value !== undefined));
}
