import { concat, deferred, MINUTE, memoryPipe, parseIp, SECOND } from "@tearless/base";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { challenge, proveTo, sendVerdict } from "./handshake.ts";
import { QUEUED_PACKETS } from "./neighbour.ts";
import { ERRORS_PER_SECOND, HANDSHAKE_TIME, MAX_HANDSHAKES, MAX_STRANGERS } from "./overlay.ts";
import { icmpPacket, MTU, parsePacket, unreachable } from "./packet.ts";
import { IDLE_LIMIT, SILENCE_LIMIT } from "./packet-link.ts";
import { echoRequest, framed, TestNetwork, testNode, wireOf } from "./testing/nodes.ts";

const [a, b, c] = await Promise.all([1, 2, 3].map(testNode));
const ELSEWHERE = parseIp("2001:db8::1");
let network;

beforeEach(() => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval", "performance"] });
  network = new TestNetwork();
});
afterEach(async () => {
  network.close();
  await until(() => vi.getTimerCount() === 0).finally(() => vi.useRealTimers());
});

/** Unlike `vi.waitFor`, it leaves the fake clock alone. */
async function until(condition) {
  for (const end = Date.now() + 20_000; !condition(); await new Promise(setImmediate)) {
    if (Date.now() > end) throw new Error(`Never true: ${condition}`);
  }
}

const openCalls = () => network.calls.filter(({ isOpen }) => isOpen);
const icmpOf = (packet) => [...packet.subarray(40, 42)];

async function callAs(caller, callee) {
  const wire = wireOf(network.dial(caller, callee));
  await proveTo(callee, wire, caller.signer);
  return wire;
}

async function linkedPair() {
  const [left, right] = [network.start(a, [b]), network.start(b, [a])];
  left.overlay.send(echoRequest(a.ip, b.ip));
  await until(() => right.delivered.length === 1);
  return [left, right];
}

describe("who may send", () => {
  test("carries packets both ways on one link, in order and up to the MTU", async () => {
    const [left, right] = await linkedPair();
    const packets = Array.from({ length: 30 }, (_, index) => echoRequest(b.ip, a.ip, index, MTU - 48 - index));
    for (const packet of packets) right.overlay.send(packet);
    await until(() => left.delivered.length === 30);
    expect(left.delivered).toEqual(packets);
    expect(network.calls).toHaveLength(1);
    expect(left.overlay.counts).toMatchObject({ sent: 1, received: 30 });
  });

  test("refuses an unlisted caller, who is told what to ask for", async () => {
    const [caller, callee] = [network.start(c, [b]), network.start(b, [a])];
    caller.overlay.send(echoRequest(c.ip, b.ip));
    await until(() => caller.delivered.length === 1);
    expect(icmpOf(caller.delivered[0])).toEqual([1, 3]);
    expect(caller.lines[0]).toContain(`--peer ${c.address}`);
    expect([callee.delivered, callee.overlay.counts.refusedCalls, openCalls()]).toEqual([[], 1, []]);
  });

  test("never calls an unlisted node, even one that was looked up", () => {
    const { overlay, book, delivered } = network.start(a, [b]);
    book.admit(c, "lookUp");
    overlay.send(echoRequest(a.ip, c.ip));
    expect([network.calls, delivered.map(icmpOf)]).toEqual([[], [[1, 1]]]);
  });

  test("an open node takes a stranger's packets and answers them", async () => {
    const [caller, open] = [network.start(c, [b]), network.start(b, "anyone")];
    caller.overlay.send(echoRequest(c.ip, b.ip));
    await until(() => open.delivered.length === 1);
    open.overlay.send(echoRequest(b.ip, c.ip));
    await until(() => caller.delivered.length === 1);
    expect(caller.delivered).toEqual([echoRequest(b.ip, c.ip)]);
  });

  test("an open node refuses a key whose address another key has, and its own key", async () => {
    network.start(b, "anyone").book.admit({ ...a, ip: c.ip }, "lookUp");
    await expect(callAs(c, b)).rejects.toMatchObject({ code: "connection-refused" });
    await expect(callAs(b, b)).rejects.toMatchObject({ code: "connection-refused" });
  });

  test("drops and counts what a peer sends from or to another address", async () => {
    const { overlay, delivered } = network.start(b, [a, c]);
    const { stream } = await callAs(a, b);
    const tooBig = (about) => icmpPacket(a.ip, b.ip, 2, 0, concat(new Uint8Array(4), echoRequest(b.ip, about)));
    const bad = [
      ...[c.ip, b.ip, ELSEWHERE].map((source) => echoRequest(source, b.ip)),
      tooBig(ELSEWHERE),
      ...[c.ip, ELSEWHERE, parseIp("ff02::1")].map((destination) => echoRequest(a.ip, destination)),
      echoRequest(a.ip, b.ip).with(0, 0x45),
    ];
    const good = [tooBig(a.ip), echoRequest(a.ip, b.ip)];
    for (const byte of framed(...bad, new Uint8Array(0), ...good)) await stream.write(Uint8Array.of(byte));
    await until(() => delivered.length >= 2);
    expect(delivered).toEqual(good);
    expect(overlay.counts).toMatchObject({ wrongSource: 4, wrongDestination: 3, malformed: 1, received: 2 });
  });

  test("drops and counts what this machine sends from another address, or out of the overlay", () => {
    const { overlay, delivered } = network.start(a, [b]);
    for (const source of [c.ip, ELSEWHERE]) overlay.send(echoRequest(source, b.ip));
    for (const destination of [ELSEWHERE, parseIp("ff02::2"), a.ip]) overlay.send(echoRequest(a.ip, destination));
    overlay.send(new Uint8Array(20));
    expect([network.calls, delivered]).toEqual([[], []]);
    expect(overlay.counts).toMatchObject({ wrongSource: 2, wrongDestination: 3, malformed: 1, sent: 0 });
  });
});

