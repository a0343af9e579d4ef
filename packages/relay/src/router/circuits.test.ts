import { concat, readToEnd, StreamReader } from "@tearless/base";
import { encode, equal, randomBytes } from "@tearless/crypto";
import {
  CellCommand,
  Circuit,
  chooseHandshake,
  create2,
  created2,
  DestroyReason,
  extend2,
  fastHandshake,
  linkSpecifiersOf,
  RelayCommand,
} from "@tearless/protocol";
import { describe, expect, test } from "vitest";
import { parametersWith } from "../../../protocol/src/testing/scripted-relay.ts";
import { fakeInternet, keys, never, OFFERS, relayAt, rig, until } from "../testing/rig.ts";

const TARGET = { host: "203.0.113.7", port: 80, flags: 0 };
const circuitCounts = ({ routers }) => routers.map((router) => router.stats().circuits);
const reasonOf = async (circuit) => (await circuit.closed).reason;

test.each(Object.entries(OFFERS))("data goes both ways through three routers with %s", async (name, offer) => {
  const exit = fakeInternet();
  const network = rig({ exit });
  const circuit = await network.circuit({ offer });
  const { handshake, edge, cipher } = circuit.hops[2];
  expect([handshake, edge.flowControl.name.replace("-", " "), cipher.name].join(", ")).toBe(name.toLowerCase());

  const data = concat(...Array.from({ length: 12 }, () => randomBytes(60_000)));
  const stream = circuit.edge.begin(TARGET);
  const sending = stream.write(data);
  await stream.connected;
  const [server] = exit.connections;
  expect(equal(await new StreamReader(server).exactly(data.length), data)).toBe(true);
  await sending;
  void server.write(data).then(() => server.close());
  expect(equal(await readToEnd(stream, 1e6, "It"), data)).toBe(true);
  expect(network.routers[1].stats().bytesRelayed).toBeGreaterThan(2 * data.length);

  circuit.close();
  await until(() => expect(circuitCounts(network)).toEqual([0, 0, 0]));
  expect(network.routers[2].stats()).toMatchObject({ streams: 0, queuedBytes: 0, violations: 0 });
});

test("CREATE_FAST leads to the directory, if the router has one", async () => {
  const serveDirectory = async (stream) => {
    await stream.write(await stream.read());
    stream.close();
  };
  const ask = async (network) => {
    const stream = (await Circuit.create(await network.link(), fastHandshake(), never)).edge.beginDirectory();
    await stream.write(Uint8Array.of(7));
    return readToEnd(stream, 10, "It");
  };
  expect(await ask(rig({ serveDirectory }))).toEqual(Uint8Array.of(7));
  await expect(ask(rig())).rejects.toMatchObject({ reason: "NOTDIRECTORY" });
});

describe("a request for a circuit is refused with PROTOCOL", async () => {
  const request = async (changes, parameters = {}) => {
    const { type, message } = await chooseHandshake({ ...relayAt(0), ...changes }, parametersWith(parameters));
    return encode(create2, { handshakeType: type, handshake: message });
  };
  const ntor = relayAt(0, "Relay=2");
  const typed = (handshakeType, length) => encode(create2, { handshakeType, handshake: randomBytes(length) });
  test.each([
    ["as CREATE", CellCommand.create, randomBytes(186)],
    ["with TAP", CellCommand.create2, typed(0, 186)],
    ["with CREATE_FAST's type", CellCommand.create2, typed(1, 20)],
    ["with an unknown type", CellCommand.create2, typed(77, 84)],
    ["with a length beyond the cell", CellCommand.create2, [0, 2, 255, 255]],
    ["with a short ntor", CellCommand.create2, typed(2, 83)],
    ["with a short ntor-v3", CellCommand.create2, typed(3, 100)],
    ["with ntor for another identity", CellCommand.create2, await request({ ...ntor, fingerprint: "AB".repeat(20) })],
    ["with ntor for another key", CellCommand.create2, await request({ ...ntor, ntorKey: relayAt(1).ntorKey })],
    ["with ntor from a key of small order", CellCommand.create2, (await request(ntor)).fill(0, 56)],
    ["with ntor-v3 for another identity", CellCommand.create2, await request({ ed25519Identity: randomBytes(32) })],
    ["with ntor-v3 for another key", CellCommand.create2, await request({ ntorKey: relayAt(1).ntorKey })],
    [
      "with ntor-v3 that was altered",
      CellCommand.create2,
      (await request({})).map((byte, at) => (at === 101 ? ~byte : byte)),
    ],
  ])("%s", async (_, command, body) => {
    const network = rig();
    const link = await network.rawLink();
    await link.send(2 ** 31, command, body);
    expect((await link.next(CellCommand.destroy)).body[0]).toBe(DestroyReason.protocol);
    await link.send(2 ** 31, CellCommand.createFast, randomBytes(20));
    await link.next(CellCommand.createdFast);
    expect(network.routers[0].stats()).toMatchObject({ circuits: 1, violations: 1 });
  });

  test("for CGO, where the consensus has turned congestion control off", async () => {
    const link = await rig({ parameters: { cc_alg: 0 } }).rawLink();
    await link.send(1, CellCommand.create2, await request({}));
    expect((await link.next(CellCommand.destroy)).body[0]).toBe(DestroyReason.protocol);
  });

  test("from a relay that picks an ID of the other end's half", async () => {
    const link = await rig().rawLink({ as: 3 });
    await link.send(5, CellCommand.createFast);
    expect((await link.next(CellCommand.destroy)).body[0]).toBe(DestroyReason.protocol);
  });
});

