/** Signed documents, keys and circuits for the directory's tests. */

import { type ByteStream, type Bytes, memoryPipe } from "@tearless/base";
import { toByteString } from "@tearless/crypto";
import type { DocumentStore } from "@tearless/directory";
import {
  ExitPolicy,
  parseAuthorityCertificates,
  parseConsensus,
  parseFullConsensus,
  parseNetwork,
  verifyAuthorityCertificate,
  verifyConsensus,
} from "@tearless/netdoc";
import type { Circuit, ConsensusParameter } from "@tearless/protocol";
import {
  bytesOf,
  type MadeUpRelay,
  makeAuthority,
  makeConsensus,
  makeFullConsensus,
  microdescriptorOf,
} from "../../../../netdoc/src/testing/made-up-directory.ts";
import { DEFAULT_LIMITS, type RelaySettings } from "../../common/settings.ts";
import { Keyring } from "../../keys/keyring.ts";
import type { RelayKeys } from "../../keys/relay-keys.ts";
import { buildDescriptors } from "../build-descriptors.ts";
import type { OwnDescriptor } from "../own-descriptor.ts";

export { bytesOf, makeRelay, microdescriptorOf } from "../../../../netdoc/src/testing/made-up-directory.ts";

export const START = Date.UTC(2026, 0, 1);
export const authorities = [1, 2, 3].map(() => makeAuthority({ expires: Date.UTC(2100, 0, 1) }));
export const network = parseNetwork(["TestingTorNetwork 1", ...authorities.map(({ line }) => line)].join("\n"));
export const defaults: ConsensusParameter = (_, fallback) => fallback;

export const settings: RelaySettings = {
  network,
  nickname: "ours",
  ipv4: { host: "127.0.0.1", port: 9001 },
  family: [],
  exitPolicy: ExitPolicy.none(),
  isBridge: false,
  publishes: false,
  bandwidth: { rate: 1e6, burst: 2e6 },
  limits: DEFAULT_LIMITS,
};

export async function makeKeys(now = START): Promise<RelayKeys> {
  const store = { get: async () => undefined, put: async () => {} };
  const keyring = await Keyring.open(store, () => now, { onChange() {}, onError() {} });
  keyring.close();
  return keyring.current;
}

export function describeRelay(
  keys: RelayKeys,
  changes: Partial<RelaySettings> = {},
  now = START,
): Promise<OwnDescriptor> {
  return buildDescriptors({ ...settings, ...changes }, keys, {
    now,
    startedAt: now,
    observedBandwidth: 0,
    parameter: defaults,
  });
}

export interface Edition {
  validAfter?: number;
  relays?: MadeUpRelay[];
  descriptors?: OwnDescriptor[];
  header?: string[];
  signers?: typeof authorities;
}

/** Puts both flavours into the store, with all that they list, and gives their text. */
export async function publish(store: DocumentStore, edition: Edition = {}): Promise<{ microdesc: string; ns: string }> {
  const { validAfter = START, relays = [], descriptors = [], header = [], signers = authorities } = edition;
  const unverified = parseAuthorityCertificates(bytesOf(signers.map(({ certificate }) => certificate).join("")));
  const certificates = await Promise.all(unverified.map(verifyAuthorityCertificate));
  const trust = { authorities: signers.map(({ identity }) => identity), certificates, now: validAfter };
  const microdesc = makeConsensus(relays, signers, { validAfter, header });
  const ns = makeFullConsensus(descriptors, signers, validAfter);
  const microdescriptors = relays.map((relay) => bytesOf(microdescriptorOf(relay)));
  await store.addConsensus(await verifyConsensus(parseConsensus(bytesOf(microdesc)), trust), microdescriptors);
  await store.addFullConsensus(
    await verifyConsensus(parseFullConsensus(bytesOf(ns)), trust),
    descriptors.map(({ bytes }) => bytes),
  );
  return { microdesc, ns };
}

/** Just enough of a circuit for BEGIN_DIR. `onRequest` sees what is written. */
export function circuitTo(
  serve: (stream: ByteStream) => Promise<void>,
  onRequest: (text: string) => void,
  close: () => void,
): Circuit {
  const beginDirectory = (): ByteStream => {
    const [near, far] = memoryPipe();
    void serve(far);
    const write = (chunk: Bytes): Promise<void> => {
      onRequest(toByteString(chunk));
      return near.write(chunk);
    };
    return { ...near, write };
  };
  return { edge: { beginDirectory }, close } as unknown as Circuit;
}
