/** A whole directory in one piece. docs/reference/storage.md gives the format. Nothing in it is trusted. */

import { type Bytes, concatAll, TorError } from "@tearless/base";
import { Reader, toByteString, utf8, Writer } from "@tearless/crypto";
import {
  type MicrodescriptorText,
  type Network,
  parseAuthorityCertificates,
  parseConsensus,
  verifyAuthorityCertificate,
  verifyConsensus,
} from "@tearless/netdoc";
import { Directory } from "./directory.ts";

const MAGIC = "tearless-directory\n";
const VERSION = 1;
/** Over ten times what the public network needs. */
export const MAX_BUNDLE_SIZE = 256 * 1024 * 1024;
const MAX_CERTIFICATES_SIZE = 256 * 1024;
/** Of one microdescriptor with its family line. The largest real ones have under 32 kB. */
const MAX_MICRODESCRIPTOR_SIZE = 128 * 1024;

export interface Bundle {
  readonly certificates: Bytes;
  readonly consensus: Bytes;
  readonly microdescriptors: readonly MicrodescriptorText[];
}

/** The index of each family line, and the length of the encoding. */
function layOut({ certificates, consensus, microdescriptors }: Bundle) {
  const families = new Map<Bytes, number>();
  for (const { familyLine } of microdescriptors) families.set(familyLine, families.get(familyLine) ?? families.size);
  let length = MAGIC.length + 17 + certificates.length + consensus.length;
  for (const line of families.keys()) length += 3 + line.length;
  for (const { head, tail } of microdescriptors) length += 10 + head.length + tail.length;
  return { families, length };
}

export function encodeBundle(bundle: Bundle): Bytes {
  const { certificates, consensus, microdescriptors } = bundle;
  const { families, length } = layOut(bundle);
  // A writer that has to grow would hold three times the bundle at once.
  const writer = new Writer(length, length).bytes(utf8(MAGIC)).u8(VERSION).vector(4, certificates).vector(4, consensus);
  writer.u32(families.size);
  for (const line of families.keys()) writer.vector(3, line);
  writer.u32(microdescriptors.length);
  for (const { head, familyLine, tail } of microdescriptors) {
    writer
      .vector(3, head)
      .u32(families.get(familyLine) as number)
      .vector(3, tail);
  }
  return writer.take();
}

export function decodeBundle(bytes: Bytes): Bundle {
  const reader: Reader = new Reader(bytes, "The directory bundle");
  if (toByteString(reader.bytes(MAGIC.length)) !== MAGIC) reader.fail("is something else. Check the bridge's address");
  const version = reader.u8();
  if (version !== VERSION) reader.fail(`has version ${version}, which this release cannot read`);
  const certificates = reader.vector(4);
  const consensus = reader.vector(4);
  if (certificates.length > MAX_CERTIFICATES_SIZE) reader.fail("has too many certificates");

  const list = <T>(read: () => T): T[] => {
    const count = reader.u32();
    // No entry of a consensus is as short as 100 bytes.
    if (count > consensus.length / 100) reader.fail("has more entries than its consensus can list");
    return Array.from({ length: count }, read);
  };
  const families = list(() => reader.vector(3));
  const microdescriptors = list(() => {
    const [head, familyLine, tail] = [reader.vector(3), families[reader.u32()], reader.vector(3)];
    if (!familyLine) reader.fail("refers to a family that it lacks");
    if (head.length + familyLine.length + tail.length > MAX_MICRODESCRIPTOR_SIZE) {
      throw new TorError("too-large", `A microdescriptor is over the limit of ${MAX_MICRODESCRIPTOR_SIZE} bytes.`);
    }
    return { head, familyLine, tail };
  });
  reader.end();
  // Such a line would be kept in memory with the rest, and no digest would cover it.
  if (new Set(microdescriptors.map(({ familyLine }) => familyLine)).size < families.length) {
    reader.fail("has a family line that no relay uses");
  }
  return { certificates, consensus, microdescriptors };
}

export function bundleOf(directory: Directory): Bundle {
  return {
    certificates: concatAll(directory.consensus.signers.map(({ bytes }) => bytes)),
    consensus: directory.consensus.bytes,
    microdescriptors: directory.microdescriptors(),
  };
}

/** The bundle's consensus, with no microdescriptors yet. Without `now`, its time is left for the caller to judge. */
export async function verifyBundledConsensus(bundle: Bundle, network: Network, now?: number): Promise<Directory> {
  const unverified = parseConsensus(bundle.consensus);
  const authorities = network.authorities.map(({ v3Identity }) => v3Identity);
  const certificates = await Promise.all(
    parseAuthorityCertificates(bundle.certificates)
      .filter(({ identity }) => authorities.includes(identity))
      .map(verifyAuthorityCertificate),
  );
  const consensus = await verifyConsensus(unverified, { authorities, certificates, now: now ?? unverified.validAfter });
  if (bundle.microdescriptors.length > consensus.relays.length) {
    throw new TorError("microdescriptor-mismatch", "The directory bundle has more microdescriptors than relays.");
  }
  return new Directory(consensus);
}

export async function verifyBundle(bundle: Bundle, network: Network, now: number): Promise<Directory> {
  const directory = await verifyBundledConsensus(bundle, network, now);
  await directory.add(bundle.microdescriptors, { compact: true });
  return directory;
}

/** Whether the bundle that `verifyBundle` made this directory of has all of it, in order, and nothing else. */
export function isFitToStore(bundle: Bundle, directory: Directory): boolean {
  const own = bundleOf(directory);
  return (
    directory.missingDigests().length === 0 &&
    layOut(own).length === layOut(bundle).length &&
    own.microdescriptors.every(({ head }, index) => head === bundle.microdescriptors[index]?.head)
  );
}
