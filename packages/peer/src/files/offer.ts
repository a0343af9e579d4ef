/** One file on offer: an onion service of its own, and the record that leads to it. */

import { type Bytes, hasCode, onAbort, SECOND, sleep } from "@tearless/base";
import { randomBelow, randomBytes } from "@tearless/crypto";
import { OnionIdentity } from "@tearless/netdoc/onion";
import { type HostedService, type HostLimits, type HostOptions, hostService, type OnionNetwork } from "@tearless/onion";
import type { SharedFile } from "../api.ts";
import { announce, withdraw } from "./index-client.ts";
import { TICKET_LENGTH, visitorProof } from "./index-record.ts";
import { FILE_PORT } from "./messages.ts";
import { isCutOff, pauseAfter } from "./retry.ts";
import { type ServedFile, serveFile } from "./serve-file.ts";

const LIMITS: Partial<HostLimits> = {
  introductionPoints: 2,
  circuits: 16,
  streams: 16,
  idleTime: 30 * SECOND,
  bufferedBytes: 16 * 2 ** 20,
};
/** Renewals come at random between these, so that those of one holder's files do not keep in step. */
const MIN_RENEWAL_INTERVAL = 30 * SECOND;
const MAX_RENEWAL_INTERVAL = 90 * SECOND;
/** After an event that may have emptied the index, a renewal comes within this time. */
const EARLY_RENEWAL_TIME = 3 * SECOND;
const FIRST_TRIES = 3;

export class FileOffer {
  /** Whether the last renewal succeeded. */
  #isAnnounced = false;
  readonly #network: OnionNetwork;
  readonly #hash: string;
  readonly #identity: OnionIdentity;
  readonly #file: ServedFile;
  readonly #ticket = randomBytes(TICKET_LENGTH);
  readonly #ending = new AbortController();
  #renewEarly = new AbortController();
  #service: HostedService | undefined;
  #isReachable = false;
  #mayHaveRecord = false;

  private constructor(network: OnionNetwork, hash: string, identity: OnionIdentity, file: ServedFile) {
    this.#network = network;
    this.#hash = hash;
    this.#identity = identity;
    this.#file = file;
  }

  /** Resolves once others can find the file, and leaves nothing behind if it rejects. `signal` covers the start alone. */
  static async open(
    network: OnionNetwork,
    { hash, size }: SharedFile,
    piece: (index: number) => Promise<Bytes | undefined>,
    signal: AbortSignal,
  ): Promise<FileOffer> {
    const identity = await OnionIdentity.fromSeed(randomBytes(32));
    const proof = await visitorProof(hash, identity.publicKey);
    const offer = new FileOffer(network, hash, identity, { size, proof, piece });
    try {
      await offer.#start(signal);
    } catch (error) {
      void offer.close();
      throw error;
    }
    void offer.#renew();
    return offer;
  }

  get isFindable(): boolean {
    return this.#isAnnounced && this.#isReachable;
  }

  /** Stops serving at once. It resolves when the index has been told, or could not be. */
  async close(): Promise<void> {
    if (this.#ending.signal.aborted) return;
    this.#ending.abort();
    this.#renewEarly.abort();
    this.#isAnnounced = false;
    await this.#service?.close();
    if (!this.#mayHaveRecord) return;
    // Failing that, the record expires.
    await withdraw(this.#network, this.#hash, this.#ticket, this.#network.signal).catch(() => {});
  }

  async #start(signal: AbortSignal): Promise<void> {
    // A service keeps trying for minutes where no path can be had. This fails at once, and tells the index nothing.
    const probe = await this.#network
      .circuit({ side: "service", purpose: "introduction", site: "file" }, signal)
      .catch((error: unknown) => {
        if (isCutOff(error)) throw error;
      });
    probe?.circuit.close();
    await this.#host(signal);
    for (let tries = 1; !this.#isAnnounced; tries++) {
      await this.#announce(signal).catch((error: unknown) => {
        if (tries === FIRST_TRIES || hasCode(error, "onion-publish-failed") || isCutOff(error)) throw error;
        return sleep(pauseAfter(tries), signal);
      });
    }
  }

  async #host(signal: AbortSignal): Promise<void> {
    const network = this.#network;
    const watched: OnionNetwork = {
      clock: network.clock,
      signal: network.signal,
      view: (own) => network.view(own),
      onChange: (listener) => network.onChange(listener),
      circuit: async (request, own) => {
        const built = await network.circuit(request, own);
        // The service uploads again when the router is new or may have restarted, and then the record is gone as well.
        if (request.purpose === "directory" && this.#service) this.#renewEarly.abort();
        return built;
      },
    };
    const options: HostOptions = {
      identity: this.#identity,
      ports: [FILE_PORT],
      limits: LIMITS,
      onStream: (stream) => void serveFile(stream, this.#file),
      onStatus: ({ reachable }) => {
        this.#isReachable = reachable;
      },
    };
    this.#service = await hostService(watched, options, signal);
  }

  async #announce(signal: AbortSignal): Promise<void> {
    const record = { hash: this.#hash, ticket: this.#ticket, holder: this.#identity.publicKey };
    this.#mayHaveRecord = true;
    await announce(this.#network, record, signal);
    this.#isAnnounced = true;
  }

  async #renew(): Promise<void> {
    const { signal } = this.#ending;
    const stopListening = onAbort(this.#network.signal, () => void this.close());
    for (let failures = 0; !signal.aborted; ) {
      try {
        const pause = failures
          ? pauseAfter(failures)
          : MIN_RENEWAL_INTERVAL + randomBelow(MAX_RENEWAL_INTERVAL - MIN_RENEWAL_INTERVAL);
        await sleep(pause, this.#renewEarly.signal).catch(() => sleep(randomBelow(EARLY_RENEWAL_TIME), signal));
        this.#renewEarly = new AbortController();
        await this.#announce(signal);
        failures = 0;
      } catch {
        this.#isAnnounced = false;
        failures++;
      }
    }
    stopListening();
  }
}
