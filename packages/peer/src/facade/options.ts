/** Checks the options that peers add to those of `createClient`, and copies them, so that they are plain data. */

import { quote, TorError } from "@tearless/base";
import type { IceServer, JoinOptions, PeerOptions } from "../api.ts";

/** With one, a single peer would see both an address and what it does. */
const MIN_HOPS = 2;
/**
 * A circuit is sure of seven RELAY_EARLY cells, one for each extension. So it has eight relays at most, and the last
 * may be another's choice.
 */
const MAX_HOPS = 7;
const MAX_ICE_SERVERS = 16;

export interface CheckedPeerOptions {
  readonly iceServers: readonly (IceServer & { readonly urls: readonly string[] })[];
  readonly iceTransportPolicy: "all" | "relay";
  /** Its format is checked where it is used. */
  readonly listKey: string | undefined;
}

function refuse(problem: string): never {
  throw new TorError("bad-argument", `${problem}.`);
}

const isTurn = (url: string): boolean => /^turns?:/.test(url);

function checkIceServer(server: IceServer): CheckedPeerOptions["iceServers"][number] {
  const { urls: given = [], username, credential } = server ?? {};
  const urls = [given].flat();
  if (urls.length === 0 || urls.length > MAX_ICE_SERVERS) {
    refuse(`Give each ICE server 1 to ${MAX_ICE_SERVERS} URLs, as in { urls: "stun:stun.example:3478" }`);
  }
  for (const url of urls) {
    if (typeof url !== "string" || !/^(stun|turn)s?:[^\s/@]+$/.test(url)) {
      refuse(`${quote(String(url))} is not a URL such as "stun:stun.example:3478" or "turn:turn.example:3478"`);
    }
  }
  if (username === undefined && credential === undefined && !urls.some(isTurn)) return { urls };
  if (typeof username !== "string" || typeof credential !== "string") {
    refuse("Give a TURN server both a username and a credential, as strings");
  }
  return { urls, username, credential };
}

export function checkPeerOptions(options: PeerOptions | undefined): CheckedPeerOptions {
  const { iceServers: given = [], iceTransportPolicy = "all", listKey } = options ?? {};
  if (!Array.isArray(given) || given.length > MAX_ICE_SERVERS) {
    refuse(`iceServers must be a list of up to ${MAX_ICE_SERVERS} servers`);
  }
  const iceServers = Array.from(given, checkIceServer);
  // A misspelt "relay" must not give the address away.
  if (iceTransportPolicy !== "all" && iceTransportPolicy !== "relay") {
    refuse(`iceTransportPolicy must be "all" or "relay", not ${quote(String(iceTransportPolicy))}`);
  }
  if (iceTransportPolicy === "relay" && !iceServers.some(({ urls }) => urls.some(isTurn))) {
    refuse('iceTransportPolicy "relay" needs a TURN server in iceServers');
  }
  if (listKey !== undefined && typeof listKey !== "string") refuse("listKey must be a string, as the bridge prints it");
  return { iceServers, iceTransportPolicy, listKey };
}

export function checkHops(hops: JoinOptions["hops"] = MIN_HOPS): number {
  if (Number.isInteger(hops) && hops >= MIN_HOPS && hops <= MAX_HOPS) return hops;
  return refuse(`hops must be a whole number from ${MIN_HOPS} to ${MAX_HOPS}`);
}

export function checkJoinOptions(options: JoinOptions | undefined): CheckedPeerOptions & { readonly hops: number } {
  return { ...checkPeerOptions(options), hops: checkHops(options?.hops) };
}
