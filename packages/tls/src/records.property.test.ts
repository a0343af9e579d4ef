import { concat, concatAll } from "@tearless/base";
import { toByteString, utf8 } from "@tearless/crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { mutator, outcomeOf, runs, splitter, streamOf } from "../../base/src/testing/properties.ts";
import { CIPHER_SUITES } from "./algorithms.ts";
import { Handshake } from "./handshake.ts";
import { HandshakeType, handshakeMessage } from "./messages.ts";
import { recordHeader } from "./record-cipher.ts";
import { connectionOver, keyedEnd } from "./testing/connected.ts";
import { LIMIT } from "./testing/replay.ts";

const [ALERT, HANDSHAKE, DATA] = [21, 22, 23];
const whole = (input) => (input.length > 0 ? [input.slice()] : []);
const pattern = (length) => Uint8Array.from({ length }, (_, index) => (index * 31) % 251);

describe("handshake messages in the clear", () => {
  const message = fc
    .tuple(fc.constantFrom(...Object.keys(HandshakeType)), fc.uint8Array({ maxLength: 60 }))
    .map(([name, body]) => ({ name, bytes: handshakeMessage(name, body) }));
  const messages = fc.array(message, { maxLength: 8 });
  const inRecords = (sent, fragment) =>
    concatAll(
      fragment(concatAll(sent.map(({ bytes }) => bytes))).flatMap((part) => [
        recordHeader(HANDSHAKE, part.length),
        part,
      ]),
    );

  async function readMessages(chunks) {
    const { reader } = new Handshake(streamOf(chunks));
    const received = [];
    const { code } = await outcomeOf(LIMIT, async () => {
      for (;;) received.push(await reader.next());
    });
    return { received, code };
  }

  test("come back however records and chunks cut them", async () => {
    const property = fc.asyncProperty(messages, splitter, splitter, async (sent, fragment, split) => {
      expect(await readMessages(split(inRecords(sent, fragment)))).toEqual({ received: sent, code: "tls-truncated" });
    });
    await fc.assert(property);
  });

  test("give, when damaged, the same however they are split", async () => {
    const property = fc.asyncProperty(messages, splitter, mutator, splitter, async (sent, fragment, mutate, split) => {
      const input = mutate(inRecords(sent, fragment));
      expect(await readMessages(split(input))).toEqual(await readMessages(whole(input)));
    });
    await fc.assert(property, runs(200));
  });

  test("are refused by their header above the limit, though their bytes keep coming", async () => {
    const lengths = fc.oneof(fc.nat(2 ** 24 - 1), fc.integer({ min: LIMIT - 6, max: LIMIT - 2 }));
    const property = fc.asyncProperty(lengths, async (length) => {
      function* endless() {
        yield Uint8Array.of(...recordHeader(HANDSHAKE, 4), 11, length >> 16, length >> 8, length);
        for (;;) yield concat(recordHeader(HANDSHAKE, 2 ** 14), new Uint8Array(2 ** 14));
      }
      const { reader } = new Handshake(streamOf(endless()));
      const outcome = await outcomeOf(LIMIT, async () => (await reader.next()).bytes.length);
      expect(outcome).toEqual(4 + length > LIMIT ? { code: "tls-protocol" } : { value: 4 + length });
    });
    await fc.assert(property, runs(50));
  });
});

