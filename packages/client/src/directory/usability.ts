/** Whether a verified directory is one that this client may build circuits from. */

import { type Bytes, hasCode, TorError } from "@tearless/base";
import { checkTime, isReasonablyLive, Protocols } from "@tearless/netdoc";
import { SUPPORTED_PROTOCOLS } from "@tearless/protocol";
import type { PathRules } from "../path/constraints.ts";
import { describedShare } from "../path/coverage.ts";
import type { DirectoryInfo } from "../reports.ts";
import type { Directory } from "./directory.ts";

/** A directory, and where its consensus came from. */
export interface Sourced {
  readonly directory: Directory;
  readonly source: DirectoryInfo["source"];
  /** The bundle that it came in, if that can be stored as it is. */
  readonly bytes?: Bytes | undefined;
}

/** A client reads no server descriptors: of `Desc` it needs only what reaches it in microdescriptors. */
const DIRECTORY_PROTOCOLS = "Cons=1-2 Desc=1-4 DirCache=1-2 Microdesc=1-3";
const ONION_PROTOCOLS = "HSDir=2 HSIntro=4 HSRend=1-2";

/** tor-spec, "Subprotocol versioning": a client that lacks a required one must stay off the network. */
export function checkProtocols({ consensus }: Directory): void {
  const lacking = consensus.requiredClientProtocols.missingFrom(
    new Protocols(`${SUPPORTED_PROTOCOLS} ${DIRECTORY_PROTOCOLS} ${ONION_PROTOCOLS}`),
  );
  if (lacking.length === 0) return;
  throw new TorError(
    "protocol-unsupported",
    `The Tor network now requires ${lacking.join(", ")}, which this release of Tearless lacks. The site must upgrade it.`,
  );
}

export function isUntimely(error: unknown): boolean {
  return hasCode(error, "consensus-expired", "consensus-not-yet-valid");
}

function neededPercent(directory: Directory): number {
  return directory.parameter("min_paths_for_circs_pct", 60, 25, 95);
}

export function isUsable(directory: Directory, now: number): boolean {
  return isReasonablyLive(directory.consensus, now) && describedShare(directory) * 100 >= neededPercent(directory);
}

function checkShare(directory: Directory, share: number, paths: string): void {
  const needed = neededPercent(directory);
  if (share * 100 >= needed) return;
  throw new TorError(
    "directory-incomplete",
    `The relays whose microdescriptors could be had make ${Math.floor(share * 100)}% of ${paths}, ` +
      `and ${needed}% are needed to choose one safely. Try again later, or use another bridge.`,
  );
}

export function checkUsable(directory: Directory, now: number): void {
  checkTime(directory.consensus, now);
  checkShare(directory, describedShare(directory), "the network's paths");
}

/** Otherwise whoever withholds a few microdescriptors could choose among the relays that the caller allows. */
export function checkUsableWithin(directory: Directory, rules: PathRules): void {
  if (!rules.middle?.length && !rules.exit?.length) return;
  checkShare(directory, describedShare(directory, rules), "the paths that the constraints allow");
}
