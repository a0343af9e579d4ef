import { HOUR, MINUTE, SECOND, TorError } from "@tearless/base";
import { generateKeyExchange } from "@tearless/crypto";
import { describe, expect, it, vi } from "vitest";
import { pass, settle } from "./testing/fake-time.ts";
import { Rig } from "./testing/rig.ts";

const broken = new TorError("circuit-destroyed", "A relay closed the circuit.");

describe("starting", () => {
  it("publishes both periods' descriptors, each with points of its own", async () => {
    const rig = await new Rig().start();
    expect(rig.service?.address).toBe(rig.identity.address);
    expect(rig.network.stored).toHaveLength(6);
    expect(rig.statuses.at(-1)).toEqual({ reachable: true, introductionPoints: 6 });
    const hops = [];
    for (const period of rig.network.current.periods.store) {
      const descriptor = await rig.descriptor(period);
      hops.push(...descriptor.introductionPoints.map((introductionPoint) => rig.hopOf(introductionPoint)));
      expect((await rig.visit(descriptor)).circuit.isOpen).toBe(true);
    }
    expect(new Set(hops)).toEqual(new Set(rig.network.introductionPoints.map(({ hop }) => hop)));
  });

  it("does not resolve while only the descriptor that no client asks for is published", async () => {
    const rig = new Rig();
    const { network } = rig;
    network.fault = ({ purpose }, relay) =>
      purpose === "directory" && network.relays.indexOf(relay) < 2 ? broken : undefined;
    await rig.start();
    await pass(20 * SECOND);
    expect([network.stored.length, rig.service]).toEqual([4, undefined]);
    network.fault = () => undefined;
    await pass(20 * SECOND);
    expect(rig.service).toBeDefined();
  });

  it("waits a little for a slow directory, and no longer", async () => {
    const rig = new Rig();
    rig.network.fault = ({ purpose }, relay) =>
      purpose === "directory" && relay === rig.network.relays[1] ? "hang" : undefined;
    await rig.start();
    await pass(9 * SECOND);
    expect(rig.service).toBeUndefined();
    await pass(SECOND);
    expect(rig.service).toBeDefined();
  });

  it("fails after three minutes with the last cause, and leaves nothing behind", async () => {
    const rig = new Rig();
    rig.network.fault = ({ purpose }) => (purpose === "directory" ? broken : undefined);
    await rig.start();
    await pass(3 * MINUTE);
    expect(rig.failure).toMatchObject({ code: "onion-publish-failed", cause: broken });
    expect([rig.network.introductionPoints.length, rig.network.listeners.size, vi.getTimerCount()]).toEqual([0, 0, 0]);
  });

  it("gives up on the caller's signal, which means nothing once it has started", async () => {
    const rig = await new Rig().start();
    rig.cancel.abort(broken);
    await rig.visit();
    await rig.start();
    expect(rig.failure).toBe(broken);
  });

  it.each([
    { ports: [] },
    { ports: [0] },
    { clients: [] },
    { clients: [new Uint8Array(31)] },
    { clients: [new Uint8Array(32)] },
    { limits: { introductionPoints: 11 } },
    { limits: { streams: 1.5 } },
    { limits: { stream: 1 } as object },
  ])("refuses bad options (%#) before it builds anything", async (options) => {
    const rig = await new Rig().start(options);
    expect(rig.failure).toMatchObject({ code: "bad-argument" });
    expect(rig.network.requests).toEqual([]);
  });

  it("lets only the listed clients read the descriptor", async () => {
    const [friend, stranger] = await Promise.all([generateKeyExchange("X25519"), generateKeyExchange("X25519")]);
    const rig = await new Rig().start({ clients: [friend.publicKey] });
    await expect(rig.descriptor()).rejects.toMatchObject({ code: "onion-key-missing" });
    await expect(rig.descriptor(undefined, stranger)).rejects.toMatchObject({ code: "onion-key-wrong" });
    expect((await rig.visit(await rig.descriptor(undefined, friend))).circuit.isOpen).toBe(true);
  });
});

