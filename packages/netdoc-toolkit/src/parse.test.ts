import { deflateSync, gzipSync } from "node:zlib";
import { expect, test, vi } from "vitest";
import { makeAuthority } from "../../netdoc/src/testing/made-up-directory.ts";
import { bytesOf, parseDocument, parseDocuments, streamDocuments, verifyDocument } from "./index.ts";
import { SAMPLES, samples } from "./testing/samples.ts";

const [one, two] = [makeAuthority(), makeAuthority()];
const file = one.certificate + two.certificate;
const length = one.certificate.split("\n").length - 1;
const failure = (code, text) => expect.objectContaining({ code, message: expect.stringContaining(text) });
const statuses = async (document, options = {}) =>
  Object.fromEntries((await verifyDocument(document, options)).map(({ name, status }) => [name, status]));
const ALL_GOOD = { fingerprint: "good", signature: "good", "cross-signature": "good", validity: "good" };

async function streamed(source, options = {}) {
  const documents = [];
  for await (const document of streamDocuments(source, options)) documents.push(document);
  return documents;
}

const inChunks = (bytes, size) =>
  Array.from({ length: Math.ceil(bytes.length / size) }, (_, index) =>
    bytes.subarray(index * size, (index + 1) * size),
  );
const crlf = file.replaceAll("\n", "\r\n");

test.each([
  ["a byte-order mark", `\ufeff${file}`],
  ["a byte-order mark on each of two joined files", `\ufeff${one.certificate}\ufeff${two.certificate}`],
  ["CRLF", crlf],
  ["CRLF twice over", file.replaceAll("\n", "\r\r\n")],
  ["CR", file.replaceAll("\n", "\r")],
  ["no last newline", file.trimEnd()],
  ["empty lines around it", `\n\n${one.certificate}\n${two.certificate}\n \n`],
  ["Control-Z at the end", `${crlf}\x1a`],
  ["comments", `# saved today\n${file.replaceAll("dir-key-expires", "# note\ndir-key-expires")}`],
  ["indentation", file.replace(/^(?=.)/gm, "\t")],
  ["spaces after every line", file.replaceAll("\n", "  \n")],
  ["UTF-16LE with a mark", Buffer.from(`\ufeff${crlf}`, "utf16le")],
  ["UTF-16LE without", Buffer.from(file, "utf16le")],
  ["UTF-16BE with a mark", Buffer.from(`\ufeff${file}`, "utf16le").swap16()],
  ["UTF-16BE without", Buffer.from(crlf, "utf16le").swap16()],
])("a file saved with %s reads as the clean one, whole or in any chunks, with good signatures", async (_, saved) => {
  const documents = parseDocuments(saved);
  expect(documents).toEqual(parseDocuments(file));
  expect(Buffer.concat(documents.map(bytesOf)).toString()).toBe(file);
  expect(await statuses(documents[1])).toEqual(ALL_GOOD);
  for (const size of [1, 7, 513]) expect(await streamed(inChunks(Buffer.from(saved), size))).toEqual(documents);
});

test.each([
  ["tabs", (text) => text.replace("fingerprint ", "fingerprint\t")],
  ["spaces at the ends of lines", (text) => text.replace(/^fingerprint.*/m, "$& ")],
  ["doubled spaces", (text) => text.replace("fingerprint ", "opt  fingerprint  ")],
  ["empty lines", (text) => text.replace("fingerprint", "\nfingerprint")],
])("where %s have broken a signature, the fields still read and the message names them", async (name, convert) => {
  const document = parseDocument(convert(one.certificate));
  expect(document).toEqual(parseDocument(one.certificate));
  expect(await verifyDocument(document)).toContainEqual({
    name: "signature",
    status: "bad",
    detail: expect.stringContaining(`converted (${name})`),
  });
});

test("carriage returns inside long lines do not stall the check of a bad signature", async () => {
  const lines = `note ${"a a\r".repeat(32_000)}a\n`.repeat(8);
  const document = parseDocument(one.certificate.replace("dir-key-expires", `${lines}$&`));
  expect(await statuses(document)).toEqual({ ...ALL_GOOD, signature: "bad" });
});

test("a carriage return that a relay signed is kept, also when the file has been given CRLF", () => {
  const text = one.certificate.replace("fingerprint", "contact a\r\nfingerprint");
  for (const saved of [text, text.replaceAll("\n", "\r\n")]) {
    expect(Buffer.from(bytesOf(parseDocument(saved))).toString()).toBe(text);
  }
});

test("an error counts lines in the whole input, comments and annotations too, after the documents before it", async () => {
  const broken = two.certificate.replace(/dir-key-expires \S+/, "# note\ndir-key-expires 2026-02-30");
  const documents = streamDocuments(inChunks(Buffer.from(`${one.certificate}\n@source x\n${broken}`), 100));
  expect((await documents.next()).value).toMatchObject({ fingerprint: one.identity });
  await expect(documents.next()).rejects.toEqual(
    failure("malformed", `line ${length + 7}: "dir-key-expires" is not valid`),
  );
});

test("lists annotations and unrecognized lines, and reads a keyword after opt", () => {
  const extra = "later 1\n-----BEGIN X-----\nAA==\n-----END X-----";
  const text = one.certificate.replace("fingerprint", `${extra}\nopt fingerprint`);
  expect(parseDocument(`@type dir-key-certificate-3 1.4\n@source "here"\n${text}`)).toMatchObject({
    fingerprint: one.identity,
    annotations: [
      { name: "type", value: "dir-key-certificate-3 1.4" },
      { name: "source", value: '"here"' },
    ],
    unrecognizedLines: [extra],
  });
});

