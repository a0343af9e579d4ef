/** One authority's view of the network, from before there was a consensus (dir-spec-v2, "Network status format"). */

import { digest, verifyBareRsa } from "@tearless/crypto";
import { parseFingerprint, refuse } from "@tearless/netdoc";
import { bad, check, good, signedBy } from "../core/checks.ts";
import type { Check, DocumentBase } from "../core/document.ts";
import type { Fields, Format } from "../core/format.ts";
import type { DocumentText, Line, Parser } from "../core/text.ts";
import { fingerprintOfKey, freeText, object, type RsaKey, rsaKey, rsaPublicKey, time } from "../core/values.ts";
import { parseNickname } from "../descriptors/shared-lines.ts";
import { type RelayStatus, readEntry, sharedParsers } from "./entry.ts";
import { layoutOf, readEntries, SIGNATURE } from "./layout.ts";
import { parseIpv4, parsePort, required, versionList } from "./values.ts";

const FIRST = "network-status-version";

export interface NetworkStatusV2 extends DocumentBase<"network-status-2"> {
  readonly version: number;
  readonly hostname: string;
  readonly address: string;
  readonly dirPort: number;
  /** Of `signingKey`. */
  readonly fingerprint: string;
  readonly contact: string;
  readonly signingKey: RsaKey;
  readonly clientVersions: readonly string[] | undefined;
  readonly serverVersions: readonly string[] | undefined;
  readonly published: Date;
  /** What the authority has an opinion on, such as `Names` and `Versions`. */
  readonly options: readonly string[];
  readonly relays: readonly RelayStatus[];
  /** The authority's nickname. */
  readonly signer: string;
  readonly signature: string;
}

const fingerprint: Parser<string> = ({ words }) => parseFingerprint(words[0]);

function read(text: DocumentText): Fields<NetworkStatusV2> {
  const { entries, signatures } = layoutOf(text);
  const header = text.lines(0, entries).startsWith(FIRST);
  const options = header.optional("dir-options", ({ words }) => words) ?? [];
  const versions = (keyword: string): string[] | undefined =>
    options.includes("Versions") ? header.one(keyword, versionList) : header.optional(keyword, versionList);
  const parsers = sharedParsers();
  return {
    version: header.one(FIRST, ({ words: [version = ""] }) => (version === "2" ? 2 : refuse(version, "version 2"))),
    ...header.one("dir-source", ({ words }) => ({
      hostname: required(words[0], "a host name"),
      address: parseIpv4(words[1]),
      dirPort: parsePort(words[2]),
    })),
    fingerprint: header.one("fingerprint", fingerprint),
    contact: header.one("contact", freeText),
    signingKey: header.one("dir-signing-key", rsaKey),
    clientVersions: versions("client-versions"),
    serverVersions: versions("server-versions"),
    published: header.one("published", time),
    options,
    relays: readEntries(
      text,
      { entries, footer: signatures },
      { isSorted: false, read: (from, to) => readEntry(text.lines(from, to), "v2", parsers) },
    ),
    ...text
      .lines(signatures)
      .endsWith(SIGNATURE)
      .one(SIGNATURE, (line) => ({ signer: parseNickname(line.words[0]), signature: object("SIGNATURE")(line) })),
  };
}

function signatureLine(text: DocumentText): Line {
  return text.lines(layoutOf(text).signatures).endsWith(SIGNATURE).line(SIGNATURE);
}

function verify(text: DocumentText): Promise<Check[]> {
  const header = text.lines(0, layoutOf(text).entries);
  const key = () => header.one("dir-signing-key", rsaPublicKey);
  return Promise.all([
    check("fingerprint", () =>
      fingerprintOfKey(key()) === header.one("fingerprint", fingerprint)
        ? good("It is that of the signing key.")
        : bad(`The signing key has another fingerprint: ${fingerprintOfKey(key())}.`),
    ),
    check("signature", async () => {
      const line = signatureLine(text);
      const signed = await digest("SHA-1", text.bytes(0, line.lineEnd));
      return signedBy(text, "the signing key", verifyBareRsa(key(), signed, line.object("SIGNATURE")));
    }),
  ]);
}

export const statusV2Format: Format<NetworkStatusV2> = {
  read,
  digests: (text) => text.digests(0, signatureLine(text).lineEnd),
  verify,
};
