import { getEventListeners } from "node:events";
import { concatAll, memoryPipe } from "@tearless/base";
import { encode } from "@tearless/crypto";
import {
  CellCommand,
  created2,
  DestroyReason,
  encodeCell,
  extend2,
  linkSpecifiersOf,
  overByteStream,
  RelayCommand,
} from "@tearless/protocol";
import { OnionCommand } from "@tearless/protocol/onion";
import { afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { fakeInternet, never, relayAt, rig, until } from "../testing/rig.ts";
import { BandwidthLimiter } from "./bandwidth.ts";
import { CellQueue } from "./cell-queue.ts";
import { CellScheduler } from "./cell-scheduler.ts";

afterEach(() => void vi.useRealTimers());
const refusals = (network, index = 0) => network.routers[index].stats().refusals;
const creates = (first, count) =>
  concatAll(
    Array.from({ length: count }, (_, index) =>
      encodeCell({ circuitId: first + index, command: CellCommand.createFast, body: new Uint8Array(20) }),
    ),
  );

test.each([
  ["links", { links: 2 }, false],
  ["linksPerAddress", { linksPerAddress: 2 }, true],
])("a third link is refused at the limit of %s, until one closes", async (name, limits, othersMay) => {
  const network = rig({ limits });
  const [first] = [await network.link(0, "2001:db8::1"), await network.link(0, "2001:db8::2")];
  await expect(network.link(0, "2001:db8::3")).rejects.toThrow();
  expect(refusals(network)).toEqual({ [name]: 1 });
  expect(await network.link(0, "2001:db8:1::1").then(Boolean, () => false)).toBe(othersMay);
  first.close();
  await until(() => network.link(0, "2001:db8::3"));
});

test("connections that stay silent hold the places for handshakes for 30 s, and do not stop extending", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  const network = rig({ limits: { linkHandshakes: 2 }, only: 0 });
  const link = await network.link();
  await network.circuit({ over: link, path: [0] });
  for (const _ of [1, 2]) network.routers[0].accept(overByteStream(memoryPipe()[0]), undefined);
  await expect(network.link()).rejects.toThrow();
  await network.circuit({ over: link });
  await vi.advanceTimersByTimeAsync(30_000);
  await network.link();
  expect(refusals(network)).toEqual({ linkHandshakes: 1 });
});

test.each([
  ["circuits", false],
  ["circuitsPerLink", true],
])("a third circuit is refused at the limit of %s", async (name, othersMay) => {
  const network = rig({ limits: { [name]: 2 } });
  // They come over several links from one address.
  const build = async (from) => network.circuit({ path: [0], over: await network.link(0, from) });
  const [first] = [await build(), await build()];
  await expect(build()).rejects.toMatchObject({ reason: "RESOURCELIMIT" });
  expect(refusals(network)).toEqual({ [name]: 1 });
  expect(await build("198.51.100.9").then(Boolean, () => false)).toBe(othersMay);
  first.close();
  await until(build);
});

test("one peer gets a quarter of the places for circuit handshakes", async () => {
  const network = rig({ limits: { circuitHandshakes: 8 } });
  const link = await network.rawLink();
  // In one TLS record, so that no handshake can finish before the last request is read.
  await link.stream.write(creates(1, 5));
  await until(() => expect(link.cells).toHaveLength(5));
  const refused = link.cells.filter(({ command, body }) => command === 4 && body[0] === DestroyReason.resourceLimit);
  expect([refused.length, refusals(network)]).toEqual([3, { circuitHandshakes: 3 }]);
});

test("a peer that asks for circuits and never reads loses its own link, and no other", async () => {
  const network = rig({ limits: { circuitsPerLink: 4 } });
  const [other, link] = [await network.circuit(), await network.rawLink()];
  await until(() => expect(network.routers[0].stats().links).toBe(3));
  link.isReading = false;
  for (let id = 1; network.routers[0].stats().links === 3; id += 100) {
    await Promise.all(Array.from({ length: 100 }, (_, index) => link.send(id + index, CellCommand.createFast)));
  }
  await expect(other.edge.beginDirectory().connected).rejects.toMatchObject({ reason: "NOTDIRECTORY" });
  expect(network.routers[0].stats()).toMatchObject({ links: 2, circuits: 1, violations: 1 });
});

