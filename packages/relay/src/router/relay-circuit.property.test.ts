import { isPrivateIp, parseIp } from "@tearless/base";
import { encode, utf8 } from "@tearless/crypto";
import { ExitPolicy } from "@tearless/netdoc";
import { CellCommand, extend2, linkSpecifiersOf, RelayCommand } from "@tearless/protocol";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs } from "../../../base/src/testing/properties.ts";
import { arbitraryMessage } from "../../../protocol/src/testing/arbitrary-messages.ts";
import { settle } from "../../../protocol/src/testing/scripted-relay.ts";
import { fakeInternet, OFFERS, relayAt, rig } from "../testing/rig.ts";

/** The largest read. */
const LIMIT = 256 * 1024;
const { begin, beginDir, data, end, resolve, truncate } = RelayCommand;
const extension = encode(extend2, {
  specifiers: linkSpecifiersOf(relayAt(3)),
  handshakeType: 2,
  handshake: new Uint8Array(84),
});
const isPrivate = (host) => isPrivateIp(parseIp(host));

/** The routers and the internet behind them are all in memory. */
function start() {
  const exit = fakeInternet({ "site.example": ["203.0.113.7"], "inner.example": ["10.9.8.7"] });
  const exitPolicy = ExitPolicy.forExit({ rules: "reject *:25, accept *:*", ipv6: true });
  const serveDirectory = async (stream) => stream.close();
  return { exit, network: rig({ exit, serveDirectory, settings: { exitPolicy }, only: 2 }) };
}

async function until(check) {
  while (!check()) await settle();
}

const message = arbitraryMessage([
  [begin, utf8("site.example:80\0"), 1],
  [begin, utf8("inner.example:80\0"), 2],
  [begin, utf8("[2001:db8::7]:25\0\0\0\0\x01"), 2],
  [begin, utf8("10.9.8.7:80\0"), 3],
  [beginDir, [], 3],
  [data, [1, 2, 3], 1],
  [end, [1], 1],
  [resolve, utf8("site.example\0"), 4],
  [resolve, utf8("7.113.0.203.in-addr.arpa\0"), 4],
  [RelayCommand.extend2, extension, 0],
  [truncate, [0], 0],
]);

test.each([OFFERS["ntor, fixed windows, tor1"], OFFERS["ntor-v3, Vegas, CGO"]])(
  "an exit with %s that gets any messages keeps to its policy, has no fault, and frees all",
  async (offer) => {
    const { exit, network } = start();
    const over = await network.link(1);
    const router = network.routers[2];
    const property = fc.asyncProperty(fc.array(message, { maxLength: 12 }), fc.boolean(), async (messages, waits) => {
      const circuit = await network.circuit({ over, offer, path: [1, 2] });
      // The client would close the circuit at the first answer that it has not asked for.
      circuit.hops[1].edge.receive = () => {};
      await outcomeOf(LIMIT, async () => {
        for (const { command, stream, data } of messages) {
          const cell = command === RelayCommand.extend2 ? CellCommand.relayEarly : CellCommand.relay;
          circuit.inject(1, { command, streamId: stream, data }, cell);
          if (waits) await settle();
        }
        // Its answer closes the circuit, and shows that all before it was read.
        circuit.inject(1, { command: truncate });
        await circuit.closed;
        await until(() => router.stats().circuits + router.stats().streams + router.stats().queuedBytes === 0);
      });
      expect(exit.connect.mock.calls.filter(([{ host, port }]) => port === 25 || isPrivate(host))).toEqual([]);
      expect(exit.resolve.mock.calls.filter(([name]) => !/^[a-z0-9_.-]+$/.test(name))).toEqual([]);
      expect(network.dials.splice(0).filter((dial) => isPrivate(dial.split(" > ")[1]))).toEqual([]);
      expect(network.warnings).toEqual([]);
      exit.connections.length = 0;
      for (const mock of [exit.connect, exit.resolve, exit.reverse]) mock.mockClear();
    });
    await fc.assert(property, runs(40));
  },
);

test("a router that gets any cells on a link has no fault, and goes on answering", async () => {
  const { network } = start();
  const link = await network.rawLink();
  const sample = fc.constantFrom([0, 2, 0, 84], [0, 3, 0, 140], [0, 2, 0x4e, 0x20, 0x52, 0x08]);
  const cell = fc.tuple(fc.nat(3), fc.oneof(fc.nat(13), fc.nat(255)), sample, mutator);
  const property = fc.asyncProperty(fc.array(cell, { maxLength: 10 }), async (cells) => {
    await outcomeOf(LIMIT, async () => {
      for (const [id, command, body, mutate] of cells)
        void link.send(id, command, mutate(Uint8Array.from(body)).slice(0, 509));
      void link.send(9, CellCommand.createFast);
      await until(() =>
        link.cells.some(({ circuitId, command }) => circuitId === 9 && command === CellCommand.createdFast),
      );
      for (const id of [1, 2, 3, 9]) void link.send(id, CellCommand.destroy);
      await until(() => network.routers[0].stats().circuits === 0);
    });
    link.cells.length = 0;
    expect(network.warnings).toEqual([]);
  });
  await fc.assert(property, runs(40));
});
