/** Reads and judges EXTEND2 (tor-spec, "Creating and extending circuits"). */

import { type Bytes, type Endpoint, formatIp, isPrivateIp } from "@tearless/base";
import { equal, Reader, randomBelow, toHex } from "@tearless/crypto";
import {
  type Create2,
  extend2,
  HandshakeType,
  LinkSpecifierType,
  NTOR_REQUEST_LENGTH,
  type RelayIdentity,
  violation,
} from "@tearless/protocol";
import type { RouterOptions } from "./context.ts";

/** By type. */
const SPECIFIER_LENGTHS = [6, 18, 20, 32];

export interface ExtendTarget {
  readonly relay: RelayIdentity;
  /** The addresses that may be dialled. */
  readonly endpoints: readonly Endpoint[];
  readonly create: Create2;
}

function isSame(first: RelayIdentity, second: RelayIdentity | undefined): boolean {
  const [one, other] = [first.ed25519Identity, second?.ed25519Identity];
  return first.fingerprint === second?.fingerprint || (!!one && !!other && equal(one, other));
}

/** Throws if the message is malformed, or names a place that this relay must not extend to. */
export function readExtendTarget(
  data: Bytes,
  previousHop: RelayIdentity | undefined,
  { settings, directory, keys }: RouterOptions,
): ExtendTarget {
  const { specifiers, ...create } = extend2.read(new Reader(data.slice(), "An EXTEND2 message", "tor-protocol"));
  if (specifiers.some(({ type, value }) => value.length !== (SPECIFIER_LENGTHS[type] ?? value.length))) {
    throw violation("sent a link specifier of the wrong length");
  }
  const valuesOf = (wanted: number): Bytes[] =>
    specifiers.flatMap(({ type, value }) => (type === wanted ? [value] : []));
  const [rsa, secondRsa] = valuesOf(LinkSpecifierType.rsaIdentity);
  const [ed25519, secondEd25519] = valuesOf(LinkSpecifierType.ed25519Identity);
  if (!rsa?.some(Boolean) || secondRsa || secondEd25519) throw violation("did not name exactly one relay to extend to");
  if (create.handshakeType === HandshakeType.tap || create.handshakeType === HandshakeType.fast) {
    throw violation("asked to extend with TAP or CREATE_FAST");
  }
  if (create.handshakeType === HandshakeType.ntor && create.handshake.length !== NTOR_REQUEST_LENGTH) {
    throw violation("asked to extend with an ntor request of the wrong length");
  }

  const fingerprint = toHex(rsa).toUpperCase();
  // Where the client does not know the Ed25519 identity, the directory may.
  const ed25519Identity = ed25519?.some(Boolean) ? ed25519 : directory.relay(fingerprint)?.ed25519Identity;
  const relay = { fingerprint, ed25519Identity };
  if (isSame(relay, previousHop) || isSame(relay, keys())) throw violation("asked to extend in a loop");

  const endpoints = [LinkSpecifierType.ipv4, LinkSpecifierType.ipv6].flatMap((type) => {
    const [value] = valuesOf(type);
    if (!value) return [];
    const [address, port] = [value.subarray(0, -2), new Reader(value.subarray(-2), "A port").u16()];
    const isAllowed = port !== 0 && address.some(Boolean) && (settings.network.testing || !isPrivateIp(address));
    return isAllowed ? [{ host: formatIp(address), port }] : [];
  });
  if (endpoints.length === 0) throw violation("asked to extend to no address, or a private one");
  return { relay, endpoints, create };
}

/** As in C tor, IPv6 serves half of the time, and only for a relay that has an IPv6 ORPort itself. */
export function chooseEndpoint({ endpoints }: ExtendTarget, hasIpv6: boolean): Endpoint | undefined {
  const usable = endpoints.filter(({ host }) => hasIpv6 || !host.includes(":"));
  return usable.length > 0 ? usable[randomBelow(usable.length)] : undefined;
}