describe.each(["1.3", "1.2"])("the protected records of TLS %s", (version) => {
  const modern = version === "1.3";
  const suites = fc.constantFrom(...CIPHER_SUITES.filter((suite) => suite.version === version));
  const ticket = Uint8Array.of(0, 0, 1, 0, 1, 2, 3, 4, 1, 9, 0, 2, 7, 7, 0, 8, 0, 42, 0, 4, 0, 0, 1, 0);
  const controls = [
    { type: ALERT, content: Uint8Array.of(1, 90) },
    ...(modern
      ? [
          { type: HANDSHAKE, content: handshakeMessage("newSessionTicket", ticket) },
          { type: HANDSHAKE, content: handshakeMessage("keyUpdate", Uint8Array.of(0)), changesKey: true },
          { type: HANDSHAKE, content: handshakeMessage("keyUpdate", Uint8Array.of(1)), changesKey: true },
        ]
      : []),
  ];
  const data = fc.uint8Array({ maxLength: 40 }).map((content) => ({ type: DATA, content }));
  const traffic = fc
    .array(fc.tuple(fc.oneof(data, fc.constantFrom(...controls)), fc.nat(modern ? 9 : 0)), { maxLength: 12 })
    .map((all) =>
      [...all, [{ type: ALERT, content: Uint8Array.of(1, 0) }, 0]].map(([each, padding]) => ({ ...each, padding })),
    );
  const dataIn = (records) =>
    toByteString(concatAll(records.filter(({ type }) => type === DATA).map(({ content }) => content)));

  async function sealAll(suite, records) {
    let { cipher } = (await keyedEnd(streamOf([]), suite, "server")).writer;
    const sealed = [];
    for (const { type, content, padding = 0, changesKey } of records) {
      // The cipher puts the type last, so a zero there is the last byte of padding.
      const padded = padding > 0 && concat(content, Uint8Array.of(type), new Uint8Array(padding - 1));
      sealed.push(concatAll(await (padded ? cipher.seal(0, padded) : cipher.seal(type, content))));
      if (changesKey) cipher = await cipher.next();
    }
    return sealed;
  }

  async function readData(suite, chunks) {
    const transport = streamOf(chunks);
    const connection = connectionOver(transport, suite, await keyedEnd(transport, suite, "client"));
    let data = "";
    const { code } = await outcomeOf(LIMIT, async () => {
      for (let chunk = await connection.read(); chunk; chunk = await connection.read()) data += toByteString(chunk);
    });
    return { data, code };
  }

  async function readBothWays(suite, input, split) {
    const outcome = await readData(suite, whole(input));
    expect(await readData(suite, split(input))).toEqual(outcome);
    return outcome;
  }

  test("carry writes of any size", async () => {
    const sizes = fc.array(fc.oneof(fc.nat(600), fc.integer({ min: 16382, max: 16386 })), { maxLength: 4 });
    const property = fc.asyncProperty(suites, sizes, splitter, async (suite, sizes, split) => {
      const transport = streamOf([]);
      const connection = connectionOver(transport, suite, await keyedEnd(transport, suite, "server"));
      const chunks = sizes.map(pattern);
      await Promise.all(chunks.map((chunk) => connection.write(chunk)));
      const outcome = await readData(suite, split(concatAll(transport.written)));
      expect(outcome).toEqual({ data: toByteString(concatAll(chunks)), code: "tls-truncated" });
    });
    await fc.assert(property, runs(12));
  });

  test("give their data among padding, warnings, tickets and key updates", async () => {
    const property = fc.asyncProperty(suites, traffic, splitter, async (suite, records, split) => {
      const outcome = await readData(suite, split(concatAll(await sealAll(suite, records))));
      expect(outcome).toEqual({ data: dataIn(records), code: undefined });
    });
    await fc.assert(property, runs(25));
  });

  test("give, when damaged on their way, just the data ahead of the damage, and then an error", async () => {
    const property = fc.asyncProperty(suites, traffic, mutator, splitter, async (suite, records, mutate, split) => {
      const sealed = await sealAll(suite, records);
      const honest = concatAll(sealed);
      const input = mutate(honest);
      const changed = honest.findIndex((byte, at) => byte !== input[at]);
      const intact = records.filter((_, at) => changed < 0 || concatAll(sealed.slice(0, at + 1)).length <= changed);
      const { data, code } = await readBothWays(suite, input, split);
      expect([data, code === undefined]).toEqual([dataIn(intact), changed < 0]);
    });
    await fc.assert(property, runs(30));
  });

  test("give, when a message or its type is damaged before sealing, its neighbours' data or an error", async () => {
    const targets = fc.constantFrom(...controls, {
      type: HANDSHAKE,
      content: handshakeMessage("helloRequest", pattern(0)),
    });
    const places = fc.constantFrom("body", "record", "type");
    const property = fc.asyncProperty(
      suites,
      targets,
      places,
      mutator,
      splitter,
      async (suite, target, place, mutate, split) => {
        let { type, content } = target;
        if (place === "type") type = mutate(Uint8Array.of(type))[0] ?? 0;
        else if (place === "record" || type === ALERT) content = mutate(content);
        else content = handshakeMessage("messageHash", mutate(content.subarray(4))).with(0, content[0]);
        const records = [
          { type: DATA, content: utf8("before") },
          { ...target, type, content },
          { type: DATA, content: utf8("after") },
        ];
        const { data } = await readBothWays(suite, concatAll(await sealAll(suite, records)), split);
        expect(["before", dataIn(records)]).toContain(data);
      },
    );
    await fc.assert(property, runs(50));
  });
});