test("a CREATE with the ID zero, or one that is in use, is dropped", async () => {
  const network = rig();
  const link = await network.rawLink();
  for (const id of [0, 1, 1, 2]) await link.send(id, CellCommand.createFast);
  const answers = [await link.next(CellCommand.createdFast), await link.next(CellCommand.createdFast)];
  expect([answers.map(({ circuitId }) => circuitId).sort(), circuitCounts(network)[0]]).toEqual([[1, 2], 2]);
});

describe("extending", () => {
  test("shares one link among circuits, in both directions", async () => {
    const network = rig();
    await Promise.all([1, 2, 3].map(() => network.circuit({ path: [0, 1] })));
    await network.circuit({ path: [1, 0] });
    expect(network.dials.filter((dial) => dial.startsWith("192"))).toEqual(["192.0.2.1 > 192.0.2.2"]);
  });

  test("does not use a link that leads to an address which neither the client nor the consensus names", async () => {
    const network = rig();
    network.listeners.set("203.0.113.9", network.listeners.get("192.0.2.2"));
    await network.extend(await network.circuit({ path: [0] }), {
      ...relayAt(1),
      ipv4: { host: "203.0.113.9", port: 1 },
    });
    await network.circuit({ path: [0, 1] });
    expect(network.dials.at(-1)).toBe("192.0.2.1 > 192.0.2.2");
  });

  test.each([
    ["uses", "names", {}, []],
    ["does not use", "does not name", { ipv4: { host: "203.0.113.1", port: 1 } }, ["192.0.2.1 > 203.0.113.9"]],
  ])(
    "%s a link to the listed address, for another one, if the relay's NETINFO %s it",
    async (_, __, settings, dials) => {
      const network = rig({ settings, only: 1 });
      network.listeners.set("203.0.113.9", network.listeners.get("192.0.2.2"));
      await network.circuit({ path: [0, 1] });
      const circuit = await network.circuit({ path: [0] });
      network.dials.length = 0;
      await network.extend(circuit, { ...relayAt(1), ipv4: { host: "203.0.113.9", port: 1 } });
      expect(network.dials).toEqual(dials);
    },
  );

  const elsewhere = (host, port = 9001) => ({ ...relayAt(3), ipv4: { host, port } });
  test.each([
    ["nobody is there", "CONNECTFAILED", relayAt(3), 1],
    ["another relay answers", "OR_IDENTITY", elsewhere("192.0.2.3"), 1],
    ["the Ed25519 identity is another", "OR_IDENTITY", { ...relayAt(2), ed25519Identity: randomBytes(32) }, 1],
    ["it leads to the router itself", "PROTOCOL", relayAt(0), 0],
    ["the address is loopback", "PROTOCOL", elsewhere("127.0.0.1"), 0],
    ["the address is private", "PROTOCOL", elsewhere("10.1.2.3"), 0],
    ["the port is zero", "PROTOCOL", elsewhere("192.0.2.4", 0), 0],
    ["the fingerprint is zero", "PROTOCOL", { ...relayAt(3), fingerprint: "00".repeat(20) }, 0],
  ])("fails if %s, with %s", async (_, reason, relay, dials) => {
    const network = rig();
    // A link to relay 2 is open, and must not be taken for the one that is asked for.
    const circuit = await network.circuit({ path: [0, 2] });
    await circuit.truncate(1, never);
    network.dials.length = 0;
    await expect(network.extend(circuit, relay)).rejects.toMatchObject({ reason });
    expect(network.dials).toHaveLength(dials);
  });

  test("reaches a private address in a test network", async () => {
    const network = rig({ settings: { network: { testing: true } } });
    network.listeners.set("127.0.0.1", network.listeners.get("192.0.2.2"));
    const circuit = await network.circuit({ path: [0] });
    await network.extend(circuit, { ...relayAt(1), ipv4: { host: "127.0.0.1", port: 1 } });
    expect(circuit.hops).toHaveLength(2);
  });

  test("never leads back to the previous hop", async () => {
    const network = rig();
    await expect(network.circuit({ path: [0, 1, 0] })).rejects.toMatchObject({ reason: "DESTROYED" });
    expect(network.routers[1].stats().violations).toBe(1);
  });

  const specifiers = linkSpecifiersOf(relayAt(1));
  const ipv6 = { type: 1, value: Uint8Array.of(0x20, 1, 0xd, 0xb8, ...new Uint8Array(11), 1, 0, 9) };
  const extension = (changes) => ({
    command: RelayCommand.extend2,
    data: encode(extend2, { specifiers, handshakeType: 2, handshake: randomBytes(84), ...changes }),
  });
  test.each([
    ["outside RELAY_EARLY", extension(), CellCommand.relay],
    ["by EXTEND", { ...extension(), command: RelayCommand.extend }],
    ["with TAP", extension({ handshakeType: 0 })],
    ["with a short ntor", extension({ handshake: randomBytes(83) })],
    ["with no RSA identity", extension({ specifiers: specifiers.toSpliced(1, 1) })],
    ["with two RSA identities", extension({ specifiers: [...specifiers, specifiers[1]] })],
    ["with no address", extension({ specifiers: specifiers.slice(1) })],
    ["with a short address", extension({ specifiers: specifiers.with(0, { type: 0, value: new Uint8Array(3) }) })],
  ])("%s closes the circuit", async (_, message, command = CellCommand.relayEarly) => {
    const network = rig();
    const circuit = await network.circuit({ path: [0] });
    circuit.inject(0, message, command);
    expect([await reasonOf(circuit), network.dials.length]).toEqual(["PROTOCOL", 1]);
  });

  test("a second time closes the circuit", async () => {
    const circuit = await rig().circuit({ path: [0, 1] });
    circuit.inject(0, extension(), CellCommand.relayEarly);
    expect(await reasonOf(circuit)).toBe("PROTOCOL");
  });

  test.each([
    [undefined, []],
    [{ host: "2001:db8::2", port: 1 }, ["192.0.2.1 > 2001:db8::1"]],
  ])("uses IPv6 only if the router has such an ORPort (%j)", async (own, dials) => {
    const network = rig({ settings: { ipv6: own } });
    const circuit = await network.circuit({ path: [0] });
    circuit.inject(0, extension({ specifiers: specifiers.with(0, ipv6) }), CellCommand.relayEarly);
    expect([await reasonOf(circuit), network.dials.slice(1)]).toEqual(["CONNECTFAILED", dials]);
  });
});

