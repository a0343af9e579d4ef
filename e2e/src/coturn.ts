/** Debian's coturn on loopback. It relays to loopback alone, and looks nothing up. */

import { once } from "node:events";
import { connect } from "node:net";
import { join } from "node:path";
import { SECOND, withDeadline } from "@tearless/base";
import type { IceServer } from "@tearless/peer";
import { findProgram } from "../../scripts/find-program.mjs";
import { poll } from "./network/poll.ts";
import { freePort } from "./network/ports.ts";
import { temporaryDirectory } from "./network/temporary-directory.ts";
import { spawnServer } from "./server-process.ts";

export interface Coturn {
  iceServer: IceServer;
  /** Where it relays from. No browser has this address, so a test can tell the two apart. */
  relayAddress: string;
  stop(): Promise<void>;
}

const RELAY_ADDRESS = "127.0.0.2";

export async function startCoturn(): Promise<Coturn> {
  const program = findProgram("turnserver");
  if (!program) throw new Error("There is no turnserver. Run: node scripts/setup.mjs peers");
  const [port, directory] = await Promise.all([freePort(), temporaryDirectory("coturn")]);
  const iceServer = { urls: `turn:127.0.0.1:${port}`, username: "tearless", credential: crypto.randomUUID() };
  const flags = [
    "-n",
    "--listening-ip=127.0.0.1",
    `--listening-port=${port}`,
    `--relay-ip=${RELAY_ADDRESS}`,
    "--relay-threads=1",
    "--lt-cred-mech",
    "--realm=tearless.test",
    `--user=${iceServer.username}:${iceServer.credential}`,
    "--allow-loopback-peers",
    "--allowed-peer-ip=127.0.0.1-127.0.0.2",
    "--denied-peer-ip=0.0.0.0-255.255.255.255",
    "--denied-peer-ip=::-ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff",
    "--no-cli",
    "--no-tls",
    "--no-dtls",
    "--no-tcp-relay",
    "--no-rfc5780",
    "--log-file=stdout",
    `--pidfile=${join(directory.path, "pid")}`,
    `--userdb=${join(directory.path, "users")}`,
  ];
  const server = spawnServer(program, flags);
  async function stop(): Promise<void> {
    await server.stop("SIGKILL");
    await directory.remove();
  }

  try {
    const error = (): Error => new Error(`coturn did not start in time.\n${server.output()}`);
    await withDeadline({ milliseconds: 30 * SECOND, error }, (signal) =>
      poll(signal, async () => {
        const socket = connect(port, "127.0.0.1");
        await once(socket, "connect", { signal }).finally(() => socket.destroy());
      }),
    );
  } catch (error) {
    await stop();
    throw error;
  }
  return { iceServer, relayAddress: RELAY_ADDRESS, stop };
}
