/** What `npm start` runs: the demo, on the embedded network or with a bridge to the public one. */

import { type Bridge, startBridge } from "@tearless/bridge-server";
import { sampleLinks, startInspectedDevnet, type Topology } from "@tearless/devnet";
import { servePages, strictPolicy } from "./pages.ts";
import { startSamplePeers } from "./sample-peers.ts";

/** The demo's config.json, and what serves it. */
export interface Backend {
  readonly config: { readonly bridge: string; readonly [option: string]: unknown };
  topology?(): Topology;
  close(): Promise<void>;
}

export async function embeddedBackend(): Promise<Backend> {
  const devnet = await startInspectedDevnet({ peers: true, onWarning: console.warn });
  const { bridge, network, rootPem, site, topology } = devnet;
  const company = await startSamplePeers(devnet);
  return {
    config: { bridge, network, extraRoots: [rootPem], samples: sampleLinks(site.https), sampleFiles: company.files },
    topology,
    async close() {
      await company.close();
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
  const pages = await servePages({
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
