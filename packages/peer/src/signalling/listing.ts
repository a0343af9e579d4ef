/** Gets a relay listed, answers its calls, and lists it again whenever it loses its place. */

import { closeOnFailure, MINUTE, onAbort, SECOND, sleep, TorError } from "@tearless/base";
import { equal, secureRandom } from "@tearless/crypto";
import type { RelayKeys } from "@tearless/relay";
import type { Listing, PeerList } from "../membership.ts";
import { CallEnd } from "./call.ts";
import { connect, tryInTurn, unexpected } from "./connection.ts";
import type { KeeperParts, ListKeeper } from "./list-keeper.ts";
import { CALLS_TO_A_PEER, type MessageStream } from "./messages.ts";
import { prove } from "./proof.ts";

/** Above all that its calls may say together. */
const MAX_UNSENT = 8 * 1024 * 1024;
const CHECK_INTERVAL = MINUTE;
const FIRST_PAUSE = SECOND;
const MAX_PAUSE = 30 * SECOND;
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

async function awaitPlace(keeper: ListKeeper, keys: RelayKeys, signal: AbortSignal): Promise<void> {
  for (let attempt = 1; attempt <= LIST_ATTEMPTS; attempt++) {
    if (isOnList(await keeper.list(signal, { fresh: true }), keys)) return;
    await sleep(attempt * LIST_PAUSE, signal);
  }
  const mend = "Bridges that are used together must share one --redis";
  throw new TorError("peer-list-invalid", `The bridge accepted this relay, but its list lacks it. ${mend}.`);
}

/** Resolves once the list has it. `lost` resolves when the connection ends. */
function takePlace(parts: KeeperParts, keeper: ListKeeper, listing: Listing): Promise<{ lost: Promise<void> }> {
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
      if (!isOnList(keeper.current, listing.keys())) messages.close();
    }, CHECK_INTERVAL);
    const lost = answerCalls(messages, listing).finally(() => {
      clearInterval(check);
      stopListening();
    });
    await closeOnFailure(messages, signal, () => awaitPlace(keeper, keys, signal));
    return { lost };
  });
}

/** It rejects if the first attempt fails. Later ones go on until `parts.signal` aborts. */
export async function enlist(parts: KeeperParts, keeper: ListKeeper, listing: Listing): Promise<void> {
  const { signal } = parts;
  let place: { lost: Promise<void> } | undefined = await takePlace(parts, keeper, listing);
  const stay = async (): Promise<never> => {
    for (let pause = FIRST_PAUSE; ; pause = Math.min(2 * pause, MAX_PAUSE)) {
      if (place) {
        const since = performance.now();
        await place.lost;
        signal.throwIfAborted();
        listing.onListed?.(false);
        // Two relays with one identity take the place from each other, and must slow down too.
        if (performance.now() - since > MAX_PAUSE) pause = FIRST_PAUSE;
      }
      // At random, so that a bridge that restarts does not get all its peers back in one instant.
      await sleep(pause * (0.25 + 0.75 * secureRandom()), signal);
      place = await takePlace(parts, keeper, listing).catch(() => undefined);
      if (place) listing.onListed?.(true);
    }
  };
  // Only the signal ends it.
  stay().catch(() => {});
}
