/** Routers that are joined in memory, and a client that can be made to break any rule. */

import { type ByteStream, type Bytes, type Endpoint, memoryPipe, parseIp, TorError } from "@tearless/base";
import { Protocols } from "@tearless/netdoc";
import {
  acceptLink,
  type Cell,
  CellCommand,
  Circuit,
  chooseHandshake,
  encodeCell,
  initiateLink,
  linkSpecifiersOf,
  type OpenedLink,
  openLink,
  overByteStream,
} from "@tearless/protocol";
import { onTestFinished, vi } from "vitest";
import { never, parametersWith } from "../../../protocol/src/testing/scripted-relay.ts";
import { memoryRelayStore } from "../common/platform.ts";
import { DEFAULT_LIMITS } from "../common/settings.ts";
import { Keyring } from "../keys/keyring.ts";
import { Router } from "../router/router.ts";

export { never };

export const OFFERS = {
  "ntor, fixed windows, tor1": "Relay=2",
  "ntor-v3, fixed windows, tor1": "Relay=2-4",
  "ntor-v3, Vegas, tor1": "FlowCtrl=1-2 Relay=2-4",
  "ntor-v3, Vegas, CGO": "FlowCtrl=1-2 Relay=2-6",
};
const BEST = OFFERS["ntor-v3, Vegas, CGO"];

export const keys = await Promise.all(
  [0, 1, 2, 3].map(async () => {
    const keyring = await Keyring.open(memoryRelayStore(), Date.now, { onChange() {}, onError() {} });
    await keyring.close();
    return keyring.current;
  }),
);

/** Relay 0 is at 192.0.2.1, and so on. Nothing leaves memory. */
export function relayAt(index: number, offer = BEST) {
  const { fingerprint, ed25519Identity, onionKeys } = keys[index];
  const ipv4 = { host: `192.0.2.${index + 1}`, port: 9001 };
  return { fingerprint, ed25519Identity, ntorKey: onionKeys[0].publicKey, ipv4, protocols: new Protocols(offer) };
}

export const until = <T>(check: () => T) => vi.waitFor(check, { timeout: 20_000, interval: 2 });

/** A link whose cells a test writes and reads itself. */
class RawLink {
  readonly cells: Cell[] = [];
  readonly stream: ByteStream;
  isReading = true;
  isClosed = false;

  constructor({ stream, decoder }: OpenedLink) {
    this.stream = stream;
    const read = async () => {
      for (let chunk: Bytes | undefined = new Uint8Array(0); chunk; chunk = await stream.read()) {
        decoder.push(chunk);
        for (let cell = decoder.next(); cell; cell = decoder.next()) this.cells.push(cell);
        await until(() => this.isReading || Promise.reject());
      }
    };
    void read()
      .catch(() => {})
      .then(() => Object.assign(this, { isClosed: true }));
    onTestFinished(() => {
      this.isReading = true;
      stream.close();
    });
  }

  send(circuitId: number, command: number, body: ArrayLike<number> = []): Promise<void> {
    return this.stream.write(encodeCell({ circuitId, command, body: Uint8Array.from(body) })).catch(() => {});
  }

  /** Takes the next cell with that command. */
  async next(command: number): Promise<Cell> {
    const find = () => this.cells.findIndex((cell) => cell.command === command);
    await until(() => find() >= 0 || Promise.reject(new Error(`No cell ${command} came.`)));
    return this.cells.splice(find(), 1)[0];
  }
}

