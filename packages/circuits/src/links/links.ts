/** The client's links: one for each first hop, shared by all its circuits, and watched for silent death. */

import {
  type ByteStream,
  type Clock,
  hasCode,
  isTransportFailure,
  MINUTE,
  onAbort,
  SECOND,
  TorError,
  withDeadline,
} from "@tearless/base";
import {
  Circuit,
  type ClientHandshake,
  type ConsensusParameter,
  checkIdentity,
  fastHandshake,
  type Link,
  openLink,
  type RelayAddress,
} from "@tearless/protocol";
import type { Transport, Transports } from "./transport.ts";

/** For dialling and a link's handshake, and again for a first hop. guard-spec allows the same. */
const ANSWER_TIME = 15 * SECOND;
const WATCH_INTERVAL = 2 * SECOND;
/** A link with no circuits is closed after this long. */
const IDLE_TIME = 3 * MINUTE;
/** Relays send a keep-alive every five minutes, so a link that has been silent for longer is dead. */
const MAX_SILENCE = 6 * MINUTE;
/** How far a relay's padding may be overdue before the link is probed, and how long the probe may take. */
const PROBE_TIME = 5 * SECOND;

const SILENCE = "The connection to the Tor network has gone silent. The device may have slept or gone offline.";

/**
 * For a link that was open. The transport may well work again at once, so what used the link is worth another try, and
 * only a new dial can say that the bridge is down.
 */
function lost(cause = new TorError("bridge-unreachable", SILENCE)): TorError {
  return new TorError("connection-closed", cause.message, { cause });
}

function isLost(error: unknown): error is TorError {
  return hasCode(error, "connection-closed") && isTransportFailure(error.cause);
}

function reportingLoss(stream: ByteStream): ByteStream {
  const rethrow = (error: unknown): never => {
    throw isTransportFailure(error) ? lost(error as TorError) : error;
  };
  return {
    read: () => stream.read().catch(rethrow),
    write: (chunk) => stream.write(chunk).catch(rethrow),
    close: (reason) => stream.close(reason),
  };
}

export interface LinkTarget extends RelayAddress {
  /** The only way to it. Without one, each transport is tried. */
  readonly transport?: Transport;
}

export interface NewCircuit {
  readonly circuit: Circuit;
  /** By `performance.now()`: when the link was there, and the handshake with the circuit's last hop began. */
  readonly startedAt: number;
}

export interface LinkManagerOptions {
  readonly transports: Transports;
  readonly clock: Clock;
  /** Closes every link. */
  readonly signal: AbortSignal;
  /** Whether something better than a relay's word vouches for the clock. */
  readonly isClockRight?: () => boolean;
}

export class LinkManager {
  readonly #transports: Transports;
  readonly #clock: Clock;
  readonly #signal: AbortSignal;
  readonly #isClockRight: () => boolean;
  readonly #opening = new Map<string, Promise<Link>>();
  readonly #open = new Map<string, Link>();
  /** For links that are padded: the longest gap that the relay leaves between cells. */
  readonly #maxGaps = new WeakMap<Link, number>();

