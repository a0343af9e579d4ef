/** The test network's verified directory, for tests that build circuits by hand. */

import { followDirectory } from "@tearless/circuits";
import type { Directory } from "@tearless/directory";
import { parseNetwork } from "@tearless/netdoc";
import { dialTcp } from "@tearless/node";
import type { NetworkInfo, Role } from "./network/index.ts";

type Relay = ReturnType<Directory["describe"]>;

export async function loadDirectory({
  torrc,
  nodes,
}: NetworkInfo): Promise<{ directory: Directory; withRole(role: Role): Relay[] }> {
  const stop = new AbortController();
  const directory = await new Promise<Directory>((onChange) => {
    const platform = { clock: Date.now, transports: [{ dial: dialTcp }] };
    followDirectory({ network: parseNetwork(torrc), ...platform, signal: stop.signal, onChange, onError() {} });
  });
  stop.abort();
  const withRole = (role: Role): Relay[] =>
    nodes
      .filter((node) => node.role === role)
      .map(({ fingerprint }) => {
        const status = directory.status(fingerprint);
        return status && directory.describe(status);
      });
  return { directory, withRole };
}
