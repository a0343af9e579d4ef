/** One side of a call. It keeps the call's limits itself, since the bridge is not trusted to. */

import { type Bytes, Condition, TorError } from "@tearless/base";
import { utf8 } from "@tearless/crypto";
import type { Call } from "../platform.ts";
import { CALL_TIME, CallQuota, type MessageStream } from "./messages.ts";

export class CallEnd implements Call {
  readonly #messages: MessageStream;
  readonly #call: number;
  readonly #onEnd: () => void;
  readonly #sent = new CallQuota();
  readonly #heard = new CallQuota();
  readonly #texts: string[] = [];
  readonly #arrival = new Condition();
  readonly #timer = setTimeout(
    () => this.#leave(new TorError("timeout", "A call to a peer took too long.")),
    CALL_TIME,
  );
  #end: { error: unknown } | undefined;

  constructor(messages: MessageStream, call: number, onEnd: () => void) {
    this.#messages = messages;
    this.#call = call;
    this.#onEnd = onEnd;
  }

  send(message: string): void {
    if (this.#end) return;
    const text = utf8(message);
    if (this.#sent.admits(text)) this.#messages.send({ type: "text", call: this.#call, text });
    else this.#leave(new TorError("too-large", "A call to a peer has passed its limits. Give fewer ICE servers."));
  }

  async receive(): Promise<string | undefined> {
    while (this.#texts.length === 0 && !this.#end) await this.#arrival.wait();
    if (this.#texts.length === 0 && this.#end?.error) throw this.#end.error;
    return this.#texts.shift();
  }

  close(): void {
    this.#texts.length = 0;
    this.#leave(undefined);
  }

  hear(text: Bytes): void {
    if (this.#end) return;
    if (this.#heard.admits(text)) this.#texts.push(new TextDecoder().decode(text));
    else this.#leave(new TorError("peer-unreachable", "The peer said more than a call allows."));
    this.#arrival.notifyAll();
  }

  /** The other side or the bridge has ended it. What they said before is still received. */
  end(error?: unknown): void {
    if (this.#end) return;
    this.#end = { error };
    clearTimeout(this.#timer);
    this.#arrival.notifyAll();
    this.#onEnd();
  }

  #leave(error: unknown): void {
    if (!this.#end) this.#messages.send({ type: "hang-up", call: this.#call });
    this.end(error);
  }
}
