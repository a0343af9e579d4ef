import { SECOND } from "@tearless/base";
import { RelayCommand } from "@tearless/protocol";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { ScriptedRelays, settle } from "../../../protocol/src/testing/scripted-relay.ts";
import { watchForSilence } from "./silence.ts";

const { beginDir, connected, drop, end } = RelayCommand;
beforeEach(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] }));
afterEach(() => void vi.useRealTimers());

async function sent() {
  const relays = new ScriptedRelays();
  const circuit = await relays.build();
  const noteSent = watchForSilence(circuit);
  noteSent();
  return { relays, circuit, noteSent };
}

async function pass(seconds) {
  await settle();
  await vi.advanceTimersByTimeAsync(seconds * SECOND);
  await settle();
}

test("a circuit that answers neither data nor a probe is closed after 30 s, however much more is sent", async () => {
  const { relays, circuit, noteSent } = await sent();
  await pass(29);
  noteSent();
  expect([circuit.isOpen, relays.sent(beginDir).length]).toEqual([true, 1]);
  await pass(1);
  expect(await circuit.closed).toMatchObject({ code: "circuit-destroyed" });
});

test.each([
  ["takes", connected, []],
  ["refuses", end, [14]],
])("a slow site keeps its circuit if the exit %s the probe", async (_, command, data) => {
  const { relays, circuit } = await sent();
  await pass(10);
  relays.send(command, relays.sent(beginDir)[0].streamId, data);
  await pass(100);
  expect([circuit.isOpen, relays.sent(beginDir).length]).toEqual([true, 1]);
});

test("an answer spares the probe, and the next data starts the watch anew", async () => {
  const { relays, noteSent } = await sent();
  relays.send(drop, 0);
  await pass(9);
  noteSent();
  await pass(9);
  expect(relays.sent(beginDir)).toEqual([]);
  await pass(1);
  expect(relays.sent(beginDir)).toHaveLength(1);
});