test("eight RELAY_EARLY cells are taken, and the ninth closes the circuit", async () => {
  const circuit = await rig().circuit({ path: [0] });
  for (let count = 0; count < 8; count++) circuit.inject(0, { command: RelayCommand.drop }, CellCommand.relayEarly);
  await expect(circuit.edge.beginDirectory().connected).rejects.toMatchObject({ reason: "NOTDIRECTORY" });
  circuit.inject(0, { command: RelayCommand.drop }, CellCommand.relayEarly);
  expect(await reasonOf(circuit)).toBe("PROTOCOL");
});

test("a cell that the last hop does not recognize closes the circuit at every hop", async () => {
  const network = rig();
  const circuit = await network.circuit();
  circuit.sendCell(CellCommand.relay, randomBytes(509));
  expect(await reasonOf(circuit)).toBe("DESTROYED");
  expect([circuitCounts(network), network.routers[2].stats().violations]).toEqual([[0, 0, 0], 1]);
});

test("a SENDME that was not earned closes the circuit", async () => {
  const circuit = await rig().circuit({ path: [0] });
  circuit.inject(0, { command: RelayCommand.sendme, data: Uint8Array.of(1, 0, 16, ...new Uint8Array(16)) });
  expect(await reasonOf(circuit)).toBe("PROTOCOL");
});

