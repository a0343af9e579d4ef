/** A peer's ICE settings, in node-datachannel's terms. */

import { isLoopback, isPort, parseIp, quote, TorError } from "@tearless/base";
import type { CheckedPeerOptions } from "@tearless/peer/facade";
import type { IceServer, RtcConfig } from "node-datachannel";

/** RFC 7064 and RFC 7065. The library has neither TLS nor TCP for them. */
const OVER_UDP = /^(stun|turn):(?:([\w.-]+)|\[([\da-f:.]+)\])(?::(\d{1,5}))?(?:\?transport=udp)?$/i;
const DEFAULT_PORT = 3478;

export type IceOptions = Pick<CheckedPeerOptions, "iceServers" | "iceTransportPolicy">;
export type IceConfig = Omit<RtcConfig, "iceServers"> & { iceServers: IceServer[] };

/** A list that was written for pages may name other transports too, so only a server without UDP is refused. */
function serversOf({ urls, username = "", credential = "" }: IceOptions["iceServers"][number]): IceServer[] {
  const servers = urls.flatMap((url): IceServer[] => {
    const [, scheme, name, ipv6, port = DEFAULT_PORT] = OVER_UDP.exec(url) ?? [];
    const hostname = name ?? ipv6;
    if (!hostname || !isPort(Number(port))) return [];
    const endpoint = { hostname, port: Number(port) };
    return [
      scheme?.toLowerCase() === "turn"
        ? { ...endpoint, username, password: credential, relayType: "TurnUdp" }
        : endpoint,
    ];
  });
  if (servers.length > 0) return servers;
  const message = `In Node an ICE server needs a stun: or turn: URL over UDP, which ${quote(urls[0] ?? "")} is not.`;
  throw new TorError("bad-argument", message);
}

function loopbackOf(url: string): string | undefined {
  const host = new URL(url).hostname.replace(/^\[|\]$/g, "");
  if (host === "localhost") return "127.0.0.1";
  const address = parseIp(host);
  if (!address || !isLoopback(address)) return undefined;
  return address.length === 4 ? "127.0.0.1" : "::1";
}

/** A testing network whose bridges are all on loopback lies on this machine, and its peers listen nowhere else. */
export function iceConfig(options: IceOptions, testing: boolean, bridgeUrls: readonly string[]): IceConfig {
  const { iceTransportPolicy } = options;
  const iceServers = options.iceServers.flatMap(serversOf);
  if (iceTransportPolicy === "relay" && !iceServers.some(({ relayType }) => relayType)) {
    throw new TorError("bad-argument", 'In Node, iceTransportPolicy "relay" needs a turn: URL over UDP.');
  }
  const loopbacks = bridgeUrls.map(loopbackOf);
  const bindAddress = testing && loopbacks.every(Boolean) ? loopbacks[0] : undefined;
  return { iceServers, iceTransportPolicy, ...(bindAddress && { bindAddress }) };
}
