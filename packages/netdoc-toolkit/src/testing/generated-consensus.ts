/** Consensuses as text, made with none of the code under test, and ways to damage them that leave most lines whole. */

import type { Flavour } from "@tearless/netdoc";
import fc, { type Arbitrary } from "fast-check";

const AUTHORITIES = ["AB", "CD"].map((byte) => byte.repeat(20));

const bytes = (length: number): Arbitrary<Buffer> =>
  fc.uint8Array({ minLength: length, maxLength: length }).map((each) => Buffer.from(each));
const unpadded = (value: Buffer): string => value.toString("base64").replace(/=+$/, "");
const time = (seconds: number): string => new Date(seconds * 1000).toISOString().slice(0, 19).replace("T", " ");
const maybe = <Value>(value: Arbitrary<Value>): Arbitrary<Value | undefined> => fc.option(value, { nil: undefined });
const line = (keyword: string, value: string | undefined): string[] =>
  value === undefined ? [] : [`${keyword} ${value}`];

const port = fc.integer({ min: 1, max: 65535 });
const pairs = (value: Arbitrary<number | string>): Arbitrary<string> =>
  fc
    .uniqueArray(fc.tuple(fc.constantFrom("Link", "Relay", "Wgg", "a", "a-b", "a_b", "__proto__"), value), {
      selector: ([name]) => name,
    })
    .map((all) => all.sort(([first], [second]) => (first < second ? -1 : 1)))
    .map((all) => all.map((pair) => pair.join("=")).join(" "));
const range = fc.tuple(fc.nat(63), fc.nat(4)).map(([low, more]) => (more ? `${low}-${Math.min(low + more, 63)}` : low));
const protocols = pairs(fc.array(range, { maxLength: 3 }).map((ranges) => ranges.join(",")));
const sharedRandom = maybe(bytes(32).map((value) => `9 ${value.toString("base64")}`));

const entry = fc.record({
  nickname: fc.stringMatching(/^[A-Za-z0-9]{1,19}$/),
  identity: bytes(20),
  digest: bytes(32),
  address: fc.tuple(fc.ipV4(), fc.nat(65535), fc.nat(65535)).map((words) => words.join(" ")),
  others: fc.array(
    fc
      .tuple(
        fc.constantFrom("[2001:db8::1]", "[2001:DB8:0:0::02]", "[0:0::a]", "[::ffff:192.0.2.1]", "192.0.2.2"),
        port,
      )
      .map((parts) => `a ${parts.join(":")}`),
    { maxLength: 2 },
  ),
  flags: fc.subarray(["BadExit", "Exit", "Fast", "Future", "Guard", "HSDir", "Running", "Valid"]),
  software: maybe(fc.constant("Tor 0.4.9.11")),
  protocols,
  weights: maybe(
    fc
      .tuple(fc.oneof(fc.nat(99_999), fc.nat(2 ** 32 - 1)), fc.constantFrom("", "", " Unmeasured=1", " Future=2"))
      .map(([weight, rest]) => `Bandwidth=${weight}${rest}`),
  ),
  unknown: fc.constantFrom([], [], [], ["future-line 1"]),
});

const content = fc.record({
  start: fc.nat(2 ** 32),
  fresh: fc.integer({ min: 1, max: 7200 }),
  valid: fc.nat(7200),
  client: maybe(protocols),
  relay: maybe(protocols),
  parameters: maybe(pairs(fc.integer())),
  previous: sharedRandom,
  current: sharedRandom,
  entries: fc.uniqueArray(entry, { selector: ({ identity }) => identity.toString("hex"), maxLength: 4 }),
  weights: maybe(pairs(fc.integer())),
  signers: fc.array(fc.tuple(fc.constantFrom("", "sha256 ", "sha256 ", "future "), fc.constantFrom(...AUTHORITIES)), {
    minLength: 1,
    maxLength: 3,
  }),
});

