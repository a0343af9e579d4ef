/** Opens a data channel over a call. The platform supplies WebRTC; all checks and all timers are here. */

import { abortable, type ByteStream, type Bytes, deferred, SECOND, TorError, withDeadline } from "@tearless/base";
import type { Call } from "../platform.ts";
import { CandidateFilter, type CandidateRules, MAX_CANDIDATES } from "./candidates.ts";
import { FramedChannel, type MessageTransport } from "./framing.ts";
import {
  formatSignal,
  parseSignal,
  readCandidate,
  readDescription,
  type Signal,
  writeCandidate,
  writeDescription,
} from "./signals.ts";

/** Less than the 15 s that a client gives a whole link, whose own error would hide that ICE is what failed. */
export const OPENING_TIME = 12 * SECOND;

/**
 * A peer connection with one ordered, reliable channel, `{ negotiated: true, id: 0 }`, in the section with mid "0".
 * A caller's makes its offer unasked, and a callee's answers the offer. It ends by itself when more than
 * `MAX_BACKLOG_SIZE` is unsent. In relay-only mode it must send through TURN alone. No method throws.
 */
export interface Connection extends MessageTransport {
  setDescription(type: "offer" | "answer", sdp: string): void;
  /** It comes after the description, and starts with `candidate:`. */
  addCandidate(line: string): void;
}

/** None may come before the connection has been returned. None throws. */
export interface ConnectionEvents {
  onDescription(sdp: string): void;
  onCandidate(line: string): void;
  /** There will be no more candidates. */
  onGathered(): void;
  onOpen(): void;
  onMessage(message: Bytes | string): void;
  /** It has failed or been closed. A `TorError` is passed on as it is. */
  onClose(cause?: unknown): void;
}

export interface ChannelRequest extends CandidateRules {
  readonly call: Call;
  readonly role: "caller" | "callee";
  /** A caller tells its candidates only once its connection has taken the answer, so that no check comes before that. */
  readonly answerFirst?: boolean;
  /** For a callee it is called only once a well-formed offer has come. */
  create(events: ConnectionEvents): Connection;
}

function iceFailed(problem: string, cause?: unknown): TorError {
  const mend = "Check that WebRTC and UDP are allowed, and give iceServers a STUN or TURN server that works";
  return new TorError("ice-failed", `No way to the other peer was found: ${problem}. ${mend}.`, { cause });
}

/** Its cause says that no other peer would fare better. */
const noAddress = (): TorError =>
  iceFailed("this device got no address to use", new TorError("offline", "WebRTC gathered no candidate."));
const noAnswer = (): TorError => new TorError("peer-unreachable", "The other peer did not take part in the call.");

class ChannelOpener {
  readonly opened = deferred();
  readonly channel = new FramedChannel({
    send: (message) => this.#connection?.send(message),
    close: () => this.#connection?.close(),
  });
  readonly #request: ChannelRequest;
  readonly #own: CandidateFilter;
  readonly #others: CandidateFilter;
  /** Signals that wait for this side's description, which goes first. */
  #held: Signal[] | undefined = [];
  #isDescribed = false;
  #connection: Connection | undefined;
  #stage: "opening" | "open" | "failed" = "opening";
  #hasOwnAddress = false;
  #isGathered = false;
  #other: "silent" | "described" | "gathered" = "silent";
  #candidatesHeard = 0;

  constructor(request: ChannelRequest) {
    this.#request = request;
    this.#own = new CandidateFilter(request, "own");
    this.#others = new CandidateFilter(request, "other");
  }

