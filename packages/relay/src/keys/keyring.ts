/** Keeps a relay's keys: makes them, stores them before they are used, and replaces them when they are due. */

import { type Clock, HOUR, hasCode, MINUTE } from "@tearless/base";
import { generateRsaKey } from "@tearless/crypto";
import { type ConsensusParameter, type LinkCredentials, makeLinkCredentials } from "@tearless/protocol";
import type { RelayStore } from "../common/platform.ts";
import { type Identity, MEDIUM_TERM_RECORD, openIdentity } from "./identity.ts";
import {
  type MediumTermKeys,
  readMediumTermKeys,
  renewMediumTermKeys,
  writeMediumTermKeys,
} from "./medium-term-keys.ts";
import type { RelayKeys } from "./relay-keys.ts";

const LINK_KEY_LIFETIME = 2 * HOUR;
/** Timers stand still while a machine sleeps and know nothing of a clock that is set, so the clock is read often. */
const CHECK_INTERVAL = MINUTE;

export interface KeyringOptions {
  /** Reads the newest consensus. Without it, the defaults hold. */
  readonly parameter?: ConsensusParameter | undefined;
  /** `current` is new. That happens every two hours for `link`, and seldom for the keys in a descriptor. */
  onChange(keys: RelayKeys): void;
  /** Something failed that the relay can run without. A failure that lasts is reported once. */
  onError(error: unknown): void;
}

interface Context {
  readonly store: RelayStore;
  readonly identity: Identity;
  readonly options: KeyringOptions;
}

interface State {
  readonly medium: MediumTermKeys;
  readonly linkSince: number;
  readonly keys: RelayKeys;
}

async function loadMediumTermKeys({ store, identity, options }: Context): Promise<MediumTermKeys | undefined> {
  const record = await store.get(MEDIUM_TERM_RECORD);
  try {
    return record && (await readMediumTermKeys(record, identity));
  } catch (error) {
    if (!hasCode(error, "keys-damaged")) throw error;
    options.onError(error);
    return undefined;
  }
}

async function renewAndStore(old: MediumTermKeys | undefined, context: Context, now: number): Promise<MediumTermKeys> {
  const { store, identity, options } = context;
  const parameter = options.parameter ?? ((_, fallback) => fallback);
  const renewed = await renewMediumTermKeys(old, { identity, parameter, now });
  if (renewed !== old) await store.put(MEDIUM_TERM_RECORD, await writeMediumTermKeys(renewed));
  return renewed;
}

async function newLinkKeys(identity: Identity, { signing }: MediumTermKeys, now: number): Promise<LinkCredentials> {
  const keys = {
    rsaIdentity: identity.rsa,
    ed25519Identity: identity.ed25519.publicKey,
    signingKey: signing.signer,
    signingCertificate: signing.certificate,
    tlsKey: await generateRsaKey(2048),
  };
  return makeLinkCredentials(keys, now);
}

function snapshot(identity: Identity, { signing, onion }: MediumTermKeys, link: LinkCredentials): RelayKeys {
  return {
    fingerprint: link.fingerprint,
    rsaIdentity: identity.rsa,
    ed25519Identity: identity.ed25519.publicKey,
    signingKey: signing.signer,
    signingCertificate: signing.certificate,
    onionKeys: onion.previous ? [onion.current.exchange, onion.previous.exchange] : [onion.current.exchange],
    onionKeySigner: onion.current.signer,
    tapKey: onion.tap,
    link,
  };
}

export class Keyring {
  readonly #context: Context;
  readonly #clock: Clock;
  readonly #timer: ReturnType<typeof setInterval>;
  #state: State;
  #refreshing: Promise<void> | undefined;
  #isFailing = false;
  #isClosed = false;

  private constructor(context: Context, clock: Clock, state: State) {
    this.#context = context;
    this.#clock = clock;
    this.#state = state;
    this.#timer = setInterval(() => void this.refresh(), CHECK_INTERVAL);
  }

  /** Rejects with `keys-damaged`, `keys-too-new` or the store's own error. */
  static async open(store: RelayStore, clock: Clock, options: KeyringOptions): Promise<Keyring> {
    const identity = await openIdentity(store);
    const context = { store, identity, options };
    const now = clock();
    const medium = await renewAndStore(await loadMediumTermKeys(context), context, now);
    const keys = snapshot(identity, medium, await newLinkKeys(identity, medium, now));
    return new Keyring(context, clock, { medium, linkSince: now, keys });
  }

  get current(): RelayKeys {
    return this.#state.keys;
  }

  /** Replaces what is due, as it does by itself every minute. Failures go to `onError`. */
  refresh(): Promise<void> {
    if (this.#isClosed) return Promise.resolve();
    this.#refreshing ??= this.#rotate().finally(() => {
      this.#refreshing = undefined;
    });
    return this.#refreshing;
  }

  /** No callback comes after the call, and no write to the store after it resolves. */
  async close(): Promise<void> {
    this.#isClosed = true;
    clearInterval(this.#timer);
    await this.#refreshing;
  }

  async #rotate(): Promise<void> {
    const { identity, options } = this.#context;
    const old = this.#state;
    const failures: unknown[] = [];
    try {
      const now = this.#clock();
      // Link keys are not stored, so a full disk does not hold them up.
      const medium = await renewAndStore(old.medium, this.#context, now).catch((error) => {
        failures.push(error);
        return old.medium;
      });
      const isLinkDue = medium.signing !== old.medium.signing || Math.abs(now - old.linkSince) >= LINK_KEY_LIFETIME;
      if (isLinkDue || medium !== old.medium) {
        const link = isLinkDue ? await newLinkKeys(identity, medium, now) : old.keys.link;
        this.#state = { medium, linkSince: isLinkDue ? now : old.linkSince, keys: snapshot(identity, medium, link) };
        if (!this.#isClosed) options.onChange(this.current);
      }
    } catch (error) {
      failures.push(error);
    }
    const wasFailing = this.#isFailing;
    this.#isFailing = failures.length > 0;
    if (this.#isFailing && !wasFailing && !this.#isClosed) options.onError(failures[0]);
  }
}
