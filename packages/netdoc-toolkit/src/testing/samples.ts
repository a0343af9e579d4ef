/** One real document of each type. */

import { toByteString } from "@tearless/crypto";
import type { TestContext } from "vitest";
import { sharedData } from "../../../netdoc/src/testing/shared-data.ts";
import { bytesOf, parseDocuments } from "../index.ts";

/** The type of each file's documents. */
export const SAMPLES = {
  "testnet-0.4.9/cached-certs": "dir-key-certificate-3",
  "testnet-0.4.9/cached-microdescs.new": "microdescriptor",
  "testnet-0.4.9/cached-descriptors.new": "server-descriptor",
  "testnet-0.4.9/cached-extrainfo.new": "extra-info",
  "testnet-0.4.9/v3-status-votes": "network-status-vote-3",
  "testnet-0.4.9/cached-consensus": "network-status-consensus-3",
  "testnet-0.4.9/cached-microdesc-consensus": "network-status-microdesc-consensus-3",
  "samples/bridge_descriptor_with_ed25519": "bridge-server-descriptor",
  "samples/bridge_extrainfo_descriptor_with_ed25519": "bridge-extra-info",
  "samples/cached-consensus-v2": "network-status-2",
  "samples/bridge_network_status": "bridge-network-status",
};

/** The first document of each file, without annotations, with one character for each byte. */
export function samples(context: TestContext): string[] {
  return Object.keys(SAMPLES).flatMap((path) => {
    const saved = Buffer.from(toByteString(sharedData(context, path)).replace(/^@type.*\n/, ""), "latin1");
    return parseDocuments(saved, { lenient: true })
      .slice(0, 1)
      .map((document) => toByteString(bytesOf(document)));
  });
}
