import { concat, MINUTE, readToEnd } from "@tearless/base";
import { equal, randomBytes } from "@tearless/crypto";
import { CellCommand, RelayCommand } from "@tearless/protocol";
import { joinAsClient, joinAsService, OnionCommand } from "@tearless/protocol/onion";
import { afterEach, expect, test, vi } from "vitest";
import { parametersWith } from "../../../protocol/src/testing/scripted-relay.ts";
import { CELL_LENGTH } from "../router/cell-queue.ts";
import { CellScheduler } from "../router/cell-scheduler.ts";
import { never, OFFERS, until } from "../testing/rig.ts";
import { onionRig } from "./testing/onion-rig.ts";

const TOR1 = OFFERS["ntor, fixed windows, tor1"];
const CGO = OFFERS["ntor-v3, Vegas, CGO"];
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

/** The service sends back what it gets, up to `length` bytes. */
async function joined(network, { client = undefined, service = undefined, length = 0, handshakeLength = 148 } = {}) {
  const { cookie, circuit } = await network.rendezvousPoint(client);
  const far = service ?? (await network.service());
  const [seed, handshake] = [randomBytes(32), randomBytes(handshakeLength)];
  const settings = { increment: 31, parameter: parametersWith() };
  const reply = circuit.expect(OnionCommand.rendezvous2, never);
  async function echo(stream) {
    for (let left = length; left > 0; ) {
      const chunk = await stream.read();
      left -= chunk.length;
      await stream.write(chunk);
    }
    stream.close();
  }
  const edge = joinAsService(far, { message: concat(cookie, handshake), seed }, settings, ({ streamId }) => {
    const stream = edge.open(streamId);
    edge.connect(stream);
    void echo(stream);
  });
  expect(await reply).toEqual(handshake);
  joinAsClient(circuit, seed, settings);
  return { cookie, client: circuit, service: far };
}

test.each([
  ["CGO", "tor1", CGO, TOR1, 478],
  ["tor1", "CGO", TOR1, CGO, 64],
])(
  "carries data both ways between a client under %s and a service under %s",
  async (_, __, near, far, handshakeLength) => {
    const network = onionRig();
    const data = concat(...Array.from({ length: 5 }, () => randomBytes(60_000)));
    const circuits = { client: await network.client(near), service: await network.service(far) };
    const { client } = await joined(network, { ...circuits, length: data.length, handshakeLength });
    const stream = client.edge.begin({ host: "", port: 80 });
    const [, echoed] = await Promise.all([stream.write(data.slice()), readToEnd(stream, data.length, "The echo")]);
    expect(equal(echoed, data)).toBe(true);
    expect(network.stats().bytesRelayed).toBeGreaterThan(2 * data.length);
    expect(network.stats().onion).toMatchObject({ waitingRendezvous: 0, joinedRendezvous: 1 });
  },
);

test.each(["client", "service"])("when the %s closes its half, the other closes", async (side) => {
  const network = onionRig();
  const pair = await joined(network);
  pair[side].close();
  await Promise.all([pair.client.closed, pair.service.closed]);
  expect(network.stats()).toMatchObject({ circuits: 0, violations: 0, onion: { joinedRendezvous: 0 } });
});

test("a flood from one half closes both at the queue's limit", async () => {
  const network = onionRig({ parameters: { circ_max_cell_queue_size: 50, circ_max_cell_queue_size_out: 1000 } });
  const { service } = await joined(network, { service: await network.direct() });
  // From here on no router writes anything.
  vi.spyOn(CellScheduler.prototype, "wake").mockImplementation(() => {});
  const flood = (count) => {
    for (let left = count; left > 0; left--) service.inject(1, { command: RelayCommand.drop });
  };
  flood(50);
  await until(() => expect(network.stats()).toMatchObject({ queuedBytes: 50 * CELL_LENGTH, circuits: 2 }));
  flood(1);
  await until(() => expect(network.stats()).toMatchObject({ refusals: { circuitQueue: 1 }, circuits: 0 }));
});

test("a cookie serves once, and an unknown one closes the service's circuit alone", async () => {
  const network = onionRig();
  const { cookie, client } = await joined(network);
  const waiting = await network.rendezvousPoint();
  for (const wrong of [cookie, waiting.cookie.with(19, waiting.cookie[19] ^ 1)]) {
    const late = await network.service();
    late.send(OnionCommand.rendezvous1, concat(wrong, randomBytes(64)));
    await late.closed;
  }
  expect([client.isOpen, waiting.circuit.isOpen]).toEqual([true, true]);
  expect(network.stats()).toMatchObject({ violations: 0, onion: { events: { rendezvousUnknown: 2 } } });
});

test("a cookie that is in use or too short closes the circuit, and the first client still waits", async () => {
  const network = onionRig();
  const { cookie } = await network.rendezvousPoint();
  const { establishRendezvous, rendezvous1 } = OnionCommand;
  const messages = [
    [establishRendezvous, cookie],
    [establishRendezvous, randomBytes(19)],
    [establishRendezvous, concat(cookie, randomBytes(1))],
    [rendezvous1, cookie.slice(0, 19)],
  ];
  for (const [index, [command, data]] of messages.entries()) {
    const circuit = await network.client();
    circuit.send(command, data);
    await network.expectViolation(circuit, index + 1);
  }
  expect(network.stats().onion.waitingRendezvous).toBe(1);
});

test("ignores what follows a cookie", async () => {
  const network = onionRig();
  const [client, service, cookie] = [await network.client(), await network.service(), randomBytes(20)];
  const { establishRendezvous, rendezvousEstablished, rendezvous1, rendezvous2 } = OnionCommand;
  await client.request(establishRendezvous, concat(cookie, randomBytes(5)), rendezvousEstablished, never);
  const reply = client.expect(rendezvous2, never);
  service.send(rendezvous1, concat(cookie, Uint8Array.of(7)));
  expect(await reply).toEqual(Uint8Array.of(7));
});

test("a circuit cannot meet itself, or send cells on before it is joined", async () => {
  const network = onionRig();
  const [first, second] = [await network.rendezvousPoint(), await network.rendezvousPoint(await network.direct())];
  first.circuit.send(OnionCommand.rendezvous1, concat(first.cookie, randomBytes(64)));
  await network.expectViolation(first.circuit);
  second.circuit.sendCell(CellCommand.relay, randomBytes(509));
  await network.expectViolation(second.circuit, 2);
  expect(network.stats().onion).toMatchObject({ waitingRendezvous: 0, joinedRendezvous: 0 });
});

test("a client waits for ten minutes at most, but a joined pair stays", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  const network = onionRig();
  const { client } = await joined(network);
  const { circuit } = await network.rendezvousPoint();
  await vi.advanceTimersByTimeAsync(10 * MINUTE - 1);
  expect(network.stats().onion.waitingRendezvous).toBe(1);
  await vi.advanceTimersByTimeAsync(1);
  await circuit.closed;
  expect(client.isOpen).toBe(true);
  expect(network.stats().onion).toMatchObject({ waitingRendezvous: 0, joinedRendezvous: 1 });
});

test("a client on its first hop gets no answer if the consensus says so, but a service there does", async () => {
  const network = onionRig({ parameters: { DoSRefuseSingleHopClientRendezvous: 1 } });
  const circuit = await network.direct();
  circuit.send(OnionCommand.establishRendezvous, randomBytes(20));
  await until(() => expect(network.stats().onion.events).toEqual({ rendezvousSingleHop: 1 }));
  await joined(network, { service: circuit });
});
