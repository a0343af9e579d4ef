import { concatAll, readToEnd } from "@tearless/base";
import { randomBytes, toByteString } from "@tearless/crypto";
import { describe, expect, test } from "vitest";
import { CellCommand } from "../link/cell.ts";
import { RelayCommand } from "../relay-cell/relay-message.ts";
import { never, ScriptedRelays, settle } from "../testing/scripted-relay.ts";

const { begin, connected, data, end, sendme, truncate, truncated, extended2, drop, xoff } = RelayCommand;
const FULL = new Uint8Array(498);

async function open({ connect = true } = {}) {
  const relays = new ScriptedRelays();
  const circuit = await relays.build();
  const stream = circuit.edge.begin({ host: "example.com", port: 443, flags: 0 });
  if (connect) relays.send(connected, stream.id);
  await settle();
  return { relays, circuit, stream };
}

test("BEGIN goes to the last hop, on a circuit whose ID has the high bit", async () => {
  const { relays } = await open();
  expect(relays.circuitId).toBeGreaterThanOrEqual(2 ** 31);
  expect(relays.sent(begin).map((message) => [message.hop, toByteString(message.data)])).toEqual([
    [2, "example.com:443\0"],
  ]);
});

test("the first seven or eight cells are RELAY_EARLY, and then the circuit cannot grow", async () => {
  const counts = new Set();
  for (let run = 0; run < 40; run++) {
    const { relays, circuit, stream } = await open();
    await stream.write(new Uint8Array(10_000));
    await settle();
    counts.add(relays.cells.findIndex((cell) => cell.command !== CellCommand.relayEarly));
    expect(relays.cells.slice(8).every((cell) => cell.command === CellCommand.relay)).toBe(true);
    await expect(circuit.extend([], relays.handshake(), never)).rejects.toMatchObject({ code: "bad-argument" });
  }
  expect(counts).toEqual(new Set([7, 8]));
});

test("an EXTEND2 whose specifiers do not fit in a cell fails with a named error", async () => {
  const relays = new ScriptedRelays();
  const specifiers = [9, 10].map((type) => ({ type, value: new Uint8Array(255) }));
  const extending = (await relays.build(2)).extend(specifiers, relays.handshake(), never);
  await expect(extending).rejects.toMatchObject({ code: "too-large" });
});

test("a later VERSIONS or NETINFO is ignored, even on a circuit", async () => {
  const { relays, circuit } = await open();
  for (const command of [CellCommand.versions, CellCommand.netinfo]) relays.sendCell(command, Uint8Array.of(0, 5));
  await settle();
  expect(circuit.isOpen).toBe(true);
});

describe("sending", () => {
  test("stops at the stream's window, and goes on after its SENDME", async () => {
    const { relays, stream } = await open();
    let written = false;
    stream.write(new Uint8Array(1e6)).then(
      () => (written = true),
      () => {},
    );
    await settle();
    expect(relays.sent(data)).toHaveLength(500);
    relays.send(sendme, stream.id);
    await settle();
    expect([relays.sent(data).length, written]).toEqual([550, false]);
  });

  test("streams take turns in the circuit's window, which a SENDME with the right tag opens", async () => {
    const { relays, circuit } = await open();
    const streams = [0, 1, 2, 3].map(() => circuit.edge.begin({ host: "a", port: 1, flags: 0 }));
    for (const stream of streams) stream.write(new Uint8Array(1e6)).catch(() => {});
    await settle();
    expect(relays.sent(data)).toHaveLength(1000);
    relays.acknowledge(relays.sent(data)[99].tag);
    await settle();
    const later = relays.sent(data).slice(1000);
    expect(streams.map(({ id }) => later.filter((message) => message.streamId === id).length)).toEqual([
      25, 25, 25, 25,
    ]);
  });

  test("every hundred cells have one with random padding", async () => {
    const { relays, stream } = await open();
    stream.write(new Uint8Array(1e6)).catch(() => {});
    await settle();
    expect(
      relays
        .sent(data)
        .map((message) => (message.data.length <= 478 ? "r" : "f"))
        .join(""),
    ).toMatch(/^(f{49,99}r)+f{0,99}$/);
  });

  test("closing sends what is queued, and then END with no telling reason", async () => {
    const { relays, stream } = await open();
    const bytes = concatAll([1, 2, 3, 4].map(() => randomBytes(64_000)));
    stream.write(bytes).catch(() => {});
    stream.close();
    await settle();
    expect(relays.sent(end)).toEqual([]);
    relays.send(sendme, stream.id);
    await stream.ended;
    await settle();
    expect(Buffer.compare(concatAll(relays.sent(data).map((message) => message.data)), bytes)).toBe(0);
    expect(relays.messages.at(-1)).toMatchObject({ command: end, data: Uint8Array.of(1) });
  });
});

