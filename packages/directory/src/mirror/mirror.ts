/** One round of a relay's: gets both consensuses and their descriptors (dir-spec, "Directory cache operation"). */

import { type Clock, messageOf, onAbort } from "@tearless/base";
import { shuffled } from "@tearless/crypto";
import {
  type Consensus,
  type DirectoryServer,
  type Flavour,
  formatTime,
  joinMicrodescriptor,
  type Network,
  parseConsensus,
  parseFullConsensus,
  splitMicrodescriptors,
  splitServerDescriptors,
} from "@tearless/netdoc";
import type { Circuit } from "@tearless/protocol";
import { askInTurn, downloadConsensus, downloadDescriptors } from "../documents.ts";
import { UpdateLoop, type UpdateState } from "../update-loop.ts";
import { DirectoryGuards } from "./directory-guards.ts";
import type { DocumentStore } from "./document-store.ts";

/** The router and nearly all clients need only the first. */
const FLAVOURS = ["microdesc", "ns"] as const;
/** Of each kind, in one round. */
const SERVERS_ASKED = 3;
/** A Tor bridge turns to its next cache after this many rounds that brought no consensus. */
const ROUNDS_PER_CACHE = 4;

export interface MirrorOptions {
  readonly documents: DocumentStore;
  readonly network: Network;
  /** A Tor bridge behaves as a client does: it asks later, and asks caches rather than authorities. */
  readonly isBridge?: boolean;
  /** A one-hop circuit, which the mirror closes. It must settle within a bounded time. */
  open(server: DirectoryServer): Promise<Circuit>;
  readonly clock: Clock;
  readonly signal: AbortSignal;
  log(level: "debug" | "warn", message: string): void;
}

class DirectoryMirror {
  readonly loop: UpdateLoop;
  readonly #options: MirrorOptions;
  readonly #due = { microdesc: 0, ns: 0 };
  readonly #guards = new DirectoryGuards();
  #isFailing = false;

  constructor(options: MirrorOptions) {
    const { isBridge, network, clock, signal } = options;
    this.#options = options;
    this.loop = new UpdateLoop({
      role: isBridge ? "client" : "cache",
      testing: network.testing,
      unattended: true,
      clock,
      signal,
      round: () => this.#round(),
      state: () => this.#state(),
    });
  }

  async #round(): Promise<void> {
    const { open, signal, log } = this.#options;
    if (!FLAVOURS.some((flavour) => this.#isDue(flavour) || this.#missing(flavour).length > 0)) return;
    if (this.loop.noteAttempt() > ROUNDS_PER_CACHE) this.#guards.rotate();
    let failure = "";
    const isAnswered = await askInTurn(this.#servers(), {
      signal,
      open,
      ask: async (circuit, { fingerprint }) => {
        for (const flavour of FLAVOURS) await this.#update(circuit, flavour);
        this.#guards.prefer(fingerprint);
        return true;
      },
      onFailure(error, { fingerprint }) {
        failure = messageOf(error);
        log("debug", `Relay ${fingerprint} did not give the directory. ${failure}`);
      },
    });
    const level = this.#isFailing ? "debug" : "warn";
    if (!isAnswered) log(level, `The directory could not be fetched, and will be asked for again. ${failure}`);
    this.#isFailing = !isAnswered;
  }

  #state(): UpdateState | undefined {
    const { consensus } = this.#options.documents;
    if (!consensus) return undefined;
    const isComplete = FLAVOURS.every((flavour) => this.#missing(flavour).length === 0);
    return { consensus, dueAt: Math.min(...Object.values(this.#due)), isComplete };
  }

  #isDue(flavour: Flavour): boolean {
    return this.#options.clock() >= this.#due[flavour];
  }

  #missing(flavour: Flavour): string[] {
    return this.#options.documents.descriptors(flavour).missing();
  }

  #servers(): DirectoryServer[] {
    const { documents, network, isBridge } = this.#options;
    const some = (servers: readonly DirectoryServer[]): DirectoryServer[] => shuffled(servers).slice(0, SERVERS_ASKED);
    if (!isBridge) return [...some(network.authorities), ...some(network.fallbacks)];
    const guards = documents.consensus ? this.#guards.in(documents.consensus) : [];
    return [...guards, ...some(network.fallbacks), ...some(network.authorities)];
  }

  async #update(circuit: Circuit, flavour: Flavour): Promise<void> {
    const { documents, signal, log } = this.#options;
    const consensus = this.#isDue(flavour) && (await this.#fetchConsensus(circuit, flavour));
    if (consensus) {
      const dueAt = this.loop.noteConsensus(consensus);
      // One visit serves both flavours.
      const isPair = flavour === "ns" && consensus.validAfter === documents.consensus?.validAfter;
      this.#due[flavour] = isPair ? this.#due.microdesc : dueAt;
      log("debug", `Has the ${flavour} consensus of ${formatTime(consensus.validAfter)} UTC.`);
    }
    await downloadDescriptors(circuit, flavour, this.#missing(flavour), signal, async (reply, asked) => {
      if (!reply) return;
      const descriptors =
        flavour === "ns"
          ? splitServerDescriptors(reply, asked)
          : splitMicrodescriptors(reply, asked).map(joinMicrodescriptor);
      await documents.addDescriptors(flavour, descriptors);
    });
  }

  async #fetchConsensus(circuit: Circuit, flavour: Flavour): Promise<Consensus<unknown> | undefined> {
    const { documents, network, clock, signal } = this.#options;
    const authorities = network.authorities.map(({ v3Identity }) => v3Identity);
    const common = { flavour, authorities, certificates: documents.certificates, now: clock() };
    if (flavour === "ns") {
      const download = { ...common, parse: parseFullConsensus, current: documents.fullConsensus };
      const newer = await downloadConsensus(circuit, download, signal);
      return newer && (await documents.addFullConsensus(newer.consensus)) ? newer.consensus : undefined;
    }
    const download = { ...common, parse: parseConsensus, current: documents.consensus };
    const newer = await downloadConsensus(circuit, download, signal);
    return newer && (await documents.addConsensus(newer.consensus)) ? newer.consensus : undefined;
  }
}

/** Runs until the signal aborts, whatever fails, and then resolves. */
export async function mirrorDocuments(options: MirrorOptions): Promise<void> {
  const { loop } = new DirectoryMirror(options);
  if (!options.signal.aborted) loop.run().catch(() => {});
  await new Promise((resolve) => onAbort(options.signal, resolve));
  await loop.settled();
}
