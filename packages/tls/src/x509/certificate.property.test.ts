import { formatIp } from "@tearless/base";
import { DerReader, fromByteString, toByteString, toHex } from "@tearless/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../../base/src/testing/properties.ts";
import { readName } from "./distinguished-name.ts";
import { readClaims } from "./extensions.ts";
import { generateP256CertificateKey, isSignedBy, parseCertificate, parseRoots, writeCertificate } from "./index.ts";
import { element, objectIdentifier, sequence, text } from "./testing/asn1.ts";
import { authority } from "./testing/chain-case.ts";

const key = await generateP256CertificateKey();
const roots = [await authority({ subject: "One" }), await authority({ subject: "Two", permitted: ["example.test"] })];

test("a certificate is read as it was written", async () => {
  const time = fc.integer({ min: 0, max: Date.UTC(9999, 11, 31) / 1000 }).map((seconds) => seconds * 1000);
  const address = fc.constantFrom(4, 16).chain((length) => fc.uint8Array({ minLength: length, maxLength: length }));
  const hosts = fc.array(fc.oneof(fc.domain(), address.map(formatIp)), { minLength: 1, maxLength: 4 });
  const property = fc.asyncProperty(
    fc.stringMatching(/^[a-z\d.-]{1,64}$/),
    time,
    time,
    hosts,
    async (subject, notBefore, notAfter, hosts) => {
      const issuer = { subject: "issuer", key };
      const read = parseCertificate(
        await writeCertificate({ subject, key, issuer, notBefore, notAfter, purpose: { hosts } }),
      );
      expect(read).toMatchObject({ subject: `/CN=${subject}/`, issuer: "/CN=issuer/", notBefore, notAfter });
      expect(readClaims(read).altNames.map(({ form, value }) => (form === "ip" ? formatIp(value) : value))).toEqual(
        hosts,
      );
      expect(await isSignedBy(read, read.publicKey)).toBe(true);
    },
  );
  await fc.assert(property, runs(50));
});

test("no text in a name adds a part to it, and composition and outer spaces do not count", () => {
  const nameOf = (value) => {
    const name = sequence(element(0x31, sequence(objectIdentifier("2.5.4.3"), text(0x0c, value))));
    return readName(new DerReader(name, "It"));
  };
  const unit = fc.oneof(
    fc.string({ unit: "grapheme", maxLength: 1 }),
    fc.constantFrom(..."/+#%\uff0f\uff0b\u2100\u00ad"),
  );
  const property = fc.property(fc.string({ unit }), (value) => {
    expect(nameOf(value)).toMatch(/^\/CN=[^/+#]*\/$/);
    expect(nameOf(` ${value.normalize("NFD")}\t`)).toBe(nameOf(value));
  });
  fc.assert(property, runs(300));
});

test("PEM gives its certificates whatever the lines' length and ends, and the text between", () => {
  const property = fc.property(
    fc.integer({ min: 1, max: 900 }),
    fc.constantFrom("\n", "\r\n", "\r"),
    fc.string(),
    (width, end, between) => {
      const blocks = roots.map(({ der }) => {
        const lines = Buffer.from(der)
          .toString("base64")
          .match(new RegExp(`.{1,${width}}`, "g"));
        return [between, "-----BEGIN CERTIFICATE-----", ...lines, "-----END CERTIFICATE-----", between].join(end);
      });
      expect(parseRoots(blocks.join(end)).map(({ certificate }) => toHex(certificate.der))).toEqual(
        roots.map(({ der }) => toHex(der)),
      );
    },
  );
  fc.assert(property);
});

test("damaged PEM is refused, or gives a root for each BEGIN line", async () => {
  const good = fromByteString(roots.map(({ pem }) => pem).join(""));
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const pem = toByteString(mutate(good));
    const { value, code } = await outcomeOf(pem.length, () => parseRoots(pem));
    if (code) expect(code).toBe("bad-argument");
    else expect(value).toHaveLength(pem.match(/-----BEGIN CERTIFICATE-----/g).length);
  });
  await fc.assert(property, runs(500));
});
