import { HOUR, MINUTE, SECOND, TorError } from "@tearless/base";
import { expect, it, vi } from "vitest";
import { pass, settle } from "./testing/fake-time.ts";
import { Rig } from "./testing/rig.ts";

const broken = new TorError("circuit-destroyed", "A relay closed the circuit.");

it.each([
  ["HSIntro=4-5", { rate: 7, burst: 50 }],
  ["HSIntro=4", undefined],
])("asks a relay with %s for the rate limit %j", async (protocols, limits) => {
  const { network } = await new Rig({ protocols }).start({ limits: { introductionsPerSecond: 7 } });
  expect(network.introductionPoints.map((introductionPoint) => introductionPoint.limits)).toEqual(
    Array(6).fill(limits),
  );
});

it("never names one relay twice, and publishes what it has when relays run out", async () => {
  const rig = await new Rig({ relays: 2 }).start();
  await pass(20 * SECOND);
  expect(rig.service).toBeDefined();
  expect((await rig.descriptor()).introductionPoints.map(({ specifiers }) => specifiers[0].value[0]).sort()).toEqual([
    0, 1,
  ]);
});

it("goes back to the same relay with the same keys when a circuit is cut", async () => {
  const rig = await new Rig().start();
  const descriptor = await rig.descriptor();
  rig.hopOf(descriptor.introductionPoints[0])?.destroy();
  await pass(10 * SECOND);
  await rig.visit(descriptor);
  expect([rig.network.established.length, rig.network.stored.length]).toEqual([7, 6]);
});

it("replaces a relay that has died, and publishes again", async () => {
  const rig = await new Rig().start();
  const [first] = (await rig.descriptor()).introductionPoints;
  const dead = rig.network.relays[first.specifiers[0].value[0]];
  rig.network.fault = ({ purpose }, relay) => (purpose === "introduction" && relay === dead ? broken : undefined);
  rig.hopOf(first)?.destroy();
  await pass(5 * SECOND);
  const { introductionPoints } = await rig.descriptor();
  expect(introductionPoints.map((introductionPoint) => !!rig.hopOf(introductionPoint))).toEqual([true, true, true]);
  expect(rig.network.asked("introduction").filter(({ to }) => to === dead)).toHaveLength(3);
  expect(rig.network.asked("introduction").at(-1)?.avoid).toContain(dead.fingerprint);
});

it("gives up a relay that the consensus no longer lists, though it still answers", async () => {
  const rig = await new Rig().start();
  const [dropped, ...kept] = (await rig.descriptor()).introductionPoints;
  rig.network.unlisted.add(rig.network.relays[dropped.specifiers[0].value[0]].fingerprint);
  rig.network.setConsensus();
  await pass(5 * SECOND);
  expect(rig.hopOf(dropped)?.circuit.isOpen).toBeUndefined();
  const { introductionPoints } = await rig.descriptor();
  expect(introductionPoints).toEqual([...kept, expect.not.objectContaining({ specifiers: dropped.specifiers })]);
  await rig.visit(undefined, { index: 2 });
});

it("gives up such a relay also where only a past period's descriptor names it", async () => {
  const rig = await new Rig().start();
  const { introductionPoints } = await rig.descriptor();
  rig.network.setConsensus({ first: 101 });
  await pass(5 * SECOND);
  rig.network.unlisted.add(rig.network.relays[introductionPoints[0].specifiers[0].value[0]].fingerprint);
  rig.network.setConsensus({ first: 101 });
  await pass(5 * SECOND);
  expect(introductionPoints.map((introductionPoint) => !!rig.hopOf(introductionPoint))).toEqual([false, true, true]);
});

