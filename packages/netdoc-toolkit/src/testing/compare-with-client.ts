/** Reads a consensus with the client's parser and with the toolkit's, into one shape that has all that the client uses. */

import { createHash } from "node:crypto";
import { type Bytes, formatIp, hasCode, messageOf, parseIp } from "@tearless/base";
import {
  type Flavour,
  type FullRouterStatus,
  Protocols,
  parseConsensus,
  parseFullConsensus,
  type RouterStatus,
  type UnverifiedConsensus,
} from "@tearless/netdoc";
import { digestsOf, parseDocument } from "../index.ts";
import type { RelayStatus } from "../statuses/entry.ts";
import type { ProtocolVersions } from "../statuses/values.ts";

/** Keyed by the client's own types, so that a field which the client gains must be compared. */
type View<Fields> = Record<keyof Fields, unknown>;
export type ConsensusView = View<Omit<UnverifiedConsensus, "bytes" | "readRelays">> & { relays: unknown[] };
export type Reading = { view: ConsensusView; refusal?: undefined } | { view?: undefined; refusal: string };

const TYPES = { microdesc: "network-status-microdesc-consensus-3", ns: "network-status-consensus-3" } as const;

const base64 = (bytes: Bytes): string => Buffer.from(bytes).toString("base64").replace(/=+$/, "");

/** Thousands of relays share a few lists of protocols. */
function remembered<Key extends object>(list: (key: Key) => string[]): (key: Key | undefined) => string {
  const known = new WeakMap<Key, string>();
  return (key) => {
    if (key && !known.has(key)) known.set(key, list(key).sort().join(" "));
    return (key && known.get(key)) ?? "";
  };
}

const NO_PROTOCOLS = new Protocols("");
const clientProtocols = remembered<Protocols>((protocols) => protocols.missingFrom(NO_PROTOCOLS));
const toolkitProtocols = remembered<ProtocolVersions>((protocols) =>
  Object.entries(protocols).flatMap(([name, versions]) => versions.map((version) => `${name}=${version}`)),
);

function clientRelay(relay: RouterStatus): View<RouterStatus> {
  const { ipv6 } = relay;
  // The client keeps the host as it is written, and the toolkit gives its shortest form.
  const address = ipv6 && parseIp(ipv6.host);
  return {
    ...relay,
    ipv6: address ? { host: formatIp(address), port: ipv6.port } : ipv6,
    flags: [...relay.flags],
    protocols: clientProtocols(relay.protocols),
  };
}

function toolkitRelay(relay: RelayStatus, flavour: Flavour): View<RouterStatus> | View<FullRouterStatus> {
  const { fingerprint, descriptorDigest } = relay;
  if (flavour === "ns") return { fingerprint, descriptorDigest };
  const ipv6 = relay.orAddresses.find(({ address }) => address.includes(":"));
  return {
    nickname: relay.nickname,
    fingerprint,
    ipv4: { host: relay.address, port: relay.orPort },
    ipv6: ipv6 && { host: ipv6.address, port: ipv6.port },
    microdescriptorDigest: relay.microdescriptorDigest,
    flags: [...new Set(relay.flags)],
    protocols: toolkitProtocols(relay.protocols),
    bandwidth: relay.bandwidth ?? 0,
  };
}

function clientView(bytes: Bytes, flavour: Flavour): ConsensusView {
  const consensus = flavour === "ns" ? parseFullConsensus(bytes) : parseConsensus(bytes);
  const { bytes: _, readRelays, sharedRandom, ...fields } = consensus;
  return {
    ...fields,
    sharedRandom: [sharedRandom.previous, sharedRandom.current].map((value) => value && base64(value)),
    requiredClientProtocols: clientProtocols(consensus.requiredClientProtocols),
    requiredRelayProtocols: clientProtocols(consensus.requiredRelayProtocols),
    signedPart: base64(new Uint8Array(createHash("sha256").update(consensus.signedPart).digest())),
    signatures: consensus.signatures.map((each) => ({ ...each, signature: base64(each.signature) })),
    relays: readRelays().map((relay) => ("flags" in relay ? clientRelay(relay) : relay)),
  };
}

async function toolkitView(bytes: Bytes, flavour: Flavour): Promise<ConsensusView> {
  const consensus = parseDocument(bytes, { type: TYPES[flavour] });
  // The toolkit lists every signature. The client keeps each authority's first of each algorithm that it knows.
  const signatures = consensus.signatures.filter(
    ({ algorithm, identity }, index, all) =>
      /^sha(1|256)$/.test(algorithm) &&
      index === all.findIndex((other) => other.algorithm === algorithm && other.identity === identity),
  );
  return {
    flavour: consensus.flavour,
    validAfter: +consensus.validAfter,
    freshUntil: +consensus.freshUntil,
    validUntil: +consensus.validUntil,
    parameters: new Map(Object.entries(consensus.parameters)),
    sharedRandom: [consensus.previousSharedRandom?.value, consensus.currentSharedRandom?.value],
    bandwidthWeights: new Map(Object.entries(consensus.bandwidthWeights)),
    requiredClientProtocols: toolkitProtocols(consensus.requiredClientProtocols),
    requiredRelayProtocols: toolkitProtocols(consensus.requiredRelayProtocols),
    signedPart: (await digestsOf(consensus)).sha256,
    signatures,
    relays: consensus.relays.map((relay) => toolkitRelay(relay, flavour)),
  };
}

async function reading(read: () => ConsensusView | Promise<ConsensusView>): Promise<Reading> {
  try {
    return { view: await read() };
  } catch (error) {
    if (!hasCode(error, "malformed", "too-large")) throw error;
    return { refusal: messageOf(error) };
  }
}

export async function readWithBoth(bytes: Bytes, flavour: Flavour): Promise<{ client: Reading; toolkit: Reading }> {
  return {
    client: await reading(() => clientView(bytes, flavour)),
    toolkit: await reading(() => toolkitView(bytes, flavour)),
  };
}
