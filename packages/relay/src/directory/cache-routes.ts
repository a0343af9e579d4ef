/** The URLs of a directory cache (dir-spec, "General-use HTTP URLs"; where that is silent, C tor's `dircache.c`). */

import type { Bytes, Clock } from "@tearless/base";
import type { DocumentStore } from "@tearless/directory";
import { type AuthorityCertificate, type Flavour, isReasonablyLive } from "@tearless/netdoc";
import type { OwnDescriptor } from "./own-descriptor.ts";
import { type DirectoryReply, type DirectoryRequest, type DirectoryRoute, NOT_FOUND, NOT_MODIFIED } from "./request.ts";

/** A client names the one consensus that it holds. Only this many are looked at, since each may cost a diff. */
const MAX_DIFF_BASES = 8;

export interface Cache {
  readonly documents: DocumentStore;
  /** The descriptor of the relay that was asked. */
  own(): OwnDescriptor | undefined;
  readonly clock: Clock;
}

/** Not a number, so that no comparison holds, if the header is absent or unreadable. */
function modifiedSince({ headers }: DirectoryRequest): number {
  const text = headers.get("if-modified-since") ?? "";
  return /^.{20,40} GMT$/.test(text) ? Date.parse(text) : Number.NaN;
}

/** Each once, so that repeating a digest does not multiply the reply. */
function hexList(text = ""): string[] {
  return [...new Set(text.toUpperCase().split("+"))].filter(Boolean);
}

function spool(documents: readonly Bytes[]): DirectoryReply {
  const length = documents.reduce((sum, bytes) => sum + bytes.length, 0);
  return length > 0 ? { status: 200, body: { length, documents } } : NOT_FOUND;
}

function answerConsensus(
  { documents, clock }: Cache,
  request: DirectoryRequest,
  { flavour, base, signers }: { flavour: Flavour; base: string | undefined; signers: string | undefined },
): DirectoryReply {
  const served = documents.served(flavour);
  if (!served) return NOT_FOUND;
  const { consensus } = served;
  if (!isReasonablyLive(consensus, clock())) {
    return { status: 404, reason: `Consensus is too ${clock() < consensus.validAfter ? "new" : "old"}` };
  }
  const named = base ?? request.headers.get("x-or-diff-from-consensus") ?? "";
  const bases = named.toUpperCase().split(/[ ,]+/, MAX_DIFF_BASES);
  if (bases.includes(served.digest)) return NOT_MODIFIED;
  const prefixes = hexList(signers);
  const signed = prefixes.filter((prefix) => consensus.signers.some(({ identity }) => identity.startsWith(prefix)));
  if (prefixes.length > 0 && signed.length <= prefixes.length / 2) {
    return { status: 404, reason: "Consensus not signed by sufficient number of requested authorities" };
  }
  if (consensus.validAfter <= modifiedSince(request)) return NOT_MODIFIED;
  for (const digest of bases) {
    const diff = served.diffFrom(digest);
    if (diff) return { status: 200, body: diff };
  }
  return base ? { status: 404, reason: "No such diff available" } : { status: 200, body: served.document };
}

function answerKeys({ documents }: Cache, request: DirectoryRequest, by?: string, list?: string): DirectoryReply {
  const nameOf = ({ identity, signingKeyDigest }: AuthorityCertificate): string =>
    by === "fp" ? identity : by === "sk" ? signingKeyDigest : `${identity}-${signingKeyDigest}`;
  const wanted = new Set(hexList(list));
  // Deleting makes an identity give only its newest certificate.
  const found = documents.certificates.filter((certificate) => !by || wanted.delete(nameOf(certificate)));
  const since = modifiedSince(request);
  const changed = found.filter(({ published }) => !(published < since));
  return found.length > 0 && changed.length === 0 ? NOT_MODIFIED : spool(changed.map(({ bytes }) => bytes));
}

function answerDescriptors(cache: Cache, flavour: Flavour, digests: Iterable<string>): DirectoryReply {
  const table = cache.documents.descriptors(flavour);
  const own = flavour === "ns" ? cache.own() : undefined;
  const lengthOf = (digest: string): number => (digest === own?.digest ? own.bytes.length : table.lengthOf(digest));
  const held = [...digests].filter((digest) => lengthOf(digest) > 0);
  if (held.length === 0) return NOT_FOUND;
  function* documents(): Generator<Bytes> {
    for (const digest of held) {
      const bytes = digest === own?.digest ? own.bytes : table.get(digest);
      if (bytes) yield bytes;
    }
  }
  const length = held.reduce((sum, digest) => sum + lengthOf(digest), 0);
  return { status: 200, body: { length, documents: documents() } };
}

function answerServer(cache: Cache, by?: string, list?: string): DirectoryReply {
  const own = cache.own();
  const { descriptorDigests } = cache.documents;
  if (by === "d") return answerDescriptors(cache, "ns", hexList(list));
  const fingerprints = by === "fp" ? hexList(list) : [...descriptorDigests.keys()];
  const digestOf = (fingerprint: string): string =>
    fingerprint === own?.fingerprint ? own.digest : (descriptorDigests.get(fingerprint) ?? "");
  return answerDescriptors(cache, "ns", fingerprints.map(digestOf));
}

/** Only its own is held. A bridge's statistics are not for its users. */
function answerExtraInfo(cache: Cache, by?: string, list?: string): DirectoryReply {
  const own = cache.own();
  if (!own || own.isBridge) return NOT_FOUND;
  return !by || hexList(list).includes(by === "d" ? own.extraInfoDigest : own.fingerprint)
    ? spool([own.extraInfo])
    : NOT_FOUND;
}

export function cacheRoutes(cache: Cache): DirectoryRoute[] {
  const get = (path: RegExp, answer: DirectoryRoute["answer"]): DirectoryRoute => ({ method: "GET", path, answer });
  return [
    get(
      /^\/tor\/status-vote\/current\/consensus(?:-ns|(-microdesc))?(?:\/diff\/([\dA-Fa-f]{64}))?(?:\/(?:all|([\dA-Fa-f+]*)))?$/,
      (request, micro, base, signers) =>
        answerConsensus(cache, request, { flavour: micro ? "microdesc" : "ns", base, signers }),
    ),
    get(/^\/tor\/keys\/(?:all|(fp|sk|fp-sk)\/(.*))$/, (request, by, list) => answerKeys(cache, request, by, list)),
    get(/^\/tor\/micro\/d\/(.*)$/, (_, list = "") => answerDescriptors(cache, "microdesc", new Set(list.split("-")))),
    get(/^\/tor\/server\/authority$/, () => answerDescriptors(cache, "ns", [cache.own()?.digest ?? ""])),
    get(/^\/tor\/server\/(?:all|(d|fp)\/(.*))$/, (_, by, list) => answerServer(cache, by, list)),
    get(/^\/tor\/extra\/(?:authority|all|(d|fp)\/(.*))$/, (_, by, list) => answerExtraInfo(cache, by, list)),
  ];
}
