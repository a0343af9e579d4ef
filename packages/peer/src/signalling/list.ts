/** The signed peer list (docs/internals/peer-protocol.md, "The list"). */

import { type Bytes, concat, type Endpoint, formatEndpoint, MINUTE, TorError } from "@tearless/base";
import { type Codec, type Ed25519Signer, equal, fromHex, Reader, utf8, verifyEd25519, Writer } from "@tearless/crypto";
import { toFingerprint } from "@tearless/netdoc";
import type { Peer, PeerList } from "../membership.ts";
import { peerEndpoint } from "./endpoint.ts";

export const LIST_PATH = "peers/list";
export const MAX_PEERS = 50_000;
/** 84 bytes for each peer, and room for the rest. */
export const MAX_LIST_SIZE = MAX_PEERS * 84 + 1024;
export const LIST_LIFETIME = 5 * MINUTE;
/** How far a device's clock may be from the bridge's. */
export const CLOCK_TOLERANCE = 10 * MINUTE;

const VERSION = 1;
const CONTEXT = "Tearless peer list\0";
const ROUTER_IS_A_POINT = 1;

export const peerEntry: Codec<Peer> = {
  read(reader) {
    const fingerprint = toFingerprint(reader.bytes(20));
    // Copies, so that a peer that is remembered does not keep its whole list in memory.
    const [ed25519Identity, ntorKey] = [reader.bytes(32).slice(), reader.bytes(32).slice()];
    return { fingerprint, ed25519Identity, ntorKey, ipv4: peerEndpoint(fingerprint) };
  },
  write: (writer, peer) => writer.bytes(fromHex(peer.fingerprint)).bytes(peer.ed25519Identity).bytes(peer.ntorKey),
};

/** Milliseconds since 1970, in six bytes. */
export const time: Codec<number> = {
  read: (reader) => reader.u16() * 2 ** 32 + reader.u32(),
  write: (writer, value) => writer.u16(Math.floor(value / 2 ** 32)).u32(Math.floor(value) % 2 ** 32),
};

export type ListContent = Pick<PeerList, "validAfter" | "peers" | "router" | "isRouterAPoint">;

export async function signList(content: ListContent, signer: Ed25519Signer): Promise<Bytes> {
  const writer = new Writer().u8(VERSION).bytes(signer.publicKey);
  time.write(writer, content.validAfter);
  writer.u8(content.isRouterAPoint ? ROUTER_IS_A_POINT : 0).u16(content.peers.length);
  for (const peer of [content.router, ...content.peers]) peerEntry.write(writer, peer);
  const body = writer.finish();
  return concat(body, await signer.sign(concat(utf8(CONTEXT), body)));
}

export function checkListKey(key: Bytes, pinned: Bytes | undefined): void {
  if (!pinned || equal(key, pinned)) return;
  const mend = "Check that listKey is what the bridge prints, and that the bridge keeps it with --data-dir or --redis";
  throw new TorError("peer-list-invalid", `The bridge's peer list has another key than the pinned one. ${mend}.`);
}

function checkTimes(validAfter: number, now: number): void {
  const minutes = Math.round(Math.abs(now - validAfter) / MINUTE);
  if (now < validAfter - CLOCK_TOLERANCE) {
    throw new TorError(
      "clock-skew",
      `This device's clock is ${minutes} min behind the bridge's. Correct it and retry.`,
    );
  }
  if (now > validAfter + LIST_LIFETIME + CLOCK_TOLERANCE) {
    const causes = "Either this device's clock is ahead and needs correcting, or the bridge serves an old list";
    throw new TorError("peer-list-invalid", `The peer list has expired: it was signed ${minutes} min ago. ${causes}.`);
  }
}

/** Without a pinned key, the list's own counts: it is then as good as the connection to the bridge. */
export async function verifyList(
  bytes: Bytes,
  pinned: Bytes | undefined,
  now: number,
): Promise<{ list: PeerList; key: Bytes }> {
  const body = bytes.subarray(0, -64);
  const reader = new Reader(body, "The peer list", "peer-list-invalid");
  if (reader.u8() !== VERSION) reader.fail("has an unknown format. Run one version of Tearless here and on the bridge");
  const key = reader.bytes(32).slice();
  checkListKey(key, pinned);
  if (!(await verifyEd25519(key, concat(utf8(CONTEXT), body), bytes.subarray(-64)))) {
    reader.fail("has a bad signature: it was altered or forged");
  }
  const validAfter = time.read(reader);
  checkTimes(validAfter, now);
  const isRouterAPoint = (reader.u8() & ROUTER_IS_A_POINT) !== 0;
  const length = reader.u16();
  const router = peerEntry.read(reader);
  const peers = Array.from({ length }, () => peerEntry.read(reader));
  reader.end();

  // The endpoint follows from the fingerprint, so one table finds a peer by either.
  const table = new Map([router, ...peers].map((peer) => [formatEndpoint(peer.ipv4), peer]));
  if (table.size <= length) reader.fail("has two peers at one endpoint");
  const at = (endpoint: Endpoint): Peer | undefined => table.get(formatEndpoint(endpoint));
  const list: PeerList = {
    validAfter,
    validUntil: validAfter + LIST_LIFETIME + CLOCK_TOLERANCE,
    peers,
    router,
    isRouterAPoint,
    at,
    peer(fingerprint) {
      const found = at(peerEndpoint(fingerprint));
      return found?.fingerprint === fingerprint ? found : undefined;
    },
  };
  return { list, key };
}
