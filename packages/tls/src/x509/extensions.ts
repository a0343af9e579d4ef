/** What a certificate's extensions say (RFC 5280, section 4.2). */

import { DerReader, Tag, toBigInt } from "@tearless/crypto";
import type { Certificate } from "./certificate.ts";
import { readFlag, readIdentifier, readList } from "./der-values.ts";
import { describe } from "./failures.ts";
import { type GeneralName, readGeneralName } from "./general-name.ts";
import { type NameConstraints, readNameConstraints } from "./name-constraints.ts";

export const KeyUsage = { digitalSignature: 0x80, keyCertSign: 0x04 } as const;

/** An absent extension sets no limit, except that only basicConstraints makes an authority. */
export interface Claims {
  isAuthority: boolean;
  pathLength: number;
  /** The first eight bits. */
  keyUsage: number;
  serverAuth: boolean;
  altNames: GeneralName[];
  nameConstraints?: NameConstraints;
  /** Something that must be obeyed and that this code cannot obey, in words. */
  unsupported?: string;
}

const SERVER_AUTH = "2b06010505070301";
const ANY_POLICY = "551d2000";
/** A pointer to the issuer's practices, and a notice. Neither limits what a certificate is good for. */
const KNOWN_QUALIFIER = /^2b0601050507020[12]$/;

/** The kinds of qualifier that one policy has. */
function readQualifiers(policies: DerReader): string[] {
  const policy = policies.enter();
  readIdentifier(policy);
  const kinds = policy.nextTag === undefined ? [] : readList(policy, (list) => readIdentifier(list.enter()));
  policy.end();
  return kinds;
}

/** False if the extension is unknown. */
function readExtension(id: string, critical: boolean, value: DerReader, claims: Claims): boolean {
  switch (id) {
    // keyUsage
    case "551d0f": {
      const [unused = 8, bits, ...more] = value.element(Tag.bitString).content;
      if (unused > 7 || bits === undefined || (more.at(-1) ?? bits) % 2 ** unused) value.fail("has a bad key usage");
      claims.keyUsage = bits;
      break;
    }
    // subjectAltName
    case "551d11":
      claims.altNames = readList(value, readGeneralName);
      if (claims.altNames.some((name) => name.form === "ip" && name.value.length !== 4 && name.value.length !== 16)) {
        value.fail("has an IP address of the wrong length");
      }
      break;
    // basicConstraints
    case "551d13": {
      const fields = value.enter();
      claims.isAuthority = readFlag(fields);
      if (fields.nextTag !== undefined) claims.pathLength = Number(toBigInt(fields.unsigned()));
      fields.end();
      break;
    }
    // nameConstraints
    case "551d1e":
      claims.nameConstraints = readNameConstraints(value);
      break;
    // extKeyUsage. As in browsers, anyExtendedKeyUsage does not stand for serverAuth.
    case "551d25":
      claims.serverAuth = readList(value, readIdentifier).includes(SERVER_AUTH);
      break;
    // policyConstraints. Any policy will do for us, so by section 6.1.5 only requireExplicitPolicy can make the
    // tree of policies fail a path. Refusing it makes it safe to build no tree.
    case "551d24": {
      const fields = value.enter();
      if (fields.nextTag === 0x80) {
        claims.unsupported = "requires an explicit certificate policy";
        fields.element();
      }
      if (fields.nextTag === 0x81) fields.element();
      fields.end();
      break;
    }
    // certificatePolicies. Section 4.2.1.4: a critical one must be understood, qualifiers and all.
    case "551d20":
      if (!critical) value.element(Tag.sequence);
      else if (
        !readList(value, readQualifiers)
          .flat()
          .every((kind) => KNOWN_QUALIFIER.test(kind))
      ) {
        claims.unsupported = "has a critical policy with an unknown qualifier";
      }
      break;
    // policyMappings: section 6.1.4 (a)
    case "551d21":
      if (
        readList(value, (list) => readList(list, readIdentifier))
          .flat()
          .includes(ANY_POLICY)
      ) {
        value.fail("maps to or from anyPolicy");
      }
      break;
    // inhibitAnyPolicy
    case "551d36":
      value.unsigned();
      break;
    default:
      return false;
  }
  value.end();
  return true;
}

/** Throws `certificate-malformed`. */
export function readClaims(certificate: Certificate): Claims {
  const claims: Claims = { isAuthority: false, pathLength: Infinity, keyUsage: 0xff, serverAuth: true, altNames: [] };
  const what = describe(certificate);
  for (const [id, { critical, value }] of certificate.extensions) {
    if (!readExtension(id, critical, new DerReader(value, what, "certificate-malformed"), claims) && critical) {
      claims.unsupported = "has an unknown critical extension";
    }
  }
  return claims;
}
