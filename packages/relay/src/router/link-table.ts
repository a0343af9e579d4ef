/** A router's links: it accepts them, opens them for circuits that extend, and finds those that can be used again. */

import {
  type Bytes,
  closeOnFailure,
  DAY,
  type Endpoint,
  formatEndpoint,
  formatIp,
  hasCode,
  MINUTE,
  parseIp,
  SECOND,
  TorError,
  unmapIp,
  withDeadline,
} from "@tearless/base";
import { equal, toHex } from "@tearless/crypto";
import type { Fingerprint } from "@tearless/netdoc";
import { acceptLink, initiateLink, type LinkTransport, type OpenedLink } from "@tearless/protocol";
import { BandwidthLimiter } from "./bandwidth.ts";
import { countRefusal, type RouterContext } from "./context.ts";
import { chooseEndpoint, type ExtendTarget } from "./extend-target.ts";
import { newPeerUsage, PeersByAddress, type PeerUsage, shareOf } from "./peer-usage.ts";
import { RelayLink, type RelayLinkOptions } from "./relay-link.ts";

const HANDSHAKE_TIME = 30 * SECOND;
/** As in C tor, an older link gets no new circuits, so that its TLS keys do not live for ever. */
const MAX_LINK_AGE = 7 * DAY;
/** A link that has just opened has this long to get its first circuit, even where room is short. */
const MIN_IDLE_TIME = 15 * SECOND;

/** A link's place among those with its address. */
interface LinkSlot {
  /** Counts the links with that address. */
  readonly neighbours: PeerUsage;
  /** What the link's circuits and streams are booked to. */
  readonly account: PeerUsage;
  readonly isListed: boolean;
  leave(): void;
}

export class LinkTable {
  readonly #context: RouterContext;
  readonly #onCreate: RelayLinkOptions["onCreate"];
  readonly #closing = new AbortController();
  readonly #reading: BandwidthLimiter;
  readonly #writing: BandwidthLimiter;
  readonly #links = new Set<RelayLink>();
  readonly #byIdentity = new Map<Fingerprint, Set<RelayLink>>();
  readonly #dialling = new Map<string, Promise<RelayLink>>();
  readonly #peers = new PeersByAddress();
  readonly #listedPeers = new PeersByAddress();
  readonly #timer: ReturnType<typeof setInterval>;
  #accepting = 0;

