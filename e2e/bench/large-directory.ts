/** A signed directory of any size, shaped like the public one, through which real circuits can be built. */

import { createHash, randomBytes } from "node:crypto";
import type { Bytes } from "@tearless/base";
import { toByteString } from "@tearless/crypto";
import { decodeBundle, encodeBundle } from "@tearless/directory";
import {
  joinMicrodescriptor,
  type MicrodescriptorText,
  microdescriptorDigest,
  parseConsensus,
  splitMicrodescriptors,
} from "@tearless/netdoc";
import {
  bytesOf,
  type MadeUpRelay,
  makeAuthority,
  makeConsensus,
  makeRelay,
  microdescriptorOf,
} from "../../packages/netdoc/src/testing/made-up-directory.ts";

/**
 * The share of relays in families of each size. The 450 real microdescriptors of February 2026 average 3,726 bytes of
 * family line, or 91 members; this gives 92.
 */
const FAMILIES = [
  { share: 0.15, size: 470 },
  { share: 0.2, size: 100 },
  { share: 0.25, size: 5 },
];
/**
 * Members of a real family do not all list the same relays: a third of the sample's family bytes are in lines that it
 * has once. Taking each of those to be one relay's alone is the heaviest case for a client that keeps a line once.
 */
const ONE_IN = 3;
const EXIT_POLICY =
  "p accept 20-21,43,53,79-81,88,110,143,194,220,389,443,464,531,543-544,554,563,636,706,749,873,902-904,981,989-995,1194,1220,1293,1500,1533,1677,1723,1755,1863,2082-2083,2086-2087,2095-2096,2102-2104,3128,3389,3690,4321,4643,5050,5190,5222-5223,5228,5900,6660-6669,6679,6697,8000,8008,8074,8080,8082,8087-8088,8232-8233,8332-8333,8443,8888,9418,9999-10000,11371,19294,19638,50002,64738";

function madeUpRelays(count: number): MadeUpRelay[] {
  const relays = Array.from({ length: count }, (_, index) =>
    makeRelay(index, {
      bandwidth: 1 + (index % 100),
      flags: ["Exit Fast Guard", "Fast Guard HSDir", "Fast HSDir"][index % 3]?.concat(" Running Stable V2Dir Valid"),
      ...(index % 2 && { ipv6: `2001:db8:${(index % 65_536).toString(16)}::1` }),
      lines: index % 3 ? [] : [EXIT_POLICY],
    }),
  );
  let next = 0;
  for (const { share, size } of FAMILIES) {
    for (const end = next + Math.round(count * share); next < end; ) {
      const members = relays.slice(next, Math.min(next + size, end));
      const names = members.map(({ fingerprint }) => `$${fingerprint}`).sort();
      const common = `family ${names.join(" ")}`;
      for (const [index, relay] of members.entries()) {
        const stranger = (): string => `$${randomBytes(20).toString("hex").toUpperCase()}`;
        relay.lines.unshift(index % ONE_IN ? common : `family ${names.with(index, stranger()).sort().join(" ")}`);
      }
      next += members.length;
    }
  }
  for (const relay of relays) {
    const tapKey = `-----BEGIN RSA PUBLIC KEY-----\n${randomBytes(140).toString("base64").replace(/.{64}/g, "$&\n")}\n-----END RSA PUBLIC KEY-----\n`;
    relay.microdescriptor = microdescriptorOf(relay).replace("\n", `\n${tapKey}`);
  }
  return relays;
}

/** The test network's relays, so heavy that paths take them. */
async function realRelays(bundle: Bytes): Promise<MadeUpRelay[]> {
  const { consensus, microdescriptors } = decodeBundle(bundle);
  const digests = await Promise.all(microdescriptors.map(microdescriptorDigest));
  const protocols = /^pr (.*)/m.exec(toByteString(consensus))?.[1];
  return parseConsensus(consensus)
    .readRelays()
    .map(({ nickname, fingerprint, ipv4, flags, microdescriptorDigest: digest }) =>
      makeRelay(0, {
        ...ipv4,
        nickname,
        fingerprint,
        protocols,
        flags: [...flags].join(" "),
        bandwidth: 4e9,
        microdescriptor: toByteString(
          joinMicrodescriptor(microdescriptors[digests.indexOf(digest)] as MicrodescriptorText),
        ),
      }),
    );
}

/** `realBundle` is the test network's. */
export async function largeDirectory(count: number, realBundle: Bytes): Promise<{ torrc: string; bundle: Bytes }> {
  const authorities = Array.from({ length: 9 }, () => makeAuthority());
  const real = await realRelays(realBundle);
  // A bridge's bundle is in the order of the consensus.
  const relays = [...real, ...madeUpRelays(count - real.length)].sort((a, b) =>
    a.fingerprint < b.fingerprint ? -1 : 1,
  );
  const shared = new Map<string, Bytes>();
  const microdescriptors = relays.flatMap((relay) =>
    splitMicrodescriptors(bytesOf(microdescriptorOf(relay))).map(({ head, familyLine, tail }) => {
      const key = createHash("sha256").update(familyLine).digest("base64");
      shared.set(key, shared.get(key) ?? familyLine.slice());
      return { head: head.slice(), familyLine: shared.get(key) as Bytes, tail: tail.slice() };
    }),
  );
  const certificates = bytesOf(authorities.map(({ certificate }) => certificate).join(""));
  return {
    torrc: ["TestingTorNetwork 1", ...authorities.map(({ line }) => line)].join("\n"),
    bundle: encodeBundle({ certificates, consensus: bytesOf(makeConsensus(relays, authorities)), microdescriptors }),
  };
}
