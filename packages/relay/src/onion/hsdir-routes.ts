/** The HSDir role: the two URLs by which descriptors are published and fetched (rend-spec-v3, section 2.2.6). */

import { type Bytes, type Clock, hasCode, TorError } from "@tearless/base";
import { fromBase64, toHex } from "@tearless/crypto";
import { MAX_ONION_DESCRIPTOR_SIZE, verifyOuterDescriptor } from "@tearless/netdoc/onion";
import type { ConsensusParameter } from "@tearless/protocol";
import type { OnionEvent, OnionStats } from "../common/stats.ts";
import { BUSY, type DirectoryReply, type DirectoryRoute, NOT_FOUND } from "../directory/request.ts";
import type { StoredDescriptor } from "./descriptor-store.ts";
import { countEvent } from "./role.ts";

/** Whatever the consensus allows, since every open request may hold this much. */
const MAX_SIZE_LIMIT = 256 * 1024;

const STORED: DirectoryReply = { status: 200, reason: "Descriptor stored" };
const INVALID: DirectoryReply = { status: 400, reason: "Invalid descriptor" };
const NOT_NEWER: DirectoryReply = { status: 400, reason: "Descriptor is no newer than the one held, or does not fit" };
export const SINGLE_HOP: DirectoryReply = { status: 503, reason: "Not on a circuit's first hop" };

export interface HsDir {
  readonly store: {
    get(key: string): Bytes | undefined;
    /** False if it holds one as new, or has no room. */
    put(key: string, descriptor: StoredDescriptor): boolean | Promise<boolean>;
  };
  readonly stats: OnionStats;
  readonly clock: Clock;
  readonly parameter: ConsensusParameter;
  /** Whoever asks there shows the directory both an address and a service. */
  readonly isFirstHop: boolean;
}

export function hsDirRoutes({ store, stats, clock, parameter, isFirstHop }: HsDir): DirectoryRoute[] {
  const sizeLimit = parameter("HSV3MaxDescriptorSize", MAX_ONION_DESCRIPTOR_SIZE, 1, MAX_SIZE_LIMIT);

  function counted(event: OnionEvent, reply: DirectoryReply): DirectoryReply {
    countEvent(stats, event);
    return reply;
  }

  async function publish(bytes: Bytes): Promise<DirectoryReply> {
    try {
      const { blindedKey, revisionCounter, lifetime } = await verifyOuterDescriptor(bytes, { now: clock(), sizeLimit });
      const descriptor = { bytes, revision: revisionCounter, expires: clock() + lifetime };
      const isStored = await store.put(toHex(blindedKey), descriptor);
      return isStored ? counted("descriptorStored", STORED) : counted("descriptorRefused", NOT_NEWER);
    } catch (error) {
      if (hasCode(error, "bridge-busy")) return counted("descriptorRefused", BUSY);
      if (error instanceof TorError) return counted("descriptorRefused", INVALID);
      throw error;
    }
  }

  function lookUp(key: string): DirectoryReply {
    const bytes = store.get(toHex(fromBase64(key)));
    if (!bytes) return counted("descriptorMissing", NOT_FOUND);
    return counted("descriptorServed", { status: 200, body: { length: bytes.length, documents: [bytes] } });
  }

  return [
    {
      method: "POST",
      path: /^\/tor\/hs\/3\/publish$/,
      maxBodySize: sizeLimit,
      answer: ({ body }) => (isFirstHop ? counted("descriptorSingleHop", SINGLE_HOP) : publish(body)),
    },
    {
      method: "GET",
      path: /^\/tor\/hs\/3\/([A-Za-z0-9+/]{43})=?$/,
      answer: (_, key = "") => (isFirstHop ? counted("descriptorSingleHop", SINGLE_HOP) : lookUp(key)),
    },
  ];
}
