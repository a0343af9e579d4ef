/** Keys that are kept under a name, and the lock that lets one client at a time host each (docs/reference/storage.md). */

import {
  abortable,
  type Bytes,
  hasCode,
  messageOf,
  quote,
  SECOND,
  type Store,
  TorError,
  withDeadline,
} from "@tearless/base";
import { digest, equal, fromBase64, randomBytes, toBase64, toByteString, toHex, utf8 } from "@tearless/crypto";
import { OnionIdentity, parseSecretKeyFile } from "@tearless/netdoc/onion";

const VERSION = 1;
const MAX_NAME_LENGTH = 200;
const OPERATION_TIME = 10 * SECOND;
/** A page that is being reloaded holds its locks until its worker has gone, which takes a moment. */
const LOCK_TIMEOUT_MS = 5 * SECOND;

export interface HeldIdentity extends OnionIdentity {
  /** Lets another client host the name. Call it when the service has closed, or has failed to start. */
  release(): void;
}

export interface StoredName {
  readonly store: Store | undefined;
  readonly name: string;
}

export interface IdentitySource {
  readonly store: Store | undefined;
  /** Without it nothing is stored. */
  readonly name?: string | undefined;
  /** The content of an `hs_ed25519_secret_key` file. */
  readonly key?: Uint8Array | undefined;
}

export async function loadIdentity({ store, name, key }: IdentitySource, signal?: AbortSignal): Promise<HeldIdentity> {
  const given = key === undefined ? undefined : parseSecretKeyFile(new Uint8Array(key));
  if (name === undefined) return Object.assign(given ?? (await newIdentity()), { release() {} });
  const record = await KeyRecord.of({ store, name }, signal);
  const release = await record.lock();
  try {
    const stored = await record.read();
    if (stored && given && !equal(stored.publicKey, given.publicKey)) {
      const mend = "Choose another name, or delete that key first.";
      throw new TorError("onion-key-conflict", `Another key is stored under the name ${quote(name)}. ${mend}`);
    }
    const identity = stored ?? given ?? (await newIdentity());
    const secret = identity.exportExpanded();
    if (!stored) await record.write({ secretKey: toBase64(secret), sha256: await checksum(secret) });
    return Object.assign(identity, { release });
  } catch (error) {
    release();
    throw error;
  }
}

/** It takes no lock, so it also works while the name is hosted. */
export async function readIdentity(where: StoredName, signal?: AbortSignal): Promise<OnionIdentity | undefined> {
  return (await KeyRecord.of(where, signal)).read();
}

/** Also removes a record that cannot be read. It refuses while the name is hosted. */
export async function deleteIdentity(where: StoredName, signal?: AbortSignal): Promise<void> {
  const record = await KeyRecord.of(where, signal);
  const release = await record.lock();
  await record.write({ deleted: true }).finally(release);
}

function newIdentity(): Promise<OnionIdentity> {
  return OnionIdentity.fromSeed(randomBytes(32));
}

async function checksum(secret: Bytes): Promise<string> {
  return toHex(await digest("SHA-256", secret));
}

/** One name's place in the store. Unlike the client's other records, it lets no failure pass. */
class KeyRecord {
  readonly #store: Store;
  readonly #key: string;
  readonly #name: string;
  readonly #signal: AbortSignal | undefined;

  private constructor(store: Store, key: string, name: string, signal: AbortSignal | undefined) {
    this.#store = store;
    this.#key = key;
    this.#name = quote(name);
    this.#signal = signal;
  }

  static async of({ store, name }: StoredName, signal: AbortSignal | undefined): Promise<KeyRecord> {
    if (typeof name !== "string" || name.length === 0 || name.length > MAX_NAME_LENGTH) {
      throw new TorError(
        "bad-argument",
        `An onion service's name must be a string of 1 to ${MAX_NAME_LENGTH} characters.`,
      );
    }
    if (!store) {
      const mend = "Leave the name out, and pass a key if the address must stay the same.";
      throw new TorError("storage-unavailable", `This client has no storage for the key ${quote(name)}. ${mend}`);
    }
    return new KeyRecord(store, `onion-keys/${toHex(await digest("SHA-256", utf8(name)))}`, name, signal);
  }

  lock(): Promise<() => void> {
    const busy = (): TorError =>
      new TorError(
        "onion-name-busy",
        `The onion service ${this.#name} is being hosted, in this tab or another. Close it there first.`,
      );
    return this.#operate("locked", LOCK_TIMEOUT_MS, busy, async (signal) => {
      const release = await this.#store.lock(this.#key, signal);
      if (signal.aborted) release();
      return release;
    });
  }

  async read(): Promise<OnionIdentity | undefined> {
    const stored = await this.#operate("read", OPERATION_TIME, silence, () => this.#store.get(this.#key));
    if (stored === undefined) return undefined;
    const { version, deleted, secretKey, sha256 } = parse(stored);
    if (typeof version === "number" && version > VERSION) {
      const problem = `has format ${version}, and this Tearless reads only ${VERSION}`;
      throw new TorError("keys-too-new", `The stored key ${this.#name} ${problem}. Upgrade Tearless.`);
    }
    if (version === VERSION && deleted === true && secretKey === undefined) return undefined;
    const isKey = version === VERSION && typeof secretKey === "string" && /^[A-Za-z0-9+/]{86}==$/.test(secretKey);
    const secret = isKey && fromBase64(secretKey);
    if (secret && sha256 === (await checksum(secret))) return OnionIdentity.fromExpanded(secret);
    const mend = "Delete it, and then import a copy or start with a new address.";
    throw new TorError("keys-damaged", `The stored key ${this.#name} is damaged, and was left as it is. ${mend}`);
  }

  write(fields: object): Promise<void> {
    const record = utf8(JSON.stringify({ version: VERSION, ...fields }));
    return this.#operate("written", OPERATION_TIME, silence, () => this.#store.put(this.#key, record));
  }

  async #operate<T>(
    done: string,
    milliseconds: number,
    error: () => Error,
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    try {
      return await withDeadline({ milliseconds, error, signal: this.#signal }, (own) => abortable(work(own), own));
    } catch (cause) {
      this.#signal?.throwIfAborted();
      if (hasCode(cause, "onion-name-busy")) throw cause;
      const problem = `The key ${this.#name} could not be ${done}: ${quote(messageOf(cause), 200)}.`;
      throw new TorError("storage-failed", `${problem} Check that storage is allowed and has room.`, { cause });
    }
  }
}

function silence(): Error {
  return new Error("The store did not answer");
}

function parse(record: Bytes): Readonly<Record<string, unknown>> {
  try {
    return Object(JSON.parse(toByteString(record)));
  } catch {
    // The parser's own message would quote the secret.
    return {};
  }
}
