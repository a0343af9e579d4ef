/** The peers that the command line names, one by one or in a file. */

import { messageOf, quote, TorError } from "@tearless/base";
import { readTextFile } from "../text-file.ts";
import { type OverlayNode, parsePeer } from "./address.ts";

export async function gatherPeers(given: readonly string[], path: string | undefined): Promise<OverlayNode[]> {
  const peers = given.map(parsePeer);
  if (path === undefined) return peers;
  for (const [index, line] of (await readTextFile(path)).split(/\r\n?|\n/).entries()) {
    const text = line.replace(/#.*/s, "").trim();
    try {
      if (text) peers.push(parsePeer(text));
    } catch (cause) {
      throw new TorError("bad-argument", `${quote(path, 300)}, line ${index + 1}: ${messageOf(cause)}`, { cause });
    }
  }
  return peers;
}
