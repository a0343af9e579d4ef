/**
 * Finds circuits that have died without a word. A relay that loses power sends nothing, and C tor does not always deliver
 * the DESTROY for one that was killed. A request on a kept connection would then wait for minutes.
 */

import { SECOND, TorError } from "@tearless/base";
import type { Circuit } from "@tearless/protocol";

const PROBE_AFTER = 10 * SECOND;
const ANSWER_TIME = 20 * SECOND;

/** Returns the function to call when data has been sent. */
export function watchForSilence(circuit: Circuit): () => void {
  let timer: ReturnType<typeof setTimeout> | undefined;
  let received = 0;
  void circuit.closed.then(() => clearTimeout(timer));

  const ifStillSilent = (milliseconds: number, act: () => void): void => {
    timer = setTimeout(() => {
      timer = undefined;
      if (circuit.cellsReceived === received) act();
    }, milliseconds);
  };

  // The site may just be slow. Any relay answers BEGIN_DIR at once, if only with a refusal, and the site sees nothing.
  const probe = (): void => {
    if (circuit.edge.streamsLeft === 0) return;
    // Sending can close a link whose queue is full, and then throws.
    const ask = async (): Promise<void> => {
      const stream = circuit.edge.beginDirectory();
      await stream.connected;
      stream.close();
    };
    ask().catch(() => {});
    if (!circuit.isOpen) return;
    ifStillSilent(ANSWER_TIME, () =>
      circuit.close(new TorError("circuit-destroyed", "A relay of the circuit has stopped answering.")),
    );
  };

  return () => {
    const isWatching = timer !== undefined && circuit.cellsReceived === received;
    if (isWatching || !circuit.isOpen) return;
    clearTimeout(timer);
    received = circuit.cellsReceived;
    ifStillSilent(PROBE_AFTER, probe);
  };
}
