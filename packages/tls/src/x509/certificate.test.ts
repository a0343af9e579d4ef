import { X509Certificate } from "node:crypto";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { rootCertificates } from "node:tls";
import { type Bytes, concat } from "@tearless/base";
import { fromHex, Tag } from "@tearless/crypto";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { shortName } from "./distinguished-name.ts";
import { readClaims } from "./extensions.ts";
import { isSignedBy, parseCertificate } from "./index.ts";
import { element, integer, NULL, objectIdentifier, sequence, text } from "./testing/asn1.ts";
import { issue } from "./testing/pki.ts";

const DEBIAN_ROOTS = "/usr/share/ca-certificates/mozilla";
const CURVES: Record<string, string> = { prime256v1: "P-256", secp384r1: "P-384", secp521r1: "P-521" };
const malformed = expect.objectContaining({ code: "certificate-malformed" });

const withField = async (index: number, field: Bytes) => (await issue({ edit: (all) => all.with(index, field) })).der;
const withTime = (tag: number, value: string) => withField(4, sequence(text(tag, value), text(tag, value)));
const withExtension = (...fields: Bytes[]) => withField(7, element(0xa3, sequence(sequence(...fields))));

describe("parseCertificate", () => {
  it("reads Mozilla's roots, Node's copy and the system's, as node:crypto does", async () => {
    const files = existsSync(DEBIAN_ROOTS) ? readdirSync(DEBIAN_ROOTS) : [];
    const pems = [...rootCertificates, ...files.map((file) => readFileSync(`${DEBIAN_ROOTS}/${file}`))];
    expect(pems.length).toBeGreaterThan(100);
    for (const pem of pems) {
      const theirs = new X509Certificate(pem);
      const ours = parseCertificate(new Uint8Array(theirs.raw));
      const key = ours.publicKey;
      const { modulusLength, namedCurve = "" } = theirs.publicKey.asymmetricKeyDetails ?? {};
      expect([ours.notBefore, ours.notAfter]).toEqual([Date.parse(theirs.validFrom), Date.parse(theirs.validTo)]);
      expect(Buffer.from(key.spki)).toEqual(theirs.publicKey.export({ type: "spki", format: "der" }));
      expect(key.type === "rsa" ? key.rsa.bits : key.type === "ec" && key.curve).toBe(
        modulusLength ?? CURVES[namedCurve],
      );
      const { CN } = theirs.toLegacyObject().subject;
      if (CN) expect(decodeURIComponent(shortName(ours.subject))).toBe(String(CN).toLowerCase());
      expect(ours.issuer).toBe(ours.subject);
      expect(readClaims(ours).isAuthority).toBe(theirs.ca);
      expect(await isSignedBy(ours, key), ours.subject).toBe(true);
    }
  });

  it("reads a Tor relay's certificate: RSA-1024, SHA-1 and no extensions", async () => {
    const identity = await issue({ key: "rsa-1024", version: 1, hash: "sha1" });
    const link = parseCertificate((await issue({ issuer: identity, key: "rsa-1024", version: 1, hash: "sha1" })).der);
    expect(link.publicKey).toMatchObject({ type: "rsa", rsa: { bits: 1024 } });
    expect(await isSignedBy(link, parseCertificate(identity.der).publicKey)).toBe(true);
    expect(await isSignedBy(link, link.publicKey)).toBe(false);
  });

  it("reads version 3 without extensions", async () => {
    const { der } = await issue({ basicConstraints: false, keyUsage: false });
    expect(parseCertificate(der)).toMatchObject({ version: 3, extensions: new Map() });
  });

  it.each([
    [Tag.utcTime, "491231235959Z", "2049-12-31T23:59:59Z"],
    [Tag.utcTime, "500101000000Z", "1950-01-01T00:00:00Z"],
    [Tag.generalizedTime, "99991231235959Z", "9999-12-31T23:59:59Z"],
  ])("reads the time %i %s as %s", async (tag, value, iso) => {
    expect(parseCertificate(await withTime(tag, value)).notAfter).toBe(Date.parse(iso));
  });

  it.each([
    ["30 February", () => withTime(Tag.utcTime, "250230000000Z")],
    ["hour 24", () => withTime(Tag.utcTime, "250101240000Z")],
    ["a time without seconds", () => withTime(Tag.utcTime, "2501010000Z")],
    ["a time zone", () => withTime(Tag.utcTime, "250101000000+0100")],
    ["a time in ISO form", () => withTime(Tag.generalizedTime, "2025-01-01T00:00:00.000Z")],
    ["version 4", () => withField(0, element(0xa0, integer(3)))],
    ["extensions in version 2", () => withField(0, element(0xa0, integer(1)))],
    ["an empty part in a name", () => withField(5, sequence(element(Tag.set)))],
    ["a padded extension identifier", () => withExtension(fromHex("0604551d801e"), fromHex("0400"))],
    ["a padded identifier in a name", () => withField(5, fromHex("300d310b30090604558004030c0161"))],
    ["a boolean of 1", () => withExtension(objectIdentifier("1.2.3"), fromHex("010101"), fromHex("0400"))],
    ["a field after the extensions", async () => (await issue({ edit: (fields) => [...fields, NULL] })).der],
    ["bytes after the end", async () => concat((await issue()).der, NULL)],
  ])("refuses %s", async (_, make) => {
    const der = await make();
    expect(() => parseCertificate(der)).toThrow(malformed);
  });

  it("refuses a certificate cut at any length", async () => {
    const { der } = await issue();
    for (const length of der.keys()) expect(() => parseCertificate(der.subarray(0, length))).toThrow(malformed);
  });

  it("refuses a value of over 1024 bytes in a name, before normalizing it", async () => {
    const issuer = await issue({ ca: true });
    const marks = "\u0301".repeat(256) + "\u0316".repeat(256);
    const [longest, tooLong] = [await issue({ issuer, subject: marks }), await issue({ issuer, subject: `a${marks}` })];
    const normalize = vi.spyOn(String.prototype, "normalize");
    onTestFinished(() => normalize.mockRestore());
    expect(() => parseCertificate(tooLong.der)).toThrow(malformed);
    expect(normalize.mock.contexts).not.toContain(`a${marks}`);
    parseCertificate(longest.der);
    expect(normalize.mock.contexts).toContain(marks);
  });

  it("folds a name's string type, but not its structure", async () => {
    const attribute = (value: Bytes) => sequence(objectIdentifier("2.5.4.3"), value);
    const subjectOf = async (...values: Bytes[]) => {
      const name = sequence(...values.map((value) => element(Tag.set, attribute(value))));
      return parseCertificate(await withField(5, name)).subject;
    };
    const utf8 = (value: string) => text(Tag.utf8String, value);
    for (const hex of ["1402c961", "1e0400c90061", "1c08000000c900000061"]) {
      expect(await subjectOf(fromHex(hex))).toBe(await subjectOf(utf8("éA")));
    }
    expect(await subjectOf(utf8("a/1=b"))).toBe("/CN=a%2F1=b/");
    expect(await subjectOf(fromHex("0c01ff"))).not.toBe(await subjectOf(fromHex("0c01fe")));
  });
});
