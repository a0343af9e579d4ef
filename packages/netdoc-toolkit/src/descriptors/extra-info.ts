/** A relay's statistics. Its server descriptor holds their digests, and the key that signs them. */

import { hasCode } from "@tearless/base";
import { equal } from "@tearless/crypto";
import { altered, bad, check, good, unchecked, type Verdict, validity } from "../core/checks.ts";
import type { Check, Digests, DocumentBase } from "../core/document.ts";
import type { Context, Format } from "../core/format.ts";
import type { Lines } from "../core/text.ts";
import { fingerprintOfKey, time } from "../core/values.ts";
import { type ExtraInfoFields, heading, readExtraInfoFields } from "./extra-info-fields.ts";
import { identityKeyOf } from "./server-checks.ts";
import type { ServerDescriptor } from "./server-descriptor.ts";
import { extraInfoDigests } from "./server-fields.ts";
import {
  checkEd25519Signatures,
  checkRsaSignature,
  IDENTITY,
  identityCertificateOf,
  RSA_SIGNATURE,
  readSignatures,
  type Signatures,
  signedLines,
} from "./signatures.ts";

export interface ExtraInfo extends DocumentBase<"extra-info">, ExtraInfoFields, Signatures {}

/** Unlike the SHA-1, the SHA-256 covers the signature: dir-spec, "extra-info-digest". */
async function digestsOf(lines: Lines): Promise<Digests> {
  const { lineEnd, end } = lines.line(RSA_SIGNATURE);
  const [{ sha1 }, { sha256 }] = await Promise.all([lines.text.digests(0, lineEnd), lines.text.digests(0, end)]);
  return { sha1, sha256 };
}

/** A damaged descriptor among the caller's says nothing about this document. */
function holds(test: () => boolean): boolean {
  try {
    return test();
  } catch (error) {
    if (!hasCode(error, "malformed")) throw error;
    return false;
  }
}

/** Those whose key has the fingerprint that the extra-info document names. */
function descriptorsOfRelay(lines: Lines, context: Context): Lines[] {
  const { fingerprint } = lines.one("extra-info", heading);
  return context
    .related<ServerDescriptor>("server-descriptor")
    .filter(({ document }) => document.identityKey?.fingerprint === fingerprint)
    .flatMap(({ text }) => {
      const read = () => signedLines(text, "router");
      return holds(() => fingerprintOfKey(identityKeyOf(read())) === fingerprint) ? [read()] : [];
    });
}

async function checkPair(lines: Lines, server: Lines): Promise<Verdict> {
  if ((await checkRsaSignature(server, identityKeyOf(server))).status !== "good") {
    return bad("The signature of its server descriptor does not hold.");
  }
  if (+lines.one("published", time) !== +server.one("published", time)) {
    return bad("Its server descriptor was published at another time.");
  }
  const certificateOf = (each: Lines) => each.find(IDENTITY)?.object("ED25519 CERT") ?? new Uint8Array(0);
  return equal(certificateOf(lines), certificateOf(server))
    ? good("Its server descriptor is signed, and agrees on the time and the Ed25519 identity.")
    : bad("Its server descriptor has another Ed25519 identity certificate.");
}

async function checkAgainstDescriptors(lines: Lines, servers: readonly Lines[]): Promise<Check[]> {
  const actual = await digestsOf(lines);
  const statedBy = (each: Lines) => each.optional("extra-info-digest", extraInfoDigests);
  const server =
    servers.find((each) => holds(() => statedBy(each)?.sha1 === actual.sha1)) ??
    servers.find((each) => holds(() => +each.one("published", time) === +lines.one("published", time)));
  if (!server) return [{ name: "digest", ...unchecked("It needs the server descriptor that was published with it.") }];
  const compare = (hash: keyof Digests, name: string): Verdict =>
    statedBy(server)?.[hash] === actual[hash]
      ? good(`Its server descriptor names its ${name}.`)
      : altered(lines.text, `Its server descriptor does not name its ${name}.`);
  const hasSha256 = holds(() => statedBy(server)?.sha256 !== undefined);
  return Promise.all([
    check("digest", () => compare("sha1", "SHA-1")),
    ...(hasSha256 ? [check("digest-sha256", () => compare("sha256", "SHA-256"))] : []),
    check("server-descriptor", () => checkPair(lines, server)),
  ]);
}

async function verify(lines: Lines, context: Context): Promise<Check[]> {
  const servers = descriptorsOfRelay(lines, context);
  const [server] = servers;
  const dates = () => validity(context, "Its certificate", { until: identityCertificateOf(lines).expires });
  return [
    await check("signature", () =>
      server
        ? checkRsaSignature(lines, identityKeyOf(server))
        : unchecked("It needs a server descriptor of this relay, which has the RSA identity key."),
    ),
    ...(await checkEd25519Signatures(lines)),
    ...(await checkAgainstDescriptors(lines, servers)),
    ...(lines.find(IDENTITY) ? [await check("validity", dates)] : []),
  ];
}

export const extraInfoFormat: Format<ExtraInfo> = {
  read(text) {
    const lines = signedLines(text, "extra-info");
    return { ...readExtraInfoFields(lines), ...readSignatures(lines) };
  },
  digests: (text) => digestsOf(signedLines(text, "extra-info")),
  verify: (text, context) => verify(signedLines(text, "extra-info"), context),
};
