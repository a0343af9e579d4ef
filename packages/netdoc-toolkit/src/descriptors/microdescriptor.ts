/** What a client needs to know of a relay (dir-spec, "Computing microdescriptors"). A consensus signs it by its digest. */

import { parseBase64, refuse, unpaddedBase64 } from "@tearless/netdoc";
import { altered, check, good, unchecked } from "../core/checks.ts";
import type { DocumentBase } from "../core/document.ts";
import type { Fields, Format } from "../core/format.ts";
import type { DocumentText, Lines } from "../core/text.ts";
import { key32, policySummary, type RsaKey } from "../core/values.ts";
import { NO_PORTS, type OrAddress, orAddress, protocols, relayKey, wordList } from "./shared-lines.ts";

export interface Microdescriptor extends DocumentBase<"microdescriptor"> {
  /** For the obsolete TAP handshake. From tor 0.4.9 on there need be none. */
  readonly onionKey: RsaKey | undefined;
  /** Those from before consensus method 16 have none. */
  readonly ntorKey: string | undefined;
  readonly ed25519Identity: string | undefined;
  /** The `id` lines as written, by key type, such as `rsa1024`. */
  readonly identities: Readonly<Record<string, string>>;
  readonly orAddresses: readonly OrAddress[];
  readonly family: readonly string[];
  readonly familyIds: readonly string[];
  readonly ipv4Policy: string;
  readonly ipv6Policy: string;
  readonly protocols: Readonly<Record<string, readonly number[]>> | undefined;
}

function readIdentities(lines: Lines): Pick<Microdescriptor, "identities" | "ed25519Identity"> {
  const identities = new Map<string, string>();
  let ed25519Identity: string | undefined;
  lines.many("id", ({ value, words: [type = "", key] }) => {
    if (key === undefined) refuse(value, "a key type and a key");
    if (identities.has(type)) refuse(type, "a new key type");
    if (type === "ed25519") ed25519Identity = unpaddedBase64(parseBase64(key, 32));
    identities.set(type, key);
  });
  return { ed25519Identity, identities: Object.fromEntries(identities) };
}

function read(lines: Lines): Fields<Microdescriptor> {
  const onionKey = lines.one("onion-key", (line) => (line.hasObject ? relayKey(line) : undefined));
  return {
    onionKey,
    ntorKey: onionKey ? lines.optional("ntor-onion-key", key32) : lines.one("ntor-onion-key", key32),
    ...readIdentities(lines),
    orAddresses: lines.many("a", orAddress),
    family: lines.optional("family", wordList) ?? [],
    familyIds: lines.optional("family-ids", wordList) ?? [],
    ipv4Policy: lines.optional("p", policySummary) ?? NO_PORTS,
    ipv6Policy: lines.optional("p6", policySummary) ?? NO_PORTS,
    protocols: lines.optional("pr", protocols),
  };
}

const listings = new WeakMap<DocumentText, ReadonlySet<string>>();

/** The digests in the signed part of a consensus. */
function listedBy(consensus: DocumentText): ReadonlySet<string> {
  let listed = listings.get(consensus);
  if (!listed) {
    const [signed = ""] = consensus.text.split(/\n(?:opt )?directory-signature[ \t]/, 1);
    listed = new Set(Array.from(signed.matchAll(/\nm[ \t]+([A-Za-z0-9+/]{43})/g), ([, digest]) => digest as string));
    listings.set(consensus, listed);
  }
  return listed;
}

export const microdescriptorFormat: Format<Microdescriptor> = {
  read: (text) => read(text.lines().startsWith("onion-key")),
  digests: (text) => text.digests(),
  verify: async (text, context) => [
    await check("listed", async () => {
      const consensuses = context.related("network-status-microdesc-consensus-3");
      if (consensuses.length === 0) return unchecked("It has no signature, and needs a consensus that lists it.");
      const { sha256 = "" } = await text.digests();
      return consensuses.some((consensus) => listedBy(consensus.text).has(sha256))
        ? good("A given consensus lists its digest. Check that consensus's signatures too.")
        : altered(text, "No given consensus lists its digest. It may belong to another one. If not:");
    }),
  ],
};
