/** A relay's keys in a store that several tabs share. Each relay holds the lock of one slot (docs/reference/storage.md). */

import {
  abortable,
  type Clock,
  deferred,
  hasCode,
  SECOND,
  type Store,
  sleep,
  TorError,
  withDeadline,
  withSignals,
} from "@tearless/base";
import { Keyring, memoryRelayStore, type RelayStore } from "@tearless/relay";

const SLOTS = 16;
/** A page that is being reloaded holds its locks until its worker has gone, which takes a moment. */
const LOCK_TIMEOUT_MS = 2 * SECOND;
const OPERATION_TIME = 10 * SECOND;

export interface HeldKeys {
  readonly keyring: Keyring;
  /** Lets another relay take the identity. */
  release(): Promise<void>;
}

interface Slot {
  readonly name: string;
  unlock(): void;
}

/** The first slot as soon as it is free, or after a while the lowest that is. All are asked for at once, so as to wait once. */
async function takeSlot(store: Store, signal: AbortSignal): Promise<Slot | undefined> {
  const granted: (Slot | undefined)[] = [];
  const [first, any] = [deferred(), deferred()];
  const over = new AbortController();
  for (let index = 0; index < SLOTS; index++) {
    const name = `peer-relay/${index}`;
    // A signal each, because Node warns of many listeners on one.
    const settled = withSignals([over.signal], (own) => store.lock(name, own)).then((unlock) => {
      if (over.signal.aborted) unlock();
      else granted[index] = { name, unlock };
    });
    const wake = (): void => {
      if (index === 0) first.resolve();
      any.resolve();
    };
    settled.then(wake, wake);
  }
  const untilTimeout = (event: Promise<void>): Promise<void> =>
    abortable(Promise.race([event, sleep(LOCK_TIMEOUT_MS, over.signal)]), signal);
  let taken: Slot | undefined;
  try {
    await untilTimeout(first.promise);
    // Another relay that is starting may hold all the free ones for as long.
    await untilTimeout(any.promise);
    taken = granted.find(Boolean);
    return taken;
  } finally {
    over.abort();
    for (const slot of granted) if (slot !== taken) slot?.unlock();
  }
}

function recordsOf(store: Store, { name: slot }: Slot): RelayStore {
  const error = (): TorError => new TorError("storage-failed", "The store did not answer.");
  const inTime = <T>(work: Promise<T>): Promise<T> =>
    withDeadline({ milliseconds: OPERATION_TIME, error }, (own) => abortable(work, own));
  return {
    get: (name) => inTime(store.get(`${slot}/${name}`)),
    put: (name, value) => inTime(store.put(`${slot}/${name}`, value)),
  };
}

/** For a new keyring: it finds nothing, and what it overwrites is first copied to `damaged-NAME`. */
function settingAside(records: RelayStore): RelayStore {
  return {
    get: async () => undefined,
    async put(name, value) {
      const old = await records.get(name);
      if (old) await records.put(`damaged-${name}`, old);
      await records.put(name, value);
    },
  };
}

/**
 * Nobody can mend a browser's records, so a damaged identity fails one start, and the next has a new one. Where the
 * store fails, or has a later format, the relay runs with keys that it does not keep.
 */
export async function holdKeys(store: Store | undefined, clock: Clock, signal: AbortSignal): Promise<HeldKeys> {
  const open = (records: RelayStore): Promise<Keyring> => Keyring.open(records, clock, { onChange() {}, onError() {} });
  const slot = store && (await takeSlot(store, signal));
  if (slot) {
    const records = recordsOf(store, slot);
    try {
      const keyring = await open(records);
      return { keyring, release: () => keyring.close().finally(slot.unlock) };
    } catch (error) {
      const replaced = hasCode(error, "keys-damaged") && (await open(settingAside(records)).catch(() => undefined));
      if (replaced) await replaced.close();
      slot.unlock();
      if (replaced) {
        const kept = `Its records are kept as "${slot.name}/damaged-*"`;
        const mend = "Start the relay again to run it under a new fingerprint";
        throw new TorError("keys-damaged", `The relay's stored identity is damaged. ${kept}. ${mend}.`);
      }
    }
  }
  const keyring = await open(memoryRelayStore());
  return { keyring, release: () => keyring.close() };
}
