/** Asks a service's directories for its descriptor (rend-spec, section 2.2.6). */

import {
  abortable,
  deferred,
  hasCode,
  isLocalFailure,
  LinkedAbortController,
  messageOf,
  SECOND,
  TorError,
  withDeadline,
} from "@tearless/base";
import type { IsolationKey } from "@tearless/circuits";
import { type KeyExchange, shuffled, toBase64 } from "@tearless/crypto";
import { requestDocument } from "@tearless/directory";
import {
  type BlindedKeys,
  blindPublicKey,
  MAX_ONION_DESCRIPTOR_SIZE,
  type OnionAddress,
  type OnionDescriptor,
  openDescriptor,
} from "@tearless/netdoc/onion";
import { acceptedIncrement } from "@tearless/protocol/onion";
import type { ListedRelay, NetworkView, OnionNetwork } from "../network/network.ts";

/** The next directory is asked beside one that has taken this long. */
const SECOND_TRY_AFTER = 6 * SECOND;
const SEARCH_TIME = 60 * SECOND;
const MAX_DIRECTORIES = 16;
/** Only the service can sign a descriptor that wants a key, but one directory may serve a copy from before it knew ours. */
const KEY_REFUSALS = 2;

/** One service, as one isolation key sees it. */
export interface Target extends OnionAddress {
  readonly network: OnionNetwork;
  readonly isolationKey: IsolationKey | undefined;
  clientKey(): Promise<KeyExchange> | undefined;
}

async function ask(
  { network, address, isolationKey, clientKey }: Target,
  view: NetworkView,
  keys: BlindedKeys,
  to: ListedRelay,
  signal: AbortSignal,
): Promise<OnionDescriptor | undefined> {
  const sizeLimit = view.parameter("HSV3MaxDescriptorSize", MAX_ONION_DESCRIPTOR_SIZE, 1, 2 ** 24);
  const { circuit } = await network.circuit(
    { side: "client", purpose: "directory", to, isolationKey, site: address },
    signal,
  );
  const request = { path: `/tor/hs/3/${toBase64(keys.blindedKey).slice(0, 43)}`, limit: sizeLimit, plain: true };
  const bytes = await requestDocument(circuit, request, signal).finally(() => circuit.close());
  if (!bytes) return undefined;
  const checks = { ...keys, sizeLimit, now: network.clock(), clientKey: await clientKey() };
  const descriptor = await openDescriptor(bytes, checks);
  // It throws. A descriptor that was kept in spite of that would fail every call until it expired.
  acceptedIncrement(descriptor.increment, view.parameter);
  return descriptor;
}

/**
 * Gives `offer` each genuine descriptor, until it says that one will do or all directories have been asked. Rejects if
 * none had a descriptor.
 */
export async function searchDescriptor(
  target: Target,
  view: NetworkView,
  offer: (descriptor: OnionDescriptor) => boolean,
  signal: AbortSignal,
): Promise<void> {
  const period = view.periods.fetch;
  const keys = blindPublicKey(target.publicKey, period);
  const directories = shuffled(view.directories(period, keys.blindedKey, "fetch")).slice(0, MAX_DIRECTORIES);
  const done = new LinkedAbortController(signal);
  const failures: unknown[] = [];
  let [found, lacking] = [0, 0];

  const attempt = async (to: ListedRelay, own: AbortSignal): Promise<void> => {
    try {
      const descriptor = await ask(target, view, keys, to, own);
      if (own.aborted) return;
      if (descriptor) found++;
      else lacking++;
      if (descriptor && offer(descriptor)) done.abort();
    } catch (error) {
      if (own.aborted) return;
      failures.push(error);
      if (failsEveryAttempt(error) || failures.filter(wantsKey).length >= KEY_REFUSALS) done.abort();
    }
  };
  const error = (): TorError => new TorError("timeout", "The directories did not answer in time.");
  await withDeadline({ milliseconds: SEARCH_TIME, error, signal: done.signal }, async (own) => {
    const attempts: Promise<void>[] = [];
    for (const to of directories) {
      if (own.aborted) break;
      const slow = deferred();
      const timer = setTimeout(slow.resolve, SECOND_TRY_AFTER);
      const ended = attempt(to, own);
      attempts.push(ended);
      await abortable(Promise.race([ended, slow.promise]), own).finally(() => clearTimeout(timer));
    }
    await abortable(Promise.all(attempts), own);
  })
    .catch((cause: unknown) => done.signal.aborted || failures.push(cause))
    .finally(() => done.unlink());

  signal.throwIfAborted();
  if (found === 0)
    throw failures.find(failsEveryAttempt) ?? failures.find(wantsKey) ?? notFound(target.address, lacking, failures);
}

/** No relays fit this one circuit. They may fit one to another directory or introduction point. */
export function hasNoPath(error: unknown): boolean {
  return hasCode(error, "no-path", "too-few-peers");
}

/** Whether it would meet any other attempt too, and so says nothing about the service. */
export function failsEveryAttempt(error: unknown): boolean {
  return isLocalFailure(error) && !hasNoPath(error);
}

function wantsKey(error: unknown): boolean {
  return hasCode(error, "onion-key-missing", "onion-key-wrong");
}

function notFound(address: string, lacking: number, failures: readonly unknown[]): unknown {
  const cause = failures.at(-1);
  if (lacking > 0 && lacking >= failures.length) {
    const message = `${address} is offline: the directories have no descriptor for it. Try later, or ask its operator.`;
    return new TorError("onion-offline", message, { cause });
  }
  if (failures.length > 0 && failures.every(hasNoPath)) return cause;
  const why = cause ? `The last error: ${messageOf(cause)}` : "The network lists no directory for it.";
  return new TorError("onion-unreachable", `No descriptor could be had for ${address}. Try later. ${why}`, { cause });
}
