/** Our network statuses, in the form that stem gives its own. */

import type * as toolkit from "@tearless/netdoc-toolkit";
import { keyCertificateView } from "./certificate-views.ts";
import { differs, each, type Inspected, nested, notCompared, type View } from "./compare.ts";
import { hex, padded, pem } from "./forms.ts";

type Consensus = toolkit.FullConsensus | toolkit.MicrodescriptorConsensus;
/** stem has one class for votes and consensuses, and one for the entries of both. */
type Either<First, Second> = Partial<Omit<First, keyof Second> & Omit<Second, keyof First>> &
  Pick<First | Second, keyof (First | Second)>;
type Status = Inspected<Either<Consensus, toolkit.Vote>>;
type Entry = Either<toolkit.RelayStatus, toolkit.VotedRelayStatus>;
type Authority = Either<toolkit.ConsensusAuthority, toolkit.VoteAuthority> & { readonly vote: Status | undefined };

const why = {
  defaults: 'dir-spec makes "params" optional. Without it we give none, and stem gives 24 defaults from param-spec.',
  percent: 'dir-spec gives thresholds any number of digits before "." and "%". stem assumes two, so 100.000% is 0.1.',
  stats: 'dir-spec has had "stats" in the entries of votes since tor 0.4.6. stem does not know it.',
  bridgeWeights:
    'Bridge entries have the "a", "w" and "p" lines of dir-spec\'s version 3. stem reads them as version 2, without.',
  v2Digest:
    'dir-spec-v2 has the signature cover the whole "directory-signature" line. stem stops after the keyword, as in v3.',
  unsigned: "A bridge status has no signature, so dir-spec gives it no digest. stem raises an error.",
};

const onlyLines = (theirs: unknown, pattern: RegExp): boolean =>
  (theirs as string[]).every((line) => pattern.test(line));

const entry: View<Entry> = {
  nickname: (ours) => ours.nickname,
  fingerprint: (ours) => ours.fingerprint,
  digest: (ours) => ours.descriptorDigest ?? hex(ours.microdescriptorDigest),
  microdescriptor_digest: (ours) => ours.microdescriptorDigest,
  published: (ours) => +ours.published,
  address: (ours) => ours.address,
  or_port: (ours) => ours.orPort,
  dir_port: (ours) => ours.dirPort,
  or_addresses: (ours) => ours.orAddresses.map(({ address, port }) => [address, port, address.includes(":")]),
  flags: (ours) => ours.flags,
  version_line: (ours) => ours.software,
  version: (ours) => ours.torVersion,
  protocols: (ours) => ours.protocols ?? {},
  bandwidth: (ours) => ours.bandwidth,
  measured: (ours) => ours.measured,
  is_unmeasured: (ours) => ours.isUnmeasured,
  unrecognized_bandwidth_entries: (ours) => ours.otherWeights,
  exit_policy: (ours) => ours.ipv4Policy,
  identifier_type: (ours) => ours.ed25519Identity && "ed25519",
  identifier: (ours) => ours.ed25519Identity,
  microdescriptor_hashes: (ours) =>
    ours.microdescriptorDigests?.map(({ methods, digests }) => [methods, digests]) ?? [],
  "get_unrecognized_lines()": differs(
    (ours) => ours.unrecognizedLines,
    why.stats,
    (ours, theirs) => ours.stats !== undefined && onlyLines(theirs, /^stats /),
  ),
};

const signature: View<toolkit.StatusSignature & { readonly flavour?: string }> = {
  method: (ours) => ours.algorithm,
  identity: (ours) => ours.identity,
  key_digest: (ours) => ours.signingKeyDigest,
  signature: (ours) => pem("SIGNATURE", ours.signature),
  flavor: (ours) => ours.flavour,
};

function sharedRandom<Ours>(get: (ours: Ours) => Status | undefined): View<Ours> {
  return {
    shared_randomness_previous_reveal_count: (ours) => get(ours)?.previousSharedRandom?.reveals,
    shared_randomness_previous_value: (ours) => padded(get(ours)?.previousSharedRandom?.value),
    shared_randomness_current_reveal_count: (ours) => get(ours)?.currentSharedRandom?.reveals,
    shared_randomness_current_value: (ours) => padded(get(ours)?.currentSharedRandom?.value),
  };
}

const authority: View<Authority> = {
  nickname: (ours) => ours.nickname,
  v3ident: (ours) => ours.identity,
  fingerprint: (ours) => ours.identity,
  hostname: (ours) => ours.hostname,
  address: (ours) => ours.address,
  dir_port: (ours) => ours.dirPort,
  or_port: (ours) => ours.orPort,
  is_legacy: (ours) => ours.isLegacy ?? false,
  contact: (ours) => ours.contact,
  vote_digest: (ours) => ours.voteDigest,
  legacy_dir_key: (ours) => ours.legacyIdentity,
  key_certificate: nested((ours) => ours.keyCertificate, keyCertificateView),
  is_shared_randomness_participate: ({ vote }) => vote?.participatesInSharedRandom ?? false,
  shared_randomness_commitments: each(({ vote }) => vote?.sharedRandomCommitments ?? [], {
    version: (ours) => ours.version,
    algorithm: (ours) => ours.algorithm,
    identity: (ours) => ours.identity,
    commit: (ours) => padded(ours.commit),
    reveal: (ours) => padded(ours.reveal),
  }),
  ...sharedRandom<Authority>(({ vote }) => vote),
  "get_unrecognized_lines()": () => [],
};

