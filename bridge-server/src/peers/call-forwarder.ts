/** Carries calls between a caller's bridge and a callee's, which may be the same. Nothing in them names the caller. */

import { type Bytes, hasCode } from "@tearless/base";
import { fromHex, Reader, randomBytes, toHex, Writer } from "@tearless/crypto";
import { type Fingerprint, toFingerprint } from "@tearless/netdoc";
import { CALL_TIME, CallQuota } from "@tearless/peer/wire";
import type { PeerState } from "./state.ts";

/** The position is the number between bridges. */
const KINDS = ["ring", "text", "hang-up", "gone", "busy"] as const;
type Kind = (typeof KINDS)[number];
export type Ending = Exclude<Kind, "ring" | "text"> | "state" | "timeout";

/** The caller or the callee, as the forwarder sees it. */
export interface Party {
  hear(text: Bytes): void;
  /** Called once, however the call ends. */
  end(ending: Ending): void;
}

/** A party's hold on its call. */
export interface Leg {
  /** Past the call's limits, it hangs up. */
  say(text: Bytes): void;
  leave(ending: "hang-up" | "gone"): void;
}

export interface ForwarderParts {
  readonly state: PeerState;
  readonly bridge: string;
  /** Finds the callee, which calls `attach` if it takes the call. */
  ring(callee: Fingerprint, attach: (party: Party) => Leg): "gone" | "busy" | undefined;
}

/** A call's 16 bytes and a byte for the side, in hexadecimal. */
function otherSide(leg: string): string {
  return leg.slice(0, -2) + (leg.endsWith("00") ? "01" : "00");
}

export class CallForwarder {
  readonly #parts: ForwarderParts;
  readonly #legs = new Map<string, Party & { timer: NodeJS.Timeout }>();

  constructor(parts: ForwarderParts) {
    this.#parts = parts;
  }

  open(): Promise<void> {
    return this.#parts.state.listen(this.#parts.bridge, (message) => {
      try {
        this.#receive(message);
      } catch (error) {
        if (!hasCode(error, "malformed")) throw error;
      }
    });
  }

  /** `party` hears nothing before this has returned. */
  dial(bridge: string, callee: Fingerprint, party: Party): Leg {
    const name = `${toHex(randomBytes(16))}00`;
    const leg = this.#attach(name, bridge, party);
    this.#send(name, bridge, "ring", fromHex(callee));
    return leg;
  }

  #attach(name: string, bridge: string, party: Party): Leg {
    const [said, heard] = [new CallQuota(), new CallQuota()];
    const leave: Leg["leave"] = (ending) => {
      if (this.#legs.has(name)) this.#send(name, bridge, ending);
      this.#end(name, ending);
    };
    this.#legs.set(name, {
      // What comes through Redis is counted here too, since a text that is too long would cost a callee its place.
      hear: (text) => (heard.admits(text) ? party.hear(text) : leave("hang-up")),
      end: (ending) => party.end(ending),
      timer: setTimeout(() => this.#end(name, "timeout"), CALL_TIME),
    });
    return {
      leave,
      say: (text) => {
        if (!said.admits(text)) leave("hang-up");
        else if (this.#legs.has(name)) this.#send(name, bridge, "text", text);
      },
    };
  }

  #end(name: string, ending: Ending): void {
    const leg = this.#legs.get(name);
    this.#legs.delete(name);
    clearTimeout(leg?.timer);
    leg?.end(ending);
  }

  #send(from: string, to: string, kind: Kind, body: Bytes = new Uint8Array()): void {
    const { state, bridge } = this.#parts;
    const writer = new Writer().u8(KINDS.indexOf(kind)).bytes(fromHex(bridge + otherSide(from)));
    const message = writer.bytes(body).finish();
    if (to === bridge) queueMicrotask(() => this.#receive(message));
    else void state.send(to, message).then((isSent) => isSent || this.#end(from, state.isUp ? "gone" : "state"));
  }

  #receive(message: Bytes): void {
    const reader: Reader = new Reader(message, "A message from a bridge");
    const kind = KINDS[reader.u8()] ?? reader.fail("has an unknown kind");
    const [bridge, name] = [toHex(reader.bytes(8)), toHex(reader.bytes(17))];
    if (kind === "text") this.#legs.get(name)?.hear(reader.rest());
    else if (kind !== "ring") this.#end(name, kind);
    else if (!this.#legs.has(name)) {
      const refusal = this.#parts.ring(toFingerprint(reader.bytes(20)), (party) => this.#attach(name, bridge, party));
      if (refusal) this.#send(name, bridge, refusal);
    }
  }
}
