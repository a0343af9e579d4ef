/** The client's side of introduction and rendezvous (rend-spec, sections 3.2 and 4). */

import {
  abortable,
  type Bytes,
  closeOnFailure,
  LinkedAbortController,
  onAbort,
  SECOND,
  TorError,
  withDeadline,
} from "@tearless/base";
import { randomBytes } from "@tearless/crypto";
import type { IntroductionPoint, OnionDescriptor } from "@tearless/netdoc/onion";
import type { Circuit, ConsensusParameter } from "@tearless/protocol";
import {
  COOKIE_LENGTH,
  decode,
  IntroduceStatus,
  introduceAck,
  joinAsClient,
  OnionCommand,
  startIntroduction,
} from "@tearless/protocol/onion";
import type { ListedRelay, OnionCircuit } from "../network/network.ts";
import type { Target } from "./descriptor-search.ts";

/** For a relay to answer a message. */
const REPLY_TIME = 15 * SECOND;
/** For the service to build its four hops. */
const SERVICE_TIME = 30 * SECOND;

function within<T>(
  milliseconds: number,
  who: string,
  signal: AbortSignal,
  work: (own: AbortSignal) => Promise<T>,
): Promise<T> {
  const error = (): TorError => new TorError("timeout", `${who} did not answer within ${milliseconds / SECOND} s.`);
  return withDeadline({ milliseconds, error, signal }, work);
}

export interface Established extends OnionCircuit {
  readonly last: ListedRelay;
  readonly cookie: Bytes;
  /** The body of RENDEZVOUS2, which may overtake the introduction point's answer. */
  readonly answer: Promise<Bytes>;
}

/** A rendezvous point that is being set up. Its circuit closes on `close`, or when `signal` aborts, until it is kept. */
export class ClientRendezvous {
  readonly established: Promise<Established>;
  readonly #closing: LinkedAbortController;
  #circuit: Circuit | undefined;
  #failure: { error: unknown } | undefined;
  readonly #noteFailure = (error: unknown): void => {
    this.#failure = { error };
  };

  constructor(target: Target, signal: AbortSignal) {
    this.#closing = new LinkedAbortController(signal);
    this.established = this.#establish(target, this.#closing.signal);
    this.established.catch(this.#noteFailure);
  }

  get isLost(): boolean {
    return !!this.#failure || this.#closing.signal.aborted || this.#circuit?.isOpen === false;
  }

  /** Whether this is why it could not be set up, or has closed, which is no fault of any introduction point. */
  failedWith(error: unknown): boolean {
    return !!this.#failure && this.#failure.error === error;
  }

  /** The circuit is the caller's from now on. */
  keep(): void {
    this.#circuit = undefined;
    this.#closing.unlink();
  }

  close(): void {
    this.#closing.abort(new TorError("circuit-destroyed", "The rendezvous was given up."));
  }

  async #establish({ network, isolationKey, address }: Target, signal: AbortSignal): Promise<Established> {
    const { circuit, last, info } = await network.circuit(
      { side: "client", purpose: "rendezvous", isolationKey, site: address },
      signal,
    );
    this.#circuit = circuit;
    onAbort(signal, () => this.#circuit?.close());
    const cookie = randomBytes(COOKIE_LENGTH);
    await within(REPLY_TIME, "The rendezvous point", signal, (own) =>
      circuit.request(OnionCommand.establishRendezvous, cookie, OnionCommand.rendezvousEstablished, own),
    );
    const answer = circuit.expect(OnionCommand.rendezvous2, signal);
    answer.catch(this.#noteFailure);
    return { circuit, last: last as ListedRelay, info, cookie, answer };
  }
}

export interface Attempt {
  readonly target: Target;
  readonly descriptor: OnionDescriptor;
  readonly introductionPoint: IntroductionPoint;
  readonly rendezvous: ClientRendezvous;
  readonly parameter: ConsensusParameter;
  /** With it, congestion control is asked for. */
  readonly increment: number | undefined;
}

/**
 * Resolves with the circuit, joined to the service. A failure closes the rendezvous only if the service may have
 * heard of it, so that an introduction point that refuses or cannot be reached costs no second one.
 */
export async function introduce(attempt: Attempt, signal: AbortSignal): Promise<OnionCircuit> {
  const { target, descriptor, introductionPoint, rendezvous, parameter, increment } = attempt;
  const { network, isolationKey, address: site } = target;
  const { circuit: introducer } = await network.circuit(
    { side: "client", purpose: "introduction", to: introductionPoint, isolationKey, site },
    signal,
  );
  try {
    const { circuit, last, info, cookie, answer } = await abortable(rendezvous.established, signal);
    const introduction = await startIntroduction(
      { ...introductionPoint, subcredential: descriptor.subcredential },
      { cookie, rendezvousPoint: last, congestionControl: increment !== undefined },
    );
    const status = await closeOnFailure(rendezvous, signal, async () => {
      // It rejects with the cause, before the service is sent to where nobody waits.
      if (!circuit.isOpen) await answer;
      const reply = await within(REPLY_TIME, "The introduction point", signal, (own) =>
        introducer.request(OnionCommand.introduce1, introduction.message, OnionCommand.introduceAck, own),
      );
      return decode(introduceAck, reply, "INTRODUCE_ACK");
    });
    introducer.close();
    if (status !== IntroduceStatus.success) throw refusal(status);
    await closeOnFailure(rendezvous, signal, async () => {
      const reply = await within(SERVICE_TIME, "The onion service", signal, (own) => abortable(answer, own));
      joinAsClient(circuit, await introduction.complete(reply), { increment, parameter });
    });
    rendezvous.keep();
    return { circuit, last, info };
  } finally {
    introducer.close();
  }
}

function refusal(status: number): TorError {
  return status === IntroduceStatus.unknownService
    ? new TorError("onion-offline", "The introduction point has no circuit to the service, or too many callers.")
    : new TorError("onion-unreachable", `The introduction point refused the introduction with status ${status}.`);
}
