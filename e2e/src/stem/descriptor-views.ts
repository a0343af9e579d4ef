/** Our server descriptors and microdescriptors, in the form that stem gives its own. */

import { HOUR } from "@tearless/base";
import { fromBase64, toBase64, Writer } from "@tearless/crypto";
import type * as toolkit from "@tearless/netdoc-toolkit";
import { differs, type Inspected, nested, notCompared, type View } from "./compare.ts";
import { hex, pem } from "./forms.ts";

type Server = Inspected<toolkit.ServerDescriptor | toolkit.BridgeServerDescriptor>;

const why = {
  padding: 'dir-spec makes the "=" after "ntor-onion-key" optional. stem keeps it if it is there, and we never do.',
  familyLines: '"family-cert" and "family-ids" came with tor 0.4.9 (proposal 321). stem does not know them.',
  overload: 'dir-spec has had "overload-general" since tor 0.4.6. stem does not know it.',
  noIpv6: 'dir-spec takes a missing "p6" line for "reject 1-65535". stem gives None.',
  contact: 'The scrubbed contact is "somebody". stem compares bytes with a string, and so objects to that too.',
};

/** Puts a certificate together again from its fields, so that all of them are compared. */
export function certificatePem(certificate: toolkit.Ed25519Certificate | undefined): string | undefined {
  if (!certificate) return undefined;
  const { version, certificateType, expires, keyType, certifiedKey, extensions, signature } = certificate;
  const writer = new Writer()
    .u8(version)
    .u8(certificateType)
    .u32(+expires / HOUR)
    .u8(keyType);
  writer.bytes(fromBase64(certifiedKey)).u8(extensions.length);
  for (const { type, flags, data } of extensions) {
    writer.u16(fromBase64(data).length).u8(type).u8(flags).bytes(fromBase64(data));
  }
  return pem("ED25519 CERT", toBase64(writer.bytes(fromBase64(signature)).finish()));
}

export function historyView<Ours>(name: string, get: (ours: Ours) => toolkit.ExtraInfo["readHistory"]): View<Ours> {
  return {
    [`${name}_history_end`]: (ours) => get(ours)?.end.getTime(),
    [`${name}_history_interval`]: (ours) => get(ours)?.seconds,
    [`${name}_history_values`]: (ours) => get(ours)?.values,
  };
}

/** stem may have more than we do, if all those match `known`. */
export function unrecognizedView(known: RegExp, reason: string): View<toolkit.DocumentBase> {
  return {
    "get_unrecognized_lines()": differs(
      (ours) => ours.unrecognizedLines,
      reason,
      (ours, theirs) =>
        (theirs as string[]).filter((line) => !known.test(line)).join() === ours.unrecognizedLines.join(),
    ),
  };
}

const shared: View<Server | toolkit.Microdescriptor> = {
  ntor_onion_key: differs(
    (ours) => ours.ntorKey,
    why.padding,
    (ours, theirs) => theirs === `${ours.ntorKey}=`,
  ),
  or_addresses: (ours) => ours.orAddresses.map(({ address, port }) => [address, port, address.includes(":")]),
  protocols: (ours) => ours.protocols ?? {},
  "get_annotation_lines()": (ours) =>
    ours.annotations.filter(({ name }) => name !== "type").map(({ name, value }) => `@${name} ${value}`),
  ...unrecognizedView(/^(?:family-cert|family-ids|overload-general) /, `${why.familyLines} ${why.overload}`),
};

