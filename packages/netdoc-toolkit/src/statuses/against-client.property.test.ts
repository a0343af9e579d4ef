/** The client and the toolkit each have a consensus parser. This file lists every way in which they may differ. */

import { fromByteString, toByteString } from "@tearless/crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { mutator, runs } from "../../../base/src/testing/properties.ts";
import { readWithBoth } from "../testing/compare-with-client.ts";
import { consensusText, lineMutator } from "../testing/generated-consensus.ts";

/** What the toolkit undoes or passes over before it parses. */
const EDITED = /^\n|(?:^|\n)[#@ \t]|\r\n|-----[ \t]|\n\n-----|[^\n]$/;
const OPT = /(?:^|\n)opt[ \t]/;
const ODD_SPACE = /\n(?:pr|required-\w+-protocols)[ \t][^\n]*[\v\f\r\xa0]/;
const TAB = /\n(?:r|directory-signature)\t/;

/**
 * Where one refuses and the other accepts. The error must match `message`, and the text must match `input` if there is
 * one. `example` is a replacement in `SAMPLE` that shows it.
 */
const REFUSALS = [
  {
    by: "toolkit",
    reason: "the client does not read lines that it has no use for",
    message:
      /"(consensus-method|voting-delay|known-flags|dir-source|contact|vote-digest|v|p)" (is not valid|occurs twice|line)/,
    example: ["voting-delay 300 300\n", ""],
  },
  {
    by: "toolkit",
    reason: "the client does not read an entry's date and DirPort, or how many reveals made a shared random value",
    message: /"(r|shared-rand-\w+-value)" is not valid \(.* is not (a date and time|a number from 0 to \d+)\)/s,
    example: ["443 0\n", "443 x\n"],
  },
  {
    by: "toolkit",
    reason: "of the full flavour's entries, a cache reads only the two digests",
    flavour: "ns",
    message: /"(r|a|s|pr|w)" (is not valid|occurs twice|line)/,
    example: ["\ns Fast\n", "\n"],
  },
  {
    by: "toolkit",
    reason: "the client reads only an entry's first IPv6 address, and in a usual entry does not check it",
    message: /"a" is not valid/,
    example: ["[2001:db8::1]", "[:::]"],
  },
  {
    by: "toolkit",
    reason: "the client only looks flags up, so one that is not ASCII is just unknown",
    message: /"s" is not valid .* a flag in ASCII/s,
    example: ["\ns Fast", "\ns F\xe4st"],
  },
  {
    by: "toolkit",
    reason: "the client reads only the first Bandwidth of a w line, and takes none as 0",
    message: /"w" is not valid/,
    example: ["Bandwidth=7", "Future=7"],
  },
  {
    by: "toolkit",
    reason: "the client looks pairs up by name, and minds neither their order, a repeat, no name, nor a second =",
    message:
      /"(params|bandwidth-weights)" is not valid .*(in its place|the only entry|the form name=value|=.*" is not a number)/s,
    example: ["params a=1 b=2", "params b=2 a=1"],
  },
  {
    by: "toolkit",
    reason: "the client joins the versions of a protocol that is named twice",
    message: /"(pr|required-\w+-protocols)" is not valid .*the only entry/s,
    example: ["pr Link=4", "pr Link=4 Link=5"],
  },
  {
    by: "toolkit",
    reason: "the client splits protocols at any white space, and the toolkit at spaces and tabs",
    message: /"(pr|required-\w+-protocols)" is not valid/,
    input: ODD_SPACE,
    example: ["pr Link=4", "pr Link=4\rRelay=2"],
  },
  {
    by: "client",
    reason: "the client splits protocols at any white space, also inside a name",
    message: /"(pr|required-\w+-protocols)" is not valid/,
    input: ODD_SPACE,
    example: ["pr Link=4", "pr Li\rnk=4"],
  },
  {
    by: "toolkit",
    reason: "the client passes over a signature of an unknown algorithm without reading its fingerprints",
    message: /"directory-signature" is not valid .* a fingerprint/s,
    input: /\ndirectory-signature[ \t]+(?!sha(?:1|256)[ \t])[^ \t\n]+[ \t]+[^ \t\n]+[ \t]+[^ \t\n]/,
    example: ["signature sha256 ", "signature future x"],
  },
  {
    by: "toolkit",
    reason: "the client starts the footer at the last directory-footer, and the toolkit at the first",
    message: /"directory-footer" occurs twice|what starts here has no/,
    input: /\ndirectory-footer\s.*(?<=\n)directory-footer\s/s,
    example: ["directory-footer\n", "directory-footer x\ndirectory-footer\n"],
  },
  {
    by: "toolkit",
    reason: "the toolkit reads archives, where an annotation or a first line starts the next document",
    message: /a second document starts|it ends after annotations/,
    example: ["\nparams", "\n@params"],
  },
  {
    by: "client",
    reason: "a cache passes signatures on, so the client refuses those that C tor would; the toolkit only judges them",
    message: /"directory-signature" (has \d+ bytes|is by an authority that did not vote)/,
    example: ["sha256 AB", "sha256 00"],
  },
  {
    by: "client",
    reason: "the client needs each relay's protocols, which old consensuses in archives lack",
    message: /"r" is followed by no "pr" line/,
    example: ["pr Link=4\n", ""],
  },
  {
    by: "client",
    reason: "the client finds the footer by its exact line, which old consensuses in archives lack",
    message: /it ends without its footer and signatures/,
    input: /^(?!.*\ndirectory-footer\n)/s,
    example: ["directory-footer\n", "directory-footer \n"],
  },
  {
    by: "client",
    reason: "the toolkit mends files that were edited or converted; the client takes the bytes that were signed",
    message:
      /is not a keyword|no matching end line|last line is cut short|is not base64|without its footer|stands where/,
    input: EDITED,
    example: ["\nparams", "\n params"],
  },
  {
    by: "client",
    reason: "the toolkit reads the opt that old documents put before a keyword; to the client it is an unknown line",
    message: /is followed by no|follows the signatures|stands where|did not vote/,
    input: OPT,
    example: ["\nvalid-after", "\nopt valid-after"],
  },
  {
    by: "toolkit",
    reason: "what follows an opt is checked by the toolkit alone",
    message: /./,
    input: OPT,
    example: ["\nparams", "\nopt !params"],
  },
  {
    by: "client",
    reason: "the client finds entries and signatures by their keyword and a space, which authorities always write",
    message: /"r" occurs twice|without its footer and signatures/,
    input: TAB,
    example: ["directory-signature ", "directory-signature\t"],
  },
];

/** Where both accept, and read `fields` differently. No authority writes any of these. */
const DISAGREEMENTS = [
  {
    reason: "the toolkit takes its digest of the mended text",
    input: EDITED,
    fields: ["signedPart"],
    example: ["known-flags Fast", "known-flags Fast\r"],
  },
  {
    reason: "the client passes over a line that starts with opt",
    input: OPT,
    fields: [
      ...["parameters", "sharedRandom", "requiredClientProtocols", "requiredRelayProtocols"],
      ...["relays", "bandwidthWeights"],
    ],
    example: ["\nparams", "\nopt params"],
  },
  {
    reason: "the client misses a first entry or a first signature whose keyword is followed by a tab",
    input: TAB,
    fields: ["relays", "signatures", "signedPart"],
    example: ["\nr ", "\nr\t"],
  },
  {
    reason: "the client skips any white space before a protocol, and the toolkit takes some as part of its name",
    input: ODD_SPACE,
    fields: ["requiredClientProtocols", "requiredRelayProtocols", "relays"],
    example: ["pr Link=4", "pr Link=4 \rRelay=2"],
  },
  {
    reason: "the client keeps a microdescriptor digest as it is written, even with its two spare bits set",
    input: /\nm[ \t]+[A-Za-z0-9+/]{42}(?![AEIMQUYcgkosw048])[A-Za-z0-9+/]/,
    fields: ["relays"],
    example: ["A\ns Fast", "B\ns Fast"],
  },
];

const ID = "AB".repeat(20);
const SAMPLE = `network-status-version 3 microdesc
vote-status consensus
valid-after 2030-01-01 00:00:00
fresh-until 2030-01-01 01:00:00
valid-until 2030-01-01 03:00:00
voting-delay 300 300
known-flags Fast
params a=1 b=2
dir-source a ${ID} a.example 192.0.2.1 80 443
contact c
vote-digest ${ID}
r a ${"A".repeat(27)} 2038-01-01 00:00:00 192.0.2.1 443 0
a [2001:db8::1]:443
m ${"A".repeat(43)}
s Fast
pr Link=4
w Bandwidth=7
directory-footer
directory-signature sha256 ${ID} ${ID}
-----BEGIN SIGNATURE-----
${"A".repeat(172)}
-----END SIGNATURE-----
`;
const SAMPLES = {
  microdesc: SAMPLE,
  ns: SAMPLE.replace(" microdesc", "").replace(" 2038", ` ${"A".repeat(27)} 2038`),
};

const read = (text, flavour) => readWithBoth(fromByteString(text), flavour);

function refusalsThatExplain(text, flavour, { client, toolkit }) {
  return REFUSALS.filter(
    (each) =>
      each.by === (client.refusal ? "client" : "toolkit") &&
      (each.flavour ?? flavour) === flavour &&
      each.message.test(client.refusal ?? toolkit.refusal) &&
      (each.input?.test(text) ?? true),
  );
}

const without = (fields, view) => Object.fromEntries(Object.entries(view).filter(([name]) => !fields.includes(name)));

async function expectOnlyListedDifferences(text, flavour) {
  const readings = await read(text, flavour);
  const { client, toolkit } = readings;
  if (client.view && toolkit.view) {
    const excused = DISAGREEMENTS.flatMap(({ input, fields }) => (input.test(text) ? fields : []));
    expect(without(excused, client.view), text).toEqual(without(excused, toolkit.view));
  } else if (client.view || toolkit.view) {
    const problem = `One parser alone refuses this. ${client.refusal ?? toolkit.refusal}\n${JSON.stringify(text)}`;
    expect(refusalsThatExplain(text, flavour, readings), problem).not.toEqual([]);
  }
}

describe.each(["microdesc", "ns"])("a consensus of the flavour %s", (flavour) => {
  const texts = consensusText(flavour);

  test("that is well formed is accepted by both, with the same fields", async () => {
    const property = fc.asyncProperty(texts, async (text) => {
      const { client, toolkit } = await read(text, flavour);
      expect(client.refusal).toBeUndefined();
      expect(client).toEqual(toolkit);
    });
    await fc.assert(property, runs(50));
  });

  // Making a consensus takes longer than reading it, so a few are made once and damaged often.
  const samples = fc.constantFrom(...fc.sample(texts, 30));
  const byteMutator = mutator.map((mutate) => (text) => toByteString(mutate(fromByteString(text))));

  test.each([
    ["lines", lineMutator],
    ["bytes", byteMutator],
  ])("with damaged %s differs only as listed", async (_, damage) => {
    const property = fc.asyncProperty(fc.noBias(samples), damage, (text, mutate) =>
      expectOnlyListedDifferences(mutate(text), flavour),
    );
    await fc.assert(property, runs(500));
  });
});

describe("each listed difference exists", () => {
  test.each(REFUSALS.map((each) => [each.by, each.reason, each]))("only the %s refuses: %s", async (_, __, each) => {
    const { flavour = "microdesc", example } = each;
    const text = SAMPLES[flavour].replace(...example);
    const readings = await read(text, flavour);
    expect(Object.keys(readings).filter((parser) => readings[parser].refusal)).toEqual([each.by]);
    expect(refusalsThatExplain(text, flavour, readings)).toContain(each);
  });

  test.each(DISAGREEMENTS.map((each) => [each.reason, each]))("%s", async (_, { example, input, fields }) => {
    const text = SAMPLE.replace(...example);
    const { client, toolkit } = await read(text, "microdesc");
    expect(text).toMatch(input);
    expect(client.view).not.toEqual(toolkit.view);
    expect(without(fields, client.view)).toEqual(without(fields, toolkit.view));
  });
});
