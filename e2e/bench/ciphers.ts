/** The CPU time that a client spends on the relay ciphers of three hops: `node --import tsx e2e/bench/ciphers.ts`. */

import { polyval } from "@noble/ciphers/_polyval.js";
import { ctr } from "@noble/ciphers/aes.js";
import type { Bytes } from "@tearless/base";
import { Aes128, Polyval, randomBytes } from "@tearless/crypto";
import { CellCommand, RelayCommand } from "@tearless/protocol";
import { cgo } from "../../packages/protocol/src/relay-cell/cgo.ts";
import type { CipherSuite, RelayCipher } from "../../packages/protocol/src/relay-cell/relay-cipher.ts";
import { tor1 } from "../../packages/protocol/src/relay-cell/tor1.ts";

const ROUNDS = 15;
const CELLS = 4096;
/** About what one read of a link brings. Between reads, WebCrypto can deliver keystream. */
const CELLS_IN_A_RUN = 128;

/** The median microseconds of CPU for one cell. `prepare` is not counted. */
async function measure(prepare: () => Bytes, work: (body: Bytes) => unknown): Promise<number> {
  const times: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    const bodies = Array.from({ length: CELLS }, prepare);
    const start = process.cpuUsage();
    for (let index = 0; index < CELLS; index++) {
      work(bodies[index] as Bytes);
      if (index % CELLS_IN_A_RUN === 0) await new Promise(setImmediate);
    }
    const { user, system } = process.cpuUsage(start);
    times.push((user + system) / CELLS);
  }
  return times.sort((first, second) => first - second)[ROUNDS >> 1] as number;
}

function report(name: string, microseconds: number, bytes: number): void {
  const speed = (bytes / microseconds).toFixed(0);
  console.log(`${name.padEnd(36)} ${microseconds.toFixed(1).padStart(5)} µs a cell ${speed.padStart(4)} MB/s`);
}

async function measureSuite(suite: CipherSuite): Promise<void> {
  const keys = [0, 1, 2].map(() => randomBytes(suite.keyMaterialLength));
  const client = keys.map((key) => suite.create(key, "client"));
  const relays = keys.map((key) => suite.create(key, "relay"));
  const { name, format } = client[0] as RelayCipher;
  const message = { command: RelayCommand.data, streamId: 1, data: randomBytes(format.dataLength) };
  const send = (layers: RelayCipher[], body: Bytes): Bytes => {
    layers[2]?.seal(body, CellCommand.relay);
    layers[1]?.wrap(body, CellCommand.relay);
    layers[0]?.wrap(body, CellCommand.relay);
    return body;
  };
  const receive = (body: Bytes): void => {
    for (const layer of client) if (layer.unwrap(body, CellCommand.relay)) return;
    throw new Error("A cell was not recognized.");
  };
  const plain = (): Bytes => format.encode(message);
  report(`${name}, three hops, receiving`, await measure(() => send(relays, plain()), receive), format.dataLength);
  report(`${name}, three hops, sending`, await measure(plain, (body) => send(client, body)), format.dataLength);
}

async function measurePrimitives(): Promise<void> {
  const [key, data] = [randomBytes(16), randomBytes(512)];
  const [keyView, dataView] = [new DataView(key.buffer), new DataView(data.buffer)];
  const [aes, hash, counter, result] = [new Aes128(), new Polyval(), new Int32Array(4), new Int32Array(4)];
  const cases: Record<string, () => unknown> = {
    "AES-CTR, noble": () => ctr(key, key).encrypt(data, data),
    "AES-CTR, new key": () => aes.setKey(keyView, 0) ?? aes.xorKeystream(counter, dataView, 0, 32),
    "AES-CTR, same key": () => aes.xorKeystream(counter, dataView, 0, 32),
    "POLYVAL, noble": () => polyval(data, key),
    "POLYVAL, new key": () => hash.setKey(keyView, 0) ?? hash.hash(dataView, 0, 32, result),
    "POLYVAL, same key": () => hash.hash(dataView, 0, 32, result),
  };
  for (const [name, work] of Object.entries(cases)) report(name, await measure(() => data, work), data.length);
}

await measureSuite(cgo);
await measureSuite(tor1);
await measurePrimitives();
