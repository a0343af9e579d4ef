/** Two clients that keep a visitor with one tab company: one shares a file, and one uses the tabs that relay. */

import { messageOf, SECOND, sleep } from "@tearless/base";
import { type InspectedDevnet, siteBytes } from "@tearless/devnet";
import { joinPeers } from "@tearless/node/peer";
import type { Peers } from "@tearless/peer";

const FILE_SIZE = 2_000_000;
const FETCH_SIZE = 100_000;
const FETCH_TIME = 30 * SECOND;
const PAUSE = 2 * SECOND;

export interface SamplePeers {
  readonly files: readonly { label: string; hash: string }[];
  close(): Promise<void>;
}

/** While no tab relays, the client is spared loading the Tor directory. */
async function fetchThroughTab(client: Peers, url: string, excluded: readonly string[]): Promise<void> {
  const list = await client.list();
  if (!list.some(({ kind, fingerprint }) => kind === "peer" && !excluded.includes(fingerprint))) return;
  await (await client.fetch(url, { signal: AbortSignal.timeout(FETCH_TIME) })).arrayBuffer();
}

/** The rest of the demo works without them, so a failure is only a warning. */
export async function startSamplePeers(devnet: InspectedDevnet): Promise<SamplePeers> {
  const options = { bridge: devnet.bridge, network: devnet.network };
  const exclude = devnet.topology().nodes.flatMap(({ id, role }) => (role === "peer" ? id : []));
  const closing = new AbortController();
  const clients: Peers[] = [];

  async function visit(client: Peers): Promise<void> {
    while (!closing.signal.aborted) {
      // A tab may stop relaying at any moment.
      await fetchThroughTab(client, `${devnet.site.http}/bytes/${FETCH_SIZE}`, exclude).catch(() => {});
      await sleep(PAUSE, closing.signal).catch(() => {});
    }
  }

  async function close(): Promise<void> {
    closing.abort();
    await Promise.all(clients.map((client) => client.close()));
  }

  try {
    const holder = await joinPeers(options);
    clients.push(holder);
    const { hash } = await holder.share(new Blob([new Uint8Array(siteBytes(FILE_SIZE))]));
    const visitor = await joinPeers({ ...options, path: { exclude } });
    clients.push(visitor);
    void visit(visitor);
    return { files: [{ label: "Get a 2 MB sample", hash }], close };
  } catch (error) {
    console.warn(`No sample file is shared. ${messageOf(error)}`);
    await close();
    return { files: [], close };
  }
}
