/** Whom a relay among peers connects to, and by what way. */

import {
  type ByteStream,
  type Endpoint,
  formatEndpoint,
  parseIp,
  SECOND,
  TorError,
  withDeadline,
} from "@tearless/base";
import { Transports } from "@tearless/circuits";
import type { Fingerprint } from "@tearless/netdoc";
import type { RelayIdentity } from "@tearless/protocol";
import type { Membership, Peer, PeerList } from "../membership.ts";
import type { PeerBridge, PeerPlatform } from "../platform.ts";
import { hasIdentity } from "./peer-directory.ts";

const LOOK_UP_TIME = 15 * SECOND;

/** Whether it lies in 240.0.0.0/4. */
export function isPeerEndpoint({ host }: Endpoint): boolean {
  const address = parseIp(host);
  return address?.length === 4 && (address[0] as number) >= 240;
}

/** A bridge that is given with its fingerprint would end every `dial` at its own router. */
export function tunnel(bridge: PeerBridge, endpoint: Endpoint, signal: AbortSignal): Promise<ByteStream> {
  return bridge.router ? bridge.open(`relay/${formatEndpoint(endpoint)}`, signal) : bridge.dial(endpoint, signal);
}

export class Neighbours {
  readonly #membership: Membership;
  readonly #platform: PeerPlatform;
  readonly #bridges: Transports;
  readonly #signal: AbortSignal;

  constructor(membership: Membership, platform: PeerPlatform, signal: AbortSignal) {
    this.#membership = membership;
    this.#platform = platform;
    this.#bridges = new Transports(platform.bridges);
    this.#signal = signal;
  }

  /** By the list that is at hand, if that is valid. */
  known(fingerprint: Fingerprint): Peer | undefined {
    return this.#validList()?.peer(fingerprint);
  }

  /** False, too, if no valid list can be had. */
  async isListed(identity: RelayIdentity): Promise<boolean> {
    if (this.#signal.aborted) return false;
    const found = this.#lookUp(identity.fingerprint, this.#signal);
    return hasIdentity(await found.catch(() => undefined), identity);
  }

  /**
   * A peer is called by the identity that the circuit names, and only at its own endpoint. Otherwise a third could pass
   * the link on, and would then carry all that the two send each other.
   */
  async dial(endpoint: Endpoint, signal: AbortSignal, relay: RelayIdentity | undefined): Promise<ByteStream> {
    if (!isPeerEndpoint(endpoint)) return this.#throughBridge(signal, (bridge) => tunnel(bridge, endpoint, signal));
    const peer = relay && (await this.#lookUp(relay.fingerprint, signal));
    if (!peer || formatEndpoint(peer.ipv4) !== formatEndpoint(endpoint)) {
      throw new TorError("peer-unreachable", "The peer list has no such peer at that endpoint.");
    }
    if (peer.fingerprint === this.#validList()?.router.fingerprint) {
      return this.#throughBridge(signal, (bridge) => bridge.open("peers/router", signal));
    }
    return this.#platform.connect(await this.#membership.call(peer.fingerprint, signal), "caller", signal);
  }

  #validList(): PeerList | undefined {
    const list = this.#membership.current;
    return list && this.#platform.clock() <= list.validUntil ? list : undefined;
  }

  /** For a newcomer. The membership bounds the rate of such requests. */
  async #lookUp(fingerprint: Fingerprint, signal: AbortSignal): Promise<Peer | undefined> {
    const error = (): TorError => new TorError("timeout", "The bridge did not send the peer list in time.");
    if (!this.known(fingerprint)) {
      await withDeadline({ milliseconds: LOOK_UP_TIME, error, signal }, (own) =>
        this.#membership.list(own, { fresh: true }),
      );
    }
    return this.known(fingerprint);
  }

  async #throughBridge(signal: AbortSignal, open: (bridge: PeerBridge) => Promise<ByteStream>): Promise<ByteStream> {
    return (await this.#bridges.inTurn(signal, (bridge) => open(bridge as PeerBridge))) as ByteStream;
  }
}