test("a listed relay keeps its link when it passes on more requests than can be refused", async () => {
  const network = rig({ limits: { circuitsPerLink: 4 } });
  const [router] = network.routers;
  const link = await network.rawLink({ as: 3 });
  // Bytes that come with the handshake's last are not counted as read.
  await until(() => expect(router.stats().links).toBe(1));
  link.isReading = false;
  const requests = creates(2 ** 31 + 1, 4000);
  await link.stream.write(requests);
  await until(() => expect(router.stats().bytesRead >= requests.length || router.stats().violations > 0).toBe(true));
  expect(router.stats()).toMatchObject({ links: 1, violations: 0 });
  expect(router.stats().queuedBytes).toBeLessThanOrEqual(1028 * 514);
});

describe("a listed relay's address", () => {
  test("gets a quarter of the places for link handshakes", async () => {
    const network = rig({ limits: { linkHandshakes: 8 } });
    for (let count = 0; count < 8; count++) network.routers[0].accept(overByteStream(memoryPipe()[0]), "192.0.2.4");
    await network.link();
    expect(refusals(network)).toEqual({ linkHandshakes: 6 });
  });

  test("gets a quarter of the links", async () => {
    const network = rig({ limits: { links: 8, linksPerAddress: 1 } });
    for (const _ of [1, 2]) await network.link(0, "192.0.2.4");
    await expect(network.link(0, "192.0.2.4")).rejects.toThrow();
    await network.link();
  });
});

describe("links that clients ask for", () => {
  const at = (index, host) => ({ ...relayAt(index), ipv4: { host, port: 9001 } });

  test("count against the address that they lead to", async () => {
    const network = rig({ limits: { linksPerAddress: 1 }, only: 0 });
    const over = await network.link();
    const reach = async (index) => {
      network.listeners.set("203.0.113.9", network.listeners.get(relayAt(index).ipv4.host));
      return network.extend(await network.circuit({ over, path: [0] }), at(index, "203.0.113.9"));
    };
    await reach(1);
    await expect(reach(2)).rejects.toMatchObject({ reason: "RESOURCELIMIT" });
    expect([refusals(network), network.routers[0].stats().links]).toEqual([{ linksPerAddress: 1 }, 2]);
  });

  test("are dialled once, whatever other address each client adds", async () => {
    const network = rig();
    network.listeners.set("192.0.2.2", () => {});
    for (const last of [1, 2, 3]) {
      const circuit = await network.circuit({ path: [0] });
      const ipv6 = { type: 1, value: Uint8Array.of(0x20, 1, 0xd, 0xb8, ...new Uint8Array(11), last, 0, 9) };
      const request = { specifiers: [...linkSpecifiersOf(relayAt(1)), ipv6], handshakeType: 3, handshake: [] };
      circuit.inject(0, { command: RelayCommand.extend2, data: encode(extend2, request) }, CellCommand.relayEarly);
      await expect(circuit.edge.beginDirectory().connected).rejects.toMatchObject({ reason: "NOTDIRECTORY" });
    }
    expect(network.dials.filter((dial) => dial.startsWith("192"))).toHaveLength(1);
  });

  test("stay on a client's account when it leaves and comes back", async () => {
    const network = rig({ limits: { linkHandshakes: 4 } });
    for (const host of ["203.0.113.8", "203.0.113.9"]) network.listeners.set(host, () => {});
    const over = await network.link();
    network.extend(await network.circuit({ over, path: [0] }), at(3, "203.0.113.8")).catch(() => {});
    await until(() => expect(network.dials).toHaveLength(2));
    over.close();
    await until(() => expect(network.routers[0].stats().links).toBe(0));
    network.extend(await network.circuit({ path: [0] }), at(3, "203.0.113.9")).catch(() => {});
    await until(() => expect(network.dials.length + (refusals(network).linkHandshakes ?? 0)).toBe(4));
    expect(refusals(network)).toEqual({ linkHandshakes: 1 });
  });
});

test("handshakes and waits for bandwidth leave nothing on a signal that lives as long as the router", async () => {
  // Node 20 keeps a reference on the source for each signal that this makes.
  const any = vi.spyOn(AbortSignal, "any");
  onTestFinished(() => any.mockRestore());
  await rig().circuit({ path: [0, 1] });
  const closing = new AbortController();
  const bandwidth = new BandwidthLimiter({ rate: 1, burst: 1 }, closing.signal);
  const waits = Array.from({ length: 20 }, () => bandwidth.spend(1000).catch((reason) => reason));
  expect([any.mock.calls.length, getEventListeners(closing.signal, "abort").length]).toEqual([0, 1]);
  closing.abort("stopped");
  expect(new Set(await Promise.all(waits))).toEqual(new Set(["stopped"]));
});