/** Three routers, of which the last is the exit. `settings` and `directory` apply to all, unless `only` names one. */
export function rig({
  settings = {},
  limits = {},
  parameters = {},
  directory = {},
  exit = undefined,
  only = undefined,
  serveDirectory = undefined,
} = {}) {
  const dials: string[] = [];
  const warnings: string[] = [];
  const listeners = new Map<string, (stream: ByteStream, from: string) => void>();
  const dialFrom = (from: string) => async (endpoint: Endpoint) => {
    dials.push(`${from} > ${endpoint.host}`);
    const listener = listeners.get(endpoint.host);
    if (!listener) throw new TorError("relay-unreachable", "Nobody is there.");
    const [near, far] = memoryPipe();
    listener(far, from);
    return near;
  };
  const listed = [0, 1, 2, 3].map((index) => relayAt(index));
  const routers = [0, 1, 2].map((index) => {
    const { ipv4 } = listed[index];
    const applies = only === undefined || only === index;
    const router = new Router({
      keys: () => keys[index],
      serveDirectory,
      settings: {
        network: { testing: false },
        ipv4,
        exitPolicy: { rejectsAll: index !== 2, allows: () => true },
        bandwidth: { rate: 1e12, burst: 1e12 },
        limits: { ...DEFAULT_LIMITS, ...(applies && limits) },
        ...(applies && settings),
      },
      platform: {
        clock: Date.now,
        dial: async (endpoint) => overByteStream(await dialFrom(ipv4.host)(endpoint)),
        exit,
        log: (level, message) => level === "warn" && warnings.push(message),
      },
      directory: {
        parameter: parametersWith(parameters),
        hasConsensus: true,
        relay: (fingerprint) => listed.find((relay) => relay.fingerprint === fingerprint),
        isRelayAddress: (host) => listed.some((relay) => relay.ipv4.host === host),
        isRelayEndpoint: ({ host, port }) => port === 9001 && listed.some((relay) => relay.ipv4.host === host),
        ...directory,
      },
    });
    listeners.set(ipv4.host, (stream, from) => router.accept(overByteStream(stream), from));
    return router;
  });
  onTestFinished(() => {
    for (const router of routers) router.close();
    if (warnings.length > 0) throw new Error(warnings.join("\n"));
  });

  const linkOptions = (index: number) => ({
    relay: listed[index],
    endpoint: listed[index].ipv4,
    clock: Date.now,
    signal: never,
  });
  const link = async (index = 0, from = "198.51.100.1") =>
    openLink(await dialFrom(from)(listed[index].ipv4), linkOptions(index));
  const handshake = (relay) => chooseHandshake(relay, parametersWith(parameters));
  const extend = async (circuit: Circuit, relay) =>
    circuit.extend(linkSpecifiersOf(relay), await handshake(relay), never);

  return {
    routers,
    dials,
    warnings,
    listeners,
    link,
    extend,
    /** `inject` sends any message to a hop, in a cell of any kind. */
    async circuit({ path = [0, 1, 2], offer = BEST, over = undefined } = {}) {
      const first = over ?? (await link(path[0]));
      const request = await handshake(relayAt(path[0], offer));
      const attach = vi.spyOn(first, "attach");
      const creating = Circuit.create(first, request, never);
      const circuitId = attach.mock.results.at(-1).value;
      const circuit = await creating;
      for (const index of path.slice(1)) await extend(circuit, relayAt(index, offer));
      const inject = (hop: number, message, command: number = CellCommand.relay) => {
        const { cipher } = circuit.hops[hop];
        const body = cipher.format.encode({ streamId: 0, data: new Uint8Array(0), ...message });
        cipher.seal(body, command);
        for (const earlier of circuit.hops.slice(0, hop).reverse()) earlier.cipher.wrap(body, command);
        first.send({ circuitId, command, body });
      };
      return Object.assign(circuit, { inject, sendCell: (command, body) => first.send({ circuitId, command, body }) });
    },
    /** As a client, or as the relay of that index. */
    async rawLink({ to = 0, as = undefined, from = as === undefined ? "198.51.100.2" : listed[as].ipv4.host } = {}) {
      const transport = overByteStream(await dialFrom(from)(listed[to].ipv4));
      return new RawLink(
        await initiateLink(transport, { ...linkOptions(to), credentials: keys[as]?.link, ownAddresses: [] }),
      );
    },
    /** Relay 3, which the test plays. It resolves when a router has dialled it. */
    playedRelay(): Promise<RawLink> {
      return new Promise((resolve, reject) => {
        listeners.set(listed[3].ipv4.host, (stream, from) => {
          const options = {
            credentials: keys[3].link,
            peerAddress: parseIp(from),
            ownAddresses: [],
            clock: Date.now,
            signal: never,
          };
          acceptLink(overByteStream(stream), options).then((opened) => resolve(new RawLink(opened)), reject);
        });
      });
    },
  };
}

/** An internet in memory. `connections` holds the server's end of each. */
export function fakeInternet(names: Record<string, string[]> = {}) {
  const connections: ByteStream[] = [];
  return {
    connections,
    resolve: vi.fn(async (name: string) => (names[name] ?? []).map((text) => ({ address: parseIp(text), ttl: 30 }))),
    reverse: vi.fn(async () => "host.example"),
    connect: vi.fn(async () => {
      const [near, far] = memoryPipe();
      connections.push(far);
      return near;
    }),
  };
}
