/** Opens streams to onion services. */

import { type Bytes, type Endpoint, foldHostName, TorError } from "@tearless/base";
import { type IsolationKey, isolationId } from "@tearless/circuits";
import { importX25519 } from "@tearless/crypto";
import { parseAuthPrivate, parseOnionAddress } from "@tearless/netdoc/onion";
import type { OnionNetwork } from "../network/network.ts";
import { ServiceConnector } from "./service-connector.ts";
import type { OnionStream } from "./tunnel.ts";

/** Beyond this many pairs of service and isolation key, the one that was used longest ago is forgotten. */
const MAX_CONNECTORS = 128;

export class OnionClient {
  readonly #network: OnionNetwork;
  readonly #keyLines: readonly string[];
  readonly #suffix: string;
  /** The one that was used last stands last. */
  readonly #connectors = new Map<string, ServiceConnector>();
  #keys: ReadonlyMap<string, Bytes> | undefined;

  /** `keyLines` are those of C tor's `.auth_private` files. A faulty one fails every call. `suffix` ends the network's hosts. */
  constructor(network: OnionNetwork, keyLines: readonly string[], suffix = ".onion") {
    this.#suffix = suffix;
    this.#network = network;
    this.#keyLines = keyLines;
  }

  /** Subdomains are the service's own business: they share its circuit, and the stream's BEGIN names none. */
  async open(
    request: Endpoint & { readonly isolationKey: IsolationKey | undefined },
    signal: AbortSignal,
  ): Promise<OnionStream> {
    const { host, port, isolationKey } = request;
    const plain = host.endsWith(this.#suffix) ? `${host.slice(0, -this.#suffix.length)}.onion` : host;
    const name = JSON.stringify([foldHostName(plain).split(".").slice(-2), isolationId(isolationKey)]);
    const connector = this.#connectors.get(name) ?? this.#begin(plain, isolationKey);
    this.#connectors.delete(name);
    this.#connectors.set(name, connector);
    return connector.open({ host, port }, signal);
  }

  /** Drops every descriptor and circuit. Streams that are open run to their end. */
  forget(): void {
    for (const connector of this.#connectors.values()) connector.end();
    this.#connectors.clear();
  }

  #begin(host: string, isolationKey: IsolationKey | undefined): ServiceConnector {
    const service = parseOnionAddress(host);
    this.#keys ??= parseKeys(this.#keyLines);
    const secret = this.#keys.get(service.address);
    if (this.#connectors.size >= MAX_CONNECTORS) this.#makeRoom();
    return new ServiceConnector({
      ...service,
      address: service.address.replace(/\.onion$/, this.#suffix),
      network: this.#network,
      isolationKey,
      clientKey: () => secret && importX25519(secret),
    });
  }

  #makeRoom(): void {
    const [name, connector] = [...this.#connectors].find(([, each]) => !each.isBusy) ?? [];
    if (name === undefined) {
      throw new TorError("too-large", `${MAX_CONNECTORS} onion services are being reached. Ask for fewer at once.`);
    }
    connector?.end();
    this.#connectors.delete(name);
  }
}

function parseKeys(lines: readonly string[]): Map<string, Bytes> {
  const keys = new Map(lines.map(parseAuthPrivate).map(({ address, secretKey }) => [address, secretKey]));
  if (keys.size === lines.length) return keys;
  throw new TorError("bad-argument", "onionKeys has two keys for one service. Keep the one that it knows.");
}