describe("when the next relay stops reading", () => {
  /** Circuits through router 0 to a relay that has answered them and then stopped. */
  async function stalled(options, count) {
    const network = rig(options);
    const playing = network.playedRelay();
    const circuits = [];
    while (circuits.length < count) {
      const circuit = await network.circuit({ path: [0], offer: "Relay=2" });
      const complete = vi.fn(() => new Promise(() => {}));
      circuit
        .extend(linkSpecifiersOf(relayAt(3)), { type: 9, message: new Uint8Array(1), complete }, never)
        .catch(() => {});
      const next = await playing;
      await next.send(
        (await next.next(CellCommand.create2)).circuitId,
        CellCommand.created2,
        encode(created2, new Uint8Array(1)),
      );
      await until(() => expect(complete).toHaveBeenCalled());
      circuits.push(circuit);
    }
    (await playing).isReading = false;
    const [router] = network.routers;
    async function flood(circuit, cells) {
      const expected = router.stats().bytesRead + 514 * cells;
      for (let sent = 0; sent < cells; sent++) circuit.sendCell(CellCommand.relay, new Uint8Array(509));
      await until(() => expect(router.stats().bytesRead).toBeGreaterThanOrEqual(expected));
    }
    return { network, router, circuits, flood };
  }

  test.each(["circ_max_cell_queue_size_out", "circ_max_cell_queue_size"])(
    "a circuit is closed at %s, and its neighbour is not",
    async (name) => {
      const { router, circuits, flood } = await stalled({ parameters: { [name]: 300 } }, 2);
      await flood(circuits[0], 2000);
      await flood(circuits[1], 250);
      expect(router.stats().refusals).toEqual({ circuitQueue: 1 });
      expect([(await circuits[0].closed).reason, circuits[1].isOpen]).toEqual(["RESOURCELIMIT", true]);
      expect(router.stats().queuedBytes).toBeLessThanOrEqual(251 * 514);
    },
  );

  test("the longest queue goes when all together pass the limit", async () => {
    const { router, circuits, flood } = await stalled({ limits: { queuedBytes: 1_000_000 } }, 2);
    await flood(circuits[0], 2000);
    await flood(circuits[1], 900);
    expect([(await circuits[0].closed).reason, circuits[1].isOpen]).toEqual(["RESOURCELIMIT", true]);
    expect(router.stats().refusals).toEqual({ queuedBytes: 1 });
  });
});

test("streams that nobody reads are ended when they hold more than the limit", async () => {
  const exit = fakeInternet();
  const network = rig({ exit, limits: { queuedBytes: 300_000 }, only: 2 });
  const circuit = await network.circuit({ offer: "Relay=2" });
  const streams = [1, 2].map(() => circuit.edge.begin({ host: "203.0.113.7", port: 80, flags: 0 }));
  await Promise.any(streams.map((stream) => stream.write(new Uint8Array(2e6)).catch(() => {})));
  expect([refusals(network, 2).queuedBytes > 0, circuit.isOpen]).toEqual([true, true]);
});

test("a link that has no circuit is closed after five minutes, and one that has is kept", async () => {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval", "performance"] });
  const network = rig();
  const [idle, circuit] = [await network.link(), await network.circuit({ path: [0, 1] })];
  await until(() => expect(network.routers[0].stats().links).toBe(3));
  await vi.advanceTimersByTimeAsync(270_000);
  expect(network.routers[0].stats().links).toBe(3);
  await vi.advanceTimersByTimeAsync(60_000);
  await idle.closed;
  expect([circuit.isOpen, network.routers[0].stats().links]).toEqual([true, 2]);
});

test("a client's unused circuit of one hop is closed after a minute of silence, and no other", async () => {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval", "performance"] });
  const exit = { ...fakeInternet(), resolve: vi.fn(() => new Promise(() => {})) };
  const network = rig({ exit, serveDirectory: () => new Promise(() => {}) });
  const paths = [[0], [0], [0], [2], [0, 1]];
  const [unused, serving, waiting, resolving, longer] = await Promise.all(
    paths.map((path) => network.circuit({ path })),
  );
  await serving.edge.beginDirectory().connected;
  await waiting.request(
    OnionCommand.establishRendezvous,
    new Uint8Array(20),
    OnionCommand.rendezvousEstablished,
    never,
  );
  resolving.edge.resolve("site.example").catch(() => {});
  await until(() => expect(exit.resolve).toHaveBeenCalled());
  const counts = () => network.routers.map((router) => router.stats().circuits);
  await vi.advanceTimersByTimeAsync(45_000);
  expect(counts()).toEqual([4, 1, 1]);
  await vi.advanceTimersByTimeAsync(60_000);
  expect(counts()).toEqual([3, 1, 1]);
  expect((await unused.closed).reason).toBe("FINISHED");
  expect([serving, waiting, resolving, longer].map(({ isOpen }) => isOpen)).toEqual([true, true, true, true]);
});

