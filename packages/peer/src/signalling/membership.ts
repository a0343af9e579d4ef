/** A peer's standing with its bridges, over signalling. */

import { type Bytes, type Clock, LinkedAbortController, onAbort, TorError } from "@tearless/base";
import { fromHex } from "@tearless/crypto";
import type { Fingerprint } from "@tearless/netdoc";
import type { Membership } from "../membership.ts";
import type { Call, PeerBridge } from "../platform.ts";
import { CallEnd } from "./call.ts";
import { connect, tryInTurn, unexpected } from "./connection.ts";
import { PeerListManager, type SignallingOptions } from "./list-manager.ts";
import { enlist } from "./listing.ts";
import type { MessageStream } from "./messages.ts";

export interface MembershipOptions {
  readonly bridges: readonly PeerBridge[];
  readonly clock: Clock;
  /** As the bridge prints it. */
  readonly listKey?: string | undefined;
  /** Ends everything: calls, the listing, and the upkeep of the list. */
  readonly signal: AbortSignal;
}

function parseListKey(text: string): Bytes {
  if (/^[0-9a-f]{64}$/i.test(text)) return fromHex(text);
  throw new TorError("bad-argument", "listKey must be the 64 hexadecimal digits that the bridge prints.");
}

async function hearCallee(messages: MessageStream, call: CallEnd): Promise<void> {
  let message = await messages.receive();
  for (; message?.type === "text"; message = await messages.receive()) call.hear(message.text);
  if (message?.type !== "hang-up") throw unexpected(message);
  call.end();
}

/** Each call has a connection of its own, which names no caller, even if that is a listed relay. */
function dial(
  { bridges, pinned, signal: life }: SignallingOptions,
  open: Set<MessageStream>,
  callee: Fingerprint,
  signal: AbortSignal,
): Promise<Call> {
  return tryInTurn(bridges, signal, async (bridge) => {
    life.throwIfAborted();
    const messages = await connect({ bridge, pinned }, signal, async (opened) => opened);
    open.add(messages);
    if (life.aborted) messages.close(life.reason);
    const call = new CallEnd(messages, 0, () => {
      open.delete(messages);
      messages.close();
    });
    messages.send({ type: "dial", callee });
    hearCallee(messages, call).catch((error: unknown) => call.end(error));
    return call;
  });
}

/** Nothing is asked of a bridge before the first use. From then on, the list is fetched every minute. */
export function openMembership({ bridges, clock, listKey, signal }: MembershipOptions): Membership {
  const parts = { bridges, clock, signal, pinned: listKey === undefined ? undefined : parseListKey(listKey) };
  const lists = new PeerListManager(parts);
  // One listener for all calls, because Node warns of more than ten on a signal.
  const calls = new Set<MessageStream>();
  onAbort(signal, (reason) => {
    for (const messages of calls) messages.close(reason);
  });
  return {
    get current() {
      return lists.current;
    },
    list: (own, options) => lists.list(own, options),
    onChange(listener) {
      lists.listeners.add(listener);
      return () => void lists.listeners.delete(listener);
    },
    call: (callee, own) => dial(parts, calls, callee, own),
    enlist(listing, own) {
      const either = new LinkedAbortController(signal, own);
      return enlist({ ...parts, signal: either.signal }, lists, listing).catch((error: unknown) => {
        either.abort(error);
        throw error;
      });
    },
  };
}
