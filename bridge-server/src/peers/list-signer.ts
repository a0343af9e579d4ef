/** Signs the list when it is asked for and has changed or aged, at a bounded rate. All visitors get the same bytes. */

import { type Bytes, type Clock, formatEndpoint, MINUTE, SECOND, sleep } from "@tearless/base";
import type { Ed25519Signer } from "@tearless/crypto";
import type { Peer } from "@tearless/peer";
import { signList } from "@tearless/peer/wire";
import { pauseFor } from "./registry.ts";

const RESIGN_AFTER = 30 * SECOND;
/** A list this far ahead was signed by a clock that has since been corrected. Clients would soon refuse later ones. */
const MAX_AHEAD = 5 * MINUTE;

export interface SignerParts {
  readonly signer: Ed25519Signer;
  readonly registry: { readonly revision: number; peers(): Peer[] };
  readonly isRouterAPoint: boolean;
  readonly clock: Clock;
}

export class ListSigner {
  readonly #parts: SignerParts;
  #last: { bytes: Promise<Bytes>; revision: number; validAfter: number } | undefined;
  #queued: Promise<Bytes> | undefined;
  #notBefore = 0;

  constructor(parts: SignerParts) {
    this.#parts = parts;
  }

  /** It has every change from before the call. */
  list(router: Peer): Promise<Bytes> {
    const { registry, clock } = this.#parts;
    if (this.#last && this.#last.validAfter - clock() > MAX_AHEAD) this.#last = undefined;
    const last = this.#last;
    if (last?.revision === registry.revision && clock() - last.validAfter < RESIGN_AFTER) return last.bytes;
    const wait = this.#notBefore - performance.now();
    if (wait <= 0 && !this.#queued) return this.#sign(router);
    this.#queued ??= sleep(wait).then(() => {
      this.#queued = undefined;
      return this.#sign(router);
    });
    return this.#queued;
  }

  #sign(router: Peer): Promise<Bytes> {
    const { signer, registry, isRouterAPoint, clock } = this.#parts;
    const { revision } = registry;
    const taken = formatEndpoint(router.ipv4);
    const peers = registry.peers().filter(({ ipv4 }) => formatEndpoint(ipv4) !== taken);
    // Clients refuse a list that is no newer than their own.
    const validAfter = Math.max(clock(), (this.#last?.validAfter ?? 0) + 1);
    this.#notBefore = performance.now() + pauseFor(peers.length);
    this.#last = { bytes: signList({ validAfter, peers, router, isRouterAPoint }, signer), revision, validAfter };
    return this.#last.bytes;
  }
}