const server: View<Server> = {
  ...shared,
  nickname: (ours) => ours.nickname,
  fingerprint: (ours) => ours.fingerprint,
  contact: (ours) => ours.contact,
  published: (ours) => +ours.published,
  address: (ours) => ours.address,
  or_port: (ours) => ours.orPort,
  socks_port: (ours) => ours.socksPort,
  dir_port: (ours) => ours.dirPort,
  platform: (ours) => ours.platform,
  tor_version: (ours) => ours.torVersion,
  operating_system: (ours) => ours.operatingSystem,
  uptime: (ours) => ours.uptime,
  exit_policy: (ours) => ours.exitPolicy.join(", "),
  exit_policy_v6: (ours) => ours.ipv6Policy,
  bridge_distribution: (ours) => ours.bridgeDistribution ?? "any",
  family: (ours) => [...new Set(ours.family)].sort(),
  average_bandwidth: (ours) => ours.bandwidth.average,
  burst_bandwidth: (ours) => ours.bandwidth.burst,
  observed_bandwidth: (ours) => ours.bandwidth.observed,
  link_protocols: (ours) => ours.legacyProtocols?.link.map(String),
  circuit_protocols: (ours) => ours.legacyProtocols?.circuit.map(String),
  is_hidden_service_dir: (ours) => ours.hiddenServiceDir,
  hidden_service_dir: notCompared('dir-spec gives "hidden-service-dir" no arguments. stem makes up a version for it.'),
  hibernating: (ours) => ours.hibernating,
  allow_single_hop_exits: (ours) => ours.allowSingleHopExits,
  allow_tunneled_dir_requests: (ours) => ours.tunnelledDirServer,
  extra_info_cache: (ours) => ours.cachesExtraInfo,
  extra_info_digest: (ours) => ours.extraInfoDigest,
  extra_info_sha256_digest: (ours) => ours.extraInfoDigestSha256,
  eventdns: (ours) => ours.eventdns,
  ...historyView<Server>("read", (ours) => ours.readHistory),
  ...historyView<Server>("write", (ours) => ours.writeHistory),
  "digest()": (ours) => ours.digests.sha1,
};

const identityCertificate: View<toolkit.Ed25519Certificate> = {
  version: (ours) => ours.version,
  type: (ours) => ours.purpose?.replace("signing-key", "ED25519_SIGNING"),
  type_int: (ours) => ours.certificateType,
  expiration: (ours) => +ours.expires,
  key_type: (ours) => ours.keyType,
  key: (ours) => hex(ours.certifiedKey)?.toLowerCase(),
  signature: (ours) => hex(ours.signature)?.toLowerCase(),
  encoded: (ours) => certificatePem(ours)?.split("\n").slice(1, -1).join("\n"),
  extensions: (ours) =>
    ours.extensions.map(({ type, flags, data }) => ({
      type,
      flag_int: flags,
      flags: flags & 1 ? ["AFFECTS_VALIDATION"] : [],
      data: hex(data)?.toLowerCase(),
    })),
};

export const serverDescriptorView: View<Inspected<toolkit.ServerDescriptor>> = {
  ...server,
  certificate: nested((ours) => ours.identityCertificate, identityCertificate),
  ed25519_certificate: (ours) => certificatePem(ours.identityCertificate),
  ed25519_master_key: (ours) => ours.ed25519Identity,
  ed25519_signature: (ours) => ours.ed25519Signature,
  onion_key: (ours) => pem("RSA PUBLIC KEY", ours.onionKey?.der),
  onion_key_crosscert: (ours) => pem("CROSSCERT", ours.onionKeyCrossSignature),
  ntor_onion_key_crosscert: (ours) => certificatePem(ours.ntorCrossCertificate),
  ntor_onion_key_crosscert_sign: (ours) => ours.ntorCrossCertificateSign?.toString(),
  signing_key: (ours) => pem("RSA PUBLIC KEY", ours.identityKey.der),
  signature: (ours) => pem("SIGNATURE", ours.signature),
};

export const bridgeServerDescriptorView: View<Inspected<toolkit.BridgeServerDescriptor>> = {
  ...server,
  ed25519_certificate_hash: (ours) => ours.ed25519Identity,
  router_digest_sha256: (ours) => ours.routerDigestSha256,
  // The samples are scrubbed, and bridges.test.ts shows that our checks say so.
  "get_scrubbing_issues()": differs(
    () => [],
    why.contact,
    (ours, theirs) => ours.contact === "somebody" && /^Contact[^,]*,[^,]*$/.test(String(theirs)),
  ),
};

export const microdescriptorView: View<Inspected<toolkit.Microdescriptor>> = {
  ...shared,
  onion_key: (ours) => pem("RSA PUBLIC KEY", ours.onionKey?.der),
  family: (ours) => ours.family,
  exit_policy: (ours) => ours.ipv4Policy,
  exit_policy_v6: differs(
    (ours) => ours.ipv6Policy,
    why.noIpv6,
    (ours, theirs) => theirs === null && ours.ipv6Policy === "reject 1-65535",
  ),
  identifiers: (ours) => ours.identities,
  identifier_type: (ours) => Object.keys(ours.identities).at(-1),
  identifier: (ours) => Object.values(ours.identities).at(-1),
  "digest()": (ours) => ours.digests.sha256,
};
