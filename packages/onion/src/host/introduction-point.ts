/** One introduction point: its keys, its circuit, and the introductions that it has had (rend-spec, section 3). */

import {
  type Bytes,
  closeOnFailure,
  HOUR,
  hasCode,
  INT32_MAX,
  isOffline,
  MINUTE,
  SECOND,
  TokenBucket,
  TorError,
  withDeadline,
} from "@tearless/base";
import {
  type Ed25519Signer,
  ed25519FromSeed,
  generateKeyExchange,
  type KeyExchange,
  randomBelow,
  randomBytes,
  toByteString,
} from "@tearless/crypto";
import type { Fingerprint } from "@tearless/netdoc";
import type { Circuit, ConsensusParameter } from "@tearless/protocol";
import {
  decode,
  introEstablished,
  OnionCommand,
  openIntroduction,
  writeEstablishIntro,
} from "@tearless/protocol/onion";
import type { ListedRelay } from "../network/network.ts";
import { type HostContext, RetryTimer, take } from "./context.ts";

const ANSWER_TIME = 20 * SECOND;
/** A circuit that has been silent for between one and two of these is asked for a sign of life. */
const QUIET_TIME = 2 * MINUTE;
/** As in C tor: a relay gets this many more circuits before another takes its place. */
const MAX_RETRIES = 3;
/** A circuit that lasts this long clears its relay's record. */
const STEADY_TIME = MINUTE;
/** The replay cache has this much room for what comes between a point's last due introduction and its closing. */
const LATE_INTRODUCTIONS = 4096;

/** What the descriptor that names a point tells its clients. */
export interface Offer {
  readonly subcredential: Bytes;
  readonly increment: number | undefined;
}

export interface IntroductionPointKeys {
  readonly authKey: Ed25519Signer;
  readonly encryptionKey: KeyExchange;
}

export class IntroductionPoint {
  /** Both are set once its first circuit is established, and then stay. */
  relay: ListedRelay | undefined;
  keys: IntroductionPointKeys | undefined;
  readonly #context: HostContext;
  readonly #offer: Offer;
  readonly #ending = new AbortController();
  readonly #rate: TokenBucket;
  readonly #backoff = new RetryTimer(10 * SECOND);
  /** The MAC covers the client's key and all that is encrypted, so a replay of that part always repeats the key. */
  readonly #seen = new Set<string>();
  readonly #maxIntroductions: number;
  readonly #expiresAt: number;
  #circuit: Circuit | undefined;
  #isConnecting = false;
  #strikes = 0;
  #cellsHeard = 0;
  #probeAt = 0;
  #answerDueAt: number | undefined;

  constructor(context: HostContext, offer: Offer, parameter: ConsensusParameter) {
    const draw = (name: string, min: number, max: number): number => {
      const low = parameter(`hs_intro_min_${name}`, min, 0, INT32_MAX);
      return low + randomBelow(Math.max(0, parameter(`hs_intro_max_${name}`, max, 0, INT32_MAX) - low));
    };
    this.#context = context;
    this.#offer = offer;
    this.#rate = new TokenBucket(context.limits.introductionsPerSecond, SECOND, context.limits.introductionBurst);
    this.#maxIntroductions = Math.max(1, Math.min(65_536, draw("introduce2", 16_384, 32_768)));
    this.#expiresAt = context.network.clock() + draw("lifetime", (18 * HOUR) / SECOND, (24 * HOUR) / SECOND) * SECOND;
  }

  get isWorking(): boolean {
    return !!this.#circuit?.isOpen;
  }

  /** Whether it has had its share of introductions, or of time. It still works. */
  get isSpent(): boolean {
    return this.#seen.size >= this.#maxIntroductions || this.#context.network.clock() >= this.#expiresAt;
  }

  get isClosed(): boolean {
    return this.#ending.signal.aborted;
  }

  get wantsCircuit(): boolean {
    return !this.#circuit && !this.#isConnecting && !this.isClosed && this.#backoff.isOver;
  }

