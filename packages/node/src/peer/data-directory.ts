/** A data directory as peers use it: with the files that they share, beside the client's records. */

import { join } from "node:path";
import type { FileStore } from "@tearless/peer/files";
import { type DataDirectory, openDataDirectory, sharedByPath } from "../storage/data-directory.ts";
import { openDiskFiles } from "./disk-files.ts";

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
