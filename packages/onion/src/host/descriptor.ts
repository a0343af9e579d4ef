/** Writes one period's descriptors, each with a higher revision counter than any before it. */

import { type Bytes, type Clock, SECOND, TorError } from "@tearless/base";
import { type Ed25519Signer, ed25519FromSeed, generateKeyExchange, randomBytes } from "@tearless/crypto";
import { type BlindedIdentity, blindPublicKey, type Period, writeOnionDescriptor } from "@tearless/netdoc/onion";
import type { IntroductionPoint, Offer } from "./introduction-point.ts";
import type { HostOptions } from "./options.ts";

type Owner = Pick<HostOptions, "identity" | "clients">;
type Points = readonly IntroductionPoint[];

/** Finds a key of small order at the start, and not with every upload. */
export async function checkClients({ clients = [] }: Owner): Promise<void> {
  const own = await generateKeyExchange("X25519");
  if ((await Promise.all(clients.map((client) => own.agree(client)))).every(Boolean)) return;
  throw new TorError("bad-argument", "A client's key is not an X25519 public key. Check its source.");
}

export class DescriptorWriter implements Offer {
  readonly blindedKey: Bytes;
  readonly subcredential: Bytes;
  readonly increment: number | undefined;
  readonly #owner: Owner;
  readonly #period: Period;
  readonly #clock: Clock;
  #keys: Promise<[BlindedIdentity, Ed25519Signer]> | undefined;
  #last:
    | { readonly introductionPoints: Points; readonly second: number; readonly document: Promise<Bytes> }
    | undefined;
  /** The second that the last revision counter stands for. */
  #counted = 0;

  constructor(owner: Owner, period: Period, increment: number | undefined, clock: Clock) {
    const { blindedKey, subcredential } = blindPublicKey(owner.identity.publicKey, period);
    this.blindedKey = blindedKey;
    this.subcredential = subcredential;
    this.increment = increment;
    this.#owner = owner;
    this.#period = period;
    this.#clock = clock;
  }

  /**
   * The counter comes from the time of writing, as C tor's does. So a reloaded tab outdoes its old descriptor without
   * having stored anything, and so does a second try after a directory has refused the first.
   */
  write(introductionPoints: Points): Promise<Bytes> {
    const second = Math.floor(this.#clock() / SECOND);
    if (this.#last?.introductionPoints !== introductionPoints || this.#last.second !== second) {
      this.#counted = Math.max(second, this.#counted + 1, Math.floor(this.#period.sharedRandomSince / SECOND));
      this.#last = { introductionPoints, second, document: this.#compose(introductionPoints, this.#counted * SECOND) };
    }
    return this.#last.document;
  }

  async #compose(introductionPoints: Points, countedAt: number): Promise<Bytes> {
    this.#keys ??= Promise.all([this.#owner.identity.blind(this.#period), ed25519FromSeed(randomBytes(32))]);
    const [identity, signingKey] = await this.#keys;
    return writeOnionDescriptor({
      identity,
      signingKey,
      revisionCounter: await identity.revisionCounter(countedAt),
      now: this.#clock(),
      increment: this.increment,
      clients: this.#owner.clients,
      introductionPoints: introductionPoints.flatMap(({ relay, keys }) => {
        if (!relay || !keys) return [];
        const { specifiers, ntorKey } = relay;
        return { specifiers, ntorKey, authKey: keys.authKey.publicKey, encryptionKey: keys.encryptionKey.publicKey };
      }),
    });
  }
}
