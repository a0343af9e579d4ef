/** Opens a signalling connection to one of the bridges, and names the ways in which it can end. */

import { type Bytes, closeOnFailure, type ErrorCode, SECOND, TorError, withDeadline } from "@tearless/base";
import type { PeerBridge } from "../platform.ts";
import { checkListKey } from "./list.ts";
import { type Message, MessageStream, type Reason, SIGNAL_PATH, SIGNALLING_VERSION } from "./messages.ts";
import type { Challenge } from "./proof.ts";

const ANSWER_TIME = 20 * SECOND;

const REFUSALS: Record<Reason, readonly [ErrorCode, string]> = {
  protocol: ["bridge-refused", "Signalling broke its rules. Run one version of Tearless here and on the bridge."],
  proof: ["bridge-refused", "The bridge did not accept the proof of this relay's keys. Check this device's clock."],
  collision: ["bridge-refused", "Another peer has this relay's endpoint. Try later, or with a new identity."],
  replaced: ["bridge-refused", "Another relay has been listed with this identity. Run only one of them."],
  peers: ["bridge-busy", "The peer list is full. Try again later."],
  "address-peers": ["bridge-busy", "This address has as many relays as the bridge allows. Stop one of them."],
  "address-calls": ["bridge-busy", "This address has made too many calls to peers. Try again shortly."],
  state: ["bridge-busy", "The bridge cannot reach the state that it shares with other bridges. Try again shortly."],
  gone: ["peer-unreachable", "The peer has left."],
  busy: ["peer-unreachable", "The peer has too many calls."],
  timeout: ["timeout", "The bridge ended an exchange that took too long. Try again."],
};

/** The error for a message that is not the one awaited, or for the end of the connection. */
export function unexpected(message: Message | undefined): TorError {
  if (!message) return new TorError("bridge-unreachable", "The bridge closed the signalling connection. Try again.");
  return new TorError(...REFUSALS[message.type === "refused" ? message.reason : "protocol"]);
}

/** Bounds the wait for a bridge. */
export function inTime<T>(signal: AbortSignal, work: (signal: AbortSignal) => Promise<T>, milliseconds = ANSWER_TIME) {
  const error = (): TorError =>
    new TorError("bridge-unreachable", "The bridge did not answer in time. Check it, and this device's connection.");
  return withDeadline({ milliseconds, error, signal }, work);
}

/** The result from the first bridge that gives one, or else the first failure. */
export async function tryInTurn<T>(
  bridges: readonly PeerBridge[],
  signal: AbortSignal,
  attempt: (bridge: PeerBridge) => Promise<T>,
): Promise<T> {
  let failure: unknown;
  for (const bridge of bridges) {
    try {
      return await attempt(bridge);
    } catch (error) {
      signal.throwIfAborted();
      failure ??= error;
    }
  }
  throw failure ?? new TorError("bad-argument", "Peers find each other through a bridge. Give the bridge option.");
}

/** Connects, and runs `begin`. The connection stays open only if that succeeds. */
export function connect<T>(
  { bridge, pinned }: { bridge: PeerBridge; pinned: Bytes | undefined },
  signal: AbortSignal,
  begin: (messages: MessageStream, challenge: Challenge) => Promise<T>,
): Promise<T> {
  return inTime(signal, async (own) => {
    const messages = new MessageStream(await bridge.open(SIGNAL_PATH, own));
    return closeOnFailure(messages, own, async () => {
      const hello = await messages.receive();
      if (hello?.type !== "hello" || hello.version !== SIGNALLING_VERSION) throw unexpected(hello);
      checkListKey(hello.listKey, pinned);
      return begin(messages, hello);
    });
  });
}
