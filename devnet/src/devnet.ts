/** `tearless/devnet`: a Tor network, a bridge and a sample site in this process, on loopback. */

import { isPort, TorError } from "@tearless/base";
import { startInspectedDevnet } from "./assemble.ts";

export interface DevnetOptions {
  /** The bridge's port on 127.0.0.1. Default: a free one. */
  readonly bridgePort?: number | undefined;
  /** Turns on the peer network, with four peers that relay. Default: off. */
  readonly peers?: boolean | undefined;
  /** Told of what goes wrong while the network runs. It must not throw. */
  readonly onWarning?: ((message: string) => void) | undefined;
}

export interface Devnet {
  /** torrc text, for `createClient` or for C tor. */
  readonly network: string;
  /** `ws://127.0.0.1:PORT` */
  readonly bridge: string;
  /** The sample site's origins, which only this network's exits reach. */
  readonly site: { readonly http: string; readonly https: string };
  /** The root of the site's certificate, for `extraRoots`. */
  readonly rootPem: string;
  close(): Promise<void>;
}

/** Resolves when clients can use the network. It gives no anonymity. */
export async function startDevnet(options: DevnetOptions = {}): Promise<Devnet> {
  const { bridgePort, onWarning, peers } = options;
  if (bridgePort !== undefined && bridgePort !== 0 && !isPort(bridgePort)) {
    throw new TorError("bad-argument", "bridgePort must be a whole number up to 65535, or 0 for a free port.");
  }
  if (onWarning !== undefined && typeof onWarning !== "function") {
    throw new TorError("bad-argument", "onWarning must be a function.");
  }
  if (peers !== undefined && typeof peers !== "boolean") {
    throw new TorError("bad-argument", "peers must be true or false.");
  }
  const { network, bridge, site, rootPem, close } = await startInspectedDevnet(options);
  return { network, bridge, site, rootPem, close };
}
