/** Files by hash: what a client shares, and what it downloads. */

import {
  abortable,
  LinkedAbortController,
  Mutex,
  onAbort,
  SECOND,
  Semaphore,
  TorError,
  withDeadline,
} from "@tearless/base";
import type { OnionNetwork } from "@tearless/onion";
import type { DownloadOptions, SharedFile } from "../api.ts";
import { download } from "./download.ts";
import type { FileStore, TemporaryFile } from "./file-store.ts";
import { findHolders } from "./index-client.ts";
import { checkHash } from "./index-record.ts";
import { FileOffer } from "./offer.ts";
import type { Holders } from "./piece-downloader.ts";
import { writePieces } from "./pieces.ts";
import { FileSeeder, type SeederContext } from "./seeder.ts";
import { visitHolder } from "./visit-holder.ts";

/** Each keeps a few circuits open. */
const MAX_FILES = 32;
const OPENING_AT_ONCE = 4;
/** How long `unshare` waits for the index to hear of it. */
const WITHDRAWAL_TIME = 5 * SECOND;

export class Files {
  readonly #context: SeederContext;
  readonly #seeders = new Map<string, FileSeeder>();
  /** Changes to the store's list and to the seeders go one at a time. */
  readonly #changes = new Mutex();

  /** It offers the stored files again, as soon as there are peers enough. All ends with the network's signal. */
  constructor(network: OnionNetwork, store: FileStore) {
    this.#context = { network, store, openingSlots: new Semaphore(OPENING_AT_ONCE) };
    // Storage that cannot be read shares nothing, and the calls that need it say why.
    const follow = (): void => void this.#change(() => this.#followStore()).catch(() => {});
    const stopFollowing = store.onChange(follow);
    onAbort(network.signal, () => {
      stopFollowing();
      for (const seeder of this.#seeders.values()) void seeder.close();
    });
    follow();
  }

  /** Resolves once others can find the file. If it rejects, nothing more is stored or shared than before. */
  async share(blob: Blob, options: { signal?: AbortSignal | undefined } = {}): Promise<SharedFile> {
    if (!(blob instanceof Blob)) throw new TorError("bad-argument", "Only a Blob or a File can be shared.");
    const { network, store } = this.#context;
    const call = new LinkedAbortController(options.signal, network.signal);
    let temporary: TemporaryFile | undefined;
    try {
      call.signal.throwIfAborted();
      temporary = await store.createTemporary();
      const file = await writePieces(blob, temporary, call.signal);
      await this.#share(file, temporary, call.signal);
      return { ...file };
    } finally {
      call.unlink();
      await temporary?.discard();
    }
  }

  /** A file that is not shared is no error. */
  async unshare(given: string): Promise<void> {
    const hash = checkHash(given);
    let closing: Promise<void> | undefined;
    await this.#change(async () => {
      await this.#context.store.delete(hash);
      closing = this.#drop(hash);
    });
    const error = (): Error => new TorError("timeout", "The file index did not answer.");
    await withDeadline({ milliseconds: WITHDRAWAL_TIME, error }, async (signal) =>
      abortable(closing ?? Promise.resolve(), signal),
    ).catch(() => {});
  }

  async shared(): Promise<SharedFile[]> {
    this.#context.network.signal.throwIfAborted();
    return this.#context.store.list();
  }

  async download(given: string, options: DownloadOptions = {}): Promise<Response> {
    const hash = checkHash(given);
    const { maxBytes = 0 } = options;
    if (typeof maxBytes !== "number" || !(maxBytes >= 0)) {
      throw new TorError("bad-argument", "maxBytes must be a number that is not negative.");
    }
    const { network, store } = this.#context;
    const holders: Holders = {
      find: (signal) => findHolders(network, hash, signal),
      visit: (holder, signal) => visitHolder(network, hash, holder, signal),
    };
    return download(holders, store, hash, options, network.signal);
  }

  async #share(file: SharedFile, temporary: TemporaryFile, signal: AbortSignal): Promise<void> {
    const { network, store, openingSlots } = this.#context;
    const { hash } = file;
    const wasOnOffer = await this.#change(async () => {
      await this.#checkRoom(hash, signal);
      if (!this.#seeders.get(hash)?.isFindable) return false;
      // The new copy mends one that was damaged.
      await temporary.keep(file);
      return true;
    });
    if (wasOnOffer) return;

    // Nobody gets a byte until the file is kept, which is the last step that can fail.
    const piece = (index: number) => store.piece(hash, index);
    const offer = await openingSlots.run(signal, () => FileOffer.open(network, file, piece, signal));
    await this.#change(async () => {
      await this.#checkRoom(hash, signal);
      void this.#drop(hash);
      const claim = await store.takeOver(hash);
      await temporary.keep(file).catch((error: unknown) => {
        claim.release();
        throw error;
      });
      this.#hold(new FileSeeder(this.#context, file, { claim, offer }), hash);
    }).catch((error: unknown) => {
      void offer.close();
      this.#change(() => this.#followStore()).catch(() => {});
      throw error;
    });
  }

  async #checkRoom(hash: string, signal: AbortSignal): Promise<void> {
    const others = (await this.#context.store.list()).filter((file) => file.hash !== hash);
    signal.throwIfAborted();
    if (others.length >= MAX_FILES) {
      throw new TorError("too-large", `${MAX_FILES} files are shared, which is the most. Unshare one first.`);
    }
  }

  async #followStore(): Promise<void> {
    const files = await this.#context.store.list();
    for (const hash of this.#seeders.keys()) if (!files.some((file) => file.hash === hash)) void this.#drop(hash);
    for (const file of files) {
      if (!this.#seeders.has(file.hash)) this.#hold(new FileSeeder(this.#context, file), file.hash);
    }
  }

  #hold(seeder: FileSeeder, hash: string): void {
    this.#seeders.set(hash, seeder);
    if (this.#context.network.signal.aborted) void seeder.close();
  }

  #drop(hash: string): Promise<void> | undefined {
    const seeder = this.#seeders.get(hash);
    this.#seeders.delete(hash);
    return seeder?.close();
  }

  async #change<T>(task: () => Promise<T>): Promise<T> {
    const { signal } = this.#context.network;
    signal.throwIfAborted();
    return this.#changes.run(signal, task);
  }
}
