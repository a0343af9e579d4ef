/** Keeps a relay's own descriptor current, and published (dir-spec, "Router operation and formats"; C tor's times). */

import {
  type BackoffSchedule,
  backoffMs,
  type Clock,
  concat,
  DAY,
  HOUR,
  LinkedAbortController,
  MINUTE,
  Mutex,
  messageOf,
  onAbort,
  quote,
  SECOND,
  sleep,
  TorError,
} from "@tearless/base";
import { equal } from "@tearless/crypto";
import { type DocumentStore, postDocument } from "@tearless/directory";
import { type DirectoryServer, Protocols } from "@tearless/netdoc";
import type { Circuit } from "@tearless/protocol";
import type { RelayPlatform } from "../common/platform.ts";
import type { RelaySettings } from "../common/settings.ts";
import type { RelayKeys } from "../keys/relay-keys.ts";
import { BandwidthHistory, type ByteCounts, SAMPLE_INTERVAL } from "./bandwidth-history.ts";
import { buildDescriptors, publishesTapKey, RELAY_PROTOCOLS } from "./build-descriptors.ts";
import type { OwnDescriptor } from "./own-descriptor.ts";

const MAX_LIFETIME = 18 * HOUR;
const UNLISTED_LIFETIME = 90 * MINUTE;
const BETWEEN_BANDWIDTH_CHANGES = 3 * HOUR;

export interface DescriptorPublisherOptions extends Omit<UploadOptions, "testing"> {
  readonly settings: RelaySettings;
  keys(): RelayKeys;
  readonly documents: DocumentStore;
  stats(): ByteCounts;
  readonly clock: Clock;
}

interface Built {
  readonly descriptor: OwnDescriptor;
  readonly keys: RelayKeys;
  readonly hasTapKey: boolean;
}

/** Makes the first descriptor at once, and works until the signal aborts. */
export class DescriptorPublisher {
  readonly #options: DescriptorPublisherOptions;
  readonly #startedAt: number;
  readonly #history: BandwidthHistory;
  #built: Built | undefined;
  readonly #checking = new Mutex();
  #uploads: AbortController | undefined;

  constructor(options: DescriptorPublisherOptions) {
    const { settings, stats, clock, signal, log } = options;
    this.#options = options;
    this.#startedAt = clock();
    this.#history = new BandwidthHistory(stats(), clock());
    if (settings.isBridge && settings.publishes) {
      log("warn", "A bridge's descriptor is not published. Give its address and fingerprint to its users yourself.");
    }
    const check = (): void => {
      this.refresh().catch(
        (error: unknown) => signal.aborted || log("warn", `No descriptor could be made. ${messageOf(error)}`),
      );
    };
    const timer = setInterval(() => {
      this.#history.sample(stats(), clock());
      check();
    }, SAMPLE_INTERVAL);
    onAbort(signal, () => clearInterval(timer));
    check();
  }

  /** `undefined` until the first has been signed. */
  current(): OwnDescriptor | undefined {
    return this.#built?.descriptor;
  }

