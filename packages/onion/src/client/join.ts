/** Gets a circuit to a service: it finds the descriptor, and tries one introduction point after another. */

import { hasCode, messageOf, TorError } from "@tearless/base";
import { acceptedIncrement } from "@tearless/protocol/onion";
import type { NetworkView, OnionCircuit } from "../network/network.ts";
import { type DescriptorCache, nameOf } from "./descriptor-cache.ts";
import { failsEveryAttempt, hasNoPath, searchDescriptor, type Target } from "./descriptor-search.ts";
import { ClientRendezvous, introduce } from "./rendezvous.ts";

/** These two bound the circuits that a hostile service gets out of one join. */
const MAX_INTRODUCTIONS = 8;
const MAX_SEARCHES = 2;
/** After so many points, a descriptor from an earlier call is in doubt. It may list more than a call can try. */
const POINTS_BEFORE_SEARCH = 3;

/** Asks on past a directory whose copy is stale. If none has any, the descriptor that is held still serves. */
async function refresh(target: Target, cache: DescriptorCache, view: NetworkView, signal: AbortSignal): Promise<void> {
  const period = view.periods.fetch.number;
  try {
    await searchDescriptor(
      target,
      view,
      (descriptor) => {
        cache.offer(descriptor, period);
        return cache.isPromising(period);
      },
      signal,
    );
  } catch (error) {
    if (!cache.descriptor || !hasCode(error, "onion-offline", "onion-unreachable")) throw error;
  }
}

export async function joinService(target: Target, cache: DescriptorCache, signal: AbortSignal): Promise<OnionCircuit> {
  const tried = new Set<string>();
  const failures: unknown[] = [];
  // Begun at once, so that it is ready when the descriptor is.
  let rendezvous = new ClientRendezvous(target, signal);
  try {
    for (let searches = 0; failures.length < MAX_INTRODUCTIONS; ) {
      const view = await target.network.view(signal);
      const untried = () => cache.introductionPoints().find((each) => !tried.has(nameOf(each)));
      // After one search in vain, points that failed an earlier call are tried before the directories are asked again.
      const isDue = !cache.isPromising(view.periods.fetch.number) && (searches === 0 || !untried());
      const mayBeStale = searches === 0 && tried.size >= POINTS_BEFORE_SEARCH;
      if ((isDue || mayBeStale) && searches++ < MAX_SEARCHES) await refresh(target, cache, view, signal);
      const [descriptor, introductionPoint] = [cache.descriptor, untried()];
      if (!descriptor || !introductionPoint) break;
      const { parameter } = view;
      const increment = acceptedIncrement(descriptor.increment, parameter);
      if (rendezvous.isLost) {
        rendezvous.close();
        rendezvous = new ClientRendezvous(target, signal);
      }
      try {
        return await introduce({ target, descriptor, introductionPoint, rendezvous, parameter, increment }, signal);
      } catch (error) {
        signal.throwIfAborted();
        if (failsEveryAttempt(error)) throw error;
        failures.push(error);
        if (rendezvous.failedWith(error)) continue;
        tried.add(nameOf(introductionPoint));
        cache.noteFailure(introductionPoint);
      }
    }
    throw unreached(target.address, failures, !!cache.descriptor?.offersProofOfWork);
  } finally {
    rendezvous.close();
  }
}

function unreached(address: string, failures: readonly unknown[], offersProofOfWork: boolean): unknown {
  const cause = failures.at(-1);
  if (failures.every((each) => hasCode(each, "onion-offline"))) {
    const message = `${address} is offline: no introduction point leads to it. Try later, or ask its operator.`;
    return new TorError("onion-offline", message, { cause });
  }
  if (failures.every(hasNoPath)) return cause;
  const hint = offersProofOfWork
    ? " Under load it prefers clients that give a proof of work, and this one gives none."
    : "";
  const message = `${address} could not be reached. Try later.${hint} The last error: ${messageOf(cause)}`;
  return new TorError("onion-unreachable", message, { cause });
}
