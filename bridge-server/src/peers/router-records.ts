/**
 * What the router for peers holds, where bridges share it. Each answers from a table of its own, which keeps to the same
 * rules against floods and old revisions as a lone bridge's, and takes in what the others write.
 */

import { type Bytes, type Clock, concat, HOUR, TorError } from "@tearless/base";
import { FILE_INDEX_LIMITS, type FileIndexStorage, memoryFileIndex, RECORD_LENGTH } from "@tearless/peer/files";
import { DescriptorStore, type HsDir, type OnionStats } from "@tearless/relay";
import type { PeerRecord, PeerState, Records } from "./state.ts";

const DESCRIPTOR_BYTES = 64 * 1024 * 1024;
/** Room for all of `FILE_INDEX_LIMITS.records`. */
const INDEX_BYTES = 64 * 1024 * 1024;
const VERSION = 1;
/** A descriptor's record is the version, its revision counter and its text. */
const HEAD_LENGTH = 9;
/** The most that a descriptor can state. */
const DESCRIPTOR_LIFETIME = 12 * HOUR;

function checkUp(state: PeerState): void {
  if (!state.isUp) throw new TorError("bridge-busy", "The state that the bridges share is down.");
}

/** Records of another format are left to the bridges that know it. */
function follow(records: Records, take: (key: string, record: PeerRecord) => void): void {
  const takeKnown = (key: string, record: PeerRecord): void => {
    if (record.value[0] === VERSION) take(key, record);
  };
  const oldestFirst = [...records.entries()].sort(([, first], [, second]) => first.expires - second.expires);
  for (const [key, record] of oldestFirst) takeKnown(key, record);
  records.onChange(takeKnown);
}

export async function openDescriptors(
  state: PeerState,
  clock: Clock,
  stats: OnionStats,
): Promise<HsDir["store"] & { sweep(): void }> {
  const own = new DescriptorStore(DESCRIPTOR_BYTES, clock, stats);
  if (!state.isShared) return own;
  const records = await state.records("descriptors", DESCRIPTOR_BYTES);
  follow(records, (key, { value, expires }) => {
    if (value.length <= HEAD_LENGTH || !/^[0-9a-f]{64}$/.test(key)) return;
    const revision = new DataView(value.buffer, value.byteOffset).getBigUint64(1);
    const until = Math.min(expires, clock() + DESCRIPTOR_LIFETIME);
    own.put(key, { bytes: value.subarray(HEAD_LENGTH), revision, expires: until });
  });
  return {
    sweep: () => own.sweep(),
    get: (key) => own.get(key),
    async put(key, descriptor) {
      const { bytes, revision, expires } = descriptor;
      checkUp(state);
      if (!own.put(key, descriptor)) return false;
      const value = concat(new Uint8Array(HEAD_LENGTH).with(0, VERSION), bytes);
      new DataView(value.buffer, value.byteOffset).setBigUint64(1, revision);
      await records.put(key, { value, expires });
      return true;
    },
  };
}

/** A shared record is the version and the index's record, or the version alone for one that was withdrawn. */
export async function openFileIndex(state: PeerState, clock: Clock): Promise<FileIndexStorage> {
  const own = memoryFileIndex(clock);
  if (!state.isShared) return own;
  const records = await state.records("file-index", INDEX_BYTES);
  follow(records, (name, { value, expires }) => {
    const [, key, slot] = /^([0-9a-f]{64})\/([0-9a-f]{64})$/.exec(name) ?? [];
    if (!key || !slot) return;
    if (value.length === 1) void own.remove(key, slot);
    // One of another length would put all that follow it in an answer out of step.
    else if (value.length === 1 + RECORD_LENGTH) {
      // Records are swept in the order of their coming, so one that stayed longer would hold up all the rest.
      void own.put(key, slot, value.slice(1), Math.min(expires, clock() + FILE_INDEX_LIMITS.lifetime));
    }
  });
  const share = (key: string, slot: string, record: Bytes): Promise<void> =>
    records.put(`${key}/${slot}`, {
      value: concat(Uint8Array.of(VERSION), record),
      expires: clock() + FILE_INDEX_LIMITS.lifetime,
    });
  return {
    get: (key) => own.get(key),
    async put(key, slot, record) {
      checkUp(state);
      const outcome = await own.put(key, slot, record);
      if (outcome !== "full") await share(key, slot, record);
      return outcome;
    },
    async remove(key, slot) {
      checkUp(state);
      await own.remove(key, slot);
      // Otherwise withdrawals of nothing could crowd out what is shared.
      if (records.get(`${key}/${slot}`)) await share(key, slot, new Uint8Array(0));
    },
  };
}