/** Well formed, with signatures that are not good. */
export function consensusText(flavour: Flavour): Arbitrary<string> {
  const isMicro = flavour === "microdesc";
  return content.map((all) =>
    [
      `network-status-version 3${isMicro ? " microdesc" : ""}`,
      "vote-status consensus",
      "consensus-method 35",
      `valid-after ${time(all.start)}`,
      `fresh-until ${time(all.start + all.fresh)}`,
      `valid-until ${time(all.start + all.fresh + all.valid)}`,
      "voting-delay 300 300",
      "known-flags Exit Fast",
      ...line("required-client-protocols", all.client),
      ...line("required-relay-protocols", all.relay),
      ...line("params", all.parameters),
      ...line("shared-rand-previous-value", all.previous),
      ...line("shared-rand-current-value", all.current),
      ...AUTHORITIES.map((id) => `dir-source a ${id} a.example 192.0.2.1 80 443\ncontact c\nvote-digest ${id}`),
      ...all.entries
        .toSorted((first, second) => first.identity.compare(second.identity))
        .flatMap((each) => [
          `r ${each.nickname} ${unpadded(each.identity)} ${isMicro ? "" : `${unpadded(each.digest.subarray(0, 20))} `}` +
            `${time(all.start)} ${each.address}`,
          ...each.others,
          ...line("m", isMicro ? unpadded(each.digest) : undefined),
          `s ${each.flags.join(" ")}`,
          ...line("v", each.software),
          `pr ${each.protocols}`,
          ...line("w", each.weights),
          ...line("p", isMicro ? undefined : "accept 80,443"),
          ...each.unknown,
        ]),
      "directory-footer",
      ...line("bandwidth-weights", all.weights),
      ...all.signers.flatMap(([algorithm, id], index) => [
        `directory-signature ${algorithm}${id} ${"EF".repeat(20)}`,
        `-----BEGIN SIGNATURE-----\n${Buffer.alloc(128, index).toString("base64").replace(/.{64}/g, "$&\n")}`,
        "-----END SIGNATURE-----",
      ]),
      "",
    ].join("\n"),
  );
}

const word = fc.constantFrom(
  ..."0 -1 007 1e3 63 64 65535 65536 2147483648 4294967296 x a=1 a=1=2 =1 Link=1 Link=9-8 Bandwidth=7".split(" "),
  ..."Bandwidth= 256.0.0.1 01.2.3.4 [::1]:0 [:::]:1 [192.0.2.1]:1 2030-02-30 24:00:00 r opt sha1".split(" "),
  "",
);
const place = fc.noBias(fc.nat());
const edit = fc.record({
  kind: fc.constantFrom("drop", "copy", "move", "word", "word", "append", "space", "prefix"),
  from: place,
  to: place,
  word,
  space: fc.constantFrom("\t", "  ", " \t", "\r", "\xa0"),
  prefix: fc.constantFrom("opt ", "\n", " ", "#", "@", "x"),
});

/** Damage to bytes rarely leaves a document that either parser accepts. Damage to lines and words often does. */
export const lineMutator: Arbitrary<(text: string) => string> = fc
  .array(edit, { minLength: 1, maxLength: 2 })
  .map((edits) => (text: string) => {
    const lines = text.split("\n");
    for (const { kind, from, to, word, space, prefix } of edits) {
      const at = from % lines.length;
      const old = lines[at] as string;
      const words = old.split(" ");
      const index = to % words.length;
      if (kind === "drop" || kind === "move") lines.splice(at, 1);
      if (kind === "copy" || kind === "move") lines.splice(to % lines.length, 0, old);
      if (kind === "word") lines[at] = words.with(index, word).join(" ");
      if (kind === "append") lines[at] = `${old} ${word}`;
      if (kind === "prefix") lines[at] = prefix + old;
      if (kind === "space") lines[at] = words.slice(0, index + 1).join(" ") + space + words.slice(index + 1).join(" ");
    }
    return lines.join("\n");
  });
