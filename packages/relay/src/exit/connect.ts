/** Decides where a BEGIN may lead, and connects there (tor-spec, "Opening streams"). */

import {
  type ByteStream,
  type Bytes,
  formatIp,
  isPrivateIp,
  MINUTE,
  TorError,
  unmapIp,
  withDeadline,
} from "@tearless/base";
import { randomBelow, Writer } from "@tearless/crypto";
import { type Begin, BeginFlag, EndReason, StreamRefusal } from "@tearless/protocol";
import { addressesOf, type ExitOptions, exitOf } from "./resolve.ts";

const CONNECT_TIME = MINUTE;

/** C tor's two values, each give or take four minutes, so that it does not tell when the name was last asked for. */
function blurred(ttl: number): number {
  return (ttl < 300 ? 300 : 3600) - 240 + randomBelow(481);
}

/** The address tells the client that the fault is not this exit's. Any private one serves for that as well as the true one. */
function policyRefusal(address: Bytes, ttl: number): StreamRefusal {
  const shown = isPrivateIp(address) ? Uint8Array.of(127, 0, 0, 1) : address;
  return new StreamRefusal(EndReason.exitPolicy, new Writer().bytes(shown).u32(blurred(ttl)).finish());
}

function connectedBody(address: Bytes, ttl: number): Bytes {
  const writer = address.length === 4 ? new Writer() : new Writer().u32(0).u8(6);
  return writer.bytes(address).u32(blurred(ttl)).finish();
}

/** The policy judges the very address that is then dialled. `connected` is the body of CONNECTED. */
export async function connectExit(
  { host, port, flags }: Begin,
  options: ExitOptions,
  signal: AbortSignal,
): Promise<{ connection: ByteStream; connected: Bytes }> {
  const { settings, directory } = options;
  const exit = exitOf(options);
  if (!exit) throw new StreamRefusal(EndReason.exitPolicy);
  const found = await addressesOf(host, exit, signal).catch(() => []);
  const ipv4 = flags & BeginFlag.ipv4NotOkay ? [] : [4];
  const ipv6 = flags & BeginFlag.ipv6Okay ? [16] : [];
  const usable = (flags & BeginFlag.ipv6Preferred ? [...ipv6, ...ipv4] : [...ipv4, ...ipv6]).flatMap((length) =>
    found.filter(({ address }) => address.length === length),
  );
  const [first] = usable;
  if (!first) throw new StreamRefusal(EndReason.resolveFailed);
  const chosen = usable.find(({ address }) => settings.exitPolicy.allows(address, port));
  if (!chosen) throw policyRefusal(first.address, first.ttl);

  // A circuit that enters the network again could be made as long as anyone likes.
  const isReentry = directory.isRelayEndpoint({ host: formatIp(unmapIp(chosen.address)), port });
  if (isReentry && !directory.parameter("allow-network-reentry", 0, 0, 1))
    throw new StreamRefusal(EndReason.connectRefused);
  const error = (): TorError => new TorError("connection-timeout", "The destination did not answer.");
  const connection = await withDeadline({ milliseconds: CONNECT_TIME, error, signal }, (own) =>
    exit.connect({ host: formatIp(chosen.address), port }, own),
  );
  return { connection, connected: connectedBody(chosen.address, chosen.ttl) };
}
