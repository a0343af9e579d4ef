import { concatAll, deferred } from "@tearless/base";
import { equal, fromHex, utf8, Writer } from "@tearless/crypto";
import { peerOf } from "@tearless/peer/signalling";
import { MAX_TEXT_SIZE, MessageStream, prove } from "@tearless/peer/wire";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { mutator, outcomeOf, runs, splitter, streamOf } from "../../../packages/base/src/testing/properties.ts";
import { framed } from "../../../packages/peer/src/testing/arbitraries.ts";
import { madeUpPeer, startFakeBridge } from "../../../packages/peer/src/testing/fake-bridge.ts";
import { provingKeys } from "../../../packages/peer/src/testing/proving-keys.ts";
import { CallForwarder } from "./call-forwarder.ts";
import { CalleeConnection } from "./callee-connection.ts";
import { checkProof } from "./signalling-server.ts";

const LIMIT = MAX_TEXT_SIZE + 7;
const callee = madeUpPeer("AB".repeat(20));
const texts = ["offer", "candidate"].map(utf8);
const said = [...texts.map((text) => ({ type: "text", call: 0, text })), { type: "hang-up", call: 0 }];

test("a damaged proof is refused", async () => {
  const [keys, challenge] = [await provingKeys(), { listKey: new Uint8Array(32), challenge: new Uint8Array(32) }];
  const proof = await prove(keys, challenge);
  expect(await checkProof(proof, challenge, Date.now())).toEqual(peerOf(keys));
  const property = fc.asyncProperty(mutator, async (mutate) => {
    const input = mutate(proof);
    fc.pre(!equal(input, proof));
    expect(await outcomeOf(LIMIT, () => checkProof(input, challenge, Date.now()))).toEqual({ value: undefined });
  });
  await fc.assert(property, runs(300));
});

test("a caller's damaged messages reach the callee alike however they are split, and leave no call open", async () => {
  const { signalling, close } = await startFakeBridge();
  onTestFinished(close);
  let heard = [];
  const ring = (attach) => {
    heard.push("ring");
    attach({ hear: (text) => heard.push(text), end: () => heard.push("end") });
  };
  signalling.registry.admit(callee, "00".repeat(8), { ring });
  const call = async (chunks) => {
    const closed = deferred();
    const stream = { ...streamOf(chunks), close: () => closed.resolve() };
    heard = [];
    await outcomeOf(LIMIT, async () => {
      signalling.accept(stream, "here");
      await closed.promise;
      await new Promise(setImmediate);
    });
    // Without the greeting, whose challenge is random.
    return { heard, answer: concatAll(stream.written.slice(1)) };
  };
  const sample = framed([{ type: "dial", callee: callee.fingerprint }, ...said]);
  expect((await call([sample])).heard).toEqual(["ring", ...texts, "end"]);
  const property = fc.asyncProperty(mutator, splitter, async (mutate, split) => {
    const whole = await call([mutate(sample)]);
    expect(whole.heard.at(-1)).toBe(whole.heard.length > 0 ? "end" : undefined);
    expect(await call(split(mutate(sample)))).toEqual(whole);
  });
  await fc.assert(property, runs(200));
});

test("a callee's damaged messages reach the caller alike however they are split, and leave no call open", async () => {
  const answer = async (chunks) => {
    const [line, heard] = [new CalleeConnection(new MessageStream(streamOf(chunks)), expect.unreachable), []];
    line.ring(({ end }) => ({
      say: (text) => heard.push(text),
      leave(ending) {
        heard.push(ending);
        end(ending);
      },
    }));
    return { heard, ...(await outcomeOf(LIMIT, () => line.serve())) };
  };
  const sample = framed(said);
  expect((await answer([sample])).heard).toEqual([...texts, "hang-up"]);
  const property = fc.asyncProperty(mutator, splitter, async (mutate, split) => {
    const whole = await answer([mutate(sample)]);
    expect(["hang-up", "gone"]).toContain(whole.heard.at(-1));
    expect(await answer(split(mutate(sample)))).toEqual(whole);
  });
  await fc.assert(property, runs(200));
});

test("each call that another bridge's damaged messages begin ends once", async () => {
  const message = (kind, body) => new Writer().u8(kind).bytes(new Uint8Array(25).fill(1)).bytes(body).finish();
  const sample = [message(0, fromHex(callee.fingerprint)), message(1, texts[0]), message(2, new Uint8Array())];
  const deliver = async (messages) => {
    const parties = [];
    let receive;
    const listen = async (_, listener) => {
      receive = listener;
    };
    const ring = (_, attach) => {
      const party = { texts: [], endings: [] };
      parties.push(party);
      attach({ hear: (text) => party.texts.push(text), end: (ending) => party.endings.push(ending) });
    };
    await new CallForwarder({ state: { listen, send: async () => true }, bridge: "00".repeat(8), ring }).open();
    const outcome = await outcomeOf(LIMIT, () => {
      for (const each of messages) receive(each);
    });
    expect(outcome.code).toBeUndefined();
    vi.runAllTimers();
    return parties;
  };
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
  expect(await deliver(sample)).toEqual([{ texts: [texts[0]], endings: ["hang-up"] }]);
  const property = fc.asyncProperty(fc.nat(2), mutator, async (index, mutate) => {
    for (const party of await deliver(sample.with(index, mutate(sample[index])))) expect(party.endings).toHaveLength(1);
  });
  await fc.assert(property, runs(200));
});
