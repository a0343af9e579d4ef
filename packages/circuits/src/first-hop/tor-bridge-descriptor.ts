/** Learns from a Tor bridge itself what the consensus would tell of a listed relay. */

import { formatIp, parseIp, SECOND, TorError, withDeadline } from "@tearless/base";
import { type Relay, requestDocument } from "@tearless/directory";
import { PortPolicy, parseServerDescriptor, type ServerDescriptor, verifyServerDescriptor } from "@tearless/netdoc";
import { type Circuit, checkIdentity } from "@tearless/protocol";

/** Authorities take no descriptor over 20,000 bytes unless a parameter allows more. */
const MAX_DESCRIPTOR_SIZE = 64 * 1024;
const ANSWER_TIME = 15 * SECOND;

/** `circuit` has one hop. The descriptor must bear both identities that its link has proved. */
export async function fetchOwnDescriptor(
  circuit: Circuit,
  now: number,
  signal: AbortSignal,
): Promise<ServerDescriptor> {
  const { peer } = circuit.link.facts;
  const error = (): TorError =>
    new TorError("bridge-busy", `Bridge ${peer.fingerprint} has not given its descriptor. Try again shortly.`);
  const bytes = await withDeadline({ milliseconds: ANSWER_TIME, error, signal }, (own) =>
    requestDocument(circuit, { path: "/tor/server/authority", limit: MAX_DESCRIPTOR_SIZE }, own),
  );
  if (!bytes) throw error();
  const descriptor = await verifyServerDescriptor(parseServerDescriptor(bytes), now);
  try {
    checkIdentity(peer, descriptor);
  } catch (cause) {
    const message = `Bridge ${peer.fingerprint} gave a descriptor with other identities than its own. Use another bridge.`;
    throw new TorError("descriptor-invalid", message, { cause });
  }
  return descriptor;
}

/** As in C tor, the address at which the bridge was reached counts for more than the one that it states. */
export function relayOf(descriptor: ServerDescriptor, dialledHost: string): Relay {
  const { ipv4, ipv6 } = descriptor;
  const address = parseIp(dialledHost);
  const dialled = address && { host: formatIp(address), port: ipv4.port };
  const noExit = new PortPolicy("reject 1-65535");
  return {
    ...descriptor,
    ipv4: (address?.length === 4 && dialled) || ipv4,
    ipv6: (address?.length === 16 && dialled) || ipv6,
    // No authority rates a bridge. There is no better first hop to wait for, so it suits every port.
    flags: new Set(["Fast", "Stable"]),
    bandwidth: 0,
    microdescriptorDigest: "",
    ipv4Policy: noExit,
    ipv6Policy: noExit,
  };
}