describe("receiving", () => {
  test("every hundredth cell is acknowledged with its tag", async () => {
    const { relays, stream } = await open();
    const tags = Array.from({ length: 250 }, () => relays.send(data, stream.id, [1]));
    await settle();
    const acknowledgements = relays.sent(sendme).filter((message) => message.streamId === 0);
    expect(acknowledgements.map((message) => [...message.data])).toEqual(
      [tags[99], tags[199]].map((tag) => [1, 0, 20, ...tag]),
    );
  });

  test("an unread stream earns no more window until it is read", async () => {
    const { relays, stream } = await open();
    const earned = () => relays.sent(sendme).filter((message) => message.streamId === stream.id).length;
    for (let cell = 0; cell < 750; cell++) relays.send(data, stream.id, FULL);
    await settle();
    expect(earned()).toBe(5);
    for (let read = 0; read < 750 * 498; ) read += (await stream.read()).length;
    await settle();
    expect(earned()).toBe(15);
  });

  test("END with DONE is a clean end, after the data", async () => {
    const { relays, stream } = await open();
    relays.send(data, stream.id, [1, 2]);
    relays.send(end, stream.id, [6]);
    expect(await readToEnd(stream, 9, "It")).toEqual(Uint8Array.of(1, 2));
  });

  test("a lost link is an error after the data, never a clean end", async () => {
    const { relays, stream } = await open();
    relays.send(data, stream.id, [1]);
    relays.wire.close();
    expect(await stream.read()).toEqual(Uint8Array.of(1));
    await expect(stream.read()).rejects.toMatchObject({ code: "connection-closed" });
  });

  test("cells that were on their way to a closed stream are taken, up to its window", async () => {
    const { relays, circuit, stream } = await open();
    stream.close();
    for (let cell = 0; cell < 500; cell++) relays.send(data, stream.id, [1]);
    await settle();
    expect(circuit.isOpen).toBe(true);
    relays.send(data, stream.id, [1]);
    expect(await circuit.closed).toMatchObject({ code: "tor-protocol" });
  });
});

test.each([
  [[2], "host-not-found", "RESOLVEFAILED"],
  [[3], "connection-refused", "CONNECTREFUSED"],
  [[4, 1, 2, 3, 4, 0, 0, 0, 9], "exit-policy", "EXITPOLICY"],
  [[6], "connection-closed", "DONE"],
  [[7], "connection-timeout", "TIMEOUT"],
  [[8], "no-route", "NOROUTE"],
  [[12], "connection-reset", "CONNRESET"],
  [[], "connection-refused", "MISC"],
  [[11], "exit-failed", "RESOURCELIMIT"],
  [[200], "exit-failed", "200"],
])("END %j before CONNECTED is %s", async (body, code, reason) => {
  const { relays, circuit, stream } = await open({ connect: false });
  relays.send(end, stream.id, body);
  await expect(stream.connected).rejects.toMatchObject({
    code,
    reason,
    message: expect.stringContaining("example.com:443"),
  });
  await expect(stream.read()).rejects.toMatchObject({ code });
  expect(circuit.isOpen).toBe(true);
});

test.each([
  ["DESTROY", (relays) => relays.sendCell(CellCommand.destroy, Uint8Array.of(5)), "circuit-destroyed", "RESOURCELIMIT"],
  ["TRUNCATED", (relays) => relays.send(truncated, 0, [8], { hop: 0 }), "circuit-truncated", "CHANNEL_CLOSED"],
  ["TRUNCATED", (relays) => relays.send(truncated, 0, [7], { hop: 1 }), "relay-identity", "OR_IDENTITY"],
])("%s fails the streams with its reason (%#)", async (_, act, code, reason) => {
  const { relays, stream } = await open();
  act(relays);
  await expect(stream.read()).rejects.toMatchObject({ code, reason });
  await expect(stream.write(FULL)).rejects.toMatchObject({ code, reason });
});

const flip = (at) => ({ alter: (body) => (body[at] ^= 1) });
async function sendHundred({ stream }) {
  await stream.write(new Uint8Array(60_000));
  await settle();
}