it("builds a bounded number of paths for someone who cuts every circuit, and recovers afterwards", async () => {
  const rig = await new Rig().start();
  const { network } = rig;
  for (let second = 0; second < 600; second++) {
    for (const { hop } of network.introductionPoints) hop.destroy();
    await pass(SECOND);
  }
  // The burst, and then the rate for ten minutes.
  expect(network.asked("introduction").length).toBeGreaterThan(28);
  expect(network.asked("introduction").length).toBeLessThanOrEqual(28 + 2 * 28);
  expect(network.asked("directory").length).toBeLessThanOrEqual(6 * (4 + 10));
  await pass(3 * MINUTE);
  expect(rig.statuses.at(-1)).toEqual({ reachable: true, introductionPoints: 6 });
  await rig.visit();
});

it("notices a circuit that has died without a word, and leaves alone those that answer", async () => {
  const rig = await new Rig().start();
  const descriptor = await rig.descriptor();
  Object.assign(rig.hopOf(descriptor.introductionPoints[0]) ?? {}, { isSilent: true });
  await expect(rig.visit(descriptor)).rejects.toThrow("did not come");
  await pass(4 * MINUTE + 25 * SECOND);
  await rig.visit(descriptor);
  expect(rig.network.established).toHaveLength(7);
});

it("checks its circuits and publishes at once after a sleep", async () => {
  const rig = await new Rig().start();
  for (const { hop } of rig.network.introductionPoints) hop.isSilent = true;
  vi.setSystemTime(Date.now() + 5 * HOUR);
  await pass(22 * SECOND);
  expect(rig.network.stored).toHaveLength(12);
  await rig.visit();
});

it("reports a lost bridge, and takes up its old points when the bridge is back", async () => {
  const rig = await new Rig().start();
  const descriptor = await rig.descriptor();
  rig.network.fault = () => new TorError("bridge-unreachable", "The bridge is down.");
  for (const { hop } of rig.network.introductionPoints)
    hop.loseLink(new TorError("connection-closed", "The link is closed."));
  await pass(20 * MINUTE, 5 * SECOND);
  expect(rig.statuses.at(-1)).toEqual({ reachable: false, introductionPoints: 0 });
  rig.network.fault = () => undefined;
  await pass(15 * SECOND);
  expect(rig.statuses.at(-1)).toEqual({ reachable: true, introductionPoints: 6 });
  await rig.visit(descriptor);
});

it("rotates a point after its share of introductions, and keeps it until its descriptors have expired", async () => {
  const rig = new Rig();
  rig.network.setConsensus({ parameters: { hs_intro_min_introduce2: 3, hs_intro_max_introduce2: 3 } });
  await rig.start({ limits: { introductionPoints: 1 } });
  const old = await rig.descriptor();
  await rig.introduce(old, 2);
  await pass(SECOND);
  expect((await rig.descriptor()).introductionPoints).toEqual(old.introductionPoints);
  await rig.introduce(old, 1);
  await pass(SECOND);
  expect((await rig.descriptor()).introductionPoints).not.toContainEqual(old.introductionPoints[0]);
  await pass(3 * HOUR - MINUTE, 15 * SECOND);
  await rig.visit(old);
  await pass(MINUTE);
  await expect(rig.visit(old)).rejects.toThrow("did not come");
  await rig.visit();
});

it("rotates its points after 18 to 24 hours", async () => {
  const { network } = await new Rig().start();
  vi.setSystemTime(Date.now() + 18 * HOUR - MINUTE);
  await pass(SECOND);
  expect(network.established).toHaveLength(6);
  vi.setSystemTime(Date.now() + 6 * HOUR + MINUTE);
  await pass(SECOND);
  expect(network.introductionPoints).toHaveLength(12);
});

it("keeps a bounded number of retired points", async () => {
  const rig = new Rig();
  rig.network.setConsensus({ parameters: { hs_intro_min_lifetime: 60, hs_intro_max_lifetime: 60 } });
  await rig.start({ limits: { introductionPoints: 1 } });
  await pass(5 * MINUTE);
  await settle();
  expect([rig.network.established.length, rig.network.introductionPoints.length]).toEqual([12, 6]);
});