describe("publishing", () => {
  it("replaces the descriptor of a tab that was reloaded, also within the same second", async () => {
    const rig = await new Rig().start();
    await rig.service?.close();
    await rig.start();
    expect(rig.service).toBeUndefined();
    await pass(SECOND);
    expect(rig.service).toBeDefined();
    await rig.visit();
  });

  it("publishes again after one to two hours", async () => {
    const rig = await new Rig().start({ limits: { introductionPoints: 1 } });
    await pass(HOUR - MINUTE, 15 * SECOND);
    expect(rig.network.stored).toHaveLength(6);
    await pass(HOUR + MINUTE - SECOND, 15 * SECOND);
    await pass(SECOND);
    expect(rig.network.stored).toHaveLength(12);
    expect(rig.network.asked("introduction")).toHaveLength(2);
  });

  it("uploads only to the directories that a new ring adds", async () => {
    const { network } = await new Rig().start();
    network.setConsensus();
    await settle();
    network.setConsensus({ shift: 1 });
    await settle();
    expect(
      network.stored
        .slice(6)
        .map(({ relay }) => network.relays.indexOf(relay))
        .sort(),
    ).toEqual([3, 7]);
  });

  it("retries a failing directory ever more rarely", async () => {
    const rig = new Rig();
    const [bad] = rig.network.relays;
    rig.network.fault = ({ purpose }, relay) => (purpose === "directory" && relay === bad ? broken : undefined);
    await rig.start();
    expect(rig.service).toBeDefined();
    await pass(5 * MINUTE);
    expect(rig.network.asked("directory").filter(({ to }) => to === bad)).toHaveLength(9);
  });

  it("stays reachable through a new period and a new shared random value, and then lets the old points go", async () => {
    const rig = await new Rig().start({ limits: { introductionPoints: 1 } });
    const old = await rig.descriptor();
    rig.network.setConsensus({ hasTurned: true });
    await rig.visit();
    expect(rig.network.stored).toHaveLength(6);
    rig.network.setConsensus({ first: 101 });
    await settle();
    await rig.visit(await rig.descriptor(rig.network.current.periods.store[1]));
    await pass(3 * HOUR - MINUTE, 15 * SECOND);
    await rig.visit(old);
    await pass(MINUTE);
    expect(rig.hopOf(old.introductionPoints[0])).toBeUndefined();
    expect(
      rig.statuses.slice(rig.statuses.findIndex(({ reachable }) => reachable)).every(({ reachable }) => reachable),
    ).toBe(true);
  });

  it("keeps the points of two past periods at most", async () => {
    const { network } = await new Rig().start({ limits: { introductionPoints: 1 } });
    for (const first of [101, 102, 103, 104]) {
      network.setConsensus({ first });
      await pass(SECOND);
    }
    expect([network.established.length, network.introductionPoints.length]).toEqual([6, 4]);
  });

  it("follows a change of the consensus's sendme_inc, and still serves those who have the old one", async () => {
    const rig = await new Rig().start();
    const old = await rig.descriptor();
    await pass(SECOND);
    rig.network.setConsensus({ parameters: { cc_sendme_inc: 32 } });
    await settle();
    expect([old.increment, (await rig.descriptor()).increment]).toEqual([31, 32]);
    await rig.visit(old);
  });
});

it.each(["service", "client"])("ends all circuits, streams and timers when the %s closes", async (which) => {
  const rig = await new Rig().start();
  (await rig.visit()).open();
  await settle();
  if (which === "service") await rig.service?.close();
  else rig.network.closing.abort(broken);
  await settle();
  await expect(rig.streams[0].stream.read()).rejects.toBeInstanceOf(TorError);
  expect(rig.network.hops.filter(({ circuit }) => circuit.isOpen)).toEqual([]);
  expect([rig.network.listeners.size, vi.getTimerCount()]).toEqual([0, 0]);
});