test("lenient mode lists each problem, keeps the rest, takes nothing from after the signature, and fails a check", async () => {
  const text = `${one.certificate.replace(/^dir-key-expires.*/m, "!!").replace(/(dir-key-published) \d/, "$1 x")}dir-address 192.0.2.1:80\n`;
  expect(() => parseDocument(text)).toThrow(failure("malformed", "line 4"));
  const document = parseDocument(text, { lenient: true });
  expect(document).toMatchObject({
    fingerprint: one.identity,
    published: undefined,
    expires: undefined,
    address: undefined,
  });
  expect(document.problems.map(({ line }) => line)).toEqual([1, 3, 4, length + 1]);
  expect(await statuses(document)).toMatchObject({ format: "bad", signature: "bad", validity: "bad" });
});

test("lenient mode gives what it cannot place as unknown, and goes on", () => {
  const documents = parseDocuments(`Dear all,\n${one.certificate}@type tordnsel 1.0\nExitNode x\n${two.certificate}`, {
    lenient: true,
  });
  expect(documents.map(({ type, problems }) => [type, problems.length])).toEqual([
    ["unknown", 1],
    ["dir-key-certificate-3", 0],
    ["unknown", 1],
    ["dir-key-certificate-3", 0],
  ]);
});

test.each([
  ["nothing", "\n", "no document"],
  ["two documents", file, `line ${length + 1}: a second document`],
  ["a web page", "<html>\n", 'starts with "<html>"'],
  ["a diff", "network-status-diff-version 1\n", "consensus diff"],
  ["a later major version", `@type dir-key-certificate-3 2.0\n${one.certificate}`, "line 1"],
  ["annotations alone", "@source x\n", "without their document"],
  ["a NUL byte", one.certificate.replace("fingerprint", "a \0\nfingerprint"), "line 2: it holds a NUL"],
  ["a line twice", one.certificate.replace(/^fingerprint.*\n/m, "$&$&"), 'line 3: "fingerprint" occurs twice'],
  ["a document cut short", one.certificate.slice(0, -60), "no matching end line"],
  ["gzip", gzipSync(file), "gzip"],
  ["zlib", deflateSync(file), "zlib"],
])("parseDocument refuses %s", (_, input, message) => {
  expect(() => parseDocument(input)).toThrow(failure("malformed", message));
});

test.each([
  ["zeros", "", "\0", "131072 bytes for a line"],
  ["empty lines", "", "\n", "1048576 bytes"],
  ["one descriptor", "router a\n", "a b\n", "1048576 bytes"],
  ["one consensus", "network-status-version 3\n", `a ${"b".repeat(16_381)}\n`, "67108864 bytes"],
  ["one consensus of short lines", "network-status-version 3\n", "a\n", "1000000 lines"],
])("an endless stream of %s is refused at the limit, and cancelled", async (_, start, unit, limit) => {
  const chunk = Buffer.from(unit.repeat(65_536 / unit.length));
  const cancel = vi.fn();
  const source = new ReadableStream({
    start: (controller) => controller.enqueue(start),
    pull: (controller) => controller.enqueue(chunk),
    cancel,
  });
  await expect(streamed(source, { lenient: true })).rejects.toEqual(failure("too-large", limit));
  expect(cancel).toHaveBeenCalledOnce();
});

test("checks read the text, so neither a changed field nor a copy can sway them", async () => {
  const document = parseDocument(one.certificate.replace(one.identity, two.identity));
  Object.assign(document, { fingerprint: one.identity });
  expect(await statuses(document)).toMatchObject({ fingerprint: "bad", signature: "bad" });
  await expect(verifyDocument({ ...document })).rejects.toEqual(failure("bad-argument", "not a copy"));
});

test("a key certificate that its signing key has not countersigned fails that check alone", async () => {
  const document = parseDocument(makeAuthority({ crossSigned: false }).certificate);
  expect(await statuses(document)).toEqual({ ...ALL_GOOD, "cross-signature": "bad" });
});

test("what has expired is unchecked until a time is named, and is then judged", async () => {
  const document = parseDocument(makeAuthority({ expires: Date.UTC(2020, 0, 1) }).certificate);
  const at = async (time) => (await statuses(document, { at: time && new Date(time) })).validity;
  expect([await at(undefined), await at("2019-12-31"), await at("2020-01-02"), await at("2010-01-01")]).toEqual([
    "unchecked",
    "good",
    "bad",
    "bad",
  ]);
});

test("tells every type from its content, whichever type comes before it", (context) => {
  const typesOf = (text) => parseDocuments(Buffer.from(text, "latin1"), { lenient: true }).map(({ type }) => type);
  const texts = samples(context);
  const types = Object.values(SAMPLES);
  for (const [first, before] of texts.entries()) {
    for (const [second, after] of texts.entries())
      expect(typesOf(before + after)).toEqual([types[first], types[second]]);
  }
});

test("a flag outside ASCII is refused, and not read in some encoding", () => {
  const text =
    "published 2020-01-01 00:00:00\nr a ABSiBVJ42z6w5Z6nAXQUFq8YVVg FI74aFuNJZZQrgln0f+OaocMd0M 2020-01-01 00:00:00 10.0.0.1 443 0\ns Válid\n";
  expect(() => parseDocument(text)).toThrow(failure("malformed", 'line 3: "s" is not valid'));
});
