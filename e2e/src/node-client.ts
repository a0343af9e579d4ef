/** A client in this process, over TCP, with a clock that a test can set and a record of what it did. */

import { readToEnd, type Store } from "@tearless/base";
import type { CircuitInfo, PathConstraints } from "@tearless/circuits";
import { Client } from "@tearless/client";
import type { DirectoryInfo } from "@tearless/directory";
import { dialTcp } from "@tearless/node";
import type { onionServices } from "@tearless/onion";
import type { NetworkInfo } from "./network/index.ts";

export interface NodeClientOptions {
  /** The HTTP URL of a bridge to take the bundle from. */
  bundleFrom?: string;
  store?: Store;
  path?: PathConstraints;
  skew?: number;
  onionKeys?: string[];
}

export interface NodeClient {
  /** Added to the time of day. */
  skew: number;
  /** The ORPort of each connection. */
  dialled: number[];
  /** The "directory" events, each with the true time at which it came. */
  directories: (DirectoryInfo & { at: number })[];
  /** The site's home page. */
  get(scheme?: "https" | "http"): Promise<{ text: string; circuit: CircuitInfo }>;
  /** Its `network` is what hosting needs. */
  onions(): Promise<ReturnType<typeof onionServices>>;
  close(): Promise<void>;
}

export function startNodeClient(network: NetworkInfo, options: NodeClientOptions = {}): NodeClient {
  const { bundleFrom, store, path, onionKeys, skew = 0 } = options;
  const fetchBundle = async (signal: AbortSignal) => {
    const response = bundleFrom ? await fetch(`${bundleFrom}/directory`, { signal }) : undefined;
    return response?.ok ? new Uint8Array(await response.arrayBuffer()) : undefined;
  };
  const dial: typeof dialTcp = (endpoint, signal) => {
    own.dialled.push(endpoint.port);
    return dialTcp(endpoint, signal);
  };
  let onions: ReturnType<typeof onionServices>;
  const own: NodeClient = {
    skew,
    dialled: [],
    directories: [],
    async get(scheme = "https") {
      const url = `${scheme}://${network.site.host}:${network.site[`${scheme}Port`]}/`;
      const { body, route } = await client.fetch({
        url,
        method: "GET",
        headers: [],
        redirect: "follow",
        integrity: "",
      });
      return { text: new TextDecoder().decode(body && (await readToEnd(body, 1000, "The page"))), circuit: route };
    },
    onions: async () => onions,
    close: () => client.close(),
  };
  const client = new Client(
    { network: network.torrc, extraRoots: [network.site.rootPem], path, onionKeys },
    {
      clock: () => Date.now() + own.skew,
      transports: [{ dial, fetchBundle }],
      store,
      onions(onTor) {
        onions = onTor;
        return onTor;
      },
    },
    (name, value) => name === "directory" && own.directories.push({ ...(value as DirectoryInfo), at: Date.now() }),
  );
  return own;
}
