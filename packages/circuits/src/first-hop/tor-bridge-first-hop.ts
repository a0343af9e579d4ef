/**
 * Tor bridges in the guards' place (guard-spec, "UseBridges"). They are all that the client ever contacts, also for the
 * directory. The stored guards are neither read nor changed.
 */

import { type Clock, HOUR, hasCode, MINUTE, messageOf, TorError } from "@tearless/base";
import { equal } from "@tearless/crypto";
import type { OpenCircuit, Relay } from "@tearless/directory";
import { type Circuit, chooseHandshake, type Link } from "@tearless/protocol";
import type { LinkManager, LinkTarget } from "../links/links.ts";
import type { Transport } from "../links/transport.ts";
import { chooseRest, type PathContext } from "../path/choose.ts";
import { describeRules, obeys, type Rule, rulesAt } from "../path/constraints.ts";
import type { FirstHop, StartedCircuit } from "./first-hop.ts";
import { fetchOwnDescriptor, relayOf } from "./tor-bridge-descriptor.ts";

/** One that has failed goes to the back of the list for as long as a primary guard is first left alone. */
const RESTING_TIME = 10 * MINUTE;
/** Far below the week for which a relay still takes its previous onion key. */
const DESCRIPTOR_LIFE = HOUR;
/** So many circuits in a row that get no second hop suggest a bridge that is cut off from the network. */
const MAX_DEAD_ENDS = 3;

interface Described {
  readonly relay: Relay;
  /** It is fetched anew for another link, since the bridge may have restarted. */
  readonly link: Link;
  readonly until: number;
}

interface TorBridge {
  readonly hop: LinkTarget;
  readonly host: string;
  failedAt: number;
  deadEnds: number;
  described?: Described | undefined;
  describing?: Promise<Described> | undefined;
}

export interface TorBridgeFirstHopOptions {
  /** Those without a router are never used. */
  readonly transports: readonly Transport[];
  readonly links: LinkManager;
  /** The client's own constraints on the guard. */
  readonly guardRules: readonly Rule[];
  readonly clock: Clock;
  readonly signal: AbortSignal;
}

export class TorBridgeFirstHop implements FirstHop {
  readonly #options: TorBridgeFirstHopOptions;
  readonly #bridges: readonly TorBridge[];

  constructor(options: TorBridgeFirstHopOptions) {
    this.#options = options;
    this.#bridges = options.transports.flatMap((transport) => {
      if (!transport.router) return [];
      const { fingerprint, host } = transport.router;
      const hop = { fingerprint, ipv4: { host, port: 0 }, transport };
      return [{ hop, host, failedAt: Number.NEGATIVE_INFINITY, deadEnds: 0 }];
    });
  }

  bootstrapRelays(): OpenCircuit[] {
    return [() => this.directoryCircuit()];
  }

  directoryCircuit(): Promise<Circuit> {
    const { guardRules, links } = this.#options;
    return this.#inTurn(guardRules, ({ hop }) => links.directoryCircuit(hop));
  }

  closeDeadLinks(): void {
    this.#options.links.closeDead();
  }

  start(context: PathContext, length: number): Promise<StartedCircuit> {
    return this.#inTurn(rulesAt(context.rules, "guard"), async (bridge) => {
      const used = await this.#describe(bridge);
      try {
        return await this.#startAt(bridge, used.relay, context, length);
      } catch (error) {
        if (!hasCode(error, "circuit-destroyed", "circuit-handshake")) throw error;
        // Only a new onion key earns a second handshake, so that a failure never brings on an older form of it.
        if (bridge.described === used) bridge.described = undefined;
        const { relay } = await this.#describe(bridge);
        if (equal(relay.ntorKey, used.relay.ntorKey)) throw error;
        return this.#startAt(bridge, relay, context, length);
      }
    });
  }

  /** In the order given, and then those that have failed lately. */
  async #inTurn<T>(rules: readonly Rule[], attempt: (bridge: TorBridge) => Promise<T>): Promise<T> {
    const { clock, signal } = this.#options;
    const allowed = this.#bridges.filter(({ hop }) => obeys({ ...hop, flags: new Set() }, rules));
    if (allowed.length === 0) {
      const message =
        `No bridge of this client ${describeRules(rules).join(" and ")}. A bridge with a fingerprint takes the ` +
        "guard's place, and has no flags. Loosen the path constraints.";
      throw new TorError("no-path", message);
    }
    const now = clock();
    const rank = ({ failedAt }: TorBridge): number => Math.max(failedAt, now - RESTING_TIME);
    const errors: unknown[] = [];
    for (const bridge of allowed.sort((first, second) => rank(first) - rank(second))) {
      try {
        return await attempt(bridge);
      } catch (cause) {
        signal.throwIfAborted();
        if (!hasCode(cause, "no-path")) bridge.failedAt = clock();
        const message = `The bridge's onion router does not answer. Try later, or use another bridge: ${messageOf(cause)}`;
        const isSilent = hasCode(cause, "relay-unreachable", "connection-closed");
        errors.push(isSilent ? new TorError("bridge-unreachable", message, { cause }) : cause);
      }
    }
    // A bridge that answered says more than one that did not.
    throw errors.find((error) => !hasCode(error, "bridge-unreachable")) ?? errors[0];
  }

  async #describe(bridge: TorBridge): Promise<Described> {
    const { described } = bridge;
    this.#options.links.closeDead();
    if (described?.link.isOpen && this.#options.clock() < described.until) return described;
    bridge.describing ??= this.#fetch(bridge).finally(() => {
      bridge.describing = undefined;
    });
    return bridge.describing;
  }

  async #fetch(bridge: TorBridge): Promise<Described> {
    const { links, clock, signal } = this.#options;
    const circuit = await links.directoryCircuit(bridge.hop);
    try {
      const descriptor = await fetchOwnDescriptor(circuit, clock(), signal);
      const until = Math.min(clock() + DESCRIPTOR_LIFE, descriptor.expires);
      bridge.described = { relay: relayOf(descriptor, bridge.host), link: circuit.link, until };
      return bridge.described;
    } finally {
      circuit.close();
    }
  }

  async #startAt(bridge: TorBridge, relay: Relay, context: PathContext, length: number): Promise<StartedCircuit> {
    const { links, clock } = this.#options;
    const { directory } = context;
    const path = [relay, ...chooseRest(context, relay, length)] as const;
    let isBuilt = false;
    const { circuit, startedAt } = await links.createCircuit(
      { ...bridge.hop, ed25519Identity: relay.ed25519Identity },
      () => chooseHandshake(relay, directory.parameter),
    );
    links.pad(circuit.link, directory.parameter);
    void circuit.closed.then(() => {
      if (!isBuilt && circuit.hops.length === 1 && ++bridge.deadEnds >= MAX_DEAD_ENDS) bridge.failedAt = clock();
    });
    const confirm = (): void => {
      isBuilt = true;
      if (length > 1) bridge.deadEnds = 0;
    };
    return { circuit, path, startedAt, confirm };
  }
}