  async listen(): Promise<void> {
    if (this.#request.role === "caller") this.#create();
    for (;;) {
      const text = await this.#request.call.receive();
      if (this.#stage !== "opening") return;
      if (text === undefined) break;
      this.#hear(parseSignal(text));
    }
    // The side whose channel opens first hangs up, so after a description that is no failure.
    if (this.#other === "silent") throw noAnswer();
  }

  lateness(): TorError {
    if (this.#connection && !this.#hasOwnAddress) return noAddress();
    return this.#other === "silent" ? noAnswer() : iceFailed(`none worked within ${OPENING_TIME / SECOND} s`);
  }

  giveUp(error: unknown): void {
    if (this.#stage === "opening") this.#request.call.send(formatSignal({ type: "failed" }));
    this.#stage = "failed";
    this.channel.close(error);
  }

  #hear(signal: Signal): void {
    if (signal.type === "failed") throw iceFailed("it gave up");
    if (this.#other === "silent" && signal.type === (this.#request.role === "caller" ? "answer" : "offer")) {
      this.#other = "described";
      (this.#connection ?? this.#create()).setDescription(signal.type, writeDescription(signal));
      this.#release();
    } else if (this.#other === "described" && signal.type === "end") {
      this.#other = "gathered";
      this.#checkHope();
    } else if (this.#other === "described" && signal.type === "candidate" && this.#candidatesHeard < MAX_CANDIDATES) {
      const line = writeCandidate(signal, this.#candidatesHeard++);
      if (this.#others.admit(signal)) this.#connection?.addCandidate(line);
    } else throw new TorError("malformed", `The other peer sent a signal out of turn (${signal.type}).`);
  }

  #tell(signal: Signal): void {
    if (this.#held) this.#held.push(signal);
    else this.#request.call.send(formatSignal(signal));
  }

  #release(): void {
    if (!this.#isDescribed || (this.#request.answerFirst && this.#other === "silent")) return;
    const held = this.#held ?? [];
    this.#held = undefined;
    for (const signal of held) this.#tell(signal);
  }

  /** One side's address is enough: that side learns the other's from its checks (RFC 8445, section 7.3.1.3). */
  #checkHope(): void {
    if (!this.#isGathered) return;
    if (!this.#hasOwnAddress) throw noAddress();
    if (this.#other === "gathered" && this.#own.count + this.#others.count === 0) {
      throw iceFailed("neither has an address that the other may use");
    }
  }

  #create(): Connection {
    const whileOpening =
      <Values extends unknown[]>(handle: (...values: Values) => void) =>
      (...values: Values): void => {
        try {
          if (this.#stage === "opening") handle(...values);
        } catch (error) {
          this.opened.reject(error);
        }
      };
    this.#connection = this.#request.create({
      onDescription: whileOpening((sdp) => {
        if (this.#isDescribed) return;
        const description = readDescription(this.#request.role === "caller" ? "offer" : "answer", sdp);
        this.#isDescribed = true;
        this.#request.call.send(formatSignal(description));
        this.#release();
      }),
      onCandidate: whileOpening((line) => {
        const candidate = readCandidate(line);
        if (!candidate || this.#isGathered) return;
        this.#hasOwnAddress = true;
        if (this.#own.admit(candidate)) this.#tell(candidate);
      }),
      onGathered: whileOpening(() => {
        if (this.#isGathered) return;
        this.#isGathered = true;
        this.#tell({ type: "end" });
        this.#checkHope();
      }),
      onOpen: whileOpening(() => {
        this.#stage = "open";
        this.channel.start();
        this.opened.resolve();
      }),
      onMessage: (message) => this.channel.receive(message),
      onClose: (cause) => {
        this.opened.reject(cause instanceof TorError ? cause : iceFailed("every attempt failed", cause));
        this.channel.lose(new TorError("connection-closed", "The neighbouring peer has gone.", { cause }));
      },
    });
    return this.#connection;
  }
}

/** This is `PeerPlatform.connect`, but for WebRTC itself. */
export async function openChannel(request: ChannelRequest, signal: AbortSignal): Promise<ByteStream> {
  const opener = new ChannelOpener(request);
  try {
    await withDeadline({ milliseconds: OPENING_TIME, error: () => opener.lateness(), signal }, (own) => {
      opener.listen().catch(opener.opened.reject);
      return abortable(opener.opened.promise, own);
    });
    return opener.channel;
  } catch (error) {
    opener.giveUp(error);
    throw error;
  } finally {
    request.call.close();
  }
}
