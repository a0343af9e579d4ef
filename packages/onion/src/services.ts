/** A service together with its key, which it holds from its start to its end. */

import { type ByteStream, type Bytes, onAbort } from "@tearless/base";
import { formatSecretKeyFile, parseClientKey } from "@tearless/netdoc/onion";
import { type KeyStore, loadIdentity } from "./host/identity.ts";
import type { HostOptions } from "./host/options.ts";
import { checkOptions } from "./host/options.ts";
import { hostService } from "./host/service.ts";
import type { OnionNetwork } from "./network/network.ts";

export { deleteIdentity } from "./host/identity.ts";

export interface ServiceRequest extends Pick<HostOptions, "ports" | "limits"> {
  readonly clients: readonly (string | Bytes)[] | undefined;
  readonly name: string | undefined;
  readonly key: Bytes | undefined;
}

/** `signal` covers the start alone. */
export async function openService(
  network: OnionNetwork,
  store: KeyStore | undefined,
  { name, key, ...request }: ServiceRequest,
  events: { onStream(stream: ByteStream, port: number): void; onReachable(reachable: boolean): void },
  signal: AbortSignal,
): Promise<{ address: string; key: Bytes; close(): Promise<void> }> {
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
