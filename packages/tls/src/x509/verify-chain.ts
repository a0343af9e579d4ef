/** Finds a path from a server's certificate to a trust anchor, among whatever the server sent (RFC 4158). */

import { type Bytes, hasCode, quote, TorError } from "@tearless/base";
import { equal } from "@tearless/crypto";
import { type Certificate, isSignedBy, parseCertificate } from "./certificate.ts";
import { shortName } from "./distinguished-name.ts";
import { refusal } from "./failures.ts";
import { checkHost, checkKey, checkPath, checkSignatureAlgorithm } from "./path-rules.ts";
import { type PublicKey, parsePublicKey } from "./public-key.ts";
import type { TrustAnchor } from "./trust-anchor.ts";

/** Later ones are ignored. */
const MAX_CERTIFICATES = 64;
const MAX_INTERMEDIATES = 8;
/** Every step of the search checks a signature, so this bounds all of it. */
const MAX_SIGNATURE_CHECKS = 100;

export interface ChainOptions {
  /** A name in any case, in Unicode or A-labels, or an IP address. */
  host: string;
  roots: readonly TrustAnchor[];
  /** In milliseconds since 1970. */
  now: number;
}

type Path = readonly [Certificate, ...Certificate[]];

/** Goes depth first and backtracks, trying anchors before intermediates at each step. */
class PathSearch {
  readonly #options: ChainOptions;
  readonly #intermediates: Certificate[] = [];
  #unreadable: TorError | undefined;
  #signatureChecks = 0;
  #failure: unknown;
  #failureRank = -1;

  constructor(extras: readonly Bytes[], options: ChainOptions) {
    this.#options = options;
    for (const der of extras) {
      if (this.#intermediates.some((known) => equal(known.der, der))) continue;
      try {
        this.#intermediates.push(parseCertificate(der));
      } catch (error) {
        if (!hasCode(error, "certificate-malformed")) throw error;
        this.#unreadable ??= error;
      }
    }
  }

  async run(leaf: Certificate): Promise<void> {
    for (const anchor of this.#options.roots) {
      const own = anchor.certificate;
      if (own && equal(own.der, leaf.der)) return checkPath([own], anchor, this.#options.now);
    }
    if (!(await this.#extend([leaf]))) throw this.#failure;
  }

  async #extend(path: Path): Promise<boolean> {
    const { roots, now } = this.#options;
    const last = path.at(-1) as Certificate;
    for (const anchor of roots) {
      if (anchor.subject !== last.issuer || !(await this.#links(path, anchor, parsePublicKey(anchor.spki)))) continue;
      try {
        checkPath(path, anchor, now);
        return true;
      } catch (error) {
        this.#fail(Infinity, error);
      }
    }
    for (const next of this.#intermediates) {
      // A loop is the same name with the same key, whichever certificate carries them (section 2.4.2).
      const repeats = (earlier: Certificate) =>
        earlier.subject === next.subject && equal(earlier.publicKey.spki, next.publicKey.spki);
      if (next.subject !== last.issuer || path.some(repeats)) continue;
      if (path.length > MAX_INTERMEDIATES) {
        this.#fail(path.length, refusal("certificate-untrusted", path[0], "is too far from any trusted root"));
      } else if ((await this.#links(path, next, next.publicKey)) && (await this.#extend([...path, next]))) {
        return true;
      }
    }
    this.#fail(path.length, this.#deadEnd(last));
    return false;
  }

  /** Whether `issuer` signed the last certificate of the path. */
  async #links(path: Path, issuer: Certificate | TrustAnchor, key: PublicKey): Promise<boolean> {
    const last = path.at(-1) as Certificate;
    if (++this.#signatureChecks > MAX_SIGNATURE_CHECKS) {
      throw refusal("certificate-untrusted", path[0], "comes with too many possible issuers to try");
    }
    if (await isSignedBy(last, key)) return true;
    // A root that only shares its name with another is not damaged, just unknown.
    if (last.subject === last.issuer) return false;
    try {
      checkSignatureAlgorithm(last);
      checkKey(issuer, key);
      throw refusal("certificate-bad-signature", last, "was not signed by the issuer that it names");
    } catch (error) {
      this.#fail(path.length, error);
    }
    return false;
  }

  #deadEnd(last: Certificate): TorError {
    const mend = "If you trust that authority, add its root to extraRoots.";
    if (last.subject === last.issuer) return refusal("certificate-untrusted", last, "is not a trusted root", mend);
    const problem = `names the unknown issuer ${quote(shortName(last.issuer))}`;
    // The certificate that could not be read is most likely the missing one.
    return (
      this.#unreadable ?? refusal("certificate-untrusted", last, problem, `The site must send its whole chain. ${mend}`)
    );
  }

  /** The attempt that came furthest says most about what is wrong. Among equals, the first does. */
  #fail(rank: number, error: unknown): void {
    if (rank <= this.#failureRank) return;
    this.#failureRank = rank;
    this.#failure = error;
  }
}

/** `chain[0]` is the server's own certificate. The rest may come in any order, and need not all be of use. */
export async function verifyServerChain(chain: readonly Bytes[], options: ChainOptions): Promise<void> {
  // Every comparison with NaN is false, which would let any date pass.
  if (Number.isNaN(new Date(options.now).getTime())) {
    throw new TorError("bad-argument", "The clock must give milliseconds since 1970.");
  }
  const [first, ...extras] = chain.slice(0, MAX_CERTIFICATES);
  if (!first) throw new TorError("certificate-malformed", "The server sent no certificate.");
  const leaf = parseCertificate(first);
  await new PathSearch(extras, options).run(leaf);
  checkHost(leaf, options.host);
}
