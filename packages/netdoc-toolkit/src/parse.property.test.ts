import { ed25519FromSeed, fromByteString } from "@tearless/crypto";
import { writeEd25519Certificate } from "@tearless/netdoc";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs, splitter } from "../../base/src/testing/properties.ts";
import { RELAY } from "./descriptors/testing/outcomes.ts";
import {
  bytesOf,
  createDescriptors,
  digestsOf,
  exitPolicyOf,
  parseDocument,
  parseDocuments,
  parseEd25519Certificate,
  parseRsaCrossCertificate,
  streamDocuments,
  verifyDocument,
} from "./index.ts";
import { samples } from "./testing/samples.ts";

const LIMIT = 1024 * 1024;
const { server, keys } = await createDescriptors(RELAY);

test("documents with damaged lines give a TorError or results, and lenient mode lists whatever strict mode refuses", async (context) => {
  const texts = samples(context).map((text) => text.split("\n"));
  const edit = fc.tuple(fc.nat(), fc.constantFrom("drop", "twice", "keyword", "cut", "word"));
  const property = fc.asyncProperty(
    fc.constantFrom(...texts),
    fc.array(edit, { maxLength: 3 }),
    async (original, edits) => {
      const lines = [...original];
      for (const [position, kind] of edits) {
        const line = lines[position % lines.length];
        const changed = {
          drop: [],
          twice: [line, line],
          keyword: [line.split(" ")[0]],
          cut: [line.slice(0, -3)],
          word: [line.replace(/ \S+/, " __proto__")],
        };
        lines.splice(position % lines.length, 1, ...changed[kind]);
      }
      const documents = parseDocuments(lines.join("\n"), { lenient: true });
      for (const document of documents)
        await Promise.all([verifyDocument(document, { related: documents }), digestsOf(document)]);
      const strict = () => parseDocuments(lines.join("\n"));
      if (documents.some(({ problems }) => problems.length > 0))
        expect(strict).toThrow(
          expect.objectContaining({ code: "malformed", message: expect.stringContaining("line ") }),
        );
      else expect(strict()).toEqual(documents);
    },
  );
  await fc.assert(property, runs(200));
});

test("documents with damaged bytes give the same results or TorError however they are split", async (context) => {
  const sample = fc.constantFrom(...samples(context).map(fromByteString));
  const property = fc.asyncProperty(sample, mutator, splitter, fc.boolean(), async (bytes, mutate, split, lenient) => {
    const input = mutate(bytes);
    const whole = await outcomeOf(LIMIT, () => parseDocuments(input, { lenient }));
    const streamed = await outcomeOf(LIMIT, async () => {
      const documents = [];
      for await (const document of streamDocuments(split(input), { lenient })) documents.push(document);
      return documents;
    });
    expect(streamed).toEqual(whole);
    for (const document of whole.value ?? []) {
      expect((await outcomeOf(LIMIT, () => verifyDocument(document))).code).toBeUndefined();
    }
  });
  await fc.assert(property);
});

test("a descriptor with two identity certificates fails its check, and leaves no rejection unheard", async () => {
  const text = Buffer.from(bytesOf(server))
    .toString()
    .replace(/identity-ed25519\n.*?-----END.*?\n/s, "$&$&");
  const checks = await verifyDocument(parseDocument(text, { lenient: true }));
  expect(checks).toContainEqual({ name: "signature", status: "bad", detail: expect.stringContaining("twice") });
});

test("a server descriptor reads back as it was made", async () => {
  const port = fc.integer({ min: 1, max: 65535 });
  const fields = fc.record({
    nickname: fc.stringMatching(/^[A-Za-z0-9]{1,19}$/),
    address: fc.ipV4(),
    orPort: port,
    dirPort: port,
    uptime: fc.nat(),
    published: fc.nat().map((seconds) => new Date(seconds * 1000)),
    bandwidth: fc.record({ average: port, burst: fc.nat(), observed: fc.nat() }),
    contact: fc.stringMatching(/^[!-~]{1,30}( [!-~é]{1,30})?$/),
  });
  const property = fc.asyncProperty(fields, async (told) => {
    const made = await createDescriptors({ ...told, keys });
    expect(parseDocument(bytesOf(made.server))).toMatchObject(told);
  });
  await fc.assert(property, runs(15));
});

test("a damaged server descriptor that passes every check says what the original says", async () => {
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const { value } = await outcomeOf(LIMIT, () => parseDocument(mutate(bytesOf(server))));
    if (!value) return;
    const checks = await verifyDocument(value);
    const isGood = checks.some(({ name }) => name === "signature") && checks.every(({ status }) => status === "good");
    if (isGood) expect(await digestsOf(value)).toEqual(await digestsOf(server));
  });
  await fc.assert(property, runs(200));
});

test("damaged binary certificates and exit policies give a value or a TorError", async () => {
  const signer = await ed25519FromSeed(new Uint8Array(32));
  const content = { type: 4, certifiedKey: signer.publicKey, expires: 0, includeSigningKey: true };
  const certificate = await writeEd25519Certificate(content, signer);
  const crossCertificate = Uint8Array.of(...signer.publicKey, 0, 0, 0, 1, 128, ...new Uint8Array(128));
  const policy = Buffer.from("reject 10.0.0.0/8:*\naccept [2001:db8::]/32:80-90\nreject 1.2.3.4/255.255.0.0:25\n");
  const reader = fc.constantFrom(
    [certificate, parseEd25519Certificate],
    [crossCertificate, parseRsaCrossCertificate],
    [policy, (bytes) => exitPolicyOf(Buffer.from(bytes).toString()).summary()],
  );
  const property = fc.asyncProperty(reader, mutator, async ([bytes, read], mutate) => {
    expect(read(bytes)).toBeDefined();
    const { code } = await outcomeOf(LIMIT, () => read(mutate(bytes)));
    expect([undefined, "malformed", "bad-argument"]).toContain(code);
  });
  await fc.assert(property, runs(200));
});
