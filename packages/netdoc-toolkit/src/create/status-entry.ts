/** What an authority would say of a relay from its descriptor alone (dir-spec, "Vote and consensus status document formats"). */

import { TorError } from "@tearless/base";
import type { ServerDescriptor } from "../descriptors/server-descriptor.ts";
import { exitPolicyOf } from "../exit-policy.ts";
import type { RelayStatus } from "../statuses/entry.ts";
import { digestsOf } from "../verify.ts";

/** Bytes a second. C tor believes no relay that claims more. */
const MAX_BANDWIDTH = 10_000_000;

/** Flags and measurements are the authorities' judgement, so it has none. It checks no signature. */
export async function statusEntryOf(
  descriptor: ServerDescriptor,
): Promise<RelayStatus & Pick<ServerDescriptor, "ed25519Identity">> {
  const { type, nickname, fingerprint, published, address, orPort, torVersion, bandwidth } = descriptor;
  if (type !== "server-descriptor" || descriptor.problems.length > 0) {
    throw new TorError("bad-argument", "A status entry is made from a relay's server descriptor without problems.");
  }
  return {
    nickname,
    fingerprint,
    descriptorDigest: (await digestsOf(descriptor)).sha1,
    microdescriptorDigest: undefined,
    published,
    address,
    orPort,
    dirPort: descriptor.dirPort,
    orAddresses: descriptor.orAddresses.filter((each) => each.address.includes(":")).slice(0, 1),
    flags: [],
    software: /^Tor \S+(?: \(r\S*)?/.exec(descriptor.platform ?? "")?.[0],
    torVersion,
    protocols: descriptor.protocols,
    bandwidth: Math.floor(Math.min(bandwidth.average, bandwidth.observed, MAX_BANDWIDTH) / 1000),
    measured: undefined,
    isUnmeasured: false,
    otherWeights: [],
    ipv4Policy: exitPolicyOf(descriptor).summary(),
    ed25519Identity: descriptor.ed25519Identity,
    unrecognizedLines: [],
  };
}
