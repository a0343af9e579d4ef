/** How this package reads the consensus, and what it offers in return. */

/** A value of the consensus's `params` line, held between `lowest` and `highest`. */
export type ConsensusParameter = (name: string, fallback: number, lowest: number, highest: number) => number;

/** For a client that has no consensus yet. */
export const defaultParameters: ConsensusParameter = (_, fallback) => fallback;

/** As in a `pr` line: the versions that this package speaks as a client. Relay=3 (IPv6) asks nothing of clients. */
export const SUPPORTED_PROTOCOLS = "FlowCtrl=1-2 Link=4-5 Relay=2-6";
