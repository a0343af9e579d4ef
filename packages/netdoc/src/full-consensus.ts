/** What a cache must read of the "ns" flavour of the consensus, and of the server descriptors that it lists. */

import type { Bytes } from "@tearless/base";
import { digest, parseRsaPublicKey, verifyBareRsa } from "@tearless/crypto";
import { parseFlavour, type UnverifiedConsensus } from "./consensus.ts";
import { type Fingerprint, fingerprintFromBase64, toFingerprint } from "./fields.ts";
import { Item, SourceText } from "./items.ts";

export interface FullRouterStatus {
  readonly fingerprint: Fingerprint;
  /** SHA-1, in upper-case hexadecimal. */
  readonly descriptorDigest: string;
}

function parseEntries(source: SourceText, from: number, to: number): FullRouterStatus[] {
  const relays: FullRouterStatus[] = [];
  for (const section of source.sections((keyword) => keyword === "r", from, to)) {
    const relay = section.startingWith("r").parse(({ words }) => ({
      fingerprint: fingerprintFromBase64(words[1]),
      descriptorDigest: fingerprintFromBase64(words[2]),
    }));
    if (relay.fingerprint <= (relays.at(-1)?.fingerprint ?? "")) section.first.fail("is repeated or out of order");
    relays.push(relay);
  }
  return relays;
}

export function parseFullConsensus(bytes: Bytes): UnverifiedConsensus<FullRouterStatus> {
  return parseFlavour(bytes, "ns", parseEntries);
}

/** Splits up to `limit` server descriptors that stand in a row. The parts are views of `bytes`. */
export function splitServerDescriptors(bytes: Bytes, limit = Number.POSITIVE_INFINITY): Bytes[] {
  const source = new SourceText(bytes, "The server descriptors");
  const { text } = source;
  const descriptors: Bytes[] = [];
  // An exit policy can have more lines than a section may, so only the two ends are looked for.
  const between = /(?:@.*\n|\n){0,16}/y;
  for (let start = 0; ; ) {
    between.lastIndex = start;
    start += between.exec(text)?.[0].length ?? 0;
    if (start === text.length) return descriptors;
    if (!text.startsWith("router ", start)) source.fail(start, 'a descriptor does not start with "router"');
    if (descriptors.length === limit) source.fail(start, `there are more than the ${limit} that were expected`);
    const lastLine = "\n-----END SIGNATURE-----\n";
    // A relay may put an object of that type under any keyword of its own.
    const signatureAt = text.indexOf("\nrouter-signature", start);
    const end = signatureAt < 0 ? -1 : text.indexOf(lastLine, signatureAt);
    if (end < 0) source.fail(start, "a descriptor ends without its signature");
    descriptors.push(bytes.subarray(start, end + lastLine.length));
    start = end + lastLine.length;
  }
}

/**
 * The digest by which a consensus lists a server descriptor, or `undefined` if its RSA signature is bad. The digest
 * covers the key but not the signature, so without this check a source could pass on one that clients would refuse.
 */
export async function serverDescriptorDigest(bytes: Bytes): Promise<string | undefined> {
  const source = new SourceText(bytes, "A server descriptor");
  const { text } = source;
  const at = (keyword: string): number => text.indexOf(`\n${keyword}\n`) + 1 || source.fail(0, `it has no ${keyword}`);
  const [key, signature] = [new Item(source, at("signing-key")), new Item(source, at("router-signature"))];
  if (signature.end !== text.length) signature.fail("is not at the end");
  // Nothing covers the signature's layout, so a source could swell it with blanks until the cache is full of them.
  if (/[^\S\n]|\n\n/.test(text.slice(signature.lineEnd).replace(/^-----(BEGIN|END) /gm, ""))) return undefined;
  const signed = await digest("SHA-1", bytes.subarray(0, signature.lineEnd));
  const isSigned = verifyBareRsa(
    parseRsaPublicKey(key.object("RSA PUBLIC KEY")),
    signed,
    signature.object("SIGNATURE"),
  );
  return isSigned ? toFingerprint(signed) : undefined;
}