  /**
   * The first call lets the network pick the relay. Later ones go back to it with the same keys, so that descriptors
   * stay good, and so that cutting a circuit does not at once earn anyone a new draw. It does not reject.
   */
  async connect(
    avoid: readonly Fingerprint[],
    onPicked: (relay: ListedRelay) => void,
  ): Promise<{ error: unknown } | undefined> {
    const { network, address: site } = this.#context;
    const { signal } = this.#ending;
    const where = this.relay ? { to: this.relay } : { avoid };
    this.#isConnecting = true;
    try {
      const { circuit, last } = await network.circuit(
        { side: "service", purpose: "introduction", site, ...where },
        signal,
      );
      await closeOnFailure(circuit, signal, async () => {
        const relay = this.relay ?? last;
        if (!relay) throw new TorError("no-path", "The network did not say which introduction point it picked.");
        if (!this.relay) onPicked(relay);
        const keys = this.keys ?? (await makeKeys());
        await this.#establish(circuit, relay, keys);
        signal.throwIfAborted();
        this.relay = relay;
        this.keys = keys;
        this.#adopt(circuit);
      });
      return undefined;
    } catch (error) {
      this.#backoff.fail(error);
      if (!this.relay || (!isOffline(error) && ++this.#strikes > MAX_RETRIES)) this.close();
      return { error };
    } finally {
      this.#isConnecting = false;
    }
  }

  /** Closes a circuit that has died without a word. `isDoubted` asks for a sign of life now, as after a sleep. */
  watch(probeNow: boolean): void {
    const circuit = this.#circuit;
    if (!circuit?.isOpen) return;
    const now = performance.now();
    if (circuit.cellsReceived !== this.#cellsHeard) this.#hear(circuit);
    if (this.#answerDueAt !== undefined) {
      if (now >= this.#answerDueAt) circuit.close(silence());
    } else if (probeNow || now >= this.#probeAt) {
      this.#answerDueAt = now + ANSWER_TIME;
      probe(circuit).catch(() => {});
    }
  }

  close(): void {
    this.#ending.abort(new TorError("circuit-destroyed", "The introduction point was given up."));
    this.#circuit?.close();
    this.#seen.clear();
  }

  async #establish(circuit: Circuit, relay: ListedRelay, keys: IntroductionPointKeys): Promise<void> {
    const { introductionsPerSecond: rate, introductionBurst: burst } = this.#context.limits;
    const { binding } = circuit.hops.at(-1) as Circuit["hops"][number];
    const message = await writeEstablishIntro(
      keys.authKey,
      binding,
      relay.protocols.has("HSIntro", 5) ? { rate, burst } : undefined,
    );
    // An introduction may come in the same read as the acknowledgement.
    circuit.listen(OnionCommand.introduce2, (data) => {
      // Anyone can send an introduction that cannot be opened, so the circuit stays.
      if (take(this.#rate)) this.#receive(keys, data).catch(() => {});
    });
    const reply = await withDeadline(
      { milliseconds: ANSWER_TIME, error: silence, signal: this.#ending.signal },
      (own) => circuit.request(OnionCommand.establishIntro, message, OnionCommand.introEstablished, own),
    );
    decode(introEstablished, reply, "INTRO_ESTABLISHED");
  }

  #adopt(circuit: Circuit): void {
    const since = performance.now();
    this.#circuit = circuit;
    this.#backoff.reset();
    this.#hear(circuit);
    void circuit.closed.then((cause) => {
      this.#circuit = undefined;
      if (performance.now() - since >= STEADY_TIME) this.#strikes = 0;
      // A link that breaks takes all circuits with it, and is no fault of this relay.
      const isLinkLost = isOffline(cause) || hasCode(cause, "connection-closed", "tls-truncated");
      if (!isLinkLost && ++this.#strikes > MAX_RETRIES) this.close();
      this.#context.wake();
    });
  }

  #hear(circuit: Circuit): void {
    this.#cellsHeard = circuit.cellsReceived;
    this.#answerDueAt = undefined;
    this.#probeAt = performance.now() + QUIET_TIME + randomBelow(QUIET_TIME);
  }

  async #receive({ authKey, encryptionKey }: IntroductionPointKeys, message: Bytes): Promise<void> {
    const introductionPoint = {
      authKey: authKey.publicKey,
      encryptionKey,
      subcredentials: [this.#offer.subcredential],
    };
    const introduction = await openIntroduction(introductionPoint, message);
    const name = toByteString(introduction.clientKey);
    if (this.isClosed || this.#seen.has(name)) return;
    this.#seen.add(name);
    this.#context.onIntroduction(introduction, this.#offer.increment);
    // Nothing may be forgotten while the keys are in use, so the keys go when the cache is full.
    if (this.#seen.size >= this.#maxIntroductions + LATE_INTRODUCTIONS) this.close();
  }
}

async function makeKeys(): Promise<IntroductionPointKeys> {
  return { authKey: await ed25519FromSeed(randomBytes(32)), encryptionKey: await generateKeyExchange("X25519") };
}

/** An introduction point refuses BEGIN_DIR with an END, and that is the sign. */
async function probe(circuit: Circuit): Promise<void> {
  const stream = circuit.edge.beginDirectory();
  await stream.connected;
  stream.close();
}

function silence(): TorError {
  return new TorError("timeout", "An introduction point did not answer.");
}
