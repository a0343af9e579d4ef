/** Gets a relay listed, answers its calls, and lists it again whenever it loses its place. */

import {
  type BackoffSchedule,
  backoffMs,
  closeOnFailure,
  MINUTE,
  onAbort,
  SECOND,
  sleep,
  TorError,
} from "@tearless/base";
import { equal } from "@tearless/crypto";
import type { RelayKeys } from "@tearless/relay";
import type { Listing, PeerList } from "../membership.ts";
import { CallEnd } from "./call.ts";
import { connect, tryInTurn, unexpected } from "./connection.ts";
import type { PeerListManager, SignallingOptions } from "./list-manager.ts";
import { CALLS_TO_A_PEER, type MessageStream } from "./messages.ts";
import { prove } from "./proof.ts";

/** Above all that its calls may say together. */
const MAX_UNSENT = 8 * 1024 * 1024;
const CHECK_INTERVAL = MINUTE;
/** The jitter keeps a bridge that restarts from getting all its peers back in one instant. */
const RELIST_BACKOFF: BackoffSchedule = { firstMs: SECOND, maxMs: 30 * SECOND, jitter: [0.25, 1] };
/** The list may come from another bridge, which hears of a new peer a little later. */
const LIST_ATTEMPTS = 8;
const LIST_PAUSE = SECOND / 4;

async function answerCalls(messages: MessageStream, listing: Listing): Promise<void> {
  const calls = new Map<number, CallEnd>();
  try {
    for (;;) {
      const message = await messages.receive();
      if (!message || !("call" in message) || messages.unsent > MAX_UNSENT) throw unexpected(message);
      const { call } = message;
      if (message.type === "text") calls.get(call)?.hear(message.text);
      else if (message.type === "hang-up") calls.get(call)?.end();
      else if (calls.has(call) || calls.size >= CALLS_TO_A_PEER) messages.send({ type: "hang-up", call });
      else {
        const end = new CallEnd(messages, call, () => calls.delete(call));
        calls.set(call, end);
        listing.onCall(end);
      }
    }
  } catch (error) {
    messages.close(error);
    for (const call of calls.values()) call.end(error);
  }
}

function isOnList(list: PeerList | undefined, keys: RelayKeys): boolean {
  const listed = list?.peer(keys.fingerprint);
  return listed !== undefined && equal(listed.ntorKey, keys.onionKeys[0].publicKey);
}

async function awaitPlace(lists: PeerListManager, keys: RelayKeys, signal: AbortSignal): Promise<void> {
  for (let attempt = 1; attempt <= LIST_ATTEMPTS; attempt++) {
    if (isOnList(await lists.list(signal, { fresh: true }), keys)) return;
    await sleep(attempt * LIST_PAUSE, signal);
  }
  const mend = "Bridges that are used together must share one --redis";
  throw new TorError("peer-list-invalid", `The bridge accepted this relay, but its list lacks it. ${mend}.`);
}

/** Resolves once the list has it. `lost` resolves when the connection ends. */
function takePlace(
  parts: SignallingOptions,
  lists: PeerListManager,
  listing: Listing,
): Promise<{ lost: Promise<void> }> {
  const { bridges, pinned, signal } = parts;
  return tryInTurn(bridges, signal, async (bridge) => {
    const keys = listing.keys();
    const messages = await connect({ bridge, pinned }, signal, async (opened, challenge) => {
      opened.send({ type: "enlist", proof: await prove(keys, challenge) });
      const answer = await opened.receive();
      if (answer?.type !== "listed") throw unexpected(answer);
      return opened;
    });
    const stopListening = onAbort(signal, () => messages.close());
    // For a new onion key, and for a connection that died unnoticed: a page does not see the pings stop.
    const check = setInterval(() => {
      if (!isOnList(lists.current, listing.keys())) messages.close();
    }, CHECK_INTERVAL);
    const lost = answerCalls(messages, listing).finally(() => {
      clearInterval(check);
      stopListening();
    });
    await closeOnFailure(messages, signal, () => awaitPlace(lists, keys, signal));
    return { lost };
  });
}

/** It rejects if the first attempt fails. Later ones go on until `parts.signal` aborts. */
export async function enlist(parts: SignallingOptions, lists: PeerListManager, listing: Listing): Promise<void> {
  const { signal } = parts;
  let place: { lost: Promise<void> } | undefined = await takePlace(parts, lists, listing);
  const stay = async (): Promise<never> => {
    for (let failures = 0; ; failures++) {
      if (place) {
        const since = performance.now();
        await place.lost;
        signal.throwIfAborted();
        listing.onListed?.(false);
        // Two relays with one identity take the place from each other, and must slow down too.
        if (performance.now() - since > RELIST_BACKOFF.maxMs) failures = 0;
      }
      await sleep(backoffMs(RELIST_BACKOFF, failures), signal);
      place = await takePlace(parts, lists, listing).catch(() => undefined);
      if (place) listing.onListed?.(true);
    }
  };
  // Only the signal ends it.
  stay().catch(() => {});
}
