import { concat, concatAll } from "@tearless/base";
import { encode, equal, randomBytes, toHex } from "@tearless/crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { mutator, outcomeOf, runs, splitter, streamOf } from "../../../base/src/testing/properties.ts";
import { madeUpRelay } from "../testing/made-up-relay.ts";
import { never } from "../testing/scripted-relay.ts";
import { CellCommand, encodeCell } from "./cell.ts";
import { authenticate, makeAuthenticate } from "./link-authentication.ts";
import { followChain } from "./link-certificates.ts";
import { certs, netinfo } from "./link-messages.ts";
import { acceptLink, initiateLink } from "./relay-handshake.ts";

/** The most that a handshake may take. */
const LIMIT = 16 * 1024;
const NOW = Date.UTC(2026, 5, 1, 12);
const [near, far] = await Promise.all([0, 1].map(async () => (await madeUpRelay({ now: NOW })).credentials));
const common = { clock: () => NOW, signal: never, ownAddresses: [] };
const identityOf = ({ fingerprint, ed25519Identity }) => `${fingerprint} ${toHex(ed25519Identity)}`;
const cell = (command, body, idLength = 4) => encodeCell({ circuitId: 0, command, body }, idLength);
const secret = randomBytes(32);

function transportOf(stream) {
  const tls = { ...stream, peerCertificates: [far.tls.certificate], exportKeyingMaterial: async () => secret };
  return { tls, connectTls: async () => tls, acceptTls: async () => tls, close() {} };
}

const hello = cell(CellCommand.versions, Uint8Array.of(0, 4, 0, 5), 2);
const address = Uint8Array.of(192, 0, 2, 1);
const goodbye = cell(
  CellCommand.netinfo,
  encode(netinfo, { time: NOW / 1000, peerAddress: address, ownAddresses: [] }),
);

describe("a responder's cells", () => {
  const flight = concat(
    hello,
    cell(CellCommand.vpadding, new Uint8Array(9)),
    cell(CellCommand.certs, encode(certs, far.responderCerts)),
    cell(CellCommand.authChallenge, concat(randomBytes(32), Uint8Array.of(0, 1, 0, 3))),
    goodbye,
  );
  const options = { ...common, credentials: undefined, relay: far, endpoint: { host: "192.0.2.1", port: 1 } };
  const initiate = (chunks) =>
    outcomeOf(LIMIT, async () => {
      const { peer, version, clockSkew } = await initiateLink(transportOf(streamOf(chunks)), options);
      return { identity: identityOf(peer), version, clockSkew };
    });

  test("open the link however they are split", () => {
    const property = fc.asyncProperty(splitter, async (split) => {
      expect((await initiate(split(flight))).value).toEqual({ identity: identityOf(far), version: 5, clockSkew: 0 });
    });
    return fc.assert(property, runs(10));
  });

  test("give, when damaged, the same link or error however they are split", () => {
    const property = fc.asyncProperty(mutator, splitter, async (mutate, split) => {
      const input = mutate(flight);
      expect(await initiate(split(input))).toEqual(await initiate([input]));
    });
    return fc.assert(property, runs(40));
  });
});

describe("an initiator's cells", () => {
  const opening = concat(hello, cell(CellCommand.certs, encode(certs, near.initiatorCerts)));

  /** AUTHENTICATE covers the responder's random challenge, so each run makes its own. */
  async function accept({ split = (input) => [input], first = (input) => input, last = (input) => input }) {
    const written = [];
    let proof;
    const rest = async () => {
      const responderLog = concatAll(written).subarray(0, -goodbye.length);
      const parties = { initiator: near, responder: far, responderLog, initiatorLog: opening };
      const binding = { ...parties, tls: transport.tls, tlsCertificate: far.tls.certificate };
      proof = cell(131, encode(authenticate, await makeAuthenticate(binding, near.authenticationKey)));
      return concat(last(proof), goodbye);
    };
    const sent = [first(opening)];
    const chunks = split(sent[0]);
    const transport = transportOf({
      async read() {
        if (chunks.length === 0 && !proof && written.length > 0)
          chunks.push(...split(sent[sent.push(await rest()) - 1]));
        return chunks.shift();
      },
      write: async (chunk) => void written.push(chunk),
      close() {},
    });
    const options = { ...common, credentials: far, peerAddress: undefined };
    const { value } = await outcomeOf(LIMIT, () => acceptLink(transport, options));
    const holds = (part, from) => Buffer.from(concatAll(sent)).includes(part.subarray(from));
    // The proof itself follows the cell's header and its own, which nothing signs.
    return { peer: value?.peer, isIntact: holds(opening, 0) && !!proof && holds(proof, 11) };
  }

  test("prove its identity however they are split", () => {
    const property = fc.asyncProperty(splitter, async (split) => {
      expect(identityOf((await accept({ split })).peer)).toBe(identityOf(near));
    });
    return fc.assert(property, runs(10));
  });

  test("prove no identity if anything that is signed was changed", () => {
    const property = fc.asyncProperty(fc.constantFrom("first", "last"), mutator, async (part, mutate) => {
      const { peer, isIntact } = await accept({ [part]: mutate });
      if (!isIntact) expect(peer).toBeUndefined();
    });
    return fc.assert(property, runs(50));
  });
});

test("a chain with any one certificate changed is refused", () => {
  const property = fc.asyncProperty(fc.constantFrom(2, 4, 5, 7), mutator, async (type, mutate) => {
    const original = far.responderCerts.get(type);
    const changed = mutate(original);
    const { code } = await outcomeOf(LIMIT, () => followChain(new Map(far.responderCerts).set(type, changed), 5));
    expect(code).toBe(equal(changed, original) ? undefined : "link-certificate");
  });
  return fc.assert(property, runs(120));
});