test("TRUNCATE ends the rest of the circuit, which can then go elsewhere", async () => {
  const network = rig();
  const circuit = await network.circuit({ path: [0, 1] });
  await circuit.truncate(1, never);
  await network.extend(circuit, relayAt(2));
  await until(() => expect(circuitCounts(network)).toEqual([1, 0, 1]));
});

test("a link that breaks ends its circuits on both sides", async () => {
  const network = rig();
  const circuit = await network.circuit();
  network.routers[1].close();
  expect(await reasonOf(circuit)).toBe("CHANNEL_CLOSED");
  await until(() => expect(circuitCounts(network)).toEqual([0, 0, 0]));
});

describe("the next relay", () => {
  async function extendToPlayed(options) {
    const network = rig(options);
    const [circuit, playing] = [await network.circuit({ path: [0] }), network.playedRelay()];
    const handshake = { name: "played", type: 9, message: Uint8Array.of(1), complete: () => new Promise(() => {}) };
    circuit.extend(linkSpecifiersOf(relayAt(3)), handshake, never).catch(() => {});
    const next = await playing;
    const { circuitId, body } = await next.next(CellCommand.create2);
    return { circuit, next, circuitId, body };
  }
  const created = [CellCommand.created2, encode(created2, Uint8Array.of(5))];

  test("gets a handshake of a type that this router does not know, under an ID with the high bit", async () => {
    const { circuitId, body } = await extendToPlayed();
    expect([circuitId >>> 31, ...body.subarray(0, 6)]).toEqual([1, 0, 9, 0, 1, 1, 0]);
  });

  test.each([
    ["RELAY_EARLY", [created, [CellCommand.relayEarly]]],
    ["RELAY before CREATED2", [[CellCommand.relay]]],
    ["CREATED2 twice", [created, created]],
    ["CREATED_FAST", [[CellCommand.createdFast]]],
    ["a CREATED2 that no relay cell can hold", [[CellCommand.created2, encode(created2, new Uint8Array(500))]]],
  ])("loses the circuit by sending %s", async (_, cells) => {
    const { circuit, next, circuitId } = await extendToPlayed();
    for (const [command, body] of cells) await next.send(circuitId, command, body);
    expect([await reasonOf(circuit), (await next.next(CellCommand.destroy)).circuitId]).toEqual([
      "PROTOCOL",
      circuitId,
    ]);
  });

  test("cannot pass a reason of its own to the client", async () => {
    const { circuit, next, circuitId } = await extendToPlayed();
    await next.send(circuitId, CellCommand.destroy, [DestroyReason.hibernating]);
    expect(await reasonOf(circuit)).toBe("DESTROYED");
  });

  test("loses a bridge's link by sending PADDING_NEGOTIATE", async () => {
    const { circuit, next } = await extendToPlayed({ settings: { isBridge: true } });
    await next.send(0, CellCommand.paddingNegotiate, [0, 1]);
    expect(await reasonOf(circuit)).toBe("CHANNEL_CLOSED");
  });

  test("cannot open a circuit on a bridge's link", async () => {
    const { next } = await extendToPlayed({ settings: { isBridge: true } });
    await next.send(1, CellCommand.createFast);
    expect((await next.next(CellCommand.destroy)).circuitId).toBe(1);
  });
});

test("a circuit is built with the previous onion key during its grace period", async () => {
  const original = keys[0];
  const network = rig();
  const link = await network.link();
  const handshakes = await Promise.all(
    Object.values(OFFERS).map((offer) => chooseHandshake(relayAt(0, offer), parametersWith())),
  );
  keys[0] = { ...original, onionKeys: [keys[1].onionKeys[0], original.onionKeys[0]] };
  try {
    await Promise.all(handshakes.map((handshake) => Circuit.create(link, handshake, never)));
  } finally {
    keys[0] = original;
  }
  expect(network.routers[0].stats().handshakes).toEqual({ ntor: 1, "ntor-v3": 3 });
});
