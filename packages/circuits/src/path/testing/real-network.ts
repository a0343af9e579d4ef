/**
 * A real consensus with a microdescriptor for every relay, and a second reading of both that uses none of the product.
 * Only some microdescriptors are real. The rest are made from those, and the consensus is signed again with their digests.
 */

import { createHash } from "node:crypto";
import { parseNetwork, splitMicrodescriptors } from "@tearless/netdoc";
import { verifyBundle } from "../../../../directory/src/bundle.ts";
import {
  bytesOf,
  makeAuthority,
  makeRelay,
  microdescriptorOf,
} from "../../../../netdoc/src/testing/made-up-directory.ts";

const digestOf = (text: string): string => createHash("sha256").update(text, "latin1").digest("base64").slice(0, 43);
const line = (text: string, keyword: string): string => new RegExp(`^${keyword} (.*)$`, "m").exec(text)?.[1] ?? "";
const numbers = (text: string) => Object.fromEntries(text.split(" ").map((pair) => pair.split("=")));

export async function completeNetwork(consensus: string, realDescriptors: string) {
  const real = new Map(realDescriptors.split(/^(?=onion-key$)/m).map((text) => [digestOf(text), text]));
  const policies = [...real.values()].filter((text) => line(text, "p")).map((text) => text.match(/^p6? .*$/gm));
  // Those whom a real family line names get that line too.
  const families = new Map<string, string>();
  for (const text of real.values()) {
    const family = line(text, "family");
    for (const member of family.split(" ")) families.set(member, family);
  }
  const [, head, entries, footer] = /^(.*?\n)(r .*\n)(directory-footer\n.*?\n)directory-signature /s.exec(consensus);
  const relays = entries.split(/^(?=r )/m).map((entry, index) => {
    const [, identity, , , address] = line(entry, "r").split(" ");
    const fingerprint = Buffer.from(identity, "base64").toString("hex").toUpperCase();
    const flags = line(entry, "s").split(" ");
    const family = families.get(`$${fingerprint}`);
    const lines = [
      // One in ten does not return its family's claim.
      ...(family && index % 10 > 0 ? [`family ${family}`] : []),
      ...(index % 7 === 0 ? [`family-ids ed25519:family${index % 40}`] : []),
      ...(flags.includes("Exit") || flags.includes("BadExit") ? policies[index % policies.length] : []),
    ];
    const descriptor = real.get(line(entry, "m")) ?? microdescriptorOf(makeRelay(index, { lines }));
    return {
      entry: entry.replace(/^m .*$/m, `m ${digestOf(descriptor)}`),
      descriptor,
      isReal: real.has(line(entry, "m")),
      fingerprint,
      flags,
      bandwidth: Number(numbers(line(entry, "w")).Bandwidth),
      family: line(descriptor, "family"),
      /** Relays that have one of these in common may not share a path. */
      groups: [
        fingerprint,
        address.split(".", 2).join("."),
        /^\[(\w+:\w*):/.exec(line(entry, "a"))?.[1],
        line(descriptor, "family-ids"),
      ].filter(Boolean),
    };
  });

  const now = Date.parse(`${line(head, "valid-after")}Z`);
  const authority = makeAuthority({ expires: now + 1e9 });
  const voter = /v3ident=(\w+)/.exec(authority.line)?.[1];
  const body =
    head.replace(/^(dir-source \S+) \w+/m, `$1 ${voter}`) + relays.map(({ entry }) => entry).join("") + footer;
  const bundle = {
    certificates: bytesOf(authority.certificate),
    consensus: bytesOf(body + authority.sign(`${body}directory-signature `)),
    microdescriptors: relays.flatMap(({ descriptor }) => splitMicrodescriptors(bytesOf(descriptor))),
  };
  const directory = await verifyBundle(bundle, parseNetwork(`TestingTorNetwork 1\n${authority.line}`), now);
  return { directory, now, relays, weights: numbers(line(footer, "bandwidth-weights")), kin: kinOf(relays) };
}

/** For each relay, the indexes of those that may not share a path with it. */
function kinOf(relays): Set<number>[] {
  const members = new Map<string, number[]>();
  for (const [index, { groups }] of relays.entries()) {
    for (const group of groups) members.set(group, [...(members.get(group) ?? []), index]);
  }
  const claims = relays.map(
    ({ family }) => new Set(family.split(" ").flatMap((name) => members.get(name.slice(1)) ?? [])),
  );
  return relays.map(
    ({ groups }, index) =>
      new Set([
        ...groups.flatMap((group) => members.get(group)),
        ...[...claims[index]].filter((other) => claims[other].has(index)),
      ]),
  );
}

export function allows(descriptor: string, { port, ipv6 }): boolean {
  const [action, list] = (line(descriptor, ipv6 ? "p6" : "p") || "reject 1-65535").split(" ");
  const ranges = list.split(",").map((range) => range.split("-").map(Number));
  return ranges.some(([low, high = low]) => low <= port && port <= high) === (action === "accept");
}
