/** Who sends what to whom. */

import { siteSha256 } from "@tearless/devnet";
import type { SiteInfo } from "../src/network/index.ts";
import type { Actor } from "./actor.ts";
import type { Cast } from "./cast.ts";
import type { Order, Via } from "./injected/actions.ts";
import type { Random } from "./random.ts";

const FILES_KEPT = 3;

export interface Lane {
  kind: string;
  lane: string;
  actor: Actor;
  /** Nothing, if there is nothing to ask for yet. */
  order(size: number, random: Random): Order | undefined;
  onSuccess?(size: number): void;
}

export function lanesOf({ clients, hosts }: Cast, site: SiteInfo): Lane[] {
  const origin = `https://${site.host}:${site.httpsPort}`;
  const get = (via: Via, url: string, size: number): Order => ({ action: "get", via, url, size });
  const post = (via: Via, url: string, size: number, random: Random): Order => {
    return { action: "post", via, url, size, isStream: random.pick([true, false]) };
  };
  const download =
    (via: Via): Lane["order"] =>
    (size, random) =>
      get(via, origin + random.pick([`/bytes/${size}`, `/chunked/${size}`, `/slow/${size}/file`]), size);
  const visit =
    (via: Via, host: Actor): Lane["order"] =>
    (size, random) =>
      random.pick([get, post])(via, `http://${host.addresses[via]}/${size}`, size, random);

  const toSite = (actor: Actor): Lane[] => {
    const ends = { actor, lane: actor.name };
    return [
      { ...ends, kind: "download", order: download("tor") },
      { ...ends, kind: "upload", order: (size, random) => post("tor", `${origin}/sha256`, size, random) },
      { ...ends, kind: "peers.fetch", order: download("peers") },
    ];
  };
  const toHost = (actor: Actor, host: Actor): Lane[] => {
    const ends = { actor, lane: `${actor.name} to ${host.name}` };
    const file: Lane["order"] = (_, random) =>
      host.files[0] && { action: "download", ...host.files[0], early: random.pick([true, false]) };
    return [
      { ...ends, kind: "onion", order: visit("tor", host) },
      { ...ends, kind: "peer onion", order: visit("peers", host) },
      { ...ends, kind: "peers.download", order: file },
    ];
  };
  const share = (actor: Actor): Lane => ({
    actor,
    lane: actor.name,
    kind: "peers.share",
    order: (size) => ({ action: "share", size, keep: actor.files.map(({ hash }) => hash) }),
    onSuccess(size) {
      actor.files = [{ hash: siteSha256(size), size }, ...actor.files].slice(0, FILES_KEPT);
    },
  });
  return [
    ...clients.flatMap((actor) => [toSite(actor), ...hosts.map((host) => toHost(actor, host))]),
    hosts.map(share),
  ].flat();
}
