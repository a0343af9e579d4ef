/** A bridge in memory. The list and signalling are the real ones; memory pipes stand for WebSockets and WebRTC. */

import { abortable, type ByteStream, type Clock, memoryPipe, TorError } from "@tearless/base";
import { randomBytes } from "@tearless/crypto";
import { toFingerprint } from "@tearless/netdoc";
import { type SignallingParts, SignallingServer } from "../../../../bridge-server/src/peers/signalling-server.ts";
import { memoryState, type PeerState } from "../../../../bridge-server/src/peers/state.ts";
import type { Membership, Peer } from "../membership.ts";
import type { PeerBridge, PeerPlatform } from "../platform.ts";
import { openMembership, peerEndpoint } from "../signalling/index.ts";
import { LIST_PATH } from "../signalling/list.ts";
import { SIGNAL_PATH } from "../signalling/messages.ts";

const UNLIMITED = {
  peers: Infinity,
  peersPerAddress: Infinity,
  callsPerAddress: Infinity,
  callRatePerAddress: Infinity,
};

export function madeUpPeer(fingerprint = toFingerprint(randomBytes(20))): Peer {
  return { fingerprint, ed25519Identity: randomBytes(32), ntorKey: randomBytes(32), ipv4: peerEndpoint(fingerprint) };
}

/** Stands for WebRTC: the caller names a pipe over the call, and the callee takes its other end. */
function memoryConnect(): PeerPlatform["connect"] {
  const offered = new Map<string, ByteStream>();
  let offers = 0;
  return async (call, role, signal) => {
    const failure = new TorError("ice-failed", "The other side did not connect.");
    const name = String(offers++);
    try {
      if (role === "callee") {
        const stream = offered.get((await abortable(call.receive(), signal)) ?? "");
        if (!stream) throw failure;
        call.send("answer");
        return stream;
      }
      const [own, other] = memoryPipe();
      offered.set(name, other);
      call.send(name);
      try {
        if ((await abortable(call.receive(), signal)) !== "answer") throw failure;
      } catch (error) {
        own.close(error);
        throw error;
      }
      return own;
    } finally {
      offered.delete(name);
      call.close();
    }
  };
}

export interface FakeBridgeOptions {
  clock?: Clock;
  /** With `isShared`, the list says that the router is no point. */
  state?: PeerState;
  limits?: Partial<SignallingParts["limits"]>;
}

export async function startFakeBridge({
  clock = Date.now,
  state = memoryState(clock),
  limits,
}: FakeBridgeOptions = {}) {
  const life = new AbortController();
  const madeUp = madeUpPeer();
  const signalling = await SignallingServer.open({
    state,
    clock,
    limits: { ...UNLIMITED, ...limits },
    router: () => fake.router.peer(),
    onRefusal() {},
    onError(error) {
      throw error;
    },
  });
  /** The bridge as seen from `address`. */
  const bridgeFrom = (address: string): PeerBridge => ({
    dial: (endpoint, signal) => fake.dial(endpoint, signal),
    async open(path) {
      const [own, other] = memoryPipe();
      if (path === SIGNAL_PATH) signalling.accept(other, address);
      else if (path === "peers/router") fake.router.accept(other);
      else throw new TorError("bridge-refused", `There is no ${path}.`);
      return own;
    },
    async get(path) {
      if (path !== LIST_PATH) throw new TorError("bridge-refused", `There is no ${path}.`);
      return (await signalling.list()).slice();
    },
  });
  const fake = {
    signalling,
    state,
    listKey: signalling.listKey,
    /** Replace it with a real one before the first list is fetched. */
    router: { peer: () => madeUp, accept: (stream: ByteStream) => stream.close() },
    /** Replace it to let peers reach Tor relays. */
    dial: (() => Promise.reject(new TorError("relay-unreachable", "There are no Tor relays."))) as PeerBridge["dial"],
    connect: memoryConnect(),
    bridgeFrom,
    platform: (changes: Partial<PeerPlatform> = {}): PeerPlatform => ({
      clock,
      bridges: [bridgeFrom("here")],
      store: undefined,
      connect: fake.connect,
      ...changes,
    }),
    /** It ends with the bridge. */
    membership: (address = "here"): Membership =>
      openMembership({ bridges: [bridgeFrom(address)], clock, listKey: signalling.listKey, signal: life.signal }),
    async close(): Promise<void> {
      life.abort(new TorError("client-closed", "The bridge is closed."));
      await signalling.close();
    },
  };
  return fake;
}

export type FakeBridge = Awaited<ReturnType<typeof startFakeBridge>>;
