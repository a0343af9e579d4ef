/** Brings a directory up to date from one relay. */

import { type Consensus, type ConsensusTrust, parseConsensus, splitMicrodescriptors } from "@tearless/netdoc";
import type { Circuit } from "@tearless/protocol";
import type { Directory } from "./directory.ts";
import { downloadConsensus, downloadDescriptors } from "./documents.ts";

/** A consensus newer than that of `held`, or `undefined` if the relay has none and `held` is still timely. */
export function downloadNewerConsensus(
  circuit: Circuit,
  held: Directory | undefined,
  trust: Omit<ConsensusTrust, "certificates">,
  signal: AbortSignal,
): Promise<{ consensus: Consensus; byDiff: boolean } | undefined> {
  const current = held?.consensus;
  const certificates = current?.signers ?? [];
  return downloadConsensus(
    circuit,
    { ...trust, certificates, current, flavour: "microdesc", parse: parseConsensus },
    signal,
  );
}

/** Asks for all that are missing. Asking for only those of a chosen path would give the path away. */
export function downloadMicrodescriptors(
  circuit: Circuit,
  directory: Directory,
  signal: AbortSignal,
  onProgress: (fraction: number) => void,
): Promise<void> {
  const digests = directory.missingDigests();
  let done = 0;
  return downloadDescriptors(circuit, "microdesc", digests, signal, async (reply, asked) => {
    if (reply) await directory.add(splitMicrodescriptors(reply, asked));
    done += asked;
    onProgress(done / digests.length);
  });
}
