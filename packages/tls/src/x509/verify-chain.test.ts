import { DAY } from "@tearless/base";
import { afterEach, describe, expect, it, vi } from "vitest";
import { verifyServerChain } from "./index.ts";
import { authority, chainOf, HOST, ourVerdict, site, verdictOf, verifyScenario } from "./testing/chain-case.ts";
import type { Issued } from "./testing/pki.ts";

afterEach(() => {
  vi.restoreAllMocks();
});

describe("verifyServerChain", () => {
  it("includes the first and the last second of validity", async () => {
    const start = Math.floor(Date.now() / 1000) * 1000;
    const scenario = await chainOf({ site: { notBefore: start, notAfter: start + DAY } })();
    const verdicts = [-1, 0, DAY + 999, DAY + 1000].map((offset) => ourVerdict(scenario, start + offset));
    expect(await Promise.all(verdicts)).toEqual(["certificate-not-yet-valid", "ok", "ok", "certificate-expired"]);
  });

  it("refuses a clock that gives no time", async () => {
    expect(await ourVerdict(await chainOf()(), Number.NaN)).toBe("bad-argument");
  });

  it("refuses an empty chain", async () => {
    expect(await verdictOf(verifyServerChain([], { host: HOST, roots: [], now: 0 }))).toBe("certificate-malformed");
  });

  it("passes over extras that are not certificates", async () => {
    const junk = [new Uint8Array(0), Uint8Array.of(0x30, 0x80)];
    const scenario = await chainOf({}, ({ chain: [leaf, ...rest] }) => ({
      chain: [leaf, ...junk.map((der) => ({ ...leaf, der })), ...rest],
    }))();
    expect(await ourVerdict(scenario)).toBe("ok");
  });

  it.each([
    ["2001:DB8:0::1", "ok"],
    ["192.0.2.1.", "ok"],
    ["a_b.example.test", "ok"],
    ["faß。example.test", "ok"],
    ["[::ffff:192.0.2.1]", "certificate-name-mismatch"],
    ["*.example.test", "certificate-name-mismatch"],
    ["＊.example.test", "certificate-name-mismatch"],
    [".example.test", "certificate-name-mismatch"],
    [`${HOST}..`, "certificate-name-mismatch"],
    [`${HOST}/.other.test`, "certificate-name-mismatch"],
    [`other.test@${HOST}`, "certificate-name-mismatch"],
    ["www.exam\tple.test", "certificate-name-mismatch"],
    ["", "certificate-name-mismatch"],
  ])("judges the host %j: %s", async (host, expected) => {
    const names = ["*.example.test", "192.0.2.1", "2001:db8::1", ""];
    expect(await ourVerdict(await chainOf({ site: { names }, host })())).toBe(expected);
  });

  it("reports an unknown issuer before a wrong name or date", async () => {
    const scenario = await chainOf({ site: { notAfter: 0 }, host: "other.test" }, () => ({ roots: [] }))();
    expect(await ourVerdict(scenario)).toBe("certificate-untrusted");
  });

  it("reports the fault of a whole path before that of a dead end", async () => {
    const scenario = await chainOf({ middle: { notAfter: 0 } }, async ({ chain: [leaf, ...rest] }) => ({
      chain: [leaf, await authority({ subject: rest[0]?.subject }), ...rest],
    }))();
    expect(await ourVerdict(scenario)).toBe("certificate-expired");
  });

  it("names the certificate, its hosts and the mend, with the server's text made safe", async () => {
    const scenario = await chainOf({ site: { subject: 'Bad"\u001b[2Jsite', names: ["a.test\n", "::1"] } })();
    await expect(verifyScenario(scenario)).rejects.toThrow(
      'The certificate "bad\\"[2jsite" is not for "www.example.test": its subjectAltName lists "a.test\\n", "::1". Check',
    );
  });

  it("gives up on authorities that all certify each other, after 100 signature checks", async () => {
    const members = await Promise.all(Array.from({ length: 7 }, () => authority({ subject: "Mesh" })));
    const mesh = members.flatMap((issuer) => members.map((key) => authority({ subject: "Mesh", issuer, key })));
    const chain: [Issued, ...Issued[]] = [await site({ issuer: members[0] }), ...(await Promise.all(mesh))];
    const verify = vi.spyOn(crypto.subtle, "verify");
    await expect(verifyScenario({ chain, roots: [], host: HOST })).rejects.toThrow("too many possible issuers");
    expect(verify).toHaveBeenCalledTimes(100);
  });

  it("looks at 64 certificates and no more", async () => {
    const { chain, ...rest } = await chainOf()();
    const after = (count: number) =>
      ourVerdict({ ...rest, chain: [chain[0], ...Array(count).fill(chain[0]), ...chain.slice(1)] });
    expect([await after(62), await after(63)]).toEqual(["ok", "certificate-untrusted"]);
  });

  it("bounds names times constraints", async () => {
    const many = (count: number, domain: string) => Array.from({ length: count }, (_, index) => `${index}.${domain}`);
    const withNames = async (count: number) =>
      ourVerdict(
        await chainOf({ middle: { excluded: many(500, "a") }, site: { names: [HOST, ...many(count, "b")] } })(),
      );
    expect([await withNames(498), await withNames(499)]).toEqual(["ok", "certificate-constraint"]);
  });
});
