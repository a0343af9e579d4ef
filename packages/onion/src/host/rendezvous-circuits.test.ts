import { type Bytes, concat, MINUTE, readToEnd, SECOND, TorError } from "@tearless/base";
import { equal, randomBytes, utf8 } from "@tearless/crypto";
import type { Stream } from "@tearless/protocol";
import { expect, it } from "vitest";
import { pass, settle } from "./testing/fake-time.ts";
import { Rig } from "./testing/rig.ts";

const outcome = (stream: Stream) =>
  stream.connected.then(
    () => "connected",
    (error: TorError) => error.reason,
  );
const noise = (pieces: number): Bytes => concat(...Array.from({ length: pieces }, () => randomBytes(50_000)));

it.each([true, false])(
  "carries more than a window each way, in order (congestion control: %s)",
  async (congestionControl) => {
    const rig = await new Rig().start({ ports: [80, 22] });
    const near = (await rig.visit(undefined, { congestionControl })).open(22);
    await near.connected;
    const [{ stream, port }] = rig.streams;
    const data = noise(12);
    void near.write(data);
    let received = 0;
    while (received < data.length) received += (await stream.read())?.length ?? Number.NaN;
    void stream.write(data).catch(() => {});
    void stream.write(utf8("end")).catch(() => {});
    stream.close();
    expect(equal(await readToEnd(near, 1e6, "The reply"), concat(data, utf8("end")))).toBe(true);
    expect([port, received]).toEqual([22, data.length]);
  },
);

it("answers another port with DONE and BEGIN_DIR with NOTDIRECTORY, ignores RESOLVE, and keeps the circuit", async () => {
  const rig = await new Rig().start();
  const { open, edge, circuit } = await rig.visit();
  expect([await outcome(open(81)), await outcome(edge.beginDirectory())]).toEqual(["DONE", "NOTDIRECTORY"]);
  const cells = circuit.cellsReceived;
  edge.resolve("site.test").catch(() => {});
  await settle();
  expect([circuit.cellsReceived, rig.streams.length]).toEqual([cells, 0]);
  expect(await outcome(open())).toBe("connected");
});

it("answers a BEGIN that has no port with TORPROTOCOL", async () => {
  const rig = await new Rig().start();
  expect(await outcome((await rig.visit()).open(0))).toBe("TORPROTOCOL");
});

it("limits streams on a circuit and in all, and frees the place of one that ends", async () => {
  const rig = await new Rig().start({ limits: { streamsPerCircuit: 2, streams: 3 } });
  const [first, second] = [await rig.visit(), await rig.visit()];
  const outcomes = [];
  for (const { open } of [first, first, first, second, second]) outcomes.push(await outcome(open()));
  expect(outcomes).toEqual(["connected", "connected", "DONE", "connected", "DONE"]);
  rig.streams[0].stream.close();
  expect(await outcome(second.open())).toBe("connected");
});

it("counts a stream that the client has ended until its data is read", async () => {
  const rig = await new Rig().start({ limits: { streams: 1 } });
  const { open } = await rig.visit();
  const stream = open();
  await stream.write(utf8("left behind"));
  stream.close();
  await settle();
  expect(await outcome(open())).toBe("DONE");
  await rig.streams[0].stream.read();
  expect(await outcome(open())).toBe("connected");
});

it("closes a circuit that asks for streams too fast", async () => {
  const rig = await new Rig().start();
  const { open, circuit } = await rig.visit();
  for (let count = 0; count < 1000; count++) open(81);
  await settle();
  expect(circuit.isOpen).toBe(true);
  open(81);
  await settle();
  expect(circuit.isOpen).toBe(false);
});

it("closes a circuit that has had no stream for the idle time", async () => {
  const rig = await new Rig().start({ limits: { idleTime: MINUTE } });
  const { open, circuit } = await rig.visit();
  const stream = open();
  await pass(2 * MINUTE);
  stream.close();
  await pass(MINUTE - SECOND);
  expect(circuit.isOpen).toBe(true);
  await pass(SECOND);
  expect(circuit.isOpen).toBe(false);
});

it("ends the streams that hold the most when too much is buffered", async () => {
  const rig = await new Rig().start({ limits: { bufferedBytes: 2 ** 20 } });
  const { open } = await rig.visit();
  for (const length of [240_000, 230_000, 245_000, 220_000, 210_000]) void open().write(new Uint8Array(length));
  await pass(SECOND);
  const results = await Promise.allSettled(rig.streams.map(({ stream }) => stream.read()));
  expect(results.map(({ status }) => status === "rejected")).toEqual([false, false, true, false, false]);
});

it("does not hold one large write against the limit on buffered bytes", async () => {
  const rig = await new Rig().start({ limits: { bufferedBytes: 2 ** 20 } });
  const near = (await rig.visit(undefined, { congestionControl: false })).open();
  await near.connected;
  const [{ stream }] = rig.streams;
  void stream.write(noise(30)).then(() => stream.close());
  await pass(2 * SECOND);
  expect((await readToEnd(near, 2e6, "The reply")).length).toBe(1_500_000);
});

it("tells the client nothing of why a handler threw", async () => {
  const onStream = () => {
    throw new TorError("host-not-found", "A secret.");
  };
  const { open, circuit } = await (await new Rig().start({ onStream })).visit();
  await expect(open().read()).rejects.toMatchObject({ reason: "MISC" });
  expect(circuit.isOpen).toBe(true);
});
