/** Onion services on one network, as a client offers them: reaching one, and hosting one with its key. */

import { type ByteStream, type Bytes, type Endpoint, onAbort, type Store } from "@tearless/base";
import type { IsolationKey, TunnelStream } from "@tearless/circuits";
import { formatSecretKeyFile, parseClientKey } from "@tearless/netdoc/onion";
import { OnionClient } from "./client/onion-client.ts";
import { tunnelStream } from "./client/tunnel.ts";
import { deleteIdentity, loadIdentity } from "./host/identity.ts";
import { checkOptions, type HostOptions } from "./host/options.ts";
import { hostService } from "./host/service.ts";
import type { OnionNetwork } from "./network/network.ts";

/** The host is normalized, and ends in `onion`. */
export interface OnionTarget extends Endpoint {
  readonly isolationKey: IsolationKey | undefined;
  readonly isHttp: boolean;
}

/** Its values have the right types. Their ranges are unchecked. */
export interface HostRequest {
  readonly name: string | undefined;
  readonly key: Bytes | undefined;
  readonly ports: readonly number[];
  readonly clients: readonly (string | Bytes)[] | undefined;
  readonly limits: HostOptions["limits"];
}

export interface HostEvents {
  /** It may come before the service has resolved. */
  onStream(stream: ByteStream, port: number): void;
  onReachable(reachable: boolean): void;
}

export interface OpenService {
  readonly address: string;
  /** In C tor's format. */
  readonly key: Bytes;
  /** Resolves when the name is free again. It never rejects. */
  close(): Promise<void>;
}

export interface OnionServices {
  /** `signal` covers the opening alone. */
  open(target: OnionTarget, signal: AbortSignal): Promise<TunnelStream>;
  /** `signal` covers the start alone. */
  host(request: HostRequest, events: HostEvents, signal: AbortSignal): Promise<OpenService>;
  deleteServiceKey(name: string): Promise<void>;
  newIdentity(): void;
}

export interface OnionServicesOptions {
  readonly network: OnionNetwork;
  /** For the keys of hosted services. Unlike the client's other records, their loss never passes in silence. */
  readonly store: Store | undefined;
  /** The caller's keys for restricted discovery, unchecked. */
  readonly clientKeys: readonly string[];
  /** What the network's hosts end in. Default: `.onion`. */
  readonly suffix?: string;
}

export function onionServices(options: OnionServicesOptions): OnionServices & { readonly network: OnionNetwork } {
  const { network, store, clientKeys, suffix } = options;
  const client = new OnionClient(network, clientKeys, suffix);
  return {
    network,
    open: async (target, signal) => tunnelStream(await client.open(target, signal), target.isHttp),
    host: (request, events, signal) => openService(options, request, events, signal),
    deleteServiceKey: (name) => deleteIdentity({ store, name }, network.signal),
    newIdentity() {
      client.forget();
      network.newIdentity?.();
    },
  };
}

/** The service holds its key from its start to its end. */
async function openService(
  { network, store }: OnionServicesOptions,
  { name, key, ...request }: HostRequest,
  events: HostEvents,
  signal: AbortSignal,
): Promise<OpenService> {
  const clients = request.clients?.map((each) => (typeof each === "string" ? parseClientKey(each) : each));
  const options = { ...request, clients };
  // Before a key is stored for a service that cannot start.
  checkOptions(options);
  const identity = await loadIdentity({ store, name, key }, signal);
  const onStatus: HostOptions["onStatus"] = ({ reachable }) => events.onReachable(reachable);
  try {
    const service = await hostService(network, { ...options, identity, onStream: events.onStream, onStatus }, signal);
    const stopListening = onAbort(network.signal, () => identity.release());
    const close = (): Promise<void> => {
      stopListening();
      return service.close().finally(identity.release);
    };
    return { address: service.address, key: formatSecretKeyFile(identity), close };
  } catch (error) {
    identity.release();
    throw error;
  }
}
