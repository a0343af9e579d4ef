/** A peer network in memory: real relays, and the bridge's real router, around the fake bridge. */

import { type Clock, TorError } from "@tearless/base";
import { generateRsaKey } from "@tearless/crypto";
import { type Network, parseNetwork } from "@tearless/netdoc";
import { defaultParameters, makeLinkCredentials } from "@tearless/protocol";
import { memoryRelayStore, type RelayKeys } from "@tearless/relay";
import { runPeerRouter } from "../../../../bridge-server/src/peers/router.ts";
import { openIdentity } from "../../../relay/src/keys/identity.ts";
import { renewMediumTermKeys } from "../../../relay/src/keys/medium-term-keys.ts";
import type { RelayOptions } from "../api.ts";
import type { PeerPlatform } from "../platform.ts";
import { checkRelayLimits } from "../relay/limits.ts";
import { runRelay } from "../relay/run.ts";
import { openMembership, peerOf } from "../signalling/index.ts";
import { type FakeBridgeOptions, startFakeBridge } from "./fake-bridge.ts";

/** Nothing is there. */
const NO_TOR = `TestingTorNetwork 1\nDirAuthority none orport=1 no-v2 v3ident=${"A".repeat(40)} 127.0.0.1:1 ${"B".repeat(40)}`;

const identities = new Map<number | "router", ReturnType<typeof openIdentity>>();
let tlsKey: ReturnType<typeof generateRsaKey> | undefined;

/** The rigs of one test file share their identities, and all relays share the costly TLS key. */
export async function rigKeys(name: number | "router", clock: Clock = Date.now): Promise<RelayKeys> {
  tlsKey ??= generateRsaKey(2048);
  if (!identities.has(name)) identities.set(name, openIdentity(memoryRelayStore()));
  const identity = await identities.get(name);
  const { signing, onion } = await renewMediumTermKeys(undefined, {
    identity,
    parameter: defaultParameters,
    now: clock(),
  });
  const common = {
    rsaIdentity: identity.rsa,
    ed25519Identity: identity.ed25519.publicKey,
    signingKey: signing.signer,
    signingCertificate: signing.certificate,
  };
  const link = await makeLinkCredentials({ ...common, tlsKey: await tlsKey }, clock());
  const onionKeys = [onion.current.exchange] as const;
  return {
    ...common,
    link,
    fingerprint: link.fingerprint,
    onionKeys,
    onionKeySigner: onion.current.signer,
    tapKey: onion.tap,
  };
}

export interface RigOptions extends FakeBridgeOptions {
  /** How many to start with. */
  relays?: number;
  /** The Tor network. Set `bridge.dial` to let the relays reach it. */
  network?: Network;
}

export interface RigRelayOptions extends Pick<RelayOptions, "bandwidth" | "circuits"> {
  platform?: Partial<PeerPlatform>;
}

/** A client takes `rig.platform()`, `rig.listKey` and `rig.network`. `close` throws if a relay had a fault of its own. */
export async function startRig({ relays: count = 3, network = parseNetwork(NO_TOR), ...options }: RigOptions = {}) {
  const { clock = Date.now } = options;
  const warnings: string[] = [];
  const bridge = await startFakeBridge(options);
  const routerKeys = await rigKeys("router", clock);
  const router = await runPeerRouter(
    {
      network,
      clock,
      state: bridge.state,
      queuedBytes: 64_000_000,
      listed: (fingerprint) => bridge.signalling.registry.peer(fingerprint),
      warn: (message) => warnings.push(message),
    },
    () => routerKeys,
  );
  bridge.router = { peer: () => router.peer, accept: router.accept };
  const stops: (() => void)[] = [];

  async function startRelay({ platform: changes, bandwidth = 1e9, circuits }: RigRelayOptions = {}) {
    const running = new AbortController();
    const { signal } = running;
    const stop = (): void => running.abort(new TorError("client-closed", "The relay has stopped."));
    const keys = await rigKeys(stops.push(stop) - 1, clock);
    const platform = bridge.platform(changes);
    const stats = await runRelay(
      {
        network,
        platform,
        limits: checkRelayLimits({ bandwidth, circuits }),
        membership: openMembership({ bridges: platform.bridges, clock, listKey: bridge.listKey, signal }),
        keys: () => keys,
        log: (level, message) => level === "warn" && warnings.push(message),
      },
      signal,
    );
    return { fingerprint: keys.fingerprint, peer: peerOf(keys), keys, stats, stop };
  }

  const relays = await Promise.all(Array.from({ length: count }, () => startRelay()));
  return {
    bridge,
    network,
    listKey: bridge.listKey,
    platform: bridge.platform,
    router,
    /** Those that have stopped stay in it. */
    relays,
    async addRelay(relayOptions?: RigRelayOptions) {
      const relay = await startRelay(relayOptions);
      relays.push(relay);
      return relay;
    },
    async close(): Promise<void> {
      for (const stop of stops) stop();
      await Promise.all([router.close(), bridge.close()]);
      if (warnings.length > 0) throw new Error(warnings.join("\n"));
    },
  };
}

export type Rig = Awaited<ReturnType<typeof startRig>>;
