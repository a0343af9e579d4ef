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
import {
  digest,
  type Ed25519Signer,
  ed25519FromSeed,
  parseRsaPublicKey,
  Reader,
  randomBytes,
  toHex,
  verifyBareRsa,
  verifyEd25519,
} from "@tearless/crypto";
import {
  Ed25519CertificateType,
  edwardsKeyOf,
  type Fingerprint,
  fingerprintOf,
  isEd25519CertificateSignedBy,
  parseEd25519Certificate,
} from "@tearless/netdoc";
import type { Peer } from "@tearless/peer";
import { peerEndpoint } from "@tearless/peer/signalling";
import { type Challenge, MessageStream, provenText, type Reason, SIGNALLING_VERSION } from "@tearless/peer/wire";
import { AccountTable } from "../limits/account-table.ts";
import type { Limits } from "../settings/options.ts";
import { CallForwarder } from "./call-forwarder.ts";
import { CalleeConnection } from "./callee-connection.ts";
import { ListSigner } from "./list-signer.ts";
import { TAG_LENGTH } from "./peer-table.ts";
import { PeerRegistry } from "./registry.ts";
import type { PeerState } from "./state.ts";

const FIRST_MESSAGE_TIME = 20 * SECOND;

export interface SignallingParts {
  readonly state: PeerState;
  readonly limits: Pick<Limits, "peers" | "peersPerAddress" | "callsPerAddress" | "callRatePerAddress">;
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

interface SignallingSession {
  readonly messages: MessageStream;
  /** The key that the visitor's address is counted by. */
  readonly address: string;
  /** Ends the connection, and says why. */
  refuse(reason: Reason): void;
}

export class SignallingServer {
  /** In hexadecimal, as clients pin it. */
  readonly listKey: string;
  readonly registry: PeerRegistry<CalleeConnection>;
  /** Since the start. */
  calls = 0;
  readonly #parts: SignallingParts;
  readonly #seed: Bytes;
  readonly #publicKey: Bytes;
  readonly #signer: ListSigner;
  readonly #forwarder: CallForwarder;
  readonly #callers: AccountTable<CallAccount>;
  readonly #sessions = new Map<MessageStream, Promise<void>>();
  #isClosed = false;

  private constructor(parts: SignallingParts, seed: Bytes, signer: Ed25519Signer) {
    const { state, clock, limits } = parts;
    const registry = new PeerRegistry<CalleeConnection>(parts);
    this.listKey = toHex(signer.publicKey);
    this.registry = registry;
    this.#parts = parts;
    this.#seed = seed;
    this.#publicKey = signer.publicKey;
    this.#signer = new ListSigner({ signer, registry, clock, isRouterAPoint: !state.isShared });
    this.#callers = new AccountTable(() => new CallAccount(limits.callRatePerAddress));
    this.#forwarder = new CallForwarder({
      state,
      bridge: registry.bridge,
      ring(callee, attach) {
        const line = registry.lineOf(callee);
        return line ? line.ring(attach) : "gone";
      },
    });
  }

  static async open(parts: SignallingParts): Promise<SignallingServer> {
    const seed = await parts.state.secret("list-key", async () => randomBytes(32), 32);
    const signalling = new SignallingServer(parts, seed, await ed25519FromSeed(seed));
    await signalling.#forwarder.open();
    await signalling.registry.open();
    return signalling;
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
    await this.registry.close();
  }

  async #serve(session: SignallingSession): Promise<Reason | undefined> {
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

  async #list(
    { messages, address, refuse }: SignallingSession,
    proof: Bytes,
    challenge: Challenge,
  ): Promise<Reason | undefined> {
    const peer = await checkProof(proof, challenge, this.#parts.clock());
    if (!peer) return "proof";
    if (formatEndpoint(peer.ipv4) === formatEndpoint(this.#parts.router().ipv4)) return "collision";
    // Bridges count peers by address together, and need not write the address down for that.
    const tag = createHmac("sha256", this.#seed).update(`address ${address}`).digest().subarray(0, TAG_LENGTH);
    const line = new CalleeConnection(messages, refuse);
    const member = this.registry.admit(peer, toHex(tag), line);
    if (typeof member === "string") return member;
    void this.registry.announce().then((isAnnounced) => (isAnnounced ? line.confirm() : refuse("state")));
    return line.serve().finally(() => this.registry.remove(member));
  }

  async #call({ messages, address, refuse }: SignallingSession, callee: Fingerprint): Promise<Reason | undefined> {
    const account = this.#callers.get(address);
    const now = performance.now();
    if (account.calls >= this.#parts.limits.callsPerAddress || account.rate.wait(1, now) > 0) return "address-calls";
    const bridge = this.registry.find(callee)?.bridge;
    if (!bridge) return "gone";
    const count = (change: number): void => {
      account.calls += change;
      this.#callers.update(address, account);
    };
    account.rate.spend(1, now);
    count(1);
    this.calls++;
    const leg = this.#forwarder.dial(bridge, callee, {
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

async function check(proof: Bytes, challenge: Challenge, now: number): Promise<Peer | undefined> {
  const reader = new Reader(proof, "A peer's proof");
  const rsaKey = parseRsaPublicKey(reader.vector(2));
  const ed25519Identity = reader.bytes(32).slice();
  const certificate = parseEd25519Certificate(reader.vector(2));
  const ntorKey = reader.bytes(32).slice();
  const sign = reader.u8();
  const text = provenText(challenge, proof.subarray(0, reader.offset));
  const [byRsa, bySigningKey, byOnionKey] = [reader.bytes(128), reader.bytes(64), reader.bytes(64)];
  reader.end();
  const isProven =
    rsaKey.bits === 1024 &&
    rsaKey.exponent === 65537n &&
    sign <= 1 &&
    certificate.type === Ed25519CertificateType.signingKey &&
    certificate.expires > now &&
    verifyBareRsa(rsaKey, await digest("SHA-256", text), byRsa) &&
    (await isEd25519CertificateSignedBy(certificate, ed25519Identity)) &&
    (await verifyEd25519(certificate.certifiedKey, text, bySigningKey)) &&
    (await verifyEd25519(edwardsKeyOf(ntorKey, sign), text, byOnionKey));
  if (!isProven) return undefined;
  const fingerprint = await fingerprintOf(rsaKey);
  return { fingerprint, ed25519Identity, ntorKey, ipv4: peerEndpoint(fingerprint) };
}

/** Checks that a peer holds every key that it asks to have listed. `undefined` if the proof is malformed or wrong. */
export function checkProof(proof: Bytes, challenge: Challenge, now: number): Promise<Peer | undefined> {
  return check(proof, challenge, now).catch((error) =>
    hasCode(error, "malformed") ? undefined : Promise.reject(error),
  );
}
