import { DAY, HOUR } from "@tearless/base";
import { expect, test } from "vitest";
import { parseAuthorityCertificates, parseConsensus, verifyAuthorityCertificate, verifyConsensus } from "./index.ts";
import { bytesOf, makeAuthority, makeConsensus, makeRelay } from "./testing/made-up-directory.ts";

const trusted = [makeAuthority(), makeAuthority(), makeAuthority(), makeAuthority()];
const [a, b, c] = trusted;
const stranger = makeAuthority();
const relays = [makeRelay(0), makeRelay(1)];
const good = makeConsensus(relays, [a, b, c]);

const votes = trusted.map(({ identity }) => `dir-source name ${identity} 192.0.2.1 192.0.2.1 80 443`);
const signature = (words) => `directory-signature ${words}\n-----BEGIN SIGNATURE-----\nAAAA\n-----END SIGNATURE-----\n`;

const certificatesOf = (text) => Promise.all(parseAuthorityCertificates(bytesOf(text)).map(verifyAuthorityCertificate));

async function verify(text, { now = Date.now(), authorities = trusted } = {}) {
  const certificates = await certificatesOf([...authorities, stranger].map((each) => each.certificate).join(""));
  return verifyConsensus(parseConsensus(bytesOf(text)), {
    authorities: authorities.map((each) => each.identity),
    certificates,
    now,
  });
}

test("three of four authorities are enough", async () => {
  expect((await verify(good)).signers.map((signer) => signer.identity)).toEqual([a, b, c].map((each) => each.identity));
});

test.each([
  ["exactly half of the authorities", makeConsensus(relays, [a, b]), "consensus-under-signed"],
  ["one authority's signature twice", makeConsensus(relays, [a, b, b]), "consensus-under-signed"],
  ["a stranger's signature", makeConsensus(relays, [a, b, stranger]), "consensus-under-signed"],
  [
    "a stranger's key under a trusted name",
    makeConsensus(relays, [a, b, stranger]).replace(stranger.identity, c.identity),
    "consensus-under-signed",
  ],
  ["signatures over SHA-1", good.replaceAll("signature sha256 ", "signature "), "consensus-under-signed"],
  ["an altered weight", good.replace("Bandwidth=1000", "Bandwidth=9000"), "consensus-bad-signature"],
  ["weights after the signatures", `${good}bandwidth-weights Wgg=1\n`, "malformed"],
  ["a relay after the signatures", good + /^r .*?Bandwidth=1000\n/ms.exec(good)[0], "malformed"],
  ["a relay listed twice", makeConsensus([...relays, relays[0]], [a, b, c]), "malformed"],
  ["padding after the signatures", good + "\n".repeat(40_000), "malformed"],
  ["a flood of lines in its header", good.replace("\n", "\na".repeat(2000)), "malformed"],
  ["an endless line", good.replace("\n", `\nparams${" a=1".repeat(50_000)}\n`), "malformed"],
  [
    "a flood of forged entries, which are never read",
    good.replace("\nr ", "\nr ".repeat(100_000)),
    "consensus-bad-signature",
  ],
  [
    "a good signature after a bad one of that authority",
    makeConsensus(relays, [a, b]) + c.sign("other") + good.slice(good.lastIndexOf("directory-signature")),
    "consensus-bad-signature",
  ],
  [
    "a signature by an authority that did not vote",
    makeConsensus(relays, [a, b, c, stranger], { header: votes }),
    "malformed",
  ],
  ["a signature of three bytes", good + signature(`sha256 ${stranger.identity} ${stranger.identity}`), "malformed"],
  ["no signature", makeConsensus(relays, []), "malformed"],
  ["another flavour", good.replace("3 microdesc", "3"), "malformed"],
])("refuses a consensus with %s", (_, text, code) => expect(verify(text)).rejects.toMatchObject({ code }));

test("a consensus serves from a day before its period until a day after", async () => {
  const { validAfter, validUntil } = parseConsensus(bytesOf(good));
  for (const now of [validAfter - DAY, validUntil + DAY]) expect((await verify(good, { now })).relays).toHaveLength(2);
  await expect(verify(good, { now: validAfter - DAY - 1 })).rejects.toMatchObject({ code: "consensus-not-yet-valid" });
  await expect(verify(good, { now: validUntil + DAY + 1 })).rejects.toMatchObject({ code: "consensus-expired" });
});

test("a signature under an expired certificate does not count", async () => {
  const expired = makeAuthority({ expires: Date.now() - HOUR });
  const text = makeConsensus(relays, [a, expired]);
  const authorities = [a, b, expired];
  await expect(verify(text, { authorities })).rejects.toMatchObject({ code: "consensus-under-signed" });
  expect((await verify(text, { authorities, now: Date.now() - 2 * HOUR })).signers).toHaveLength(2);
});

test.each([
  ["a later expiry", a.certificate.replace(/expires 2/, "expires 3"), /bad signature/],
  ["another authority's name", stranger.certificate.replace(stranger.identity, a.identity), /another identity key/],
  ["a signing key that did not agree", makeAuthority({ crossSigned: false }).certificate, /not countersigned/],
])("refuses a certificate with %s", (_, text, message) =>
  expect(certificatesOf(text)).rejects.toMatchObject({
    code: "authority-certificate-invalid",
    message: expect.stringMatching(message),
  }),
);

test("an error gives the line and the cause", () => {
  expect(() => parseConsensus(bytesOf(good.replace(/valid-until \d+-\d+-\d+/, "valid-until 2026-02-30")))).toThrow(
    /^The consensus, line 5: "valid-until" is not valid \("2026-02-30 .*" is not a date and time\)\.$/,
  );
});

test("a signature of an unknown algorithm is ignored, whatever names its key", async () => {
  const text = makeConsensus(relays, [a, b, c], { header: votes }) + signature("future some other");
  expect((await verify(text)).signers).toHaveLength(3);
});

test("refuses a certificate whose signature is swollen with blanks", () => {
  const swollen = a.certificate.replace(/\n-----END SIGNATURE-----\n$/, `${" ".repeat(20_000)}$&`);
  expect(() => parseAuthorityCertificates(bytesOf(swollen))).toThrow("over 16384 bytes");
});
