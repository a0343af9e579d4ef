/** Asks one exit after another, until one answers or it is time to give up. */

import { abortable, hasCode, quote, SECOND, TorError, withDeadline } from "@tearless/base";
import type { CircuitNeed, CircuitSource } from "../pool/pool.ts";
import type { TrackedCircuit } from "../tunnel/tracked-circuit.ts";

export interface Attempt<T> {
  readonly answer: Promise<T>;
  /** The attempt has failed, or its answer is no longer wanted. */
  cancel?(reason: unknown): void;
}

export async function atAnyExit<T>(
  source: CircuitSource,
  need: CircuitNeed,
  signal: AbortSignal,
  ask: (circuit: TrackedCircuit) => Attempt<T>,
): Promise<T> {
  let retries: Retries | undefined;
  const avoid: string[] = [];
  const error = (): TorError =>
    new TorError("timeout", `No exit relay had an answer from ${quote(need.host)} in time.`);
  for (;;) {
    const { circuit, attempt, answering } = await source.use({ ...need, avoid }, signal, (circuit) => {
      retries ??= new Retries();
      const attempt = ask(circuit);
      const deadline = { milliseconds: retries.patience(source.hasOthers), error, signal };
      const answering = withDeadline(deadline, (own) => abortable(attempt.answer, own));
      circuit.hold(answering);
      return { circuit, attempt, answering };
    });
    try {
      return await answering;
    } catch (failure) {
      attempt.cancel?.(failure);
      // A retired circuit also closes when its last stream fails, but then with another cause.
      const isCircuitLost = !circuit.circuit.isOpen && (await circuit.circuit.closed) === failure;
      if (signal.aborted || !source.hasOthers || !retries?.allowsAnother(failure, isCircuitLost)) throw failure;
      if (!isCircuitLost) avoid.push(circuit.last.fingerprint);
      circuit.retire();
    }
  }
}

/** C tor's `SocksTimeout`: no new attempt is begun after this long. */
const LONGEST = 120 * SECOND;
/** Exits that may say that the destination itself is at fault, before they are believed. */
const MAX_REFUSALS = 3;
/** Circuits that may break under a stream that waits. C tor would give up at the first. */
const MAX_LOSSES = 3;
const MAX_ATTEMPTS = 12;
/** END reasons that are about the exit alone. */
const EXIT_FAULTS = ["EXITPOLICY", "HIBERNATING", "RESOURCELIMIT"];

export class Retries {
  readonly #startedAt = performance.now();
  #attempts = 1;
  #refusals = 0;
  #losses = 0;

  /** How long this attempt may wait for the exit's answer. */
  patience(hasOthers: boolean): number {
    return hasOthers ? (this.#attempts <= 2 ? 10 : 15) * SECOND : LONGEST;
  }

  /** `isCircuitLost` says that the circuit failed, and not just the stream. */
  allowsAnother(error: unknown, isCircuitLost: boolean): boolean {
    if (++this.#attempts > MAX_ATTEMPTS || performance.now() - this.#startedAt >= LONGEST) return false;
    if (!(error instanceof TorError) || hasCode(error, "client-closed")) return false;
    // Whatever reason a DESTROY gives, any relay of the path may have sent it, to have another path drawn.
    if (isCircuitLost) return ++this.#losses <= MAX_LOSSES;
    if (hasCode(error, "timeout") || EXIT_FAULTS.includes(error.reason ?? "")) return true;
    const isRefusal = hasCode(error, "host-not-found", "no-route") || error.reason === "MISC";
    return isRefusal && ++this.#refusals < MAX_REFUSALS;
  }
}