  constructor(context: RouterContext, onCreate: RelayLinkOptions["onCreate"]) {
    this.#context = context;
    this.#onCreate = onCreate;
    this.#reading = new BandwidthLimiter(context.settings.bandwidth, this.#closing.signal);
    this.#writing = new BandwidthLimiter(context.settings.bandwidth, this.#closing.signal);
    this.#timer = setInterval(() => {
      for (const link of this.#links) link.inspect();
      this.#peers.sweep();
    }, MINUTE / 2);
  }

  get links(): ReadonlySet<RelayLink> {
    return this.#links;
  }

  /** With those that are opening. */
  get count(): number {
    return this.#links.size + this.#accepting + this.#dialling.size;
  }

  /** Never rejects: a connection that fails is closed, and costs nobody else. */
  async accept(transport: LinkTransport, from: string | undefined): Promise<void> {
    const { settings, platform, keys, stats } = this.#context;
    const bytes = from === undefined ? undefined : parseIp(from);
    const peerAddress = bytes && unmapIp(bytes);
    const address = peerAddress && formatIp(peerAddress);
    let slot: LinkSlot | undefined;
    try {
      slot = this.#takeSlot(address);
      const { neighbours, account, isListed } = slot;
      if (isListed && neighbours.accepting >= shareOf(settings.limits.linkHandshakes)) this.#refuse("linkHandshakes");
      this.#checkRoom(this.#accepting);
      this.#accepting++;
      neighbours.accepting++;
      const opened = await this.#bounded((signal) =>
        acceptLink(transport, { ...this.#own(), credentials: keys().link, peerAddress, signal }),
      ).finally(() => {
        this.#accepting--;
        neighbours.accepting--;
      });
      await this.#add({ opened, isInitiator: false, isAnonymous: false, address, account }).closed;
    } catch (error) {
      transport.close(error);
      if (hasCode(error, "tor-protocol", "link-certificate")) stats.violations++;
      platform.log("debug", `A link was not accepted (${error instanceof TorError ? error.code : "internal"}).`);
    } finally {
      slot?.leave();
    }
  }

  /**
   * An open link to that relay (tor-spec, "Canonical connections"). It must lead to an address that the client names,
   * or that both the consensus and the relay itself do: otherwise one client could route everybody's circuits to that
   * relay through a proxy of its own.
   */
  find({ relay, endpoints }: ExtendTarget): RelayLink | undefined {
    const { directory, overlay } = this.#context;
    const listed = directory.relay(relay.fingerprint);
    const listedEndpoints = overlay ? [] : [listed?.ipv4, listed?.ipv6];
    const addressOfMember = (overlay && listed?.ipv4.host) ?? "";
    return [...(this.#byIdentity.get(relay.fingerprint) ?? [])].find(
      ({ isOpen, identity, address = addressOfMember, isCanonical, openedAt }) =>
        isOpen &&
        [...endpoints, ...(isCanonical ? listedEndpoints : [])].some((endpoint) => endpoint?.host === address) &&
        performance.now() - openedAt < MAX_LINK_AGE &&
        (!relay.ed25519Identity || equal(relay.ed25519Identity, identity?.ed25519Identity as Bytes)),
    );
  }

  /** Circuits share an attempt to reach that relay at any address that they name. */
  async open(target: ExtendTarget, asker: PeerUsage): Promise<RelayLink> {
    const { fingerprint, ed25519Identity } = target.relay;
    const keyOf = (endpoint: Endpoint): string =>
      [fingerprint, ed25519Identity && toHex(ed25519Identity), formatEndpoint(endpoint)].join();
    let attempt = target.endpoints.map((endpoint) => this.#dialling.get(keyOf(endpoint))).find(Boolean);
    if (!attempt) {
      const endpoint = chooseEndpoint(target, !!this.#context.settings.ipv6);
      if (!endpoint) throw new TorError("relay-unreachable", "This relay does not extend over IPv6.");
      this.#checkRoom(this.#dialling.size);
      if (asker.dials >= shareOf(this.#context.settings.limits.linkHandshakes)) this.#refuse("linkHandshakes");
      asker.dials++;
      attempt = this.#dial(target, endpoint).finally(() => {
        this.#dialling.delete(keyOf(endpoint));
        asker.dials--;
      });
      this.#dialling.set(keyOf(endpoint), attempt);
    }
    return attempt;
  }

  /** Makes room by closing the link that has been without a circuit for longest. False if none can be spared. */
  closeIdlest(): boolean {
    let idlest: RelayLink | undefined;
    for (const link of this.#links) if (link.idleSince < (idlest?.idleSince ?? Infinity)) idlest = link;
    if (!idlest || performance.now() - idlest.idleSince < MIN_IDLE_TIME) return false;
    idlest.close();
    return this.#links.delete(idlest);
  }

  close(): void {
    clearInterval(this.#timer);
    this.#closing.abort(new TorError("client-closed", "The relay has stopped."));
    for (const link of this.#links) link.close();
  }

  async #dial({ relay }: ExtendTarget, endpoint: Endpoint): Promise<RelayLink> {
    const { settings, platform, overlay, keys } = this.#context;
    const isAnonymous = overlay ? !overlay.isInside(endpoint) : settings.isBridge;
    const opened = await this.#bounded(async (signal) => {
      const transport = await platform.dial(endpoint, signal, relay);
      const credentials = isAnonymous ? undefined : keys().link;
      return initiateLink(transport, { ...this.#own(), credentials, relay, endpoint, signal });
    });
    // Only now, or anyone could use up an address's places with dials that lead nowhere.
    const { account, leave } = await closeOnFailure(opened.stream, undefined, async () =>
      this.#takeSlot(endpoint.host),
    );
    const link = this.#add({ opened, isInitiator: true, isAnonymous, address: endpoint.host, account });
    void link.closed.then(leave);
    return link;
  }

  /** Throws if the address has all the links that it may have, in both directions together. */
  #takeSlot(address: string | undefined): LinkSlot {
    if (address === undefined)
      return { neighbours: newPeerUsage(), account: newPeerUsage(), isListed: false, leave() {} };
    const { links, linksPerAddress } = this.#context.settings.limits;
    const isListed = this.#context.directory.isRelayAddress(address);
    const peers = isListed ? this.#listedPeers : this.#peers;
    const neighbours = peers.join(address);
    const leave = (): void => peers.leave(address);
    if (neighbours.links > Math.max(linksPerAddress, isListed ? shareOf(links) : 0)) {
      leave();
      this.#refuse("linksPerAddress");
    }
    // Relays share addresses, and carry the circuits of many clients, so each of their links has its own account.
    return { neighbours, account: isListed ? newPeerUsage() : neighbours, isListed, leave };
  }

  #own() {
    const { settings, platform } = this.#context;
    const endpoints = settings.isBridge ? [] : [settings.ipv4, settings.ipv6];
    const ownAddresses = endpoints.flatMap((endpoint) => (endpoint && parseIp(endpoint.host)) ?? []);
    return { ownAddresses, clock: platform.clock };
  }

  #bounded(handshake: (signal: AbortSignal) => Promise<OpenedLink>): Promise<OpenedLink> {
    const error = (): TorError => new TorError("timeout", "The link handshake took too long.");
    return withDeadline({ milliseconds: HANDSHAKE_TIME, error, signal: this.#closing.signal }, handshake);
  }

  /** Each direction has its own count of handshakes, so that a flood of connections does not stop circuits. */
  #checkRoom(underWay: number): void {
    const { settings, overlay } = this.#context;
    const { limits } = settings;
    // In an overlay no limit for one address keeps a single party from having all the links opened.
    if (this.count >= limits.links && !(overlay && this.closeIdlest())) this.#refuse("links");
    if (underWay >= limits.linkHandshakes) this.#refuse("linkHandshakes");
  }

  #refuse(limit: "links" | "linkHandshakes" | "linksPerAddress"): never {
    countRefusal(this.#context, limit);
    throw new TorError("too-large", `The relay is at its limit of ${limit}.`);
  }

  #add(facts: Pick<RelayLinkOptions, "opened" | "isInitiator" | "isAnonymous" | "address" | "account">): RelayLink {
    const shared = { context: this.#context, reading: this.#reading, writing: this.#writing, onCreate: this.#onCreate };
    const link = new RelayLink({ ...facts, ...shared });
    const fingerprint = link.identity?.fingerprint;
    const siblings = (fingerprint && this.#byIdentity.get(fingerprint)) || new Set<RelayLink>();
    if (fingerprint) this.#byIdentity.set(fingerprint, siblings.add(link));
    this.#links.add(link);
    void link.closed.then(() => {
      this.#links.delete(link);
      if (fingerprint && siblings.delete(link) && siblings.size === 0) this.#byIdentity.delete(fingerprint);
    });
    if (this.#closing.signal.aborted) link.close();
    return link;
  }
}
