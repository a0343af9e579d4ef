/** All that a path must satisfy besides its signatures (RFC 5280, section 6.1, and browsers' rules). */

import { formatIp, quote, SECOND } from "@tearless/base";
import type { Certificate } from "./certificate.ts";
import { EMPTY_NAME, hasEmailAddress } from "./distinguished-name.ts";
import { type Claims, KeyUsage, readClaims } from "./extensions.ts";
import { refusal } from "./failures.ts";
import { EMAIL_FORM, type GeneralName } from "./general-name.ts";
import { coversHost } from "./host-name.ts";
import { allowsName, type NameConstraints } from "./name-constraints.ts";
import { type PublicKey, parsePublicKey } from "./public-key.ts";
import type { TrustAnchor } from "./trust-anchor.ts";

const MIN_RSA_BITS = 2048;
/** Names times constraints, for one authority. Both come from the server. */
const MAX_NAME_COMPARISONS = 250_000;

type Holder = Certificate | TrustAnchor;

function formatTime(milliseconds: number): string {
  return new Date(milliseconds).toISOString().replace(".000", "");
}

function formatName(name: GeneralName): string {
  if (name.value === undefined) return "a kind of name that cannot be checked";
  return quote(name.form === "ip" ? formatIp(name.value) : name.value);
}

export function checkKey(holder: Holder, key: PublicKey): void {
  if (key.type === "unsupported") {
    throw refusal("certificate-unsupported", holder, "has a key that is not RSA, P-256, P-384 or P-521");
  }
  if (key.type === "rsa" && key.rsa.bits < MIN_RSA_BITS) {
    throw refusal("certificate-weak", holder, `has an RSA key of only ${key.rsa.bits} bits`);
  }
}

export function checkSignatureAlgorithm(certificate: Certificate): void {
  const algorithm = certificate.signatureAlgorithm;
  if (algorithm === "unknown") {
    throw refusal("certificate-unsupported", certificate, "is signed with an algorithm that is not supported");
  }
  if (algorithm === "broken" || algorithm.hash === "SHA-1") {
    throw refusal("certificate-weak", certificate, "is signed with SHA-1 or an older hash, which can be forged");
  }
}

/** The rules for a certificate in any place on the path. */
function checkCertificate(certificate: Certificate, now: number): Claims {
  const { notBefore, notAfter } = certificate;
  const claims = readClaims(certificate);
  if (claims.unsupported) throw refusal("certificate-unsupported", certificate, claims.unsupported);
  // Section 4.1.2.4. An authority with no name would escape the constraints on names.
  if (certificate.issuer === EMPTY_NAME) throw refusal("certificate-malformed", certificate, "names no issuer");
  checkKey(certificate, certificate.publicKey);
  const mend = `If the time is not ${formatTime(now)}, correct this device's clock; otherwise the site must replace it.`;
  if (now < notBefore) {
    throw refusal("certificate-not-yet-valid", certificate, `is not valid before ${formatTime(notBefore)}`, mend);
  }
  // Section 4.1.2.5: the last second is included.
  if (now >= notAfter + SECOND) {
    throw refusal("certificate-expired", certificate, `expired at ${formatTime(notAfter)}`, mend);
  }
  if (!claims.serverAuth) throw refusal("certificate-usage", certificate, "is not meant for TLS servers");
  return claims;
}

function constrainedNames({ subject }: Certificate, { altNames }: Claims): GeneralName[] {
  const names = [...altNames];
  if (subject !== EMPTY_NAME) names.push({ form: "directory", value: subject });
  if (hasEmailAddress(subject)) names.push({ form: EMAIL_FORM });
  return names;
}

function checkNames(authority: Holder, constraints: NameConstraints | undefined, names: GeneralName[]): void {
  if (!constraints) return;
  if (names.length * (constraints.permitted.length + constraints.excluded.length) > MAX_NAME_COMPARISONS) {
    throw refusal("certificate-constraint", authority, "has too many name constraints to check against so many names");
  }
  const refused = names.find((name) => !allowsName(constraints, name));
  if (refused) throw refusal("certificate-constraint", authority, `may not vouch for ${formatName(refused)}`);
}

/**
 * `path` runs from the site's certificate to the one that `anchor` signed. Where the site's own certificate is the
 * anchor, it is just that one.
 */
export function checkPath(path: readonly [Certificate, ...Certificate[]], anchor: TrustAnchor, now: number): void {
  const [leaf, ...authorities] = path;
  const trustedItself = anchor.certificate === leaf;
  if (leaf.notBefore > (anchor.distrustAfter ?? Infinity)) {
    throw refusal("certificate-untrusted", anchor, "is of an authority that Mozilla no longer trusts for new sites");
  }
  const leafClaims = checkCertificate(leaf, now);
  // Every key exchange that we offer has the server sign.
  if (!(leafClaims.keyUsage & KeyUsage.digitalSignature)) {
    throw refusal("certificate-usage", leaf, "has a key that may not sign a handshake");
  }
  if (trustedItself) return;
  if (leafClaims.isAuthority) throw refusal("certificate-usage", leaf, "is an authority's, not a site's");
  path.forEach(checkSignatureAlgorithm);

  let names = constrainedNames(leaf, leafClaims);
  let authoritiesBelow = 0;
  for (const authority of anchor.certificate ? [...authorities, anchor.certificate] : authorities) {
    const claims = checkCertificate(authority, now);
    // Version 1 has no way to say that it is an authority. Being given as a root says so.
    const isAuthority = claims.isAuthority || (authority === anchor.certificate && authority.version === 1);
    if (!isAuthority || !(claims.keyUsage & KeyUsage.keyCertSign)) {
      throw refusal("certificate-usage", authority, "may not issue other certificates");
    }
    if (authoritiesBelow > claims.pathLength) {
      throw refusal("certificate-constraint", authority, `allows only ${claims.pathLength} authorities below it`);
    }
    checkNames(authority, claims.nameConstraints, names);
    // Sections 6.1.3 (b) and 6.1.4 (l): an authority that certifies its own new key is not a further authority.
    if (authority.subject !== authority.issuer) {
      authoritiesBelow++;
      names = names.concat(constrainedNames(authority, claims));
    }
  }
  checkKey(anchor, parsePublicKey(anchor.spki));
  checkNames(anchor, anchor.nameConstraints, names);
}

export function checkHost(leaf: Certificate, host: string): void {
  const names = readClaims(leaf).altNames.filter(({ form }) => form === "dns" || form === "ip");
  if (coversHost(names, host)) return;
  const listed = names.slice(0, 3).map(formatName).join(", ") + (names.length > 3 ? " and others" : "");
  const problem = `is not for ${quote(host)}: its subjectAltName lists ${listed || "no host"}`;
  throw refusal("certificate-name-mismatch", leaf, problem, "Check the address; someone may be posing as the site.");
}
