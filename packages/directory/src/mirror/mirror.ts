/** Keeps a cache's documents current (dir-spec, "Directory cache operation"). */

import { type Clock, HOUR, MINUTE, messageOf, SECOND, sleep } from "@tearless/base";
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
import type { RelayPlatform } from "@tearless/relay";
import { downloadConsensus, downloadDescriptors } from "../documents.ts";
import { nextDownloadTime, pauseBeforeRound } from "../update-loop.ts";
import { DirectoryGuards } from "./directory-guards.ts";
import type { DocumentStore } from "./document-store.ts";

/** The router and nearly all clients need only the first. */
const FLAVOURS = ["microdesc", "ns"] as const;
/** Of each kind, in one round. */
const SERVERS_ASKED = 3;
/** A bridge turns to its next cache after this many rounds that brought no consensus. */
const PATIENCE = 4;

export interface MirrorOptions {
  readonly documents: DocumentStore;
  readonly network: Network;
  /** A bridge behaves as a client does: it asks later, and asks caches rather than authorities. */
  readonly isBridge?: boolean;
  /** A one-hop circuit, which the mirror closes. It must settle within a bounded time. */
  open(server: DirectoryServer): Promise<Circuit>;
  readonly clock: Clock;
  readonly signal: AbortSignal;
  readonly log: RelayPlatform["log"];
}

class Mirror {
  readonly #options: MirrorOptions;
  readonly #due = { microdesc: 0, ns: 0 };
  readonly #guards = new DirectoryGuards();
  #fruitlessRounds = 0;
  #isFailing = false;

  constructor(options: MirrorOptions) {
    this.#options = options;
  }

  /** Asks one server after another, until one has answered to the end. */
  async round(): Promise<void> {
    const { open, signal, log } = this.#options;
    if (!FLAVOURS.some((flavour) => this.#isDue(flavour) || this.#missing(flavour).length > 0)) return;
    if (++this.#fruitlessRounds > PATIENCE) this.#guards.rotate();
    let failure = "";
    for (const server of this.#servers()) {
      let circuit: Circuit | undefined;
      try {
        circuit = await open(server);
        for (const flavour of FLAVOURS) await this.#update(circuit, flavour);
        this.#guards.prefer(server.fingerprint);
        this.#isFailing = false;
        return;
      } catch (error) {
        if (signal.aborted) return;
        failure = messageOf(error);
        log("debug", `Relay ${server.fingerprint} did not give the directory. ${failure}`);
      } finally {
        circuit?.close();
      }
    }
    log(
      this.#isFailing ? "debug" : "warn",
      `The directory could not be fetched, and will be asked for again. ${failure}`,
    );
    this.#isFailing = true;
  }

  pause(): number {
    const { documents, network, clock } = this.#options;
    const { consensus } = documents;
    if (!consensus) return Math.min(network.testing ? 2 * SECOND : 10 * MINUTE, SECOND * 2 ** this.#fruitlessRounds);
    const untilDue = Math.min(HOUR, ...FLAVOURS.map((flavour) => this.#due[flavour] - clock()));
    const isComplete = FLAVOURS.every((flavour) => this.#missing(flavour).length === 0);
    return pauseBeforeRound(consensus, untilDue, isComplete, this.#fruitlessRounds);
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
    const { documents, isBridge, signal, log } = this.#options;
    const consensus = this.#isDue(flavour) && (await this.#fetchConsensus(circuit, flavour));
    if (consensus) {
      // One visit serves both flavours.
      const isPair = flavour === "ns" && consensus.validAfter === documents.consensus?.validAfter;
      this.#due[flavour] = isPair ? this.#due.microdesc : nextDownloadTime(consensus, isBridge ? "client" : "cache");
      this.#fruitlessRounds = 0;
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
  const { signal } = options;
  const mirror = new Mirror(options);
  while (!signal.aborted) {
    await mirror.round();
    await sleep(mirror.pause(), signal).catch(() => {});
  }
}
