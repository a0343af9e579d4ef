/** What a peer needs, in Node. */

import { join } from "node:path";
import { WebSocketBridge } from "@tearless/circuits";
import type { WorkerSettings } from "@tearless/client";
import { parseNetwork } from "@tearless/netdoc";
import type { PeerPlatform } from "@tearless/peer";
import { type FileStore, memoryFileStore } from "@tearless/peer/files";
import { bridgeFetch } from "../client/bridge-fetch.ts";
import { type DataDirectory, openDataDirectory, sharedByPath } from "../storage/data-directory.ts";
import { openWebSocket } from "../websocket-stream.ts";
import { openDiskFiles } from "./disk-files.ts";
import type { IceOptions } from "./ice-config.ts";
import { openWebRtc } from "./webrtc.ts";

/** Without a data directory: shared files and unfinished downloads together. */
const FILES_IN_MEMORY = 256 * 2 ** 20;

export interface NodePlatform extends PeerPlatform {
  readonly files: FileStore;
  readonly testing: boolean;
  /** The data directory's absolute path. */
  readonly path: string | undefined;
  close(): Promise<void>;
}

export async function openPlatform(
  settings: WorkerSettings & IceOptions,
  dataDirectory?: string,
): Promise<NodePlatform> {
  const { bridges, network } = settings;
  const testing = network !== undefined && parseNetwork(network).testing;
  const urls = bridges.map(({ url }) => url);
  const webRtc = await openWebRtc(settings, testing, urls);
  try {
    const directory = dataDirectory === undefined ? undefined : await openPeerDirectory(dataDirectory);
    return {
      clock: () => Date.now(),
      bridges: bridges.map((line) => new WebSocketBridge(line, openWebSocket, bridgeFetch)),
      connect: webRtc.connect,
      store: directory?.store,
      files: directory?.files ?? memoryFileStore(FILES_IN_MEMORY),
      testing,
      path: directory?.path,
      async close() {
        webRtc.close();
        await directory?.close();
      },
    };
  } catch (error) {
    webRtc.close();
    throw error;
  }
}

/** A data directory with the files that peers share, beside the client's records. */
export const openPeerDirectory = sharedByPath(async (path): Promise<DataDirectory & { readonly files: FileStore }> => {
  const directory = await openDataDirectory(path);
  try {
    const files = await openDiskFiles(join(path, "files"));
    return { ...directory, files, close: () => files.close().then(directory.close) };
  } catch (error) {
    await directory.close();
    throw error;
  }
});
