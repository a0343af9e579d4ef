/** The bridge authority's list of bridges. dir-spec does not cover it: this is what C tor's bridgeauth.c writes. */

import { parseFingerprint } from "@tearless/netdoc";
import { unchecked } from "../core/checks.ts";
import type { DocumentBase } from "../core/document.ts";
import type { Fields, Format } from "../core/format.ts";
import type { DocumentText } from "../core/text.ts";
import { time } from "../core/values.ts";
import { type RelayStatus, readEntry, sharedParsers } from "./entry.ts";
import { layoutOf, readEntries } from "./layout.ts";
import { decimalPairs } from "./values.ts";

export interface BridgeNetworkStatus extends DocumentBase<"bridge-network-status"> {
  readonly published: Date;
  /** Percentages are given as fractions. */
  readonly flagThresholds: Readonly<Record<string, number>> | undefined;
  /** Of the bridge authority. */
  readonly fingerprint: string | undefined;
  /** In a published list, their fingerprints are hashed and their addresses are made up. */
  readonly relays: readonly RelayStatus[];
}

function read(text: DocumentText): Fields<BridgeNetworkStatus> {
  const { entries } = layoutOf(text);
  const header = text.lines(0, entries);
  const parsers = sharedParsers();
  return {
    published: header.one("published", time),
    flagThresholds: header.optional("flag-thresholds", decimalPairs),
    fingerprint: header.optional("fingerprint", ({ value }) => parseFingerprint(value)),
    relays: readEntries(
      text,
      { entries, footer: text.text.length },
      { isSorted: false, read: (from, to) => readEntry(text.lines(from, to), "ns", parsers) },
    ),
  };
}

export const bridgeStatusFormat: Format<BridgeNetworkStatus> = {
  read,
  digests: (text) => text.digests(),
  verify: async () => [{ name: "signature", ...unchecked("Nobody signs a bridge network status.") }],
};
