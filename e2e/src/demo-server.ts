/** What `npm start` runs: the demo, on the embedded network or with a bridge to the public one. */

import { messageOf } from "@tearless/base";
import { type Bridge, startBridge } from "@tearless/bridge-server";
import { type InspectedDevnet, sampleLinks, siteBytes, startInspectedDevnet, type Topology } from "@tearless/devnet";
import { joinPeers } from "@tearless/node/peer";
import type { Peers } from "@tearless/peer";
import { startPageServer, strictPolicy } from "./page-server.ts";

const SAMPLE_SIZE = 2_000_000;

/** The demo's config.json, and what serves it. */
export interface Backend {
  readonly config: { readonly bridge: string; readonly [option: string]: unknown };
  topology?(): Topology;
  close(): Promise<void>;
}

/** So that a visitor with one tab has a file to get. The rest of the demo works without it. */
async function shareSample({ bridge, network }: InspectedDevnet): Promise<{ holder: Peers; hash: string } | undefined> {
  let holder: Peers | undefined;
  try {
    holder = await joinPeers({ bridge, network });
    const { hash } = await holder.share(new Blob([new Uint8Array(siteBytes(SAMPLE_SIZE))]));
    return { holder, hash };
  } catch (error) {
    console.warn(`No sample file is shared. ${messageOf(error)}`);
    await holder?.close();
    return undefined;
  }
}

export async function embeddedBackend(): Promise<Backend> {
  const devnet = await startInspectedDevnet({ peers: true, onWarning: console.warn });
  const { bridge, network, rootPem, site, topology } = devnet;
  const sample = await shareSample(devnet);
  const sampleFiles = sample ? [{ label: "Get a 2 MB sample", hash: sample.hash }] : [];
  return {
    config: { bridge, network, extraRoots: [rootPem], samples: sampleLinks(site.https), sampleFiles },
    topology,
    async close() {
      await sample?.holder.close();
      await devnet.close();
    },
  };
}

/** With no network named, the bridge and the page both use the public one, and the page trusts no further root. */
export async function publicBackend(start: typeof startBridge = startBridge): Promise<Backend> {
  const { url, close }: Bridge = await start({ logLevel: "warn", peers: true });
  const samples = [{ label: "Is this Tor?", url: "https://check.torproject.org/api/ip" }];
  return { config: { bridge: url, samples }, close };
}

/** It takes the backend over, and closes that even if it fails. */
export async function serveDemo(backend: Backend, port: number): Promise<{ url: string; close(): Promise<void> }> {
  const { config, topology } = backend;
  const files = {
    "/demo/config.json": JSON.stringify({ ...config, topology: topology && "topology.json", watch: true }),
  };
  if (topology) Object.defineProperty(files, "/demo/topology.json", { get: () => JSON.stringify(topology()) });
  const pages = await startPageServer({
    port,
    policy: `${strictPolicy(config.bridge)}; img-src 'self' blob:`,
    files,
  }).catch(async (error: unknown) => {
    await backend.close();
    throw error;
  });
  return {
    url: `${pages.url}/demo/`,
    async close() {
      await Promise.all([pages.close(), backend.close()]);
    },
  };
}