const period: View<Pick<Consensus, "validAfter" | "freshUntil" | "validUntil">> = {
  valid_after: (ours) => +ours.validAfter,
  fresh_until: (ours) => +ours.freshUntil,
  valid_until: (ours) => +ours.validUntil,
};

const isVote = (ours: Status): boolean => ours.type === "network-status-vote-3";

export const statusV3View: View<Status> = {
  ...period,
  version: (ours) => ours.version,
  version_flavor: (ours) => ours.flavour ?? "ns",
  is_vote: isVote,
  is_consensus: (ours) => !isVote(ours),
  is_microdescriptor: (ours) => ours.flavour === "microdesc",
  consensus_method: (ours) => ours.consensusMethod,
  consensus_methods: (ours) => ours.consensusMethods ?? [],
  published: (ours) => ours.published?.getTime(),
  vote_delay: (ours) => ours.voteSeconds,
  dist_delay: (ours) => ours.distributionSeconds,
  client_versions: (ours) => ours.clientVersions ?? [],
  server_versions: (ours) => ours.serverVersions ?? [],
  packages: (ours) => ours.packages,
  known_flags: (ours) => ours.knownFlags,
  flag_thresholds: differs(
    (ours) => ours.flagThresholds ?? {},
    why.percent,
    (ours, theirs) =>
      Object.entries(ours.flagThresholds ?? {}).every(
        ([name, value]) =>
          Reflect.get(theirs as object, name) === value || (name === "guard-wfu" && (value === 1 || value < 0.1)),
      ),
  ),
  recommended_client_protocols: (ours) => ours.recommendedClientProtocols ?? {},
  recommended_relay_protocols: (ours) => ours.recommendedRelayProtocols ?? {},
  required_client_protocols: (ours) => ours.requiredClientProtocols ?? {},
  required_relay_protocols: (ours) => ours.requiredRelayProtocols ?? {},
  params: differs(
    (ours) => ours.parameters,
    why.defaults,
    (ours, theirs) => Object.keys(ours.parameters).length === 0 && Object.keys(theirs as object).length === 24,
  ),
  bandwidth_file_headers: (ours) => ours.bandwidthFileHeaders ?? {},
  bandwidth_file_digest: (ours) => ours.bandwidthFileDigests ?? {},
  ...sharedRandom<Status>((ours) => (isVote(ours) ? undefined : ours)),
  // stem leaves these two empty. A vote's are in its authority section, as in dir-spec.
  is_shared_randomness_participate: () => false,
  shared_randomness_commitments: () => [],
  directory_authorities: each<Status, Authority>(
    (ours) =>
      ours.authority
        ? [{ ...ours.authority, vote: ours }]
        : (ours.authorities ?? []).map((one) => ({ ...one, vote: undefined })),
    authority,
  ),
  routers: each<Status, Entry>((ours) => ours.relays, entry),
  bandwidth_weights: (ours) => ours.bandwidthWeights ?? {},
  signatures: each((ours) => ours.signatures, signature),
  "digest()": (ours) => ours.digests.sha1,
  "get_unrecognized_lines()": (ours) => ours.unrecognizedLines,
};

export const detachedSignaturesView: View<toolkit.DetachedSignatures> = {
  ...period,
  consensus_digest: (ours) => ours.consensusDigest,
  additional_digests: each((ours) => ours.additionalDigests, {
    flavor: (ours) => ours.flavour,
    algorithm: (ours) => ours.algorithm,
    digest: (ours) => (ours.algorithm === "sha1" ? ours.digest : hex(ours.digest)),
  }),
  additional_signatures: each((ours) => ours.additionalSignatures, signature),
  signatures: each((ours) => ours.signatures, signature),
  "get_unrecognized_lines()": (ours) => ours.unrecognizedLines,
};

export const statusV2View: View<Inspected<toolkit.NetworkStatusV2>> = {
  version: (ours) => ours.version,
  hostname: (ours) => ours.hostname,
  address: (ours) => ours.address,
  dir_port: (ours) => ours.dirPort,
  fingerprint: (ours) => ours.fingerprint,
  contact: (ours) => ours.contact,
  signing_key: (ours) => pem("RSA PUBLIC KEY", ours.signingKey.der),
  client_versions: (ours) => ours.clientVersions ?? [],
  server_versions: (ours) => ours.serverVersions ?? [],
  published: (ours) => +ours.published,
  options: (ours) => ours.options,
  routers: each<toolkit.NetworkStatusV2, Entry>((ours) => ours.relays, entry),
  // stem leaves it empty.
  signatures: () => undefined,
  signing_authority: (ours) => ours.signer,
  signature: (ours) => pem("SIGNATURE", ours.signature),
  "digest()": notCompared(why.v2Digest),
  "get_unrecognized_lines()": (ours) => ours.unrecognizedLines,
};

export const bridgeStatusView: View<toolkit.BridgeNetworkStatus> = {
  published: (ours) => +ours.published,
  routers: each<toolkit.BridgeNetworkStatus, Entry>((ours) => ours.relays, {
    ...entry,
    "get_unrecognized_lines()": differs(
      (ours) => ours.unrecognizedLines,
      why.bridgeWeights,
      (ours, theirs) => (theirs as string[]).join() === `w Bandwidth=${ours.bandwidth},p ${ours.ipv4Policy}`,
    ),
  }),
  "digest()": notCompared(why.unsigned),
  "get_unrecognized_lines()": (ours) => ours.unrecognizedLines,
};
