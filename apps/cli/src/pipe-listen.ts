/** Publishes a local TCP server as an onion service. */

import { once } from "node:events";
import { connect } from "node:net";
import {
  type ByteStream,
  closeOnFailure,
  type Endpoint,
  formatEndpoint,
  SECOND,
  TorError,
  withDeadline,
} from "@tearless/base";
import type { IncomingConnection } from "@tearless/client";
import { incomingStream } from "@tearless/node/client";
import { joinSocket, localStream } from "@tearless/node/socks";
import { type ClientSession, notifier, untilStopped } from "./client-options.ts";

const CONNECT_TIME = 30 * SECOND;
/** A visitor who has left data unread no longer counts against the service's own limit of 512. */
const MAX_CONNECTIONS = 1024;

export interface Publication {
  readonly target: Endpoint;
  readonly name: string | undefined;
  readonly onionPort: number;
}

async function dial(target: Endpoint, signal: AbortSignal): Promise<ByteStream> {
  const error = (): TorError => new TorError("timeout", "no answer in time");
  return withDeadline({ milliseconds: CONNECT_TIME, error, signal }, async (own) => {
    const socket = connect({ ...target, allowHalfOpen: true, noDelay: true });
    const local = localStream(socket);
    await closeOnFailure(local, own, () => once(socket, "connect"));
    return local;
  });
}

export async function publish({ target, name, onionPort }: Publication, session: ClientSession): Promise<void> {
  const { tor, signal, progress } = session;
  const notify = notifier(session);
  const server = formatEndpoint(target);
  const open = new Set<ByteStream>();
  let visitors = 0;
  let isServerDown = false;

  async function admit(connection: IncomingConnection): Promise<void> {
    if (visitors >= MAX_CONNECTIONS) throw new TorError("too-large", "Too many visitors.");
    visitors++;
    try {
      const local = await dial(target, signal).catch((error: NodeJS.ErrnoException) => {
        // Once for each outage, or visitors could fill the log.
        if (!isServerDown)
          notify(`A visitor came, but ${server} cannot be reached (${error.code}). Start that server.`);
        isServerDown = true;
        throw error;
      });
      isServerDown = false;
      open.add(local);
      await joinSocket(local, incomingStream(connection)).finally(() => open.delete(local));
    } finally {
      visitors--;
    }
  }

  const stopShowing = tor.on("status", ({ stage }) => stage === "ready" && progress.show("Publishing the service."));
  const { address } = await tor
    .listen(admit, {
      name,
      ports: [onionPort],
      signal,
      // The visitor is dropped, and `admit` has said what there is to say.
      onError: () => {},
      onReachable: (is) =>
        notify(is ? "The service is reachable again." : "The service is not reachable at the moment."),
    })
    .finally(stopShowing);
  const lasting = name === undefined ? " The address ends with this process: --name keeps one." : "";
  notify(`Port ${onionPort} of the onion service leads to ${server}.${lasting}`);
  console.log(address);
  await untilStopped(signal);
  for (const local of open) local.close(signal.reason);
}
