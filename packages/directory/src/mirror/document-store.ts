/** What a directory cache serves, and what its router may know of the network. Only verified documents get in. */

import { type Bytes, type Endpoint, formatEndpoint, formatIp, hasCode, parseIp, unmapIp } from "@tearless/base";
import { digest, toBase64, toByteString } from "@tearless/crypto";
import {
  type AuthorityCertificate,
  type Consensus,
  type Fingerprint,
  type Flavour,
  type FullRouterStatus,
  parameterOf,
  parseMicrodescriptor,
  type RouterStatus,
  serverDescriptorDigest,
} from "@tearless/netdoc";
import type { ConsensusParameter } from "@tearless/protocol";
import { DescriptorTable } from "./descriptor-table.ts";
import { ServedConsensus } from "./served-consensus.ts";

const MICRODESCRIPTOR_BYTES = 48 * 1024 * 1024;
const SERVER_DESCRIPTOR_BYTES = 96 * 1024 * 1024;
const CERTIFICATES_PER_AUTHORITY = 4;

export interface ListedRelay {
  readonly ipv4: Endpoint;
  readonly ipv6: Endpoint | undefined;
  /** Unknown until its microdescriptor has come. */
  readonly ed25519Identity: Bytes | undefined;
}

type Digested = readonly (readonly [digest: string | undefined, bytes: Bytes])[];

function canonical(host: string): string {
  const address = parseIp(host);
  return address ? formatIp(unmapIp(address)) : host;
}

function canonicalEndpoint({ host, port }: Endpoint): Endpoint {
  return { host: canonical(host), port };
}

function ignoreMalformed(error: unknown): undefined {
  if (!hasCode(error, "malformed")) throw error;
  return undefined;
}

function withDigests(flavour: Flavour, descriptors: readonly Bytes[]): Promise<Digested> {
  // Relays write server descriptors themselves, so one that cannot be read must not cost the others.
  const digestOf = async (bytes: Bytes): Promise<string | undefined> =>
    flavour === "ns"
      ? serverDescriptorDigest(bytes).catch(ignoreMalformed)
      : toBase64(await digest("SHA-256", bytes)).slice(0, 43);
  return Promise.all(descriptors.map(async (bytes) => [await digestOf(bytes), bytes] as const));
}