  /** The descriptor, made anew first if one is due. That is also checked every ten seconds. */
  refresh(): Promise<OwnDescriptor> {
    return this.#checking.run(undefined, async () => {
      this.#options.signal.throwIfAborted();
      const reason = this.#built && this.#whyOutdated(this.#built);
      return this.#built && !reason ? this.#built.descriptor : this.#rebuild(reason ?? "the relay has started");
    });
  }

  get #isPublished(): boolean {
    return this.#options.settings.publishes && !this.#options.settings.isBridge;
  }

  /** tor-spec, "Subprotocol versioning": a relay that lacks a required one must not join the network. */
  #meetsRequirements(): boolean {
    const { documents, log } = this.#options;
    const lacking = documents.consensus?.requiredRelayProtocols.missingFrom(new Protocols(RELAY_PROTOCOLS)) ?? [];
    if (lacking.length === 0) return true;
    log("warn", `The descriptor is not published: the network requires ${lacking.join(", ")}. Upgrade Tearless.`);
    return false;
  }

  #whyOutdated({ descriptor, keys, hasTapKey }: Built): string | undefined {
    const { settings, documents, clock } = this.#options;
    const { signingCertificate, onionKeys } = this.#options.keys();
    const now = clock();
    const age = now - descriptor.published;
    if (!equal(signingCertificate, keys.signingCertificate) || !equal(onionKeys[0].publicKey, descriptor.ntorKey)) {
      return "a key has changed";
    }
    if (hasTapKey !== publishesTapKey(documents.parameter)) return "publish-dummy-tap-key has changed";
    if (age >= MAX_LIFETIME) return "the last one is old";
    if (age < -HOUR) return "the clock was set back";

    // After its first day, the regular descriptors follow a relay's bandwidth closely enough.
    const [stated, observed] = [descriptor.bandwidth.observed, this.#history.observed];
    const mayChange = stated === 0 || settings.network.testing || age >= BETWEEN_BANDWIDTH_CHANGES;
    if (now - this.#startedAt < DAY && mayChange && (observed > stated * 2 || observed < stated / 2)) {
      return "the bandwidth has changed";
    }

    const { consensus } = documents;
    if (!this.#isPublished || !consensus || now > consensus.validUntil) return undefined;
    if (age < Math.min(UNLISTED_LIFETIME, 1.5 * (consensus.freshUntil - consensus.validAfter))) return undefined;
    const status = documents.status(descriptor.fingerprint);
    if (!status) return "the consensus does not list this relay";
    const isStale = status.flags.has("StaleDesc") && consensus.validAfter > descriptor.published;
    return isStale ? "the consensus calls the last one stale" : undefined;
  }

  async #rebuild(reason: string): Promise<OwnDescriptor> {
    const { settings, documents, clock, open, signal, log } = this.#options;
    const keys = this.#options.keys();
    // Authorities and clients take only a descriptor that is dated later than the one they have.
    const earliest = (this.#built?.descriptor.published ?? 0) + SECOND;
    const now = earliest - clock() > HOUR ? clock() : Math.max(clock(), earliest);
    const hasTapKey = publishesTapKey(documents.parameter);
    const descriptor = await buildDescriptors(settings, keys, {
      now,
      startedAt: this.#startedAt,
      observedBandwidth: this.#history.observed,
      totals: this.#history.totals,
      parameter: documents.parameter,
    });
    this.#built = { descriptor, keys, hasTapKey };
    log("debug", `Signed a new descriptor, because ${reason}.`);
    this.#uploads?.abort();
    if (this.#isPublished && !signal.aborted && this.#meetsRequirements()) {
      this.#uploads = new LinkedAbortController(signal);
      const upload = { open, log, testing: settings.network.testing, signal: this.#uploads.signal };
      for (const authority of settings.network.authorities) void uploadDescriptor(descriptor, authority, upload);
    }
    return descriptor;
  }
}

const BACKOFF: BackoffSchedule = { firstMs: MINUTE, maxMs: HOUR, jitter: [0.5, 1] };
const TESTING_BACKOFF: BackoffSchedule = { ...BACKOFF, firstMs: SECOND, maxMs: 5 * SECOND };

export interface UploadOptions {
  /** A one-hop circuit, which is closed after use. It must settle within a bounded time. */
  open(server: DirectoryServer): Promise<Circuit>;
  readonly testing: boolean;
  readonly signal: AbortSignal;
  readonly log: RelayPlatform["log"];
}

/**
 * Hands the descriptors to one authority (dir-spec, "Uploading server descriptors and extra-info documents"). It tries
 * until the authority has given its verdict or the signal aborts, and does not reject.
 */
export async function uploadDescriptor(
  own: OwnDescriptor,
  authority: DirectoryServer,
  upload: UploadOptions,
): Promise<void> {
  const { open, testing, signal, log } = upload;
  const name = `Authority ${authority.fingerprint}`;
  const backoff = testing ? TESTING_BACKOFF : BACKOFF;
  for (let failures = 0; !signal.aborted; failures++) {
    let circuit: Circuit | undefined;
    try {
      circuit = await open(authority);
      const { status, statusText } = await postDocument(circuit, "/tor/", concat(own.bytes, own.extraInfo), signal);
      if (status === 200) return log("info", `${name} accepted this relay's descriptor.`);
      // The same bytes would be refused again.
      if (status === 400) return log("warn", `${name} refused this relay's descriptor: ${quote(statusText, 300)}`);
      throw new TorError("directory-unavailable", `It answered ${status} ${quote(statusText)}.`);
    } catch (error) {
      if (signal.aborted) return;
      const message = `${name} did not take this relay's descriptor, and will be asked again. ${messageOf(error)}`;
      log(failures === 0 ? "info" : "debug", message);
    } finally {
      circuit?.close();
    }
    await sleep(backoffMs(backoff, failures), signal).catch(() => {});
  }
}