  constructor({ transports, clock, signal, isClockRight = () => false }: LinkManagerOptions) {
    this.#isClockRight = isClockRight;
    this.#transports = transports;
    this.#clock = clock;
    this.#signal = signal;
    onAbort(signal, () => {
      for (const link of this.#open.values()) link.close(signal.reason);
    });
  }

  /** Closes the links that cannot have survived, as after a long sleep. Call it before using an old circuit. */
  closeDead(): void {
    // After the clock has been set back, a silence would go unnoticed until it had caught up.
    for (const link of this.#open.values()) if (Math.abs(link.ageOfLastCell) > MAX_SILENCE) link.close(lost());
  }

  /** A circuit of one hop, for directory requests. */
  async directoryCircuit(relay: LinkTarget): Promise<Circuit> {
    return (await this.createCircuit(relay, async () => fastHandshake())).circuit;
  }

  /** A circuit of one hop, over the link to that relay, which is opened if need be. */
  async createCircuit(relay: LinkTarget, handshake: () => Promise<ClientHandshake>): Promise<NewCircuit> {
    this.closeDead();
    const known = this.#open.get(relay.fingerprint);
    const old = known?.isOpen ? known : undefined;
    const [link, ready] = await Promise.all([old ?? this.#connect(relay), handshake()]);
    // The link may have been opened when only the RSA identity was known.
    checkIdentity(link.facts.peer, relay);
    const startedAt = performance.now();
    try {
      const circuit = await withDeadline(this.#deadline(relay), (signal) => Circuit.create(link, ready, signal));
      return { circuit, startedAt };
    } catch (error) {
      if (hasCode(error, "relay-unreachable") && link.ageOfLastCell >= ANSWER_TIME - SECOND) link.close(lost());
      // The death of an old link says nothing about the relay. A new one will.
      if (old && !link.isOpen && !this.#signal.aborted) return this.createCircuit(relay, handshake);
      throw isLost(error) ? error.cause : error;
    }
  }

  /** The link carries circuits for traffic from now on. */
  pad(link: Link, parameter: ConsensusParameter): void {
    link.enablePadding(parameter);
    const maxGap = parameter("nf_ito_high", 9500, 0, 60_000);
    if (maxGap > 0) this.#maxGaps.set(link, maxGap);
  }

  #deadline({ fingerprint }: RelayAddress) {
    const error = (): TorError =>
      new TorError("relay-unreachable", `Relay ${fingerprint} did not answer within ${ANSWER_TIME / SECOND} s.`);
    return { milliseconds: ANSWER_TIME, error, signal: this.#signal };
  }

  #connect(relay: LinkTarget): Promise<Link> {
    const { fingerprint } = relay;
    const open = (transport: Transport): Promise<Link> => this.#openThrough(transport, relay);
    const opening =
      this.#opening.get(fingerprint) ??
      (relay.transport ? open(relay.transport) : this.#transports.inTurn(this.#signal, open))
        .then((link) => this.#keep(fingerprint, link as Link))
        .finally(() => this.#opening.delete(fingerprint));
    this.#opening.set(fingerprint, opening);
    return opening;
  }

  async #openThrough(transport: Transport, relay: RelayAddress): Promise<Link> {
    const { fingerprint, ipv4: endpoint } = relay;
    const link = await withDeadline(this.#deadline(relay), async (signal) =>
      openLink(reportingLoss(await transport.dial(endpoint, signal)), { relay, endpoint, clock: this.#clock, signal }),
    ).catch((cause: unknown) => {
      if (isLost(cause)) throw cause.cause;
      if (!hasCode(cause, "clock-skew") || !this.#isClockRight()) throw cause;
      // Otherwise a guard whose own clock is wrong would never be passed over.
      throw new TorError("relay-unreachable", `Relay ${fingerprint} has a wrong clock.`, { cause });
    });
    void link.closed.then((error) => isLost(error) && this.#transports.passOver(transport));
    return link;
  }

  #keep(fingerprint: string, link: Link): Link {
    let usedAt = this.#clock();
    let isProbing = false;
    const watch = setInterval(() => {
      if (link.circuitCount > 0) usedAt = this.#clock();
      if (this.#clock() - usedAt > IDLE_TIME) link.close();
      this.closeDead();
      const isOverdue = link.ageOfLastCell > (this.#maxGaps.get(link) ?? MAX_SILENCE) + PROBE_TIME;
      if (!isOverdue || isProbing || link.circuitCount === 0) return;
      isProbing = true;
      void this.#probe(link).then(() => {
        isProbing = false;
      });
    }, WATCH_INTERVAL);
    this.#open.set(fingerprint, link);
    void link.closed.then(() => {
      clearInterval(watch);
      if (this.#open.get(fingerprint) === link) this.#open.delete(fingerprint);
    });
    if (this.#signal.aborted) link.close(this.#signal.reason);
    return link;
  }

  /** A WebSocket on a lost network stays open for minutes. Any cell at all shows that this one is alive. */
  async #probe(link: Link): Promise<void> {
    const create = (signal: AbortSignal): Promise<Circuit> => Circuit.create(link, fastHandshake(), signal);
    (await withDeadline({ milliseconds: 2 * PROBE_TIME, error: lost }, create).catch(() => undefined))?.close();
    if (link.ageOfLastCell > 2 * PROBE_TIME) link.close(lost());
  }
}
