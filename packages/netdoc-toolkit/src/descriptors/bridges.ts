/**
 * Bridges' documents as CollecTor publishes them, and checks that they give no bridge away. Scrubbing removes keys and
 * signatures, hashes identities and digests once more, and replaces addresses and the contact.
 */

import { type Bytes, parseIp, sharePrefix } from "@tearless/base";
import { bad, check, good, unchecked, type Verdict } from "../core/checks.ts";
import type { Check, DocumentBase } from "../core/document.ts";
import type { Format } from "../core/format.ts";
import type { DocumentText, Line, Lines } from "../core/text.ts";
import { key32 } from "../core/values.ts";
import { type ExtraInfoFields, readExtraInfoFields } from "./extra-info-fields.ts";
import { readServerFields, router, type ServerFields } from "./server-fields.ts";
import { orAddress, type RouterDigests, readRouterDigests, statedDigests } from "./shared-lines.ts";

/** `fingerprint`, `ed25519Identity`, the family's fingerprints and the digests are hashes of the real ones. */
export interface BridgeServerDescriptor extends DocumentBase<"bridge-server-descriptor">, ServerFields, RouterDigests {}

export interface BridgeExtraInfo extends DocumentBase<"bridge-extra-info">, ExtraInfoFields, RouterDigests {
  readonly ed25519Identity: string | undefined;
}

const KEY_LINES = new Set([
  "identity-ed25519",
  "signing-key",
  "onion-key",
  "onion-key-crosscert",
  "ntor-onion-key-crosscert",
  "family-cert",
  "router-sig-ed25519",
  "router-signature",
]);

/** 10.x.x.x, or fd9f:2e19:3bcf::xx:xxxx. */
function isScrubbed(address: string): boolean {
  const bytes = parseIp(address) as Bytes;
  const [prefix, bits] = bytes.length === 4 ? ["10.0.0.0", 8] : ["fd9f:2e19:3bcf::", 104];
  return sharePrefix(bytes, parseIp(prefix) as Bytes, bits);
}

function hasRealAddress(line: Line): boolean {
  if (line.keyword === "router") return !isScrubbed(line.parse(router).address);
  return line.keyword === "or-address" && !isScrubbed(line.parse(orAddress).address);
}

/** The verdict names the lines, and leaves out what they give away. */
function scrubbed(name: string, lines: readonly Line[], leaks: (line: Line) => boolean, rule: string): Promise<Check> {
  return check(`scrubbed-${name}`, (): Verdict => {
    const keywords = [...new Set(lines.filter(leaks).map(({ keyword }) => `"${keyword.slice(0, 40)}"`))];
    return keywords.length === 0
      ? good(`Scrubbed: ${rule}.`)
      : bad(`Not scrubbed in ${keywords.slice(0, 8).join(", ")}: ${rule}.`);
  });
}

/** Whatever follows `router-digest` is looked at too. */
async function checkScrubbing(text: DocumentText, own: (all: readonly Line[]) => Promise<Check>[]): Promise<Check[]> {
  const { all } = text.lines();
  const isKey = (line: Line): boolean => line.hasObject || KEY_LINES.has(line.keyword);
  return Promise.all([
    check("signature", () => unchecked("Scrubbing removes the signatures, so nothing shows who wrote this.")),
    scrubbed("keys", all, isKey, "there may be no RSA key, certificate or signature"),
    ...own(all),
  ]);
}

const linesOf = (text: DocumentText, first: string): Lines => text.lines().endsWith("router-digest").startsWith(first);

export const bridgeServerDescriptorFormat: Format<BridgeServerDescriptor> = {
  read(text) {
    const lines = linesOf(text, "router");
    return { ...readServerFields(lines), ...readRouterDigests(lines) };
  },
  digests: async (text) => statedDigests(text.lines()),
  verify: (text) =>
    checkScrubbing(text, (all) => [
      scrubbed("addresses", all, hasRealAddress, "an address must be 10.x.x.x or fd9f:2e19:3bcf::xx:xxxx"),
      scrubbed(
        "contact",
        all,
        ({ keyword, value }) => keyword === "contact" && value !== "somebody",
        'a contact must be "somebody"',
      ),
    ]),
};

export const bridgeExtraInfoFormat: Format<BridgeExtraInfo> = {
  read(text) {
    const lines = linesOf(text, "extra-info");
    const ed25519Identity = lines.optional("master-key-ed25519", key32);
    return { ...readExtraInfoFields(lines), ed25519Identity, ...readRouterDigests(lines) };
  },
  digests: async (text) => statedDigests(text.lines()),
  verify: (text) =>
    checkScrubbing(text, (all) => [
      scrubbed(
        "transports",
        all,
        ({ keyword, words }) => keyword === "transport" && words.length > 1,
        "a transport may have only its name",
      ),
    ]),
};
