/** Gets a file's pieces from whichever holder brings each first. It drops those that lie, and tries the others again. */

import {
  abortable,
  type Bytes,
  Condition,
  deferred,
  hasCode,
  LinkedAbortController,
  MINUTE,
  messageOf,
  SECOND,
  TorError,
} from "@tearless/base";
import { equal, fromHex, randomBelow, toHex } from "@tearless/crypto";
import { pieceAt } from "./messages.ts";
import { CHAIN_LENGTH, leadsTo, pieceCount, pieceLength } from "./pieces.ts";
import { isCutOff, pauseAfter } from "./retry.ts";
import type { VisitHolder } from "./visit-holder.ts";

/** How many holders are tried side by side when none is sending, and at most. */
const FIRST_VISITS = 3;
const MAX_VISITS = 8;
/** For each such time without a piece, one more holder is tried beside the others. */
const STALL_TIMEOUT_MS = 3 * SECOND;
/** While another is sending, a holder that was outrun rests. The time is random, so that no rhythm can keep it out. */
const MAX_REST = 30 * SECOND;
/** Failures in a row: before the first piece, and after it, when there is more to lose. */
const FIRST_TRIES = 4;
const LATER_TRIES = 8;
const LOOK_UP_INTERVAL = 5 * SECOND;
const MAX_HOLDERS = 128;
const MAX_WAIT = 5 * MINUTE;
/** Pieces that wait for the caller. Beyond them the circuit's flow control holds the holder back. */
const AHEAD = 4;
const ROUND = 250;

export interface Piece {
  readonly index: number;
  readonly data: Bytes;
  /** The file's. It is always proved. */
  readonly size: number;
}

export interface Holders {
  find(signal: AbortSignal): Promise<Bytes[]>;
  readonly visit: VisitHolder;
}

interface Holder {
  readonly key: Bytes;
  failures: number;
  /** How often another has brought a piece first. */
  losses: number;
  hasLied: boolean;
  retryAt: number;
  restUntil: number;
  visit: { readonly ending: AbortController; hasAsked: boolean } | undefined;
}

export class PieceDownloader {
  readonly #source: Holders;
  readonly #isForwards: boolean;
  readonly #ending: AbortController;
  readonly #holders = new Map<string, Holder>();
  readonly #ready: Piece[] = [];
  readonly #room = new Condition();
  #news = deferred();
  #size: number | undefined;
  #taken = 0;
  /** What the next piece must lead to. */
  #expected: Bytes;
  #lookUp = { isBusy: false, at: Number.NEGATIVE_INFINITY, failures: 0, isLast: false };
  #lastFailure: unknown;

  /** Forwards, only the first piece that it gives, which is the file's last, is proved. */
  constructor(source: Holders, hash: string, isForwards: boolean, signal: AbortSignal) {
    this.#source = source;
    this.#isForwards = isForwards;
    this.#expected = fromHex(hash);
    this.#ending = new LinkedAbortController(signal);
  }

