import { fromByteString, toByteString } from "@tearless/crypto";
import fc from "fast-check";
import { afterEach, describe, expect, test, vi } from "vitest";
import { mutator, outcomeOf, runs, splitter } from "../../../base/src/testing/properties.ts";
import { bytesOf, parseDocuments, streamDocuments } from "../index.ts";
import { FastEntryReader } from "./fast-entry.ts";

const LIMIT = 1024 * 1024;

function entry(index, isMicro) {
  const digest = (size) =>
    Buffer.alloc(size, index * 37 + 1)
      .toString("base64")
      .replace(/=/g, "");
  const identities = isMicro ? digest(20) : `${digest(20)} ${digest(20)}`;
  return [
    `r relay${index} ${identities} 2030-01-0${index + 1} 0${index}:59:07 192.0.2.${index * 80} ${65530 + index} ${index}`,
    index % 2 && `a [2001:db8::${index}]:9001`,
    isMicro && `m ${digest(32)}`,
    "s Fast Running Valid",
    index !== 1 && "v Tor 0.4.9.11",
    index !== 2 && "pr Link=3-5 Relay=2,4-6",
    `w Bandwidth=${[0, 123456789, 7, 20][index]}${index === 2 ? " Unmeasured=1" : ""}`,
    !isMicro && index !== 3 && "p accept 80,443,6660-6669",
  ].filter(Boolean);
}

afterEach(() => vi.restoreAllMocks());

describe.each([
  ["full", false],
  ["microdescriptor", true],
])("a consensus of the %s flavour", (_, isMicro) => {
  const lines = [
    `network-status-version 3${isMicro ? " microdesc" : ""}`,
    "vote-status consensus",
    "consensus-method 35",
    "valid-after 2030-01-01 00:00:00",
    "fresh-until 2030-01-01 01:00:00",
    "valid-until 2030-01-01 03:00:00",
    "voting-delay 300 300",
    "known-flags Fast Running Valid",
    `dir-source a ${"AB".repeat(20)} a.example 192.0.2.1 80 443`,
    "contact c",
    `vote-digest ${"AB".repeat(20)}`,
    ...[0, 1, 2, 3].flatMap((index) => entry(index, isMicro)),
    "directory-footer",
    `directory-signature ${"AB".repeat(20)} ${"CD".repeat(20)}`,
    "-----BEGIN SIGNATURE-----\nAAAA\n-----END SIGNATURE-----\n",
  ];
  const sample = fromByteString(lines.join("\n"));

  test("is read in one step for each entry, and keeps its bytes", () => {
    const usual = vi.spyOn(FastEntryReader.prototype, "read");
    const [consensus] = parseDocuments(sample);
    expect(usual.mock.results.map(({ value }) => value)).toEqual(consensus.relays);
    expect(consensus.relays.map(({ bandwidth, isUnmeasured }) => [bandwidth, isUnmeasured])).toEqual([
      [0, false],
      [123456789, false],
      [7, true],
      [20, false],
    ]);
    expect(bytesOf(consensus)).toEqual(sample);
  });

  test("gives, when damaged, the same in one step as line by line", async () => {
    const property = fc.asyncProperty(mutator, fc.boolean(), async (mutate, lenient) => {
      const read = () => outcomeOf(LIMIT, () => parseDocuments(mutate(sample), { lenient }));
      const inOneStep = await read();
      const usual = vi.spyOn(FastEntryReader.prototype, "read").mockReturnValue(undefined);
      const byLine = await read().finally(() => usual.mockRestore());
      expect(inOneStep).toEqual(byLine);
    });
    await fc.assert(property, runs(400));
  });

  test("gives an IPv6 address in its shortest form, however it is written", () => {
    const groups = fc.array(fc.constantFrom("0", "0", "1", "a0", "01", "ffff"), { minLength: 8, maxLength: 8 });
    const property = fc.property(groups, fc.nat(8), fc.nat(4), (all, from, count) => {
      const text = count ? `${all.slice(0, from).join(":")}::${all.slice(from + count).join(":")}` : all.join(":");
      const input = lines.join("\n").replace("2001:db8::1", text);
      const read = (each) => parseDocuments(each, { lenient: true })[0].relays[1].orAddresses;
      expect(read(input)).toEqual(read(input.replaceAll("\nr ", "\nr  ")));
    });
    fc.assert(property, runs(1000));
  });

  test("gives, when damaged, the same fields, lines and bytes however it is split", async () => {
    const withText = (document) => [document, toByteString(bytesOf(document))];
    const property = fc.asyncProperty(mutator, splitter, async (mutate, split) => {
      const input = mutate(sample);
      const whole = await outcomeOf(LIMIT, () => parseDocuments(input, { lenient: true }).map(withText));
      const streamed = await outcomeOf(LIMIT, async () => {
        const documents = [];
        for await (const each of streamDocuments(split(input), { lenient: true })) documents.push(withText(each));
        return documents;
      });
      expect(streamed).toEqual(whole);
    });
    await fc.assert(property, runs(200));
  });
});
