import { MINUTE, SECOND, TorError } from "@tearless/base";
import { randomBytes } from "@tearless/crypto";
import { expect, it, vi } from "vitest";
import { pass, settle } from "./testing/fake-time.ts";
import { Rig } from "./testing/rig.ts";

it("acts once on an introduction that is replayed, at once or after its cookie is forgotten", async () => {
  const rig = await new Rig().start();
  const { send } = await rig.introduction(await rig.descriptor());
  send();
  send();
  await pass(6 * MINUTE, 10 * SECOND);
  send();
  await settle();
  expect(rig.network.asked("rendezvous")).toHaveLength(1);
});

it("acts once in five minutes on a cookie, whichever point brings it", async () => {
  const rig = await new Rig().start();
  const descriptor = await rig.descriptor();
  const cookie = randomBytes(20);
  const counts = [];
  for (const index of [0, 1, 2]) {
    (await rig.introduction(descriptor, { index, cookie })).send();
    await pass(3 * MINUTE, 10 * SECOND);
    counts.push(rig.network.asked("rendezvous").length);
  }
  expect(counts).toEqual([1, 1, 2]);
});

it("drops an altered introduction, and neither loses the point nor takes the true one for a replay", async () => {
  const rig = await new Rig().start();
  const { send, message } = await rig.introduction(await rig.descriptor());
  send(message.with(100, message[100] ^ 1));
  send(message.slice(0, 10));
  await settle();
  expect(rig.network.asked("rendezvous")).toHaveLength(0);
  send();
  await settle();
  expect([rig.network.asked("rendezvous").length, rig.network.established.length]).toEqual([1, 6]);
});

it("holds all points together to the rate", async () => {
  const rig = await new Rig().start({ limits: { introductionsPerSecond: 2, introductionBurst: 5 } });
  const descriptor = await rig.descriptor();
  for (const index of [0, 1, 2]) await rig.introduce(descriptor, 4, index);
  expect(rig.network.asked("rendezvous")).toHaveLength(5);
  await pass(SECOND);
  await rig.introduce(descriptor, 4);
  expect(rig.network.asked("rendezvous")).toHaveLength(7);
});

it("stops opening what one point floods it with, and serves the others", async () => {
  const rig = await new Rig().start({ limits: { introductionsPerSecond: 2, introductionBurst: 5 } });
  const descriptor = await rig.descriptor();
  const { send } = await rig.introduction(descriptor);
  for (let count = 0; count < 5; count++) send(randomBytes(300));
  await expect(rig.visit(descriptor)).rejects.toThrow("did not come");
  await rig.visit(descriptor, { index: 1 });
});

it("builds 16 circuits at once, lets 48 more wait, and gives all up after 30 s", async () => {
  const rig = await new Rig().start({ limits: { introductionBurst: 200 } });
  const descriptor = await rig.descriptor();
  rig.network.fault = () => "hang";
  await rig.introduce(descriptor, 16);
  await pass(10 * SECOND);
  await rig.introduce(descriptor, 60);
  expect(rig.network.asked("rendezvous")).toHaveLength(16);
  rig.network.fault = () => undefined;
  await pass(20 * SECOND);
  expect(rig.network.asked("rendezvous")).toHaveLength(64);
});

it("waits for 64 rendezvous points at once, and lets the oldest give way after 5 s", async () => {
  const rig = await new Rig().start({ limits: { introductionBurst: 200 } });
  const descriptor = await rig.descriptor();
  const circuit = vi.spyOn(rig.network, "circuit");
  const givenUp = () => circuit.mock.calls.filter(([{ purpose }, { aborted }]) => purpose === "rendezvous" && aborted);
  rig.network.fault = () => "silent";
  await rig.introduce(descriptor, 70);
  await pass(4 * SECOND);
  await rig.introduce(descriptor, 1);
  expect([rig.network.asked("rendezvous").length, givenUp().length]).toEqual([64, 0]);
  await pass(SECOND);
  await rig.introduce(descriptor, 2);
  expect([rig.network.asked("rendezvous").length, givenUp().length]).toEqual([66, 2]);
  await pass(30 * SECOND);
  expect([rig.network.asked("rendezvous").length, givenUp().length]).toEqual([66, 66]);
});

it.each([{}, { circuits: 50 }])("serves clients among rendezvous points that never answer, with %j", async (limits) => {
  const rig = await new Rig().start({ limits });
  const descriptor = await rig.descriptor();
  for (let second = 0; second < 10; second++) {
    rig.network.fault = () => "silent";
    await rig.introduce(descriptor, 8);
    rig.network.fault = () => undefined;
    expect((await rig.visit(descriptor)).circuit.isOpen).toBe(true);
    await pass(SECOND);
  }
});

it.each([
  ["circuit-destroyed", 2],
  ["private-address", 1],
] as const)("tries a rendezvous point that fails with %s %i times", async (code, attempts) => {
  const rig = await new Rig().start();
  rig.network.fault = () => new TorError(code, "It failed.");
  await rig.introduce(await rig.descriptor(), 1);
  await pass(MINUTE);
  expect(rig.network.asked("rendezvous")).toHaveLength(attempts);
});

it("drops a request for congestion control that it did not offer", async () => {
  const rig = new Rig();
  rig.network.setConsensus({ parameters: { cc_alg: 0 } });
  await rig.start();
  await expect(rig.visit()).rejects.toThrow("did not come");
  await rig.visit(undefined, { congestionControl: false });
});

it("at its limit of circuits, turns clients away unless a circuit has been idle for a while", async () => {
  const rig = await new Rig().start({ limits: { circuits: 2 } });
  const [busy, idle] = [await rig.visit(), await rig.visit()];
  busy.open();
  await expect(rig.visit()).rejects.toThrow("did not come");
  await pass(11 * SECOND);
  await rig.visit();
  expect([busy.circuit.isOpen, idle.circuit.isOpen]).toEqual([true, false]);
});