describe("links", () => {
  test.each([
    ["at once", [a, b], false],
    ["with the first node's late", [a, b], true],
    ["with the second node's late", [b, a], true],
  ])("calls that cross %s settle on the lower key's link", async (_, [first, second], isLate) => {
    const gate = deferred();
    const left = network.start(first, [second], (to) => gate.promise.then(() => network.dial(first, to)));
    const right = network.start(second, [first]);
    left.overlay.send(echoRequest(first.ip, second.ip));
    right.overlay.send(echoRequest(second.ip, first.ip));
    if (isLate) await until(() => left.delivered.length === 1);
    gate.resolve();
    const lower = Buffer.compare(a.publicKey, b.publicKey) < 0 ? a : b;
    // A late call of the higher key's is given up, and the link that is there is the lower key's already.
    await until(() => network.calls.length === 2 && openCalls().length === 1 && left.lines.length * right.lines.length);
    expect(openCalls()).toEqual([{ from: lower.address, isOpen: true }]);
    const last = [echoRequest(second.ip, first.ip, 9), echoRequest(first.ip, second.ip, 9)];
    right.overlay.send(last[0]);
    left.overlay.send(last[1]);
    await until(() => [left, right].every(({ delivered }) => delivered.at(-1)?.[47] === 9));
    expect(network.calls).toHaveLength(2);
  });

  test.each([
    [a, b],
    [b, a],
  ])("answers a node that has restarted on its new link, %#", async (stays, restarts) => {
    const [near, far] = memoryPipe();
    const { overlay, lines } = network.start(stays, [restarts], async () => near);
    overlay.send(echoRequest(stays.ip, restarts.ip));
    await challenge(wireOf(far), restarts);
    sendVerdict(wireOf(far), true);
    await until(() => lines.length === 1);
    const { reader } = await callAs(restarts, stays);
    const packet = echoRequest(stays.ip, restarts.ip, 1);
    overlay.send(packet);
    expect(await reader.exactly(2 + packet.length)).toEqual(framed(packet));
  });

  test("pauses longer after each failed call, up to a minute, and links once the peer is there", async () => {
    const { overlay } = network.start(a, [b]);
    const times = [];
    for (let second = 0; second < 190; second++) {
      overlay.send(echoRequest(a.ip, b.ip));
      if (network.calls.length > times.length) times.push(second);
      await vi.advanceTimersByTimeAsync(SECOND);
    }
    expect(times).toEqual([0, 1, 3, 7, 15, 31, 63, 123, 183]);
    const { delivered } = network.start(b, [a]);
    await vi.advanceTimersByTimeAsync(MINUTE);
    overlay.send(echoRequest(a.ip, b.ip, 7));
    await until(() => delivered.length > 0);
    expect(delivered).toEqual([echoRequest(a.ip, b.ip, 7)]);
  });

  test("keeps a quiet link until it is idle, and makes another for the next packet", async () => {
    const [left, right] = await linkedPair();
    await vi.advanceTimersByTimeAsync(IDLE_LIMIT - SECOND);
    expect(openCalls()).toHaveLength(1);
    await vi.advanceTimersByTimeAsync(SECOND);
    expect(openCalls()).toEqual([]);
    right.overlay.send(echoRequest(b.ip, a.ip));
    await until(() => left.delivered.length === 1);
    expect(left.delivered).toEqual([echoRequest(b.ip, a.ip)]);
  });

  test("closes a link that is silent, and one that announces too long a packet", async () => {
    const { lines } = network.start(b, [a, c]);
    await callAs(a, b);
    await (await callAs(c, b)).stream.write(framed(new Uint8Array(MTU + 1)).subarray(0, 2));
    await vi.advanceTimersByTimeAsync(SILENCE_LIMIT - SECOND);
    expect(openCalls()).toEqual([{ from: a.address, isOpen: true }]);
    await vi.advanceTimersByTimeAsync(SECOND);
    expect([openCalls(), lines.at(-1)]).toEqual([[], expect.stringContaining("silent")]);
  });
});

