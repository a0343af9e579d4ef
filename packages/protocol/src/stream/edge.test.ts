import { Inbox, readToEnd } from "@tearless/base";
import { afterEach, describe, expect, test, vi } from "vitest";
import { defaultParameters } from "../parameters.ts";
import { RelayCommand } from "../relay-cell/relay-message.ts";
import { Edge } from "./edge.ts";
import { Vegas } from "./vegas.ts";

const { connected, data, end } = RelayCommand;
const TAG = new Uint8Array(16);
const MIB = 1024 * 1024;

afterEach(() => vi.restoreAllMocks());

/** An edge with no cipher under it, since these tests move many cells. */
function bareEdge(onSend = () => {}) {
  const edge = new Edge(new Vegas(31, defaultParameters), {
    dataLength: 488,
    isCongested: () => false,
    send: () => onSend() ?? TAG,
  });
  const arrive = (command, { id }, bytes = new Uint8Array(0)) =>
    edge.receive({ command, streamId: id, data: bytes }, TAG);
  /** Opens a stream, on which that many bytes come. */
  function fill(length) {
    const stream = edge.beginDirectory();
    arrive(connected, stream);
    const cell = new Uint8Array(488);
    for (let left = length; left > 0; left -= 488) arrive(data, stream, left < 488 ? cell.subarray(0, left) : cell);
    return stream;
  }
  return { edge, arrive, fill };
}

describe("what streams hold unread beyond 1 MiB each", () => {
  test.each([
    ["are open", () => {}],
    ["the peer has ended", (arrive, stream) => arrive(end, stream, Uint8Array.of(6))],
  ])("is at most 64 MiB in all, on streams that %s", (_, act) => {
    const { arrive, fill } = bareEdge();
    for (let count = 0; count < 8; count++) act(arrive, fill(9 * MIB));
    const last = fill(MIB);
    expect(() => arrive(data, last, Uint8Array.of(1))).toThrow(/than its streams can hold/);
  });

  test.each([
    ["read", (stream) => readToEnd(stream, 9 * MIB, "It")],
    ["closed", (stream) => stream.close()],
  ])("counts no more once it is %s", async (_, act) => {
    const { arrive, fill } = bareEdge();
    const [first] = Array.from({ length: 8 }, () => fill(9 * MIB));
    arrive(end, first, Uint8Array.of(6));
    await act(first);
    const last = fill(9 * MIB);
    expect(() => arrive(data, last, Uint8Array.of(1))).toThrow(/than its streams can hold/);
  });
});

test.each([
  ["while the stream is open", () => {}],
  ["after END", ({ arrive }, stream) => arrive(end, stream, Uint8Array.of(6))],
  ["after the circuit's end", ({ edge }) => edge.fail(new Error("gone"))],
])("bytes that come one by one do not each hold a buffer, and are all read %s", async (_, act) => {
  const all = bareEdge();
  const stream = all.fill(0);
  const push = vi.spyOn(Inbox.prototype, "push");
  const bytes = Uint8Array.from({ length: 3000 }, (_, index) => index);
  for (const byte of bytes) await all.arrive(data, stream, Uint8Array.of(byte));
  act(all, stream);
  expect(push.mock.calls.length).toBeLessThan(5);
  expect(await stream.read()).toEqual(bytes);
});

test("flush waits for what the window holds back, and fails if that is never sent", async () => {
  const { edge, fill } = bareEdge();
  const stream = fill(0);
  await stream.write(new Uint8Array(1000));
  await stream.flush();
  await stream.write(new Uint8Array(100_000));
  const flushing = stream.flush();
  const outcome = vi.fn();
  flushing.then(outcome, outcome);
  await new Promise((resolve) => setTimeout(resolve));
  expect(outcome).not.toHaveBeenCalled();
  edge.fail(new Error("gone"));
  await expect(flushing).rejects.toThrow("gone");
});

test("a look-up fails if sending it closes the link", async () => {
  const { edge } = bareEdge(() => edge.fail(new Error("full")));
  const outcome = vi.fn();
  edge.resolve("example.com").catch(outcome);
  await new Promise(setImmediate);
  expect(outcome).toHaveBeenCalledWith(new Error("full"));
});
