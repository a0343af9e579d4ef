/** Version 2 onion descriptors, which Tor retired in 2021 (rend-spec-v2, section 1.3). They remain in archives. */

import { type Bytes, concat, hasCode, INT32_MAX, parseIp } from "@tearless/base";
import { digest, equal, fromHex, toByteString, verifyBareRsa } from "@tearless/crypto";
import { parseInteger, refuse, toFingerprint, unpaddedBase64 } from "@tearless/netdoc";
import { fromBase32, toBase32 } from "@tearless/netdoc/onion";
import { bad, check, good, signedBy } from "./core/checks.ts";
import type { DocumentBase } from "./core/document.ts";
import type { Format } from "./core/format.ts";
import { type DocumentText, type Line, type Lines, layerOf } from "./core/text.ts";
import { fingerprintOfKey, object, type RsaKey, rsaKey, rsaPublicKey, time } from "./core/values.ts";

const FIRST = "rendezvous-service-descriptor";
const POINT = "introduction-point";

export interface IntroductionPointV2 {
  readonly fingerprint: string;
  readonly address: string;
  readonly port: number;
  readonly onionKey: RsaKey;
  readonly serviceKey: RsaKey;
  readonly authentication: readonly { readonly type: string; readonly data: string }[];
}

export interface OnionDescriptorV2 extends DocumentBase<"hidden-service-descriptor"> {
  /** These two are in base 32. */
  readonly descriptorId: string;
  readonly secretIdPart: string;
  readonly version: number;
  readonly permanentKey: RsaKey;
  /** Worked out from `permanentKey`. */
  readonly onionAddress: string;
  readonly published: Date;
  readonly protocolVersions: readonly number[];
  /** Empty if they are encrypted. */
  readonly introductionPoints: readonly IntroductionPointV2[];
  /** For a service that admitted only some clients. They are not decrypted. */
  readonly encryptedIntroductionPoints: string | undefined;
  readonly signature: string;
}

function identifier({ value }: Line): Bytes {
  return fromBase32(value, 20) ?? refuse(value, "32 characters of base 32");
}

function readPoint(lines: Lines): IntroductionPointV2 {
  return {
    fingerprint: toFingerprint(lines.one(POINT, identifier)),
    address: lines.one("ip-address", ({ value }) => (parseIp(value) ? value : refuse(value, "an IP address"))),
    port: lines.one("onion-port", ({ value }) => parseInteger(value, 1, 65535)),
    onionKey: lines.one("onion-key", rsaKey),
    serviceKey: lines.one("service-key", rsaKey),
    authentication: lines.many("intro-authentication", ({ words: [type = "", data = ""] }) => ({ type, data })),
  };
}

function readPoints(line: Line): { points?: IntroductionPointV2[]; encrypted?: string } {
  const bytes = line.object("MESSAGE");
  if (bytes.length === 0) return {};
  if (toByteString(bytes.subarray(0, POINT.length)) !== POINT) return { encrypted: unpaddedBase64(bytes) };
  try {
    const lines = layerOf(bytes, "list of introduction points").lines();
    return { points: lines.split((keyword) => keyword === POINT).map(readPoint) };
  } catch (error) {
    if (!hasCode(error, "malformed")) throw error;
    return line.fail(`is not valid (${error.message.replace(/\.$/, "")})`, error);
  }
}

const linesOf = (text: DocumentText): Lines => text.lines().endsWith("signature").startsWith(FIRST);
const permanentId = (fingerprint: string): Bytes => fromHex(fingerprint).subarray(0, 10);

export const onionDescriptorV2Format: Format<OnionDescriptorV2> = {
  read(text) {
    const lines = linesOf(text);
    const permanentKey = lines.one("permanent-key", rsaKey);
    const introduction = lines.optional("introduction-points", readPoints);
    const version = (word: string): number => parseInteger(word, 1, INT32_MAX);
    return {
      descriptorId: lines.one(FIRST, (line) => toBase32(identifier(line))),
      secretIdPart: lines.one("secret-id-part", (line) => toBase32(identifier(line))),
      version: lines.one("version", ({ value }) => version(value)),
      permanentKey,
      onionAddress: permanentKey && `${toBase32(permanentId(permanentKey.fingerprint))}.onion`,
      published: lines.one("publication-time", time),
      protocolVersions: lines.one("protocol-versions", ({ value }) => value.split(",").map(version)),
      introductionPoints: introduction?.points ?? [],
      encryptedIntroductionPoints: introduction?.encrypted,
      signature: lines.one("signature", object("SIGNATURE")),
    };
  },
  digests: async (text) => ({ sha1: (await text.digests(0, linesOf(text).line("signature").lineEnd)).sha1 }),
  verify(text) {
    const lines = linesOf(text);
    const key = lines.one("permanent-key", rsaPublicKey);
    return Promise.all([
      check("descriptor-id", async () => {
        const id = await digest(
          "SHA-1",
          concat(permanentId(fingerprintOfKey(key)), lines.one("secret-id-part", identifier)),
        );
        return equal(id, lines.one(FIRST, identifier))
          ? good("It follows from the permanent key and the secret part.")
          : bad("It does not follow from the permanent key and the secret part.");
      }),
      check("signature", async () => {
        const last = lines.line("signature");
        const signed = await digest("SHA-1", text.bytes(0, last.lineEnd));
        return signedBy(text, "the permanent key", verifyBareRsa(key, signed, last.object("SIGNATURE")));
      }),
    ]);
  },
};
