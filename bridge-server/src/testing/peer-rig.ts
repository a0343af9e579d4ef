/** Bridges with a peer network, and peers that use them over real sockets. Each is closed when its test ends. */

import { WebSocketBridge } from "@tearless/circuits";
import { openWebSocket } from "@tearless/node";
import { openMembership } from "@tearless/peer/signalling";
import { MessageStream, prove, SIGNAL_PATH } from "@tearless/peer/wire";
import { onTestFinished } from "vitest";
import { provingKeys } from "../../../packages/peer/src/testing/proving-keys.ts";
import { bridgeTo } from "./rig.ts";

export function untilTestEnds(): AbortController {
  const life = new AbortController();
  onTestFinished(() => life.abort());
  return life;
}

async function echo(call) {
  for (let text = await call.receive(); text !== undefined; text = await call.receive()) call.send(`heard ${text}`);
}

/** Ways to be a peer of `route`. */
export function peersOf(route) {
  const { signal } = untilTestEnds();
  const membership = (options = {}) => openMembership({ bridges: [route], clock: Date.now, signal, ...options });
  const visitor = membership();
  /** A connection with no client behind it. */
  const bare = async () => {
    const stream = await route.open(SIGNAL_PATH, signal);
    onTestFinished(() => stream.close());
    const messages = new MessageStream(stream);
    const hello = await messages.receive();
    const enlist = async (keys, challenge = hello) => {
      messages.send({ type: "enlist", proof: await prove(keys, challenge) });
      return messages.receive();
    };
    return { stream, messages, hello, enlist };
  };
  return {
    membership,
    bare,
    call: (callee) => visitor.call(callee.fingerprint, signal),
    list: () => visitor.list(signal, { fresh: true }),
    listed: async () => (await visitor.list(signal, { fresh: true })).peers.map((peer) => peer.fingerprint),
    /** A listed peer that answers each text. */
    async enlist({ keys: given, listKey, onCall = (call) => void echo(call).catch(() => {}) } = {}) {
      const life = untilTestEnds();
      const peer = { keys: given ?? (await provingKeys()), changes: [], leave: () => life.abort() };
      const listing = { keys: () => peer.keys, onCall, onListed: (isListed) => peer.changes.push(isListed) };
      await membership({ listKey }).enlist(listing, life.signal);
      return Object.assign(peer, { fingerprint: peer.keys.fingerprint });
    },
    async ask(callee, text) {
      const call = await visitor.call(callee.fingerprint, signal);
      call.send(text);
      return call.receive().finally(() => call.close());
    },
  };
}

export function routeTo(url) {
  return new WebSocketBridge({ url: `${url}/` }, openWebSocket);
}

export async function peerBridge(options = {}) {
  const bridge = await bridgeTo([], { peers: true, logLevel: "silent", ...options });
  return { ...bridge, ...peersOf(routeTo(bridge.url)) };
}
