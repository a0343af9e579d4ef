/** Joins the device, the responder and an onion service into one node. */

import { abortable, type Endpoint, formatEndpoint, formatIp } from "@tearless/base";
import { ed25519FromExpanded } from "@tearless/crypto";
import { formatSecretKeyFile, type OnionIdentity } from "@tearless/netdoc/onion";
import { incomingStream, type NodeClient } from "../client/index.ts";
import { hostNameOf, nodeOf, type OverlayNode } from "./address.ts";
import { AddressBook, MAX_LISTED } from "./address-book.ts";
import { type Device, openDevice } from "./device.ts";
import { type Responder, startResponder } from "./dns.ts";
import { PORT } from "./handshake.ts";
import { KEY_NAME } from "./key.ts";
import { MAX_HANDSHAKES, MAX_STRANGERS, TunOverlay } from "./overlay.ts";

/** The service's own limits must leave room for every link and handshake, and for those that are closing. */
const MAX_CALLS = 2 * (MAX_LISTED + MAX_STRANGERS + MAX_HANDSHAKES);
const LIMITS = { circuits: MAX_CALLS, streams: MAX_CALLS, streamsPerCircuit: 8 };

export interface NodeSettings {
  readonly identity: OnionIdentity;
  readonly peers: readonly OverlayNode[];
  readonly anyone: boolean;
  readonly device: string;
  readonly dns: Endpoint | undefined;
  log(message: string): void;
  /** The device is up. `counts` stays current. */
  onDevice(counts: Readonly<TunOverlay["counts"]>): void;
  /** Other nodes can reach this one. */
  onReady(facts: { dns: string | undefined }): void;
}

export function describeNode(identity: OnionIdentity): { onion: string; ip: string; name: string } {
  const node = nodeOf(identity);
  return { onion: node.address, ip: formatIp(node.ip), name: hostNameOf(node) };
}

/** Returns when `signal` aborts after the start. The caller then closes the client, which ends the service. */
export async function runNode(
  { tor, openStream }: Pick<NodeClient, "tor" | "openStream">,
  settings: NodeSettings,
  signal: AbortSignal,
): Promise<void> {
  const { identity, log } = settings;
  const book = new AddressBook(nodeOf(identity), settings.peers, settings.anyone);
  let device: Device | undefined;
  let responder: Responder | undefined;
  const overlay = new TunOverlay({
    book,
    signer: ed25519FromExpanded(identity.exportExpanded()),
    dial: async ({ address }, own) => (await openStream({ host: address, port: PORT, signal: own })).stream,
    deliver: (packet) => !!device?.write(packet),
    log,
  });
  try {
    // Before Tor, whose start takes a while: these two fail at once if they do.
    device = openDevice(settings.device, book.self.ip, (packet) => overlay.send(packet));
    responder = settings.dns && (await startResponder(settings.dns, book));
    settings.onDevice(overlay.counts);
    const listening = tor.listen((connection) => overlay.accept(incomingStream(connection)), {
      name: KEY_NAME,
      key: formatSecretKeyFile(identity),
      ports: [PORT],
      limits: LIMITS,
      onReachable: (is) => log(is ? "This node can be called again." : "This node cannot be called. It keeps trying."),
    });
    await abortable(Promise.race([listening, device.failed]), signal);
    settings.onReady({ dns: responder && formatEndpoint(responder.endpoint) });
    await abortable(device.failed, signal).catch((error: unknown) => {
      if (!signal.aborted) throw error;
    });
  } finally {
    overlay.close();
    responder?.close();
    device?.close();
  }
}
