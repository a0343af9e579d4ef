import { constants, sign } from "node:crypto";
import { concat } from "@tearless/base";
import { DerReader, toHex, utf8 } from "@tearless/crypto";
import { describe, expect, it } from "vitest";
import { parseCertificate, verifySignature } from "./index.ts";
import { identifyAlgorithm } from "./signature.ts";
import { element, integer, NULL, objectIdentifier, sequence } from "./testing/asn1.ts";
import { type IssueOptions, issue } from "./testing/pki.ts";

const data = utf8("signed data");

async function signer(kind: IssueOptions["key"]) {
  const { der, privateKey } = await issue({ key: kind });
  return {
    key: parseCertificate(der).publicKey,
    sign: (hash: string, saltLength?: number) => {
      const padding = saltLength ? constants.RSA_PKCS1_PSS_PADDING : undefined;
      return new Uint8Array(sign(hash, data, { key: privateKey, padding, saltLength }));
    },
  };
}

describe("verifySignature", () => {
  // Half of P-521's numbers are a byte short, so these rounds meet both lengths.
  it.each(["P-256", "P-384", "P-521"] as const)("checks ECDSA on %s with each hash", async (curve) => {
    const { key, sign } = await signer(curve);
    for (let round = 0; round < 8; round++) {
      for (const hash of ["SHA-256", "SHA-384", "SHA-512"] as const) {
        expect(await verifySignature(key, { type: "ecdsa", hash }, data, sign(hash))).toBe(true);
        expect(await verifySignature(key, { type: "ecdsa", hash }, data.subarray(1), sign(hash))).toBe(false);
      }
    }
  });

  it("refuses an ECDSA signature that is not DER", async () => {
    const { key, sign } = await signer("P-256");
    const good = sign("SHA-256");
    const numbers = new DerReader(good, "The signature").enter();
    const [r, s] = [numbers.element(), numbers.element()];
    const padded = sequence(element(r.tag, Uint8Array.of(0), r.content), s.encoded);
    for (const bad of [padded, concat(good, NULL), sequence(r.encoded, s.encoded, NULL), new Uint8Array(0)]) {
      expect(await verifySignature(key, { type: "ecdsa", hash: "SHA-256" }, data, bad)).toBe(false);
    }
  });

  it("keeps RSA's paddings, hashes and salt lengths apart", async () => {
    const { key, sign } = await signer("rsa");
    const signatures = [sign("SHA-256"), sign("SHA-384"), sign("SHA-256", 32), sign("SHA-256", 20)];
    const verdicts = (type: "rsa-pkcs1" | "rsa-pss" | "ecdsa") =>
      Promise.all(signatures.map((signature) => verifySignature(key, { type, hash: "SHA-256" }, data, signature)));
    expect(await verdicts("rsa-pkcs1")).toEqual([true, false, false, false]);
    expect(await verdicts("rsa-pss")).toEqual([false, false, true, false]);
    expect(await verdicts("ecdsa")).toEqual([false, false, false, false]);
  });

  it("is false for a point off the curve", async () => {
    const { key, sign } = await signer("P-256");
    const spki = key.spki.with(-1, (key.spki.at(-1) ?? 0) ^ 1);
    const algorithm = { type: "ecdsa", hash: "SHA-256" } as const;
    expect(await verifySignature({ ...key, spki }, algorithm, data, sign("SHA-256"))).toBe(false);
  });
});

describe("identifyAlgorithm", () => {
  const sha256 = (...parameters) => sequence(objectIdentifier("2.16.840.1.101.3.4.2.1"), ...parameters);
  function pss(hash, maskHash, ...trailer) {
    const mask = sequence(objectIdentifier("1.2.840.113549.1.1.8"), maskHash);
    const fields = [hash, mask, integer(32), ...trailer].map((field, index) => element(0xa0 + index, field));
    return identifyAlgorithm(toHex(concat(objectIdentifier("1.2.840.113549.1.1.10"), sequence(...fields))));
  }

  it("knows PSS with or without each NULL, and with its one trailer written out", () => {
    const expected = { type: "rsa-pss", hash: "SHA-256" };
    expect(pss(sha256(), sha256(NULL))).toEqual(expected);
    expect(pss(sha256(NULL), sha256(), integer(1))).toEqual(expected);
    expect(pss(sha256(), sha256(), integer(2))).toBe("unknown");
  });
});
