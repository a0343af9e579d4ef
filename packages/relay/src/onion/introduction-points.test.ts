import { concat, DAY, SECOND } from "@tearless/base";
import { randomBytes } from "@tearless/crypto";
import { IntroduceStatus, OnionCommand, writeEstablishIntro } from "@tearless/protocol/onion";
import { afterEach, describe, expect, test, vi } from "vitest";
import { parametersWith } from "../../../protocol/src/testing/scripted-relay.ts";
import { RelayCircuit } from "../router/relay-circuit.ts";
import { OFFERS, relayAt, until } from "../testing/rig.ts";
import { IntroductionRate } from "./introduction-points.ts";
import { introductionFor, newAuthKey, onionRig } from "./testing/onion-rig.ts";

const { success, unknownService, badFormat } = IntroduceStatus;
const TOR1 = OFFERS["ntor, fixed windows, tor1"];
const flip = (bytes, at) => bytes.with(at, bytes.at(at) ^ 1);
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

test("passes the longest introduction on byte for byte, to a service under any cipher or on its first hop", async () => {
  const network = onionRig();
  for (const on of [...(await Promise.all(Object.values(OFFERS).map(network.service))), await network.direct()]) {
    const { key, received } = await network.introductionPoint({ on });
    const message = introductionFor(key, 490);
    expect(await network.introduce(message)).toBe(success);
    await until(() => expect(received).toEqual([message]));
  }
  const events = { introductionEstablished: 5, introductionPassed: 5 };
  expect(network.stats().onion).toMatchObject({ introductionPoints: 5, events });
});

describe("ESTABLISH_INTRO", () => {
  test.each([
    ["a bad signature", async (key, binding) => flip(await writeEstablishIntro(key, binding), -40)],
    ["another circuit's MAC", (key) => writeEstablishIntro(key, randomBytes(20))],
    [
      "another's key",
      async (key, binding) => writeEstablishIntro({ ...(await newAuthKey()), sign: key.sign }, binding),
    ],
    ["a legacy key", async (key, binding) => (await writeEstablishIntro(key, binding)).with(0, 0)],
    ["its end missing", async (key, binding) => (await writeEstablishIntro(key, binding)).slice(0, -1)],
    ["no body", () => new Uint8Array(0)],
  ])("with %s closes the circuit", async (_, write) => {
    const network = onionRig();
    const circuit = await network.service();
    circuit.send(OnionCommand.establishIntro, await write(await newAuthKey(), circuit.hops[1].binding));
    await network.expectViolation(circuit);
    expect(network.stats().onion).toMatchObject({ introductionPoints: 0 });
  });

  test("twice in a row closes the circuit, and leaves no key behind", async () => {
    const network = onionRig();
    const [circuit, key] = [await network.service(), await newAuthKey()];
    const message = await writeEstablishIntro(key, circuit.hops[1].binding);
    circuit.listen(OnionCommand.introEstablished, () => {});
    for (const _ of [1, 2]) circuit.send(OnionCommand.establishIntro, message);
    await network.expectViolation(circuit);
    expect(await network.introduce(introductionFor(key))).toBe(unknownService);
  });

  test("replaces an older circuit with the same key, but a replay of it does not", async () => {
    const network = onionRig();
    const older = await network.introductionPoint();
    const newer = await network.introductionPoint({ key: older.key });
    await older.circuit.closed;
    const replaying = await network.service();
    replaying.send(OnionCommand.establishIntro, await writeEstablishIntro(newer.key, newer.circuit.hops[1].binding));
    await network.expectViolation(replaying);
    expect(await network.introduce(introductionFor(newer.key))).toBe(success);
    await until(() => expect(newer.received).toHaveLength(1));
    expect(network.stats().onion).toMatchObject({ introductionPoints: 1, events: { introductionReplaced: 1 } });
  });

  test("lasts as long as its circuit", async () => {
    const network = onionRig();
    const { key, circuit } = await network.introductionPoint();
    circuit.close();
    await until(() => expect(network.stats().onion.introductionPoints).toBe(0));
    expect(await network.introduce(introductionFor(key))).toBe(unknownService);
  });
});