describe("the rate of new circuits", () => {
  const limited = {
    DoSCircuitCreationEnabled: 1,
    DoSCircuitCreationMinConnections: 2,
    DoSCircuitCreationRate: 2,
    DoSCircuitCreationBurst: 5,
  };
  let nextId = 2 ** 31;
  /** How many of eight requests are granted. */
  async function granted(link) {
    await link.stream.write(creates(nextId, 8));
    nextId += 8;
    // Not `until`, which would move the fake clock.
    while (link.cells.length < 8) await new Promise((resolve) => setTimeout(resolve, 2));
    return link.cells.splice(0).filter(({ command }) => command === CellCommand.createdFast).length;
  }

  test("is the consensus's for all links of an address together, and costs other addresses nothing", async () => {
    vi.useFakeTimers({ toFake: ["performance"] });
    const network = rig({ parameters: limited });
    const [first, second] = [await network.rawLink(), await network.rawLink()];
    const [other] = await Promise.all([1, 2].map(() => network.rawLink({ from: "198.51.100.9" })));
    expect([await granted(first), await granted(second), await granted(other)]).toEqual([5, 0, 5]);
    vi.advanceTimersByTime(1000);
    expect([await granted(second), refusals(network)]).toEqual([2, { circuitRate: 20 }]);
  });

  test.each([
    ["an address with one link", { parameters: limited }, [{}]],
    ["a relay", { parameters: limited }, [3, 3].map((as) => ({ as, from: "198.51.100.9" }))],
    ["a bridge's clients", { parameters: limited, settings: { isBridge: true } }, [{}, {}]],
    ["a network that does not ask for it", { parameters: { ...limited, DoSCircuitCreationEnabled: 0 } }, [{}, {}]],
    ["a network that only counts", { parameters: { ...limited, DoSCircuitCreationDefenseType: 1 } }, [{}, {}]],
  ])("is not limited for %s", async (_, options, links) => {
    const network = rig(options);
    const [link] = await Promise.all(links.map((each) => network.rawLink(each)));
    expect(await granted(link)).toBe(8);
  });
});

describe("the scheduler", () => {
  function scheduled(rate, write = async () => {}) {
    const ids = [];
    const stream = { write: (chunk) => write(ids.push(...chunk.filter((_, at) => at % 514 === 3))) };
    const onFailure = vi.fn();
    const scheduler = new CellScheduler({
      stream,
      bandwidth: new BandwidthLimiter({ rate, burst: rate }, never),
      onWrite() {},
      onFailure,
    });
    const send = (id, cells) => {
      const queue = new CellQueue();
      while (queue.length < cells) queue.push(id, CellCommand.relay, new Uint8Array(509));
      scheduler.wake({ queue, onTaken() {} });
    };
    return { ids, send, scheduler, onFailure };
  }

  test("gives circuits equal turns, and a short one does not wait for the long ones", async () => {
    const { ids, send } = scheduled(1e12);
    for (const [id, cells] of [
      [1, 2000],
      [2, 2000],
      [3, 1],
    ])
      send(id, cells);
    await until(() => expect(ids).toHaveLength(4001));
    expect(ids.indexOf(3)).toBeLessThanOrEqual(64);
    expect(Math.abs(ids.slice(0, 2000).filter((id) => id === 1).length - 1000)).toBeLessThanOrEqual(32);
  });

  test("writes a burst, and then keeps to the rate", async () => {
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] });
    const { ids, send } = scheduled(514 * 200);
    send(1, 2000);
    await vi.advanceTimersByTimeAsync(0);
    expect(ids.length).toBeGreaterThan(190);
    await vi.advanceTimersByTimeAsync(4000);
    expect(ids.length).toBeGreaterThan(980);
    expect(ids.length).toBeLessThanOrEqual(1000);
  });

  test("gives up a link that has taken nothing for five minutes", async () => {
    vi.useFakeTimers({ toFake: ["performance"] });
    const { send, scheduler, onFailure } = scheduled(1e12, () => new Promise(() => {}));
    send(1, 1);
    for (const [step, failures] of [
      [0, 0],
      [299_000, 0],
      [1000, 1],
    ]) {
      await vi.advanceTimersByTimeAsync(step);
      scheduler.checkProgress();
      expect(onFailure).toHaveBeenCalledTimes(failures);
    }
  });
});