export class DocumentStore {
  readonly #tables = {
    microdesc: new DescriptorTable(MICRODESCRIPTOR_BYTES),
    ns: new DescriptorTable(SERVER_DESCRIPTOR_BYTES),
  };
  readonly #relays = new WeakMap<RouterStatus, ListedRelay>();
  readonly #listeners = new Set<() => void>();
  #microdesc: ServedConsensus<RouterStatus> | undefined;
  #ns: ServedConsensus<FullRouterStatus> | undefined;
  /** The newest first. */
  #certificates: AuthorityCertificate[] = [];
  #statuses = new Map<Fingerprint, RouterStatus>();
  #descriptorDigests = new Map<Fingerprint, string>();
  #hosts = new Set<string>();
  #endpoints = new Set<string>();

  /** The latest of the microdescriptor flavour, from which the router's questions are answered. */
  get consensus(): Consensus | undefined {
    return this.#microdesc?.consensus;
  }

  get fullConsensus(): Consensus<FullRouterStatus> | undefined {
    return this.#ns?.consensus;
  }

  get hasConsensus(): boolean {
    return this.#microdesc !== undefined;
  }

  readonly parameter: ConsensusParameter = (...asked) => parameterOf(this.consensus, ...asked);

  status(fingerprint: Fingerprint): RouterStatus | undefined {
    return this.#statuses.get(fingerprint);
  }

  relay(fingerprint: Fingerprint): ListedRelay | undefined {
    const status = this.#statuses.get(fingerprint);
    if (!status) return undefined;
    const known = this.#relays.get(status);
    if (known) return known;
    const { ipv4, ipv6 } = status;
    const relay = { ipv4, ipv6: ipv6 && canonicalEndpoint(ipv6), ed25519Identity: this.#identityOf(status) };
    if (relay.ed25519Identity) this.#relays.set(status, relay);
    return relay;
  }

  isRelayAddress(host: string): boolean {
    return this.#hosts.has(canonical(host));
  }

  /** Whether it is a listed ORPort, or an authority's DirPort. */
  isRelayEndpoint(endpoint: Endpoint): boolean {
    return this.#endpoints.has(formatEndpoint(canonicalEndpoint(endpoint)));
  }

  /** Calls the listener after each new consensus of the microdescriptor flavour. Returns what ends that. */
  onChange(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /**
   * Takes a consensus, with its signers' certificates, unless one as new is held. The microdescriptors given here are
   * served from the same moment.
   */
  async addConsensus(consensus: Consensus, microdescriptors: readonly Bytes[] = []): Promise<boolean> {
    const digested = await withDigests("microdesc", microdescriptors);
    if (!this.#isNews(consensus)) return false;
    const { relays } = consensus;
    this.#microdesc = new ServedConsensus(consensus, this.#microdesc);
    this.#statuses = new Map(relays.map((status) => [status.fingerprint, status]));
    const endpoints = relays.flatMap(({ ipv4, ipv6 }) => (ipv6 ? [ipv4, canonicalEndpoint(ipv6)] : [ipv4]));
    this.#hosts = new Set(endpoints.map(({ host }) => host));
    this.#endpoints = new Set([...endpoints, ...authorityDirPorts(consensus)].map(formatEndpoint));
    this.#list(
      consensus,
      relays.map((status) => status.microdescriptorDigest),
      digested,
    );
    for (const listener of [...this.#listeners]) listener();
    return true;
  }

  /** The same for the "ns" flavour and server descriptors. */
  async addFullConsensus(consensus: Consensus<FullRouterStatus>, descriptors: readonly Bytes[] = []): Promise<boolean> {
    const digested = await withDigests("ns", descriptors);
    if (!this.#isNews(consensus)) return false;
    this.#ns = new ServedConsensus(consensus, this.#ns);
    this.#descriptorDigests = new Map(consensus.relays.map((status) => [status.fingerprint, status.descriptorDigest]));
    this.#list(consensus, this.#descriptorDigests.values(), digested);
    return true;
  }

  /** Keeps those that a recent consensus of this flavour lists, and says how many were new. */
  async addDescriptors(flavour: Flavour, descriptors: readonly Bytes[]): Promise<number> {
    return this.#insert(flavour, await withDigests(flavour, descriptors));
  }

  served(flavour: Flavour): ServedConsensus<unknown> | undefined {
    return flavour === "ns" ? this.#ns : this.#microdesc;
  }

  /** The microdescriptors, or the server descriptors. */
  descriptors(flavour: Flavour): Pick<DescriptorTable, "get" | "lengthOf" | "missing"> {
    return this.#tables[flavour];
  }

  /** Of the server descriptors that the latest consensus lists. */
  get descriptorDigests(): ReadonlyMap<Fingerprint, string> {
    return this.#descriptorDigests;
  }

  /** Of the authorities that signed a recent consensus, the newest first. */
  get certificates(): readonly AuthorityCertificate[] {
    return this.#certificates;
  }

  #isNews({ flavour, validAfter }: Consensus<unknown>): boolean {
    return validAfter > (this.served(flavour)?.consensus.validAfter ?? Number.NEGATIVE_INFINITY);
  }

  #list({ flavour, validAfter, signers }: Consensus<unknown>, digests: Iterable<string>, digested: Digested): void {
    this.#tables[flavour].list(digests, validAfter);
    this.#insert(flavour, digested);
    const kept: AuthorityCertificate[] = [];
    for (const certificate of [...signers, ...this.#certificates]) {
      const others = kept.filter(({ identity }) => identity === certificate.identity);
      const isKnown = others.some(({ signingKeyDigest }) => signingKeyDigest === certificate.signingKeyDigest);
      if (!isKnown && others.length < CERTIFICATES_PER_AUTHORITY && certificate.expires >= validAfter)
        kept.push(certificate);
    }
    this.#certificates = kept.sort((first, second) => second.published - first.published);
  }

  #insert(flavour: Flavour, digested: Digested): number {
    return digested.filter(([digest, bytes]) => digest && this.#tables[flavour].put(digest, bytes)).length;
  }

  #identityOf({ flags, microdescriptorDigest }: RouterStatus): Bytes | undefined {
    // The flag says that the authorities did not agree on the key.
    const bytes = flags.has("NoEdConsensus") ? undefined : this.#tables.microdesc.get(microdescriptorDigest);
    try {
      return bytes && parseMicrodescriptor(bytes).ed25519Identity;
    } catch (error) {
      return ignoreMalformed(error);
    }
  }
}

const VOTER = /^dir-source(?: \S+){3} (\S+) (\d+) /gm;
/** For the bridge authority, and for one that has missed a vote. */
const FLAGGED = /^r(?: \S+){4} (\S+) \d+ (\d+).*\n(?:[am] .*\n)*s(?: \S+)* Authority\s/gm;

/** The parsed consensus leaves them out, because no client uses them. */
export function authorityDirPorts({ signedPart }: Consensus): Endpoint[] {
  const text = toByteString(signedPart);
  return [...text.matchAll(VOTER), ...text.matchAll(FLAGGED)]
    .map(([, host = "", port]) => ({ host, port: Number(port) }))
    .filter(({ port }) => port !== 0);
}