describe("INTRODUCE1", () => {
  test("that is malformed, of the legacy form or too long for CGO is refused, and the service hears nothing", async () => {
    const network = onionRig();
    const { key, received } = await network.introductionPoint({ on: await network.service(TOR1) });
    const good = introductionFor(key);
    const shortKey = concat(good.subarray(0, 22), Uint8Array.of(31), good.subarray(24));
    for (const bad of [
      flip(good, 0),
      good.with(20, 1),
      shortKey,
      good.slice(0, 56),
      good.slice(0, 5),
      introductionFor(key, 491),
    ]) {
      expect(await network.introduce(bad, await network.client(TOR1))).toBe(badFormat);
    }
    await network.introduce(good);
    await until(() => expect(received).toEqual([good]));
  });

  test("is taken once on a circuit, even if it was refused", async () => {
    const network = onionRig();
    const [{ key }, circuit] = [await network.introductionPoint(), await network.client()];
    expect(await network.introduce(introductionFor(await newAuthKey()), circuit)).toBe(unknownService);
    circuit.send(OnionCommand.introduce1, introductionFor(key));
    await network.expectViolation(circuit);
    expect(network.stats().onion.events.introductionPassed).toBeUndefined();
  });

  test("may be followed by an extension to another introduction point", async () => {
    const network = onionRig();
    const { key } = await network.introductionPoint({ on: await network.beyond() });
    const circuit = await network.client();
    expect(await network.introduce(introductionFor(key), circuit)).toBe(unknownService);
    await network.extend(circuit, relayAt(2));
    expect(await network.introduce(introductionFor(key), circuit)).toBe(success);
  });

  test("on a first hop closes the circuit", async () => {
    const network = onionRig();
    const [{ key }, circuit] = [await network.introductionPoint(), await network.direct()];
    circuit.send(OnionCommand.introduce1, introductionFor(key));
    await network.expectViolation(circuit);
  });

  test("is refused while the service's queue is long, and the service keeps its circuit", async () => {
    const network = onionRig();
    const { key } = await network.introductionPoint();
    const congested = vi.spyOn(RelayCircuit.prototype, "isCongested", "get").mockReturnValue(true);
    expect(await network.introduce(introductionFor(key))).toBe(unknownService);
    congested.mockRestore();
    expect(await network.introduce(introductionFor(key))).toBe(success);
  });
});

describe("the rate of introductions", () => {
  const CONSENSUS = {
    HiddenServiceEnableIntroDoSDefense: 1,
    HiddenServiceEnableIntroDoSRatePerSec: 1,
    HiddenServiceEnableIntroDoSBurstPerSec: 1,
  };

  test.each([
    ["the service's", { rate: 1, burst: 2 }, 2],
    ["the consensus's, if the service states none", undefined, 1],
    ["the consensus's, if the service's burst is below its rate", { rate: 9, burst: 8 }, 1],
    ["unlimited, if the service states zero", { rate: 0, burst: 0 }, 3],
  ])("is %s", async (_, limits, passed) => {
    vi.useFakeTimers({ toFake: ["performance"] });
    const network = onionRig({ parameters: CONSENSUS });
    const { key } = await network.introductionPoint({ limits });
    const statuses = [];
    for (const _ of [1, 2, 3]) statuses.push(await network.introduce(introductionFor(key)));
    expect(statuses).toEqual([0, 1, 2].map((index) => (index < passed ? success : unknownService)));
    vi.advanceTimersByTime(SECOND);
    expect(await network.introduce(introductionFor(key))).toBe(success);
  });

  test("follows the consensus as it changes", () => {
    const values = {};
    const rate = new IntroductionRate(undefined, parametersWith(values));
    const admitted = (now) => Array.from({ length: 300 }, () => rate.admit(now)).filter(Boolean).length;
    expect(admitted(0)).toBe(300);
    Object.assign(values, { HiddenServiceEnableIntroDoSDefense: 1 });
    expect([admitted(0), admitted(SECOND)]).toEqual([200, 25]);
    Object.assign(values, { HiddenServiceEnableIntroDoSRatePerSec: 0 });
    expect([admitted(SECOND), admitted(DAY / 2)]).toEqual([200, 0]);
  });
});
