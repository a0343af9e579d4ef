/** One connection to one holder, as a source of unproved pieces. */

import {
  abortable,
  type ByteStream,
  type Bytes,
  MINUTE,
  onAbort,
  SECOND,
  StreamReader,
  TorError,
  withDeadline,
} from "@tearless/base";
import { encode, Reader } from "@tearless/crypto";
import { formatOnionAddress } from "@tearless/netdoc/onion";
import { OnionClient, type OnionNetwork } from "@tearless/onion";
import { visitorProof } from "./index-record.ts";
import { FILE_PORT, fileRequest, fileSize, SIZE_LENGTH } from "./messages.ts";

const JOIN_TIME = 45 * SECOND;
/** A relay that froze says nothing. */
const SILENCE = 20 * SECOND;
const PIECE_TIME = 2 * MINUTE;

export interface HolderVisit {
  /** Gives the size that the holder claims. */
  ask(isForwards: boolean, skip: number): Promise<number>;
  read(length: number): Promise<Bytes>;
}

/** The visit and its circuit end when `signal` aborts, which it must in the end. */
export type VisitHolder = (holder: Bytes, signal: AbortSignal) => Promise<HolderVisit>;

function tooSlow(): TorError {
  return new TorError("timeout", "A holder of the file was too slow.");
}

export async function visitHolder(
  network: OnionNetwork,
  hash: string,
  holder: Bytes,
  signal: AbortSignal,
): Promise<HolderVisit> {
  const proof = await visitorProof(hash, holder);
  // A client of its own has neither a circuit that may have stalled nor a descriptor that may be out of date.
  const client = new OnionClient(network, []);
  const target = { host: formatOnionAddress(holder), port: FILE_PORT, isolationKey: undefined };
  const { stream, tunnel } = await withDeadline({ milliseconds: JOIN_TIME, error: tooSlow, signal }, (own) =>
    client.open(target, own),
  ).finally(() => client.forget());
  onAbort(signal, () => tunnel.circuit.close());
  return visitOver(stream, proof, signal);
}

export function visitOver(stream: ByteStream, proof: Bytes, signal: AbortSignal): HolderVisit {
  const within = <T>(milliseconds: number, work: () => Promise<T>): Promise<T> =>
    withDeadline({ milliseconds, error: tooSlow, signal }, (own) => abortable(work(), own));
  const reader = new StreamReader({ read: () => within(SILENCE, () => stream.read()) });

  async function read(length: number): Promise<Bytes> {
    const bytes = await within(PIECE_TIME, () => reader.exactly(length));
    if (!bytes) throw new TorError("connection-closed", "A holder stopped sending the file.");
    return bytes;
  }

  async function ask(isForwards: boolean, skip: number): Promise<number> {
    await within(SILENCE, () => stream.write(encode(fileRequest, { proof, isForwards, skip })));
    return fileSize.read(new Reader(await read(SIZE_LENGTH), "A file's size"));
  }

  return { ask, read };
}
