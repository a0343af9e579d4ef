/** An onion router among peers: on the list, answering calls, and never an exit. */

import { onAbort, SECOND, TorError, withDeadline } from "@tearless/base";
import { DocumentStore } from "@tearless/directory";
import { ExitPolicy, type Network } from "@tearless/netdoc";
import { overByteStream } from "@tearless/protocol";
import {
  DescriptorPublisher,
  type RelayKeys,
  type RelayPlatform,
  type RelaySettings,
  type RelayStats,
  Router,
  serveDirectory,
} from "@tearless/relay";
import type { Membership } from "../membership.ts";
import type { Call, PeerPlatform } from "../platform.ts";
import { peerEndpoint } from "../signalling/index.ts";
import { CALLS_AT_ONCE, type CheckedLimits, LINKS_WHEN_BUSY, routerLimits } from "./limits.ts";
import { isPeerEndpoint, Neighbours } from "./neighbours.ts";
import { directoryOfPeers } from "./peer-directory.ts";
import { torDirectoryRoutes } from "./tor-directory.ts";

const ANSWER_TIME = 30 * SECOND;

export interface RelayParts {
  readonly network: Network;
  readonly limits: CheckedLimits;
  readonly platform: PeerPlatform;
  readonly membership: Membership;
  readonly log: RelayPlatform["log"];
  keys(): RelayKeys;
}

function settingsOf({ network, limits, keys }: RelayParts): RelaySettings {
  return {
    network,
    nickname: "TearlessPeer",
    ipv4: peerEndpoint(keys().fingerprint),
    family: [],
    exitPolicy: ExitPolicy.none(),
    isBridge: true,
    publishes: false,
    onionRoles: ["introduction", "rendezvous"],
    ...routerLimits(limits),
  };
}

/** A call that it has no room for is closed at once, so that the caller tries another peer. */
function answerCalls(router: Router, platform: PeerPlatform, signal: AbortSignal): (call: Call) => void {
  const error = (): TorError => new TorError("timeout", "The caller took too long to connect.");
  let answering = 0;
  return (call) => {
    if (answering >= CALLS_AT_ONCE) return call.close();
    if (answering + router.linkCount >= LINKS_WHEN_BUSY && !router.closeIdlestLink()) return call.close();
    answering++;
    withDeadline({ milliseconds: ANSWER_TIME, error, signal }, (own) => platform.connect(call, "callee", own))
      .then(
        (stream) => router.accept(overByteStream(stream), undefined),
        () => call.close(),
      )
      .finally(() => answering--);
  };
}

/** Resolves once it is listed, with the function that gives its counts. It runs until the signal aborts. */
export async function runRelay(
  parts: RelayParts,
  signal: AbortSignal,
): Promise<() => RelayStats & { isListed: boolean; neighbours: string[] }> {
  const { network, platform, membership, keys, log } = parts;
  const { clock } = platform;
  signal.throwIfAborted();
  const settings = settingsOf(parts);
  const neighbours = new Neighbours(membership, platform, signal);
  // It stays empty: the routes have their own.
  const documents = new DocumentStore();
  const own = () => publisher.current();
  const routes = torDirectoryRoutes({ network, platform, own, signal });
  const router = new Router({
    settings,
    keys,
    // With no `exit`, it could not open a connection or look up a name, whatever its policy.
    platform: { clock, log, dial: async (...target) => overByteStream(await neighbours.dial(...target)) },
    directory: directoryOfPeers((fingerprint) => neighbours.known(fingerprint)),
    overlay: { isLastHop: false, isInside: isPeerEndpoint, isMember: (identity) => neighbours.isListed(identity) },
    serveDirectory: (stream, peer) => serveDirectory(stream, { documents, own, clock, peer, routes }),
  });
  onAbort(signal, () => router.close());
  const publisher = new DescriptorPublisher({
    settings,
    keys,
    documents,
    clock,
    signal,
    log,
    stats: () => router.stats(),
    open: () => Promise.reject(new TorError("bad-argument", "A peer's descriptor is never published.")),
  });
  await publisher.refresh();

  let isListed = true;
  const onListed = (now: boolean): void => {
    isListed = now;
  };
  await membership.enlist({ keys, onCall: answerCalls(router, platform, signal), onListed }, signal);
  return () => ({ ...router.stats(), isListed: isListed && !signal.aborted, neighbours: router.neighbours });
}
