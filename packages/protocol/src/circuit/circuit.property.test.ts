import { concatAll, TorError } from "@tearless/base";
import { equal, randomBytes } from "@tearless/crypto";
import fc from "fast-check";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { outcomeOf, runs } from "../../../base/src/testing/properties.ts";
import { cgo } from "../relay-cell/cgo.ts";
import { RelayCommand } from "../relay-cell/relay-message.ts";
import { tor1 } from "../relay-cell/tor1.ts";
import { fixedWindows } from "../stream/fixed-windows.ts";
import { Vegas } from "../stream/vegas.ts";
import { arbitraryMessage } from "../testing/arbitrary-messages.ts";
import { parametersWith, ScriptedRelays, settle } from "../testing/scripted-relay.ts";

/** The largest read. */
const LIMIT = 256 * 1024;
const { connected, data, end, drop, resolved, sendme, xon, xoff } = RelayCommand;
const TARGET = { host: "site.example", port: 80, flags: 0 };
/** So that a short upload earns XON and XOFF. */
const parameter = parametersWith({ cc_xoff_client: 20, cc_xon_rate: 20 });

/** Fuzzing stops in the middle of a run, whose timers the next test must not count. */
let running;
function tracked(arbitrary, run) {
  return fc.asyncProperty(arbitrary, (value) => {
    const result = run(value);
    running = result.catch(() => {});
    return result;
  });
}

beforeEach(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] }));
afterEach(async () => {
  await running;
  vi.useRealTimers();
});

// Stream 1 is connected, 2 is not yet, 3 was closed by the client, and 4 is a look-up.
const message = arbitraryMessage([
  [data, [1, 2, 3], 1],
  [data, new Uint8Array(488).fill(5), 1],
  [data, [4], 3],
  [connected, [203, 0, 113, 7, 0, 0, 1, 0], 2],
  [resolved, [4, 4, 203, 0, 113, 7, 0, 0, 0, 60], 4],
  [end, [6], 1],
  [drop, [], 0],
]);
const fromAnyHop = fc.tuple(message, fc.noBias(fc.constantFrom(2, 2, 2, 2, 2, 2, 2, 2, 1, 0)));

async function readAll(stream, chunks) {
  for (let chunk = await stream.read(); chunk; chunk = await stream.read()) chunks.push(chunk);
}

describe.each([
  ["tor1 and fixed windows", { suite: tor1, flowControl: fixedWindows }],
  ["CGO and Vegas", { suite: cgo, flowControl: () => new Vegas(31, parameter) }],
])("a circuit with %s", (_, script) => {
  test("gives a stream only the exit's data for it, and ends every wait with a named error", () => {
    const property = tracked(fc.array(fromAnyHop, { maxLength: 12 }), async (messages) => {
      const relays = new ScriptedRelays(script);
      const circuit = await relays.build();
      const streams = [1, 2, 3].map(() => circuit.edge.begin(TARGET));
      const chunks = [];
      const waits = Promise.allSettled([
        readAll(streams[0], chunks),
        streams[1].connected,
        circuit.edge.resolve("site.example"),
        circuit.closed.then((error) => Promise.reject(error)),
      ]);
      for (const index of [0, 2]) relays.send(connected, streams[index].id);
      streams[2].close();
      await settle();
      const ids = [0, ...streams.map(({ id }) => id), relays.sent(RelayCommand.resolve)[0].streamId];

      // Each is sent alone, to learn whether the circuit took it.
      const taken = [];
      const { value: results } = await outcomeOf(LIMIT, async () => {
        for (const [each, hop] of messages) {
          relays.send(each.command, ids[each.stream], each.data, { hop });
          await settle();
          if (circuit.isOpen) taken.push({ ...each, hop });
        }
        relays.link.close();
        return waits;
      });
      for (const { status, reason } of results) if (status === "rejected") expect(reason).toBeInstanceOf(TorError);
      expect(taken.filter(({ hop, command }) => hop < 2 && command !== drop)).toEqual([]);
      // Nothing was sent that could earn one.
      expect(taken.filter(({ command }) => [sendme, xon, xoff].includes(command))).toEqual([]);
      const own = taken.filter(({ command, stream }) => command === data && stream === 1);
      expect(equal(concatAll(chunks), concatAll(own.map((each) => each.data)))).toBe(true);
      expect(vi.getTimerCount()).toBe(0);
    });
    return fc.assert(property, runs(80));
  });

  test("takes XON, XOFF and SENDME of any content, during an upload, or closes with a violation", () => {
    const control = arbitraryMessage([
      [xoff, [0], 1],
      [xon, [0, 0, 0, 0, 9], 1],
      [sendme, [], 1],
    ]).filter(({ command }) => [xon, xoff, sendme].includes(command));
    const property = tracked(fc.array(control, { minLength: 1, maxLength: 4 }), async (messages) => {
      const relays = new ScriptedRelays(script);
      const circuit = await relays.build(1);
      const stream = circuit.edge.begin(TARGET);
      await stream.write(new Uint8Array(26_000));
      await outcomeOf(LIMIT, () => {
        for (const each of messages) relays.send(each.command, each.stream && stream.id, each.data);
        return settle();
      });
      const { isOpen } = circuit;
      relays.link.close();
      expect(await circuit.closed).toMatchObject({ code: isOpen ? "connection-closed" : "tor-protocol" });
      expect(vi.getTimerCount()).toBe(0);
    });
    return fc.assert(property, runs(30));
  });

  test("closes when any bit of a cell is changed on the way", () => {
    const property = tracked(fc.noBias(fc.nat(509 * 8 - 1)), async (bit) => {
      const relays = new ScriptedRelays(script);
      const circuit = await relays.build();
      relays.send(drop, 0, randomBytes(9), {
        alter: (body) => body.set([body[bit >> 3] ^ (1 << (bit % 8))], bit >> 3),
      });
      await settle();
      relays.link.close();
      expect(await circuit.closed).toMatchObject({ code: "cell-corrupt" });
    });
    return fc.assert(property, runs(30));
  });
});
