import { concatAll, formatIp, readToEnd, unmapIp } from "@tearless/base";
import { fromByteString, toByteString, toHex } from "@tearless/crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs, splitter } from "../../../base/src/testing/properties.ts";
import { bytesOf } from "../testing/arbitraries.ts";
import { Frame, FramedChannel, WINDOW } from "./framing.ts";
import {
  formatSignal,
  parseSignal,
  readCandidate,
  readDescription,
  writeCandidate,
  writeDescription,
} from "./signals.ts";

const LIMIT = 1024;
const iceText = (least, most) => fc.stringMatching(new RegExp(`^[A-Za-z0-9+/]{${least},${most}}$`));
const description = fc
  .tuple(fc.constantFrom("actpass", "active", "passive"), iceText(4, 32), iceText(22, 64), bytesOf(32))
  .map(([setup, fragment, password, digest]) => {
    const type = setup === "actpass" ? "offer" : "answer";
    return { type, setup, fragment, password, fingerprint: toHex(digest).toUpperCase() };
  });
const address = fc.oneof(bytesOf(4), bytesOf(16)).map((bytes) => formatIp(unmapIp(bytes)));
const candidateOf = (kind, host) =>
  fc.record({ type: fc.constant("candidate"), kind, host, port: fc.integer({ min: 1, max: 65535 }) });
const candidate = fc.oneof(
  candidateOf(fc.constantFrom("host", "srflx", "relay"), address),
  candidateOf(
    fc.constant("host"),
    fc.uuid().map((name) => `${name}.local`),
  ),
);
const signal = fc.oneof(description, candidate, fc.constantFrom({ type: "end" }, { type: "failed" }));
const damaged = (mutate, text) => toByteString(mutate(fromByteString(text)));

test("signals, session descriptions and candidate lines are read as they were written", () => {
  const property = fc.property(signal, (each) => {
    expect(parseSignal(formatSignal(each))).toEqual(each);
    if (each.setup) expect(readDescription(each.type, writeDescription(each))).toEqual(each);
    if (each.host) expect(readCandidate(writeCandidate(each, 3))).toEqual(each);
  });
  fc.assert(property, runs(200));
});

test("a damaged signal is refused, or adds no line or field to what WebRTC is given", async () => {
  const property = fc.asyncProperty(signal, mutator, async (each, mutate) => {
    const { value, code } = await outcomeOf(LIMIT, () => parseSignal(damaged(mutate, formatSignal(each))));
    if (!value) return void expect(code).toBe("malformed");
    expect(parseSignal(formatSignal(value))).toEqual(value);
    if (value.setup) expect(writeDescription(value)).toMatch(/^([ -~]+\r\n){15}$/);
    if (value.host) expect(writeCandidate(value, 0)).toMatch(/^candidate:1 1 udp \d+ [\w.:-]+ \d+ typ [\w .]+$/);
  });
  await fc.assert(property, runs(600));
});

test("a damaged description or candidate of this side's gives a signal that the other takes, or none", async () => {
  const property = fc.asyncProperty(description, candidate, mutator, async (own, place, mutate) => {
    const sdp = damaged(mutate, writeDescription(own));
    const { value, code } = await outcomeOf(LIMIT, () => readDescription(own.type, sdp));
    if (!value) expect(code).toBe("webrtc-unavailable");
    for (const each of [value, readCandidate(damaged(mutate, writeCandidate(place, 0)))]) {
      if (each) expect(parseSignal(formatSignal(each))).toEqual(each);
    }
  });
  await fc.assert(property, runs(300));
});

function framesOf(chunks) {
  const frames = [];
  const sender = new FramedChannel({ send: (frame) => frames.push(frame), close() {} });
  sender.start();
  for (const chunk of chunks) void sender.write(chunk);
  sender.close();
  sender.lose(undefined);
  return frames;
}

function readFrames(frames) {
  return outcomeOf(WINDOW, () => {
    const receiver = new FramedChannel({ send() {}, close() {} });
    for (const frame of frames) receiver.receive(frame);
    receiver.lose(undefined);
    return readToEnd(receiver, WINDOW, "The data");
  });
}

test("a channel gives the bytes that were written, however they were split", async () => {
  const property = fc.asyncProperty(bytesOf(0, 1000), splitter, async (data, split) => {
    expect((await readFrames(framesOf(split(data)))).value).toEqual(data);
  });
  await fc.assert(property, runs(50));
});

test("a channel gives only what data frames hold, or cuts off the sender of a damaged frame", async () => {
  const sample = [Uint8Array.of(Frame.credit, 0, 0, 0, 0), ...framesOf([Uint8Array.of(1, 2, 3), Uint8Array.of(4)])];
  const property = fc.asyncProperty(fc.nat(sample.length - 1), mutator, async (index, mutate) => {
    const frames = sample.with(index, mutate(sample[index]));
    const end = frames.findIndex((frame) => frame[0] === Frame.end);
    const data = frames.slice(0, end < 0 ? undefined : end).filter((frame) => frame[0] === Frame.data);
    const { value, code } = await readFrames(frames);
    expect(value ?? code).toEqual(value ? concatAll(data.map((frame) => frame.subarray(1))) : "tor-protocol");
  });
  await fc.assert(property, runs(300));
});
