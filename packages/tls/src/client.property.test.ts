import { concat } from "@tearless/base";
import { equal, Writer } from "@tearless/crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { mutator, outcomeOf, runs, splitter } from "../../base/src/testing/properties.ts";
import { CIPHER_SUITES } from "./algorithms.ts";
import { handshakeMessage } from "./messages.ts";
import { ContentType } from "./record-cipher.ts";
import { readServerHello } from "./server-hello.ts";
import { outcomeOf as clientOutcome, GREETING } from "./testing/outcome.ts";
import { fixRandomness, LIMIT, playTwice } from "./testing/replay.ts";
import { extensionBlock, play } from "./testing/scripted-server.ts";

fixRandomness();

const client = { serverName: "site.test", alpn: ["a", "b"] };
const answers = [
  [0, []],
  [16, [0, 2, 1, 98]],
];
/** Nothing in these may change. An ECDSA signature has one twin, which no small edit finds. */
const SIGNED = ["certificateVerify", "serverKeyExchange", "serverHelloDone", "finished"];

/** Flights with every message, in which `edit` may change the content of each extension. */
const SCRIPTS = {
  1.3: (edit = (extensions) => extensions) => ({
    version: "1.3",
    group: "P-384",
    flight: [
      "retry",
      "serverHello",
      "encryptedExtensions",
      "certificateRequest",
      "certificate",
      "certificateVerify",
      "finished",
    ],
    retry: ({ extensions }) => ({ extensions: edit([...extensions, [44, [0, 2, 8, 9]]]) }),
    hello: ({ extensions }) => ({ extensions: edit(extensions) }),
    bodies: {
      encryptedExtensions: () => extensionBlock(edit(answers)),
      certificateRequest: () => concat(Uint8Array.of(0), extensionBlock(edit([[13, [0, 4, 4, 3, 8, 4]]]))),
    },
  }),
  1.2: (edit = (extensions) => extensions) => ({
    version: "1.2",
    flight: [
      "serverHello",
      "certificate",
      "serverKeyExchange",
      "certificateRequest",
      "serverHelloDone",
      "changeCipherSpec",
      "finished",
    ],
    hello: ({ extensions }) => ({ extensions: edit([...extensions, ...answers, [11, [2, 1, 0]]]) }),
  }),
};

/** Also shows that the split makes no difference, and that data comes whole or not at all. */
async function verdictOn(script, split) {
  const outcome = await playTwice(
    () => play({ ...script, client }),
    split,
    (transport) => clientOutcome(transport, client),
  );
  expect(outcome.data).toBe(outcome.code ? "" : GREETING);
  return outcome;
}

describe.each(["1.3", "1.2"])("a client of TLS %s", (version) => {
  const script = SCRIPTS[version]();
  const steps = script.flight.filter((step) => step !== "changeCipherSpec");

  test("takes an honest flight however records and chunks cut it", async () => {
    const property = fc.asyncProperty(splitter, splitter, async (fragment, split) => {
      const cut = (writer, message) => {
        for (const part of fragment(message)) writer.add(ContentType.handshake, part);
      };
      const framing = Object.fromEntries(steps.map((step) => [step, cut]));
      expect((await verdictOn({ ...script, framing }, split)).data).toBe(GREETING);
    });
    await fc.assert(property, runs(2));
  });

  test.each(steps)("comes to a verdict on a damaged %s that the server's Finished covers", async (step) => {
    const property = fc.asyncProperty(mutator, splitter, async (mutate, split) => {
      let isChanged = false;
      const damage = (usual) => {
        const honest = script.bodies?.[step]?.() ?? usual;
        const body = mutate(honest);
        isChanged = !equal(body, honest);
        return body;
      };
      const { connected } = await verdictOn({ ...script, bodies: { ...script.bodies, [step]: damage } }, split);
      if (!isChanged || SIGNED.includes(step)) expect(connected).toBe(!isChanged);
    });
    await fc.assert(property, runs(3));
  });

  test("comes to a verdict on a damaged extension whose lengths are right", async () => {
    const places = fc.noBias(fc.nat(version === "1.3" ? 7 : 4));
    const property = fc.asyncProperty(places, mutator, splitter, async (place, mutate, split) => {
      let count = 0;
      const edit = (extensions) =>
        extensions.map(([type, content]) => [type, count++ === place ? mutate(Uint8Array.from(content)) : content]);
      await verdictOn(SCRIPTS[version](edit), split);
      expect(count).toBeGreaterThan(place);
    });
    await fc.assert(property, runs(8));
  });

  test("delivers nothing if a message was changed on its way", async () => {
    const property = fc.asyncProperty(
      fc.noBias(fc.constantFrom(...steps)),
      mutator,
      splitter,
      async (step, mutate, split) => {
        let isChanged = false;
        const change = (writer, honest) => {
          const message = mutate(honest);
          isChanged = !equal(message, honest);
          writer.add(ContentType.handshake, message);
        };
        const { data } = await verdictOn({ ...script, framing: { [step]: change } }, split);
        expect(data).toBe(isChanged ? "" : GREETING);
      },
    );
    await fc.assert(property, runs(8));
  });
});

describe("a ServerHello", () => {
  const hellos = fc.record({
    random: fc.uint8Array({ minLength: 32, maxLength: 32 }),
    sessionId: fc.uint8Array({ maxLength: 32 }),
    suite: fc.constantFrom(...CIPHER_SUITES),
    others: fc.uniqueArray(fc.tuple(fc.integer({ min: 44, max: 0xffff }), fc.uint8Array()), {
      selector: ([type]) => type,
    }),
  });
  const extensionsOf = ({ suite, others }) =>
    suite.version === "1.3" ? [[43, Uint8Array.of(3, 4)], ...others] : others;
  const write = (hello) =>
    new Writer()
      .u16(0x0303)
      .bytes(hello.random)
      .vector(1, hello.sessionId)
      .u16(hello.suite.id)
      .u8(0)
      .bytes(extensionBlock(extensionsOf(hello)))
      .finish();
  const read = (body) => {
    const { random, sessionId, suite, extensions } = readServerHello({
      name: "serverHello",
      bytes: handshakeMessage("serverHello", body),
    });
    const others = [...extensions].filter(([type]) => type !== 43).map(([type, content]) => [type, content.rest()]);
    return { random, sessionId, suite, others };
  };

  test("is read as it was written", () => {
    const property = fc.property(hellos, (hello) => {
      expect(read(write(hello))).toEqual(hello);
    });
    fc.assert(property);
  });

  test("gives, when damaged, an error or fields that account for all its bytes", async () => {
    const property = fc.asyncProperty(hellos, mutator, async (hello, mutate) => {
      const body = mutate(write(hello));
      const { value } = await outcomeOf(LIMIT, () => read(body));
      // TLS 1.2 may leave out the length of no extensions.
      if (value) expect(write(value).length - body.length).toBeOneOf(value.others.length > 0 ? [0] : [0, 2]);
    });
    await fc.assert(property, runs(300));
  });
});
