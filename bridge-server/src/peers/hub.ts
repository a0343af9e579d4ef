/** The bridge's side of signalling: a connection either lists a peer or makes one call. */

import { createHmac } from "node:crypto";
import {
  type ByteStream,
  type Bytes,
  type Clock,
  formatEndpoint,
  hasCode,
  MINUTE,
  SECOND,
  TokenBucket,
} from "@tearless/base";
import { type Ed25519Signer, ed25519FromSeed, randomBytes, toHex } from "@tearless/crypto";
import type { Fingerprint } from "@tearless/netdoc";
import type { Peer } from "@tearless/peer";
import { type Challenge, MessageStream, type Reason, SIGNALLING_VERSION } from "@tearless/peer/wire";
import { Ledger } from "../ledger.ts";
import type { BridgeLimits } from "../public.ts";
import { CalleeLine } from "./callee-line.ts";
import { checkProof } from "./check-proof.ts";
import { ListSigner } from "./list-signer.ts";
import { TAG_LENGTH } from "./page.ts";
import { Roster } from "./roster.ts";
import type { PeerState } from "./state.ts";
import { Switchboard } from "./switchboard.ts";

const FIRST_MESSAGE_TIME = 20 * SECOND;

export interface HubParts {
  readonly state: PeerState;
  readonly limits: Pick<BridgeLimits, "peers" | "peersPerAddress" | "callsPerAddress" | "callRatePerAddress">;
  readonly clock: Clock;
  /** The bridge's router for peers, as it is to be listed now. */
  router(): Peer;
  onRefusal(reason: Reason): void;
  onError(error: unknown): void;
}

class CallAccount {
  calls = 0;
  readonly rate: TokenBucket;

  constructor(rate: number) {
    this.rate = new TokenBucket(rate, MINUTE);
  }

  get inUse(): boolean {
    return this.calls > 0;
  }

  hasRecovered(now: number): boolean {
    return this.rate.isFull(now);
  }
}

interface Session {
  readonly messages: MessageStream;
  /** The key that the visitor's address is counted by. */
  readonly address: string;
  /** Ends the connection, and says why. */
  refuse(reason: Reason): void;
}

export class Hub {
  /** In hexadecimal, as clients pin it. */
  readonly listKey: string;
  readonly roster: Roster<CalleeLine>;
  /** Since the start. */
  calls = 0;
  readonly #parts: HubParts;
  readonly #seed: Bytes;
  readonly #publicKey: Bytes;
  readonly #signer: ListSigner;
  readonly #switchboard: Switchboard;
  readonly #callers: Ledger<CallAccount>;
  readonly #sessions = new Map<MessageStream, Promise<void>>();
  #isClosed = false;

  private constructor(parts: HubParts, seed: Bytes, signer: Ed25519Signer) {
    const { state, clock, limits } = parts;
    const roster = new Roster<CalleeLine>(parts);
    this.listKey = toHex(signer.publicKey);
    this.roster = roster;
    this.#parts = parts;
    this.#seed = seed;
    this.#publicKey = signer.publicKey;
    this.#signer = new ListSigner({ signer, roster, clock, isRouterAPoint: !state.isShared });
    this.#callers = new Ledger(() => new CallAccount(limits.callRatePerAddress));
    this.#switchboard = new Switchboard({
      state,
      bridge: roster.bridge,
      ring(callee, attach) {
        const line = roster.lineOf(callee);
        return line ? line.ring(attach) : "gone";
      },
    });
  }

  static async open(parts: HubParts): Promise<Hub> {
    const seed = await parts.state.secret("list-key", async () => randomBytes(32), 32);
    const hub = new Hub(parts, seed, await ed25519FromSeed(seed));
    await hub.#switchboard.open();
    await hub.roster.open();
    return hub;
  }

  list(): Promise<Bytes> {
    return this.#signer.list(this.#parts.router());
  }

  accept(stream: ByteStream, address: string): void {
    const messages = new MessageStream(stream);
    if (this.#isClosed) return void messages.close();
    let isOver = false;
    const refuse = (reason: Reason): void => {
      if (isOver) return;
      isOver = true;
      this.#parts.onRefusal(reason);
      messages.send({ type: "refused", reason });
      messages.close();
    };
    const session = this.#serve({ messages, address, refuse })
      .then((reason) => reason && refuse(reason))
      .catch((error: unknown) => {
        if (hasCode(error, "malformed")) refuse("protocol");
        else if (!hasCode(error, "connection-closed")) this.#parts.onError(error);
      })
      .finally(() => {
        messages.close();
        this.#sessions.delete(messages);
      });
    this.#sessions.set(messages, session);
  }

  /** Forgets the addresses that no limit needs any more. */
  sweep(): void {
    this.#callers.sweep(performance.now());
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    for (const messages of this.#sessions.keys()) messages.close();
    await Promise.all(this.#sessions.values());
    await this.roster.close();
  }

  async #serve(session: Session): Promise<Reason | undefined> {
    const { messages } = session;
    const challenge = { listKey: this.#publicKey, challenge: randomBytes(32) };
    messages.send({ type: "hello", version: SIGNALLING_VERSION, ...challenge });
    const timer = setTimeout(() => session.refuse("timeout"), FIRST_MESSAGE_TIME);
    const first = await messages.receive().finally(() => clearTimeout(timer));
    if (!first) return undefined;
    if (!this.#parts.state.isUp) return "state";
    if (first.type === "enlist") return this.#list(session, first.proof, challenge);
    return first.type === "dial" ? this.#call(session, first.callee) : "protocol";
  }

  async #list({ messages, address, refuse }: Session, proof: Bytes, challenge: Challenge): Promise<Reason | undefined> {
    const peer = await checkProof(proof, challenge, this.#parts.clock());
    if (!peer) return "proof";
    if (formatEndpoint(peer.ipv4) === formatEndpoint(this.#parts.router().ipv4)) return "collision";
    // Bridges count peers by address together, and need not write the address down for that.
    const tag = createHmac("sha256", this.#seed).update(`address ${address}`).digest().subarray(0, TAG_LENGTH);
    const line = new CalleeLine(messages, refuse);
    const member = this.roster.admit(peer, toHex(tag), line);
    if (typeof member === "string") return member;
    void this.roster.announce().then((isAnnounced) => (isAnnounced ? line.confirm() : refuse("state")));
    return line.serve().finally(() => this.roster.remove(member));
  }

  async #call({ messages, address, refuse }: Session, callee: Fingerprint): Promise<Reason | undefined> {
    const account = this.#callers.get(address);
    const now = performance.now();
    if (account.calls >= this.#parts.limits.callsPerAddress || account.rate.wait(1, now) > 0) return "address-calls";
    const bridge = this.roster.find(callee)?.bridge;
    if (!bridge) return "gone";
    const count = (change: number): void => {
      account.calls += change;
      this.#callers.file(address, account);
    };
    account.rate.spend(1, now);
    count(1);
    this.calls++;
    const leg = this.#switchboard.dial(bridge, callee, {
      hear: (text) => messages.send({ type: "text", call: 0, text }),
      end(ending) {
        count(-1);
        if (ending !== "hang-up") return refuse(ending);
        messages.send({ type: "hang-up", call: 0 });
        messages.close();
      },
    });
    try {
      let message = await messages.receive();
      for (; message?.type === "text"; message = await messages.receive()) leg.say(message.text);
      if (message && message.type !== "hang-up") refuse("protocol");
      return undefined;
    } finally {
      leg.leave("hang-up");
    }
  }
}
