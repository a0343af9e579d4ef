import { DAY } from "@tearless/base";
import { toHex } from "@tearless/crypto";
import { joinMicrodescriptor } from "@tearless/netdoc";
import { expect, test } from "vitest";
import { verifyBundle } from "../../../directory/src/bundle.ts";
import { makeBundle, makeRelay, network } from "../../../directory/src/testing/directories.ts";
import { RingSource } from "./ring-source.ts";

const onRing = { flags: "Fast HSDir Running Stable Valid", protocols: "HSDir=2 Relay=2" };
const bundle = makeBundle([
  ...[0, 1, 2, 3].map((index) => makeRelay(index, onRing)),
  makeRelay(4, { ...onRing, lines: ["family relay0"] }),
  makeRelay(5, { ...onRing, protocols: "HSDir=1 Relay=2" }),
  makeRelay(6, { protocols: onRing.protocols }),
]);
const lacking = (count) =>
  verifyBundle({ ...bundle, microdescriptors: bundle.microdescriptors.slice(count) }, network, Date.now());
const { signal } = new AbortController();

function sourceOf(state) {
  const refresh = async () => {
    state.directory = state.refreshed ?? state.directory;
  };
  return new RingSource({ current: async () => state.directory, refresh }, () => state.now ?? Date.now());
}

test("members have the flag and the protocol, and the identity that a full parse gives", async () => {
  const { directory, members } = await sourceOf({ directory: await lacking(0) }).current(signal);
  expect(
    members()
      .map(({ status }) => status.nickname.at(-1))
      .sort()
      .join(""),
  ).toBe("01234");
  for (const { status, ed25519Identity } of members())
    expect(ed25519Identity).toEqual(directory.describe(status).ed25519Identity);
});

test("wherever a bridge cuts the microdescriptors, the ring is the same", async () => {
  const decoy = makeRelay(7, { ...onRing, lines: [`family-ids id ed25519 ${"A".repeat(43)}`] });
  const honest = makeBundle([makeRelay(0, onRing), decoy]);
  const texts = honest.microdescriptors.map(joinMicrodescriptor);
  const ringOf = async (microdescriptors) => {
    const directory = await verifyBundle({ ...honest, microdescriptors }, network, Date.now());
    return (await sourceOf({ directory }).current(signal)).members().map((member) => toHex(member.ed25519Identity));
  };
  const expected = await ringOf(honest.microdescriptors);
  expect(expected).toHaveLength(2);
  for (let at = 0; at <= texts[1].length; at++) {
    for (const end of [at, Number.POSITIVE_INFINITY]) {
      const cut = (text) => ({ head: text.slice(0, at), familyLine: text.slice(at, end), tail: text.slice(end) });
      expect(await ringOf(texts.map(cut))).toEqual(expected);
    }
  }
});

test("what is missing is asked for, and no ring is made while two are withheld", async () => {
  const [directory, refreshed] = [await lacking(2), await lacking(1)];
  expect((await sourceOf({ directory, refreshed }).current(signal)).directory).toBe(refreshed);
  await expect(sourceOf({ directory }).current(signal)).rejects.toMatchObject({ code: "directory-incomplete" });
});

test("the last whole directory stands in for an incomplete one until it expires", async () => {
  const state = { directory: await lacking(0) };
  const source = sourceOf(state);
  const whole = await source.current(signal);
  state.directory = await lacking(2);
  expect(await source.current(signal)).toBe(whole);
  state.now = Date.now() + DAY;
  await expect(source.current(signal)).rejects.toMatchObject({ code: "directory-incomplete" });
});

test("a large ring may lack one in a thousand, once they have been asked for", async () => {
  const [status] = (await lacking(0)).consensus.relays.filter(({ nickname }) => nickname.endsWith("0"));
  const relays = Array.from({ length: 6000 }, (_, index) => ({
    flags: status.flags,
    protocols: status.protocols,
    index,
  }));
  const large = (missing) => ({ consensus: { relays }, isDescribed: ({ index }) => index >= missing });
  const [directory, refreshed] = [large(6), large(6)];
  expect((await sourceOf({ directory, refreshed }).current(signal)).directory).toBe(refreshed);
  await expect(sourceOf({ directory: large(7) }).current(signal)).rejects.toMatchObject({
    code: "directory-incomplete",
  });
});
