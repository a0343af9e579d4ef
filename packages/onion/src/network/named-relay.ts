/** Checks a relay that a descriptor or an introduction names. Whoever wrote those may be hostile. */

import { type Bytes, formatIp, isPrivateIp, TorError } from "@tearless/base";
import { Reader } from "@tearless/crypto";
import type { Directory, Relay } from "@tearless/directory";
import { PortPolicy, Protocols, toFingerprint } from "@tearless/netdoc";
import type { LinkSpecifier } from "@tearless/protocol";

/** A relay as a descriptor or an introduction names it. It need not be in our directory. */
export interface NamedRelay {
  /** Passed on unchanged and in order, so that they do not tell which directory we have. */
  readonly specifiers: readonly LinkSpecifier[];
  readonly ntorKey: Bytes;
}

/** By type: an IPv4 address and port, the same for IPv6, the RSA identity and the Ed25519 one. */
const LENGTHS = [6, 18, 20, 32];
/** What is left of the smallest relay message beside a count and an ntor handshake. */
const MAX_BYTES = 488 - 1 - 88;

function refuse(problem: string): never {
  throw new TorError("malformed", `An onion service or its client named a relay ${problem}.`);
}

/** Only the nickname, which is for reports, comes from our directory: nothing that is sent may depend on it. */
export function relayNamed({ specifiers, ntorKey }: NamedRelay, directory: Directory, testing: boolean): Relay {
  if (ntorKey.length !== 32) refuse("with an onion key of the wrong length");
  if (specifiers.reduce((sum, { value }) => sum + 2 + value.length, 0) > MAX_BYTES) refuse("at too great a length");
  const [ipv4, ipv6, identity, ed25519Identity] = LENGTHS.map((length, type) => {
    const [first, second] = specifiers.filter((each) => each.type === type);
    // With two, the relay that extends might take another than the one that was checked.
    if (second || (first && first.value.length !== length))
      refuse(`with a wrong or repeated specifier of type ${type}`);
    return first?.value;
  });
  if (!ipv4 || !identity) refuse("without an IPv4 address or an RSA identity");
  const port = new Reader(ipv4.subarray(4), "A link specifier").u16();
  if (port === 0) refuse("at port 0");
  if (!testing && [ipv4, ipv6].some((each) => each && isPrivateIp(each.subarray(0, -2)))) {
    throw new TorError("private-address", "An onion service or its client named a relay at a private address.");
  }
  const fingerprint = toFingerprint(identity);
  const noExit = new PortPolicy("reject 1-65535");
  return {
    nickname: directory.status(fingerprint)?.nickname ?? "Unnamed",
    fingerprint,
    ed25519Identity,
    ntorKey,
    ipv4: { host: formatIp(ipv4.subarray(0, 4)), port },
    ipv6: undefined,
    microdescriptorDigest: "",
    flags: new Set(),
    protocols: new Protocols(""),
    bandwidth: 0,
    family: new Set(),
    familyIds: [],
    ipv4Policy: noExit,
    ipv6Policy: noExit,
  };
}