describe("bounds", () => {
  test("drops what a peer that does not read has no room for", async () => {
    const { overlay } = network.start(b, [a]);
    await callAs(a, b);
    for (let count = 0; count < 500; count++) {
      overlay.send(echoRequest(b.ip, a.ip, count, MTU - 48));
      await vi.advanceTimersByTimeAsync(0);
    }
    const { sent, queueFull } = overlay.counts;
    expect([sent, queueFull]).toEqual([Math.ceil(65_536 / (MTU + 2)), 500 - sent - QUEUED_PACKETS]);
  });

  test("callers who say nothing are few, end in time, and do not shut out a peer", async () => {
    network.start(b, [a]);
    for (let count = 0; count < MAX_HANDSHAKES + 10; count++) network.dial(c, b);
    await vi.advanceTimersByTimeAsync(0);
    expect(openCalls()).toHaveLength(MAX_HANDSHAKES);
    await callAs(a, b);
    await vi.advanceTimersByTimeAsync(HANDSHAKE_TIME);
    expect(openCalls()).toEqual([{ from: a.address, isOpen: true }]);
  });

  test("the idlest stranger makes room for a new one", async () => {
    network.start(b, "anyone");
    const strangers = await Promise.all(Array.from({ length: MAX_STRANGERS + 1 }, (_, index) => testNode(10 + index)));
    const wires = [];
    for (const stranger of strangers) {
      if (stranger === strangers.at(-1)) await wires[0].stream.write(framed(echoRequest(strangers[0].ip, b.ip)));
      wires.push(await callAs(stranger, b));
      await vi.advanceTimersByTimeAsync(1);
    }
    expect(network.calls.filter(({ isOpen }) => !isOpen)).toEqual([{ from: strangers[1].address, isOpen: false }]);
  });

  test("answers for an unknown address at a limited rate, and never to an error", () => {
    const { overlay, delivered } = network.start(a, "anyone");
    overlay.send(icmpPacket(a.ip, c.ip, 1, 4, new Uint8Array(44)));
    expect(delivered).toEqual([]);
    const packet = echoRequest(a.ip, c.ip);
    for (let count = 0; count < 100; count++) overlay.send(packet);
    expect(delivered).toEqual(Array(ERRORS_PER_SECOND).fill(unreachable(parsePacket(packet), 3)));
    expect(overlay.counts.unreachable).toBe(101);
  });
});
