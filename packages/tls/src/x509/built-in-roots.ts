/** Mozilla's roots, as trust anchors. */

import { fromBase64 } from "@tearless/crypto";
import type { NameConstraints } from "./name-constraints.ts";
import { KEYS, SUBJECTS } from "./roots.generated.ts";
import type { TrustAnchor } from "./trust-anchor.ts";

let decoded: readonly TrustAnchor[] | undefined;

/** A constraint binds only names of its own form, so the addresses, 0.0.0.0/0 and ::/0, must be excluded too. */
function confinedTo(domain: string): NameConstraints {
  return {
    permitted: [{ form: "dns", value: domain }],
    excluded: [8, 32].map((length) => ({ form: "ip", value: new Uint8Array(length) })),
  };
}

export function builtInRoots(): readonly TrustAnchor[] {
  decoded ??= SUBJECTS.map(
    ([subject, { domain, distrustAfter } = {}], index): TrustAnchor => ({
      subject,
      spki: fromBase64(KEYS[index] as string),
      ...(domain && { nameConstraints: confinedTo(domain) }),
      ...(distrustAfter && { distrustAfter: Date.parse(distrustAfter) }),
    }),
  );
  return decoded;
}
