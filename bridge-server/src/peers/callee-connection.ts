/** A listed peer's connection, over which its calls come. */

import { MINUTE, TokenBucket } from "@tearless/base";
import { CALLS_TO_A_PEER, type MessageStream, type Reason } from "@tearless/peer/wire";
import type { Leg, Party } from "./call-forwarder.ts";

/** A peer that has left this much unread gets no more calls. Those that it has are bounded by their own limits. */
const MAX_UNSENT = 256 * 1024;
/** A minute. Messages can cross with a call's end, so some that belong to no call are no fault. */
const STRAY_MESSAGES = 4096;

export class CalleeConnection {
  readonly refuse: (reason: Reason) => void;
  readonly #messages: MessageStream;
  readonly #calls = new Map<number, Leg>();
  #rung = 0;
  #isReady = false;

  constructor(messages: MessageStream, refuse: (reason: Reason) => void) {
    this.#messages = messages;
    this.refuse = refuse;
  }

  /** Tells the peer that it is listed, if it has not been told. A call may come before every bridge knows. */
  confirm(): void {
    if (!this.#isReady) this.#messages.send({ type: "listed" });
    this.#isReady = true;
  }

  ring(attach: (party: Party) => Leg): "busy" | undefined {
    if (this.#calls.size >= CALLS_TO_A_PEER || this.#messages.unsent > MAX_UNSENT) return "busy";
    // The number counts this peer's calls alone, so it tells nothing of the caller or of the caller's bridge.
    const call = this.#rung++ % 2 ** 32;
    const leg = attach({
      hear: (text) => this.#messages.send({ type: "text", call, text }),
      end: () => {
        this.#calls.delete(call);
        this.#messages.send({ type: "hang-up", call });
      },
    });
    this.#calls.set(call, leg);
    this.confirm();
    this.#messages.send({ type: "ring", call });
    return undefined;
  }

  /** Resolves when the peer has left, with the reason if it broke the rules. */
  async serve(): Promise<Reason | undefined> {
    const strays = new TokenBucket(STRAY_MESSAGES, MINUTE);
    try {
      for (let message = await this.#messages.receive(); message; message = await this.#messages.receive()) {
        if (message.type !== "text" && message.type !== "hang-up") return "protocol";
        const leg = this.#calls.get(message.call);
        if (leg && message.type === "text") leg.say(message.text);
        else if (leg) leg.leave("hang-up");
        else if (strays.wait(1, performance.now()) > 0) return "protocol";
        else strays.spend(1, performance.now());
      }
      return undefined;
    } finally {
      for (const leg of this.#calls.values()) leg.leave("gone");
    }
  }
}
