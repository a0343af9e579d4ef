/** What the owner of a service chooses, and what it is told. docs/reference/onion-services.md explains the limits. */

import { type ByteStream, type Bytes, INT32_MAX, isPort, MINUTE, quote, TorError } from "@tearless/base";
import type { OnionIdentity } from "@tearless/netdoc/onion";

/** With 10 introduction points, these stay well within the 50,000 bytes that a directory takes. */
const MAX_CLIENTS = 128;

export interface HostLimits {
  /** For each of the two descriptors. */
  readonly introductionPoints: number;
  readonly introductionsPerSecond: number;
  readonly introductionBurst: number;
  /** Rendezvous circuits, those being built included. */
  readonly circuits: number;
  /** How long a circuit may go without a stream, in milliseconds. */
  readonly idleTime: number;
  readonly streamsPerCircuit: number;
  readonly streams: number;
  /** What all streams together hold unread and unsent. */
  readonly bufferedBytes: number;
}

type Range = readonly [usual: number, lowest: number, highest: number];

const RANGES: Readonly<Record<keyof HostLimits, Range>> = {
  introductionPoints: [3, 1, 10],
  introductionsPerSecond: [10, 1, 1000],
  introductionBurst: [50, 1, 10_000],
  circuits: [128, 1, 10_000],
  idleTime: [10 * MINUTE, 1000, INT32_MAX],
  streamsPerCircuit: [64, 1, 65_535],
  streams: [512, 1, 100_000],
  bufferedBytes: [64 * 2 ** 20, 2 ** 20, 2 ** 32],
};

export interface HostStatus {
  /** Whether the descriptor that clients look for is published, and names an introduction point that works. */
  readonly reachable: boolean;
  /** Those that work, of all descriptors. */
  readonly introductionPoints: number;
}

export interface HostOptions {
  readonly identity: OnionIdentity;
  readonly ports: readonly number[];
  /** Restricted discovery: the X25519 public keys of the only clients that can read the descriptor. */
  readonly clients?: readonly Bytes[] | undefined;
  readonly limits?: Partial<HostLimits> | undefined;
  /** The stream is connected, and the callee closes it. If this throws, the stream is ended. */
  onStream(stream: ByteStream, port: number): void;
  /** Called with each change. */
  onStatus?: ((status: HostStatus) => void) | undefined;
}

export interface HostedService {
  /** With `.onion`. */
  readonly address: string;
  /** Ends every circuit and stream. It does not release the identity. */
  close(): Promise<void>;
}

function refuse(message: string): never {
  throw new TorError("bad-argument", message);
}

/** Throws `bad-argument` for a bad option, and gives the limits in full. */
export function checkOptions({
  ports,
  clients,
  limits = {},
}: Pick<HostOptions, "ports" | "clients" | "limits">): HostLimits {
  if (!Array.isArray(ports) || ports.length === 0 || !ports.every(isPort)) {
    refuse("An onion service needs at least one port, and each must be from 1 to 65535.");
  }
  if (clients !== undefined) {
    // An empty list must not come to mean "everyone".
    if (!Array.isArray(clients) || clients.length === 0 || clients.length > MAX_CLIENTS) {
      refuse(`List 1 to ${MAX_CLIENTS} clients, or leave the list out for a service that is open to all.`);
    }
    if (!clients.every((key) => key instanceof Uint8Array && key.length === 32)) {
      refuse("Each client must be given as the 32 bytes of its X25519 public key.");
    }
  }
  const unknown = Object.keys(limits).find((name) => !Object.hasOwn(RANGES, name));
  if (unknown !== undefined) refuse(`An onion service has no limit named ${quote(unknown)}.`);
  const checked = {} as Record<keyof HostLimits, number>;
  for (const name of Object.keys(RANGES) as (keyof HostLimits)[]) {
    const [usual, lowest, highest] = RANGES[name];
    const value = limits[name] ?? usual;
    if (!Number.isInteger(value) || value < lowest || value > highest) {
      refuse(`The limit ${name} must be a whole number from ${lowest} to ${highest}.`);
    }
    checked[name] = value;
  }
  // An introduction point ignores a burst that is below the rate.
  checked.introductionBurst = Math.max(checked.introductionBurst, checked.introductionsPerSecond);
  return checked;
}
