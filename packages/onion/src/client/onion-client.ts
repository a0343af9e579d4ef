/** Opens streams to onion services. */

import { type Bytes, type Endpoint, TorError } from "@tearless/base";
import { importX25519 } from "@tearless/crypto";
import { parseAuthPrivate, parseOnionAddress } from "@tearless/netdoc/onion";
import type { OnionNetwork } from "../network/network.ts";
import { type Opened, Visit } from "./visit.ts";

/** Beyond this many pairs of service and scope, the one that was used longest ago is forgotten. */
const MAX_VISITS = 128;

export class OnionClient {
  readonly #network: OnionNetwork;
  readonly #keyLines: readonly string[];
  readonly #suffix: string;
  /** The one that was used last stands last. */
  readonly #visits = new Map<string, Visit>();
  #keys: ReadonlyMap<string, Bytes> | undefined;

  /** `keyLines` are those of C tor's `.auth_private` files. A faulty one fails every call. `suffix` ends the network's hosts. */
  constructor(network: OnionNetwork, keyLines: readonly string[], suffix = ".onion") {
    this.#suffix = suffix;
    this.#network = network;
    this.#keyLines = keyLines;
  }

  /** Subdomains are the service's own business: they share its circuit, and the stream's BEGIN names none. */
  async open(request: Endpoint & { readonly scope: string | undefined }, signal: AbortSignal): Promise<Opened> {
    const { host, port, scope } = request;
    const plain = host.endsWith(this.#suffix) ? `${host.slice(0, -this.#suffix.length)}.onion` : host;
    const name = JSON.stringify([plain.toLowerCase().replace(/\.$/, "").split(".").slice(-2), scope]);
    const visit = this.#visits.get(name) ?? this.#begin(plain, scope);
    this.#visits.delete(name);
    this.#visits.set(name, visit);
    return visit.open({ host, port }, signal);
  }

  /** Drops every descriptor and circuit. Streams that are open run to their end. */
  forget(): void {
    for (const visit of this.#visits.values()) visit.end();
    this.#visits.clear();
  }

  #begin(host: string, scope: string | undefined): Visit {
    const service = parseOnionAddress(host);
    this.#keys ??= parseKeys(this.#keyLines);
    const secret = this.#keys.get(service.address);
    if (this.#visits.size >= MAX_VISITS) this.#makeRoom();
    return new Visit({
      ...service,
      address: service.address.replace(/\.onion$/, this.#suffix),
      network: this.#network,
      scope,
      clientKey: () => secret && importX25519(secret),
    });
  }

  #makeRoom(): void {
    const [name, visit] = [...this.#visits].find(([, each]) => !each.isBusy) ?? [];
    if (name === undefined) {
      throw new TorError("too-large", `${MAX_VISITS} onion services are being reached. Ask for fewer at once.`);
    }
    visit?.end();
    this.#visits.delete(name);
  }
}

function parseKeys(lines: readonly string[]): Map<string, Bytes> {
  const keys = new Map(lines.map(parseAuthPrivate).map(({ address, secretKey }) => [address, secretKey]));
  if (keys.size === lines.length) return keys;
  throw new TorError("bad-argument", "onionKeys has two keys for one service. Keep the one that it knows.");
}