  /** One call at a time, and one for each piece. Only time spent in here counts against the holders. */
  async next(): Promise<Piece> {
    const since = performance.now();
    for (;;) {
      const piece = this.#ready.shift();
      this.#room.notifyAll();
      if (piece) return piece;
      this.#ending.signal.throwIfAborted();
      this.#news = deferred();
      this.#round(performance.now() - since);
      const timer = setTimeout(this.#news.resolve, ROUND);
      await this.#news.promise;
      clearTimeout(timer);
    }
  }

  #round(waited: number): void {
    const now = performance.now();
    const tries = this.#taken === 0 ? FIRST_TRIES : LATER_TRIES;
    const hopeful = [...this.#holders.values()].filter(({ hasLied, failures }) => !hasLied && failures < tries);
    const visits = hopeful.flatMap(({ visit }) => visit ?? []);
    const isServed = visits.some(({ hasAsked }) => hasAsked);
    const wanted = Math.min(MAX_VISITS, (isServed ? 1 : FIRST_VISITS) + Math.floor(waited / STALL_TIMEOUT_MS));
    const due = hopeful
      .filter(({ visit, retryAt, restUntil }) => !visit && retryAt <= now && (!isServed || restUntil <= now))
      .sort((first, second) => first.failures - second.failures || first.restUntil - second.restUntil);
    for (const holder of due.slice(0, Math.max(0, wanted - visits.length))) void this.#visit(holder);

    const lookUp = this.#lookUp;
    if (waited >= MAX_WAIT) this.#giveUp();
    else if (lookUp.isBusy) return;
    else if (hopeful.length > 0) {
      lookUp.isLast = false;
      if (waited >= STALL_TIMEOUT_MS && now >= lookUp.at + LOOK_UP_INTERVAL * (isServed ? 6 : 1))
        void this.#find(false);
    } else if (lookUp.isLast || lookUp.failures >= tries) this.#giveUp();
    else if (lookUp.failures === 0 || now >= lookUp.at + pauseAfter(lookUp.failures)) void this.#find(true);
  }

  /** `isLast`: no known holder is left, so the transfer ends unless this finds a new one. */
  async #find(isLast: boolean): Promise<void> {
    let failures = 0;
    this.#lookUp.isBusy = true;
    try {
      for (const key of await this.#source.find(this.#ending.signal)) {
        if (this.#holders.size >= MAX_HOLDERS || this.#holders.has(toHex(key))) continue;
        this.#holders.set(toHex(key), {
          key,
          failures: 0,
          losses: 0,
          hasLied: false,
          retryAt: 0,
          restUntil: 0,
          visit: undefined,
        });
      }
    } catch (error) {
      failures = this.#lookUp.failures + 1;
      if (this.#holders.size === 0 && (failures === FIRST_TRIES || isCutOff(error))) {
        this.#ending.abort(error);
      }
    }
    this.#lookUp = { isBusy: false, at: performance.now(), failures, isLast: isLast && failures === 0 };
    this.#news.resolve();
  }

  async #visit(holder: Holder): Promise<void> {
    const visit = { ending: new LinkedAbortController(this.#ending.signal), hasAsked: false };
    const { signal } = visit.ending;
    holder.visit = visit;
    try {
      const { ask, read } = await this.#source.visit(holder.key, signal);
      signal.throwIfAborted();
      // From here on it is ended if another brings a piece, so the one that it is reading is always the next.
      visit.hasAsked = true;
      const size = await ask(this.#isForwards, this.#taken);
      holder.hasLied = size !== (this.#size ?? size);
      while (!holder.hasLied) {
        while (this.#ready.length >= AHEAD) await abortable(this.#room.wait(), signal);
        signal.throwIfAborted();
        const index = pieceAt(this.#taken, size, this.#isForwards);
        const piece = await read(pieceLength(size, index));
        signal.throwIfAborted();
        holder.hasLied = !this.#isGood(piece, index, size);
        if (!holder.hasLied) this.#take(holder, piece, index, size);
      }
    } catch (error) {
      if (signal.aborted) holder.restUntil = performance.now() + randomBelow(pauseAfter(++holder.losses, MAX_REST));
      else {
        this.#lastFailure = error;
        holder.retryAt = performance.now() + pauseAfter(++holder.failures);
      }
    }
    visit.ending.abort();
    holder.visit = undefined;
    this.#news.resolve();
  }

  #isGood(piece: Bytes, index: number, size: number): boolean {
    if (this.#isForwards && this.#taken > 0) return true;
    const value = leadsTo(piece, index, size);
    return !!value && equal(value, this.#expected);
  }

  #take(from: Holder, piece: Bytes, index: number, size: number): void {
    this.#size = size;
    this.#expected = piece.slice(0, CHAIN_LENGTH);
    this.#ready.push({ index, size, data: piece.slice(CHAIN_LENGTH) });
    from.failures = 0;
    for (const holder of this.#holders.values()) {
      if (holder !== from && holder.visit?.hasAsked) holder.visit.ending.abort();
    }
    if (++this.#taken === pieceCount(size)) this.#ending.abort();
    this.#news.resolve();
  }

  #giveUp(): void {
    this.#ending.abort(this.#failure());
    this.#news.resolve();
  }

  #failure(): TorError {
    const cause = this.#lastFailure;
    const holders = [...this.#holders.values()];
    if (hasCode(cause, "too-few-peers")) return cause;
    if (holders.some(({ hasLied }) => hasLied)) {
      const message = "A holder sent bytes that do not match the hash, and no other has the file. Try later.";
      return new TorError("integrity-mismatch", message, { cause });
    }
    const problem = holders.length === 0 ? "Nobody shares a file with this hash" : "No holder of the file answers";
    const last = cause === undefined ? "" : ` The last failure: ${messageOf(cause)}`;
    return new TorError("file-not-found", `${problem}. Check that its holder is still online.${last}`, { cause });
  }
}