test.each([
  [
    "a flipped bit in the data",
    ({ relays, stream }) => relays.send(data, stream.id, FULL, flip(300)),
    /integrity check/,
  ],
  [
    "a flipped bit in the header",
    ({ relays, stream }) => relays.send(data, stream.id, FULL, flip(1)),
    /integrity check/,
  ],
  ["an inbound RELAY_EARLY", ({ relays }) => relays.sendCell(CellCommand.relayEarly, FULL), /RELAY_EARLY/],
  ["a second CREATED2", ({ relays }) => relays.sendCell(CellCommand.created2, FULL), /cell 11/],
  ["an EXTENDED2 that is not due", ({ relays }) => relays.send(extended2, 0, [0, 0]), /not due/],
  [
    "data for an unknown stream",
    ({ relays, stream }) => relays.send(data, (stream.id % 65535) + 1, [1]),
    /does not exist/,
  ],
  [
    "data from the middle relay",
    ({ relays, stream }) => relays.send(data, stream.id, [1], { hop: 1 }),
    /does not exist/,
  ],
  ["data with no stream", ({ relays }) => relays.send(data, 0, [1]), /not due/],
  ["empty data", ({ relays, stream }) => relays.send(data, stream.id), /empty DATA/],
  ["a second CONNECTED", ({ relays, stream }) => relays.send(connected, stream.id), /twice/],
  [
    "data after END",
    ({ relays, stream }) => [end, data].map((command) => relays.send(command, stream.id, [6])),
    /does not exist/,
  ],
  [
    "data before CONNECTED",
    ({ relays, circuit }) => relays.send(data, circuit.edge.beginDirectory().id, [1]),
    /before CONNECTED/,
  ],
  [
    "data beyond the window",
    ({ relays, stream }) => Array.from({ length: 751 }, () => relays.send(data, stream.id, FULL)),
    /window/,
  ],
  ["XOFF under fixed windows", ({ relays, stream }) => relays.send(xoff, stream.id, [0]), /message 43 on a stream/],
  ["an unknown command", ({ relays }) => relays.send(99, 0), /not due/],
  ["a ninth DROP", ({ relays }) => Array.from({ length: 9 }, () => relays.send(drop, 0)), /flood/],
  [
    "the exit's SENDME from the middle relay",
    async (all) => {
      await sendHundred(all);
      all.relays.send(sendme, 0, [1, 0, 20, ...all.relays.sent(data)[99].tag], { hop: 1 });
    },
    /never sent/,
  ],
  [
    "an EXTENDED2 from a hop that was not asked",
    ({ relays, circuit }) => {
      circuit.extend([], relays.handshake(), never).catch(() => {});
      relays.send(extended2, 0, [0, 0], { hop: 1 });
    },
    /not due/,
  ],
  ["an unearned SENDME", ({ relays }) => relays.acknowledge(randomBytes(20)), /never sent/],
  ["an unearned stream SENDME", ({ relays, stream }) => relays.send(sendme, stream.id), /never sent/],
  [
    "a SENDME with the wrong tag",
    (all) => sendHundred(all).then(() => all.relays.acknowledge(all.relays.sent(data)[98].tag)),
    /wrong tag/,
  ],
  ["a SENDME of version 0", (all) => sendHundred(all).then(() => all.relays.send(sendme, 0)), /not of version 1/],
])("closes the circuit on %s", async (_, act, message) => {
  const all = await open();
  await act(all);
  const code = /integrity/.test(message) ? "cell-corrupt" : "tor-protocol";
  expect(await all.circuit.closed).toMatchObject({ code, message: expect.stringMatching(message) });
  await settle();
  expect(all.relays.cells.at(-1)).toMatchObject({ command: CellCommand.destroy, body: new Uint8Array(509) });
  expect(all.relays.link.isOpen).toBe(true);
});

test("an aborted extension closes the circuit", async () => {
  const { relays, circuit } = await open();
  const controller = new AbortController();
  const extending = circuit.extend([], relays.handshake(), controller.signal);
  controller.abort(new Error("enough"));
  await expect(extending).rejects.toThrow("enough");
  expect([circuit.isOpen, relays.link.circuitCount]).toEqual([false, 0]);
});

test("a few DROPs are ignored", async () => {
  const { relays, circuit } = await open();
  for (let count = 0; count < 8; count++) relays.send(drop, 0);
  await settle();
  expect(circuit.isOpen).toBe(true);
});

describe("truncating", () => {
  test("drops the cells of the hops that go, sends them nothing, and lets the circuit grow again", async () => {
    const { relays, circuit, stream } = await open();
    const truncating = circuit.truncate(2, never);
    for (let cell = 0; cell < 100; cell++) relays.send(data, stream.id, FULL);
    relays.send(truncated, 0, [3], { hop: 1 });
    await truncating;
    await expect(stream.read()).rejects.toMatchObject({ code: "circuit-truncated" });
    await settle();
    expect(relays.messages.slice(1)).toMatchObject([{ command: truncate, hop: 1, data: Uint8Array.of(0) }]);
    relays.ciphers.pop();
    await circuit.extend([], relays.handshake(), never);
    expect(circuit.hops).toHaveLength(3);
  });

  test.each([
    ["TRUNCATED from another hop", ({ relays }) => relays.send(truncated, 0, [8], { hop: 0 }), "circuit-truncated"],
    [
      "a cell from a hop that has gone",
      ({ relays, stream }) => [relays.send(truncated, 0, [3], { hop: 1 }), relays.send(data, stream.id, [1])],
      "cell-corrupt",
    ],
  ])("closes the circuit on %s", async (_, act, code) => {
    const all = await open();
    all.circuit.truncate(2, never).catch(() => {});
    act(all);
    expect(await all.circuit.closed).toMatchObject({ code });
  });

  test.each([0, 1.5, 4])("to %d hops is refused, and harms nothing", async (hopCount) => {
    const { circuit } = await open();
    await expect(circuit.truncate(hopCount, never)).rejects.toMatchObject({ code: "bad-argument" });
    await circuit.truncate(3, never);
    expect([circuit.isOpen, circuit.hops.length]).toEqual([true, 3]);
  });
});
