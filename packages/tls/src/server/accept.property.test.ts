import { concatAll, memoryPipe, readToEnd, StreamReader } from "@tearless/base";
import { equal, utf8, Writer } from "@tearless/crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { mutator, outcomeOf, runs, splitter, streamOf } from "../../../base/src/testing/properties.ts";
import { CIPHER_SUITES, Group, SIGNATURE_SCHEMES } from "../algorithms.ts";
import { connectTls } from "../client.ts";
import { handshakeMessage } from "../messages.ts";
import { clientHello, makeOffer } from "../offer.ts";
import { ContentType } from "../record-cipher.ts";
import { fixRandomness, LIMIT, playTwice } from "../testing/replay.ts";
import { credentialsOf, DATA, playClient, serverOutcome } from "../testing/scripted-client.ts";
import { issue } from "../x509/testing/pki.ts";
import { acceptTls } from "./accept.ts";
import { readClientHello } from "./client-hello.ts";

fixRandomness();

const credentials = credentialsOf(await issue());
const word = fc.stringMatching(/^[a-z]{1,30}$/);

/** Also shows that the split makes no difference, and that the data is right unless there is an error. */
async function verdictOn(script, split) {
  const outcome = await playTwice(() => playClient(script), split, serverOutcome);
  expect(outcome.data).toBe(outcome.code ? undefined : DATA);
  return outcome;
}

describe("a ClientHello", () => {
  const offers = fc.tuple(fc.option(word, { nil: undefined }), fc.array(word, { maxLength: 16 }));
  const read = (body) => readClientHello({ name: "clientHello", bytes: handshakeMessage("clientHello", body) });
  const write = ({ head, extensions }) =>
    new Writer()
      .bytes(head)
      .vector(2, (list) => {
        for (const [type, content] of extensions) list.u16(type).vector(2, content);
      })
      .finish();

  test("is read as the client wrote it", async () => {
    const property = fc.asyncProperty(offers, async ([name, alpn]) => {
      const offer = await makeOffer(name, alpn);
      const hello = read(clientHello(offer));
      expect(hello).toMatchObject({
        sessionId: offer.sessionId,
        suites: CIPHER_SUITES.map(({ id }) => id),
        groups: Object.values(Group),
        schemes: SIGNATURE_SCHEMES.map(({ id }) => id),
        shares: new Map([...offer.keyShares].map(([group, { publicKey }]) => [group, publicKey])),
      });
      expect(hello.extensions.get(0)?.subarray(5)).toEqual(name && utf8(name));
      const protocols = alpn.map((protocol) => Uint8Array.of(protocol.length, ...utf8(protocol)));
      expect(hello.extensions.get(16)?.subarray(2)).toEqual(alpn.length > 0 ? concatAll(protocols) : undefined);
    });
    await fc.assert(property, runs(30));
  });

  test("gives, when damaged, an error or fields that spell it again", async () => {
    const honest = write(read(clientHello(await makeOffer("site.test", ["a"]))));
    const property = fc.asyncProperty(mutator, async (mutate) => {
      const body = mutate(honest);
      const { value } = await outcomeOf(LIMIT, () => read(body));
      if (value) expect(write(value)).toEqual(body);
    });
    await fc.assert(property, runs(500));
  });
});

describe("the server", () => {
  test("agrees with the client on keys and data, in chunks of any size", async () => {
    const sizes = fc.integer({ min: 1, max: 600 });
    const property = fc.asyncProperty(sizes, sizes, word, fc.uint8Array(), async (up, down, label, data) => {
      const [near, far] = memoryPipe().map((end, side) => {
        const reader = new StreamReader(end);
        return { ...end, read: () => reader.read(side ? up : down) };
      });
      const ends = await Promise.all([connectTls(near, { verifyChain: async () => {} }), acceptTls(far, credentials)]);
      const [ours, theirs] = await Promise.all(ends.map((end) => end.exportKeyingMaterial(label, data, up)));
      expect(ours).toEqual(theirs);
      await ends[0].write(data);
      ends[0].close();
      expect(await readToEnd(ends[1], LIMIT, "The data")).toEqual(data);
    });
    await fc.assert(property, runs(5));
  });

  test("comes to a verdict on a damaged hello that the client's Finished covers", async () => {
    const hellos = fc.constantFrom("only", "first", "second", "both");
    const property = fc.asyncProperty(hellos, mutator, splitter, async (which, mutate, split) => {
      const spared = { first: true, second: false }[which];
      const helloBody = (honest, hasShare) => (hasShare === spared ? honest : mutate(honest));
      await verdictOn({ retry: which !== "only", helloBody }, split);
    });
    await fc.assert(property, runs(30));
  });

  test("comes to a verdict on a damaged extension whose lengths are right", async () => {
    const early = [
      [42, []],
      [45, [1, 1]],
      [41, [0, 7, 0, 1, 9, 0, 0, 0, 0, 0, 33, 32, ...new Uint8Array(32)]],
    ];
    const property = fc.asyncProperty(fc.noBias(fc.nat(6)), mutator, splitter, async (place, mutate, split) => {
      const hello = ({ extensions }) => ({
        extensions: [...extensions, ...early].map(([type, content], at) => [
          type,
          at === place ? mutate(Uint8Array.from(content)) : content,
        ]),
      });
      await verdictOn({ hello }, split);
    });
    await fc.assert(property, runs(15));
  });

  test("skips early data of any content, with or without a retry", async () => {
    const records = fc.array(fc.uint8Array({ minLength: 1, maxLength: 40 }), { maxLength: 5 });
    const property = fc.asyncProperty(records, fc.boolean(), splitter, async (junk, retry, split) => {
      const { data } = await verdictOn(
        {
          retry,
          hello: ({ extensions }) => ({ extensions: [...extensions, [42, []], [45, [1, 1]], [41, []]] }),
          secondHello: ({ extensions }) => ({ extensions: extensions.filter(([type]) => type !== 42) }),
          sendHello(writer, message) {
            writer.add(ContentType.handshake, message);
            for (const record of junk) writer.add(ContentType.applicationData, record);
          },
        },
        split,
      );
      expect(data).toBe(DATA);
    });
    await fc.assert(property, runs(6));
  });

  test.each(["sendHello", "sendSecondHello", "sendFinished"])(
    "delivers nothing if %s changes its message",
    async (step) => {
      const property = fc.asyncProperty(mutator, splitter, splitter, async (mutate, fragment, split) => {
        let isChanged = false;
        const change = (writer, honest) => {
          const message = mutate(honest);
          isChanged = !equal(message, honest);
          for (const part of fragment(message)) writer.add(ContentType.handshake, part);
        };
        const { data } = await verdictOn({ retry: true, [step]: change }, split);
        expect(data).toBe(isChanged ? undefined : DATA);
      });
      await fc.assert(property, runs(6));
    },
  );

  test("gives the data or an error when the records of a handshake are damaged", async () => {
    const { wire } = await playClient({ retry: true });
    const honest = concatAll(wire.delivered);
    expect((await serverOutcome(streamOf([honest.slice()]))).data).toBe(DATA);
    const property = fc.asyncProperty(mutator, splitter, async (mutate, split) => {
      const input = mutate(honest);
      const replay = (chunks) => outcomeOf(LIMIT, () => serverOutcome(streamOf(chunks)));
      const { value } = await replay(input.length > 0 ? [input.slice()] : []);
      expect(value.data).toBe(value.code ? undefined : DATA);
      expect(await replay(split(input))).toEqual({ value });
    });
    await fc.assert(property, runs(20));
  });
});
