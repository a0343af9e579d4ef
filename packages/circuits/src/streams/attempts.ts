/** Asks one exit after another, until one answers or it is time to give up. */

import { abortable, hasCode, quote, SECOND, TorError, withDeadline } from "@tearless/base";
import type { TunnelRequest, TunnelSource } from "../pool/pool.ts";
import type { ExitTunnel } from "../tunnel/tunnel.ts";

export interface Attempt<T> {
  readonly answer: Promise<T>;
  /** The attempt has failed, or its answer is no longer wanted. */
  cancel?(reason: unknown): void;
}

export async function atAnyExit<T>(
  source: TunnelSource,
  need: TunnelRequest,
  signal: AbortSignal,
  ask: (tunnel: ExitTunnel) => Attempt<T>,
): Promise<T> {
  let retries: StreamRetries | undefined;
  const avoid: string[] = [];
  const error = (): TorError =>
    new TorError("timeout", `No exit relay had an answer from ${quote(need.host)} in time.`);
  for (;;) {
    const { tunnel, attempt, answering } = await source.use({ ...need, avoid }, signal, (tunnel) => {
      retries ??= new StreamRetries();
      const attempt = ask(tunnel);
      const deadline = { milliseconds: retries.timeoutMs(source.hasOthers), error, signal };
      const answering = withDeadline(deadline, (own) => abortable(attempt.answer, own));
      tunnel.hold(answering);
      return { tunnel, attempt, answering };
    });
    try {
      return await answering;
    } catch (failure) {
      attempt.cancel?.(failure);
      // A retired tunnel also closes when its last stream fails, but then with another cause.
      const isTunnelLost = !tunnel.isOpen && (await tunnel.closed) === failure;
      if (signal.aborted || !source.hasOthers || !retries?.allowsAnother(failure, isTunnelLost)) throw failure;
      if (!isTunnelLost) avoid.push(tunnel.last.fingerprint);
      tunnel.retire();
    }
  }
}

/** C tor's `SocksTimeout`: no new attempt is begun after this long. */
const MAX_STREAM_TIME = 120 * SECOND;
/** Exits that may say that the destination itself is at fault, before they are believed. */
const MAX_REFUSALS = 3;
/** Circuits that may break under a stream that waits. C tor would give up at the first. */
const MAX_LOSSES = 3;
const MAX_ATTEMPTS = 12;
/** END reasons that are about the exit alone. */
const EXIT_FAULTS = ["EXITPOLICY", "HIBERNATING", "RESOURCELIMIT"];

/** When a stream that has not connected is worth another exit. The rules are C tor's. */
class StreamRetries {
  readonly #startedAt = performance.now();
  #attempts = 1;
  #refusals = 0;
  #losses = 0;

  /** How long this attempt may wait for the exit's answer. */
  timeoutMs(hasOthers: boolean): number {
    return hasOthers ? (this.#attempts <= 2 ? 10 : 15) * SECOND : MAX_STREAM_TIME;
  }

  /** `isTunnelLost` says that the tunnel failed, and not just the stream. */
  allowsAnother(error: unknown, isTunnelLost: boolean): boolean {
    if (++this.#attempts > MAX_ATTEMPTS || performance.now() - this.#startedAt >= MAX_STREAM_TIME) return false;
    if (!(error instanceof TorError) || hasCode(error, "client-closed")) return false;
    // Whatever reason a DESTROY gives, any relay of the path may have sent it, to have another path drawn.
    if (isTunnelLost) return ++this.#losses <= MAX_LOSSES;
    if (hasCode(error, "timeout") || EXIT_FAULTS.includes(error.reason ?? "")) return true;
    const isRefusal = hasCode(error, "host-not-found", "no-route") || error.reason === "MISC";
    return isRefusal && ++this.#refusals < MAX_REFUSALS;
  }
}
