/** Our extra-info documents, in the form that stem gives its own. */

import type * as toolkit from "@tearless/netdoc-toolkit";
import type { Inspected, View } from "./compare.ts";
import { certificatePem, historyView, unrecognizedView } from "./descriptor-views.ts";
import { pem } from "./forms.ts";

type Info = Inspected<toolkit.ExtraInfo | toolkit.BridgeExtraInfo>;

const NEWER = /^(?:ipv6-|hidserv-[a-z-]*v3-|overload-|transport-info\b)/;
const WHY_NEWER =
  'dir-spec has lines for IPv6, v3 onion services and overload, and tor 0.4.9 writes "transport-info". stem knows none.';

function period(name: string, get: (ours: Info) => Info["entryStatsEnd"]): View<Info> {
  return { [`${name}_end`]: (ours) => get(ours)?.end.getTime(), [`${name}_interval`]: (ours) => get(ours)?.seconds };
}

/** dir-spec lets these lists grow, so we keep one. stem sets apart the names that it does not know. */
function divided(name: string, known: RegExp, get: (ours: Info) => Info["dirreqV3Resp"]): View<Info> {
  const part = (isKnown: boolean) => (ours: Info) => {
    const counts = get(ours);
    return counts && new Map(Object.entries(counts).filter(([key]) => known.test(key) === isKnown));
  };
  return { [name]: part(true), [`${name}_unknown`]: part(false) };
}

function requests(version: 2 | 3): View<Info> {
  const responses = /^(?:ok|not-enough-sigs|unavailable|not-found|not-modified|busy)$/;
  const downloads = /^(?:complete|timeout|running|min|max|md|d[1-46-9]|q[13])$/;
  return {
    [`dir_v${version}_ips`]: (ours) => ours[`dirreqV${version}Ips`],
    [`dir_v${version}_requests`]: (ours) => ours[`dirreqV${version}Reqs`],
    [`dir_v${version}_share`]: (ours) => ours[`dirreqV${version}Share`],
    ...divided(`dir_v${version}_responses`, responses, (ours) => ours[`dirreqV${version}Resp`]),
    ...divided(`dir_v${version}_direct_dl`, downloads, (ours) => ours[`dirreqV${version}DirectDl`]),
    ...divided(`dir_v${version}_tunneled_dl`, downloads, (ours) => ours[`dirreqV${version}TunneledDl`]),
  };
}

const info: View<Info> = {
  nickname: (ours) => ours.nickname,
  fingerprint: (ours) => ours.fingerprint,
  published: (ours) => +ours.published,
  geoip_db_digest: (ours) => ours.geoipDbDigest,
  geoip6_db_digest: (ours) => ours.geoip6DbDigest,
  geoip_start_time: (ours) => ours.geoipStartTime?.getTime(),
  geoip_client_origins: (ours) => ours.geoipClientOrigins,
  // stem leaves the arguments as one word.
  transport: (ours) =>
    new Map(
      ours.transports.map(({ name, address, port, arguments: all }) => [
        name,
        [address, port, address && (all.length > 0 ? [all.join()] : [])],
      ]),
    ),
  ...period("conn_bi_direct", (ours) => ours.connBiDirect),
  conn_bi_direct_below: (ours) => ours.connBiDirect?.below,
  conn_bi_direct_read: (ours) => ours.connBiDirect?.read,
  conn_bi_direct_write: (ours) => ours.connBiDirect?.write,
  conn_bi_direct_both: (ours) => ours.connBiDirect?.both,
  ...historyView<Info>("read", (ours) => ours.readHistory),
  ...historyView<Info>("write", (ours) => ours.writeHistory),
  ...historyView<Info>("dir_read", (ours) => ours.dirreqReadHistory),
  ...historyView<Info>("dir_write", (ours) => ours.dirreqWriteHistory),
  ...period("cell_stats", (ours) => ours.cellStatsEnd),
  cell_processed_cells: (ours) => ours.cellProcessedCells,
  cell_queued_cells: (ours) => ours.cellQueuedCells,
  cell_time_in_queue: (ours) => ours.cellTimeInQueue,
  cell_circuits_per_decile: (ours) => ours.cellCircuitsPerDecile,
  ...period("dir_stats", (ours) => ours.dirreqStatsEnd),
  ...requests(2),
  ...requests(3),
  ...period("entry_stats", (ours) => ours.entryStatsEnd),
  entry_ips: (ours) => ours.entryIps,
  ...period("exit_stats", (ours) => ours.exitStatsEnd),
  exit_kibibytes_written: (ours) => ours.exitKibibytesWritten,
  exit_kibibytes_read: (ours) => ours.exitKibibytesRead,
  exit_streams_opened: (ours) => ours.exitStreamsOpened,
  ...period("hs_stats", (ours) => ours.hidservStatsEnd),
  hs_rend_cells: (ours) => ours.hidservRendRelayedCells?.value,
  hs_rend_cells_attr: (ours) => ours.hidservRendRelayedCells?.parameters ?? {},
  hs_dir_onions_seen: (ours) => ours.hidservDirOnionsSeen?.value,
  hs_dir_onions_seen_attr: (ours) => ours.hidservDirOnionsSeen?.parameters ?? {},
  ...period("padding_counts", (ours) => ours.paddingCounts),
  padding_counts: (ours) => ours.paddingCounts?.counts ?? {},
  ...period("bridge_stats", (ours) => ours.bridgeStatsEnd),
  bridge_ips: (ours) => ours.bridgeIps,
  ip_versions: (ours) => ours.bridgeIpVersions,
  ip_transports: (ours) => ours.bridgeIpTransports,
  "digest()": (ours) => ours.digests.sha1,
  ...unrecognizedView(NEWER, WHY_NEWER),
};

export const extraInfoView: View<Inspected<toolkit.ExtraInfo>> = {
  ...info,
  ed25519_certificate: (ours) => certificatePem(ours.identityCertificate),
  ed25519_signature: (ours) => ours.ed25519Signature,
  signature: (ours) => pem("SIGNATURE", ours.signature),
};

export const bridgeExtraInfoView: View<Inspected<toolkit.BridgeExtraInfo>> = {
  ...info,
  ed25519_certificate_hash: (ours) => ours.ed25519Identity,
  router_digest_sha256: (ours) => ours.routerDigestSha256,
};
