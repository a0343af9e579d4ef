// Each handshake, cipher and flow control against C tor, over TCP and with no browser.
import { createHash } from "node:crypto";
import { createServer } from "node:net";
import { Readable } from "node:stream";
import { readToEnd, sleep } from "@tearless/base";
import { siteChunks } from "@tearless/devnet";
import { Protocols } from "@tearless/netdoc";
import { dialTcp } from "@tearless/node";
import { CellCommand, Circuit, chooseHandshake, linkSpecifiersOf, openLink, RelayCommand } from "@tearless/protocol";
import { afterEach, beforeAll, beforeEach, expect, inject, onTestFinished, test, vi } from "vitest";
import { loadDirectory } from "./src/load-directory.ts";
import { listen, siteBytes, siteSha256, watchLogs } from "./src/network/index.ts";

const MB = 1_000_000;
const network = inject("network");
const signal = new AbortController().signal;
const eventually = (check) => vi.waitFor(check, { timeout: 60_000 });
const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");
let directory;
let path;
let spare;
let logs;

beforeAll(async () => {
  const { withRole, ...loaded } = await loadDirectory(network);
  directory = loaded.directory;
  const [relays, exits] = [withRole("relay"), withRole("exit")];
  path = [relays[0], relays[1], exits[0]];
  spare = exits[1];
});
beforeEach(() => {
  logs = watchLogs(network);
});
afterEach(() => expect(logs.warnings()).toEqual([]));

const consensus =
  (changes = {}) =>
  (name, ...limits) =>
    changes[name] ?? directory.parameter(name, ...limits);
const agreed = (circuit) =>
  circuit.hops.map(({ handshake, edge, cipher }) => `${handshake} ${edge.flowControl.name} ${cipher.name}`);

const OLDEST = "ntor fixed-windows tor1";
const FIXED = "ntor-v3 fixed-windows tor1";
const VEGAS = "ntor-v3 vegas tor1";
const CGO = "ntor-v3 vegas cgo";
/** What a relay is said to offer, to get each. For CGO it is what the consensus says. */
const OFFERS = { [OLDEST]: "Relay=2", [FIXED]: "Relay=2-4 FlowCtrl=1", [VEGAS]: "Relay=2-5 FlowCtrl=1-2" };

async function build(forms = [CGO, CGO, CGO], parameter = consensus()) {
  const [guard] = path;
  const link = await openLink(await dialTcp(guard.ipv4, signal), {
    relay: guard,
    endpoint: guard.ipv4,
    clock: Date.now,
    signal,
  });
  onTestFinished(() => link.close());
  const handshake = (index) => {
    const offer = OFFERS[forms[index]];
    return chooseHandshake({ ...path[index], ...(offer && { protocols: new Protocols(offer) }) }, parameter);
  };
  const circuit = await Circuit.create(link, await handshake(0), signal);
  for (const index of [1, 2]) await circuit.extend(linkSpecifiersOf(path[index]), await handshake(index), signal);
  return circuit;
}

/** A stream through the circuit, and the server's end of it. */
async function connect(circuit) {
  const server = createServer();
  const accepted = new Promise((resolve) => server.once("connection", resolve));
  const stream = circuit.edge.begin({ host: "site.test", port: await listen(server), flags: 0 });
  await stream.connected;
  const socket = await accepted;
  server.close();
  onTestFinished(() => socket.destroy());
  return { stream, socket };
}

async function hashOfAll(socket) {
  const hash = createHash("sha256");
  for await (const chunk of socket) hash.update(chunk);
  return hash.digest("hex");
}

async function send(stream, length) {
  for (const chunk of siteChunks(0, length)) await stream.write(new Uint8Array(chunk));
  stream.close();
}

/**
 * Sends until the exit's first XOFF, however much the kernel's buffers hold, and then `extra` more. That is kept small,
 * because after a stall C tor may advise a low rate and keep to it. Returns the hash.
 */
async function sendPastXoff(stream, count, extra) {
  let [length, past] = [0, 0];
  for (const chunk of siteChunks(0, 64 * MB)) {
    if (past >= extra) break;
    await stream.write(new Uint8Array(chunk));
    length += chunk.length;
    if (count("received", "xoff", stream) > 0) past += chunk.length;
  }
  stream.close();
  return siteSha256(length);
}

async function download(circuit, length) {
  const { stream, socket } = await connect(circuit);
  socket.end(siteBytes(length));
  expect(sha256(await readToEnd(stream, length, "It"))).toBe(siteSha256(length));
}

async function upload(circuit, length) {
  const { stream, socket } = await connect(circuit);
  const [hash] = await Promise.all([hashOfAll(socket), send(stream, length)]);
  expect(hash).toBe(siteSha256(length));
}

/** Counts the last hop's messages, by direction, command and stream. */
function watch({ hops, edge }) {
  const counts = new Map();
  const count = (...key) => counts.set(`${key}`, (counts.get(`${key}`) ?? 0) + 1);
  const { cipher } = hops.at(-1);
  const [seal, receive] = [cipher.seal.bind(cipher), edge.receive.bind(edge)];
  cipher.seal = (body, cellCommand) => {
    const { command, streamId } = cipher.format.decode(body);
    count("sent", command, streamId);
    return seal(body, cellCommand);
  };
  edge.receive = (message, tag) => {
    count("received", message.command, message.streamId);
    receive(message, tag);
  };
  return (direction, name, stream) => counts.get(`${[direction, RelayCommand[name], stream.id]}`) ?? 0;
}

test.each([
  [OLDEST, OLDEST, OLDEST],
  [FIXED, FIXED, FIXED],
  [VEGAS, VEGAS, VEGAS],
  [CGO, CGO, CGO],
  [OLDEST, VEGAS, CGO],
  [CGO, FIXED, VEGAS],
  [CGO, CGO, OLDEST],
])("3 MB go each way through %s, %s and %s", async (...forms) => {
  const circuit = await build(forms);
  expect(agreed(circuit)).toEqual(forms);
  await Promise.all([download(circuit, 3 * MB), upload(circuit, 3 * MB)]);
  expect(circuit.isOpen).toBe(true);
});

test("a consensus that turns congestion control off gets fixed windows of its size, and no CGO", async () => {
  const circuit = await build(undefined, consensus({ cc_alg: 0, circwindow: 200 }));
  expect([agreed(circuit), circuit.edge.flowControl.window]).toEqual([[FIXED, FIXED, FIXED], 200]);
  await upload(circuit, MB);
});

test("C tor's sendme_inc is refused when it is far from the consensus's", () =>
  expect(build(undefined, consensus({ cc_sendme_inc: 40 }))).rejects.toMatchObject({
    code: "tor-protocol",
    message: expect.stringContaining("sendme_inc of 31"),
  }));

test.each([VEGAS, CGO])("with %s, a stalled reader stops the exit with XOFF, and then gets all", async (form) => {
  const length = 12 * MB;
  const circuit = await build([form, form, form]);
  const count = watch(circuit);
  const { stream, socket } = await connect(circuit);
  Readable.from(siteChunks(0, length)).pipe(socket);
  await eventually(() => expect(count("sent", "xoff", stream)).toBe(1));

  // The exit has seen XOFF by the end of one transfer beside it, and has all of the next to go on if it would.
  await download(circuit, MB);
  const held = count("received", "data", stream);
  await download(circuit, MB);
  expect(count("received", "data", stream)).toBe(held);
  expect(held * 498).toBeLessThan(4 * MB);

  expect(sha256(await readToEnd(stream, length, "It"))).toBe(siteSha256(length));
  expect(count("sent", "xon", stream)).toBeGreaterThan(0);
});

test.each([VEGAS, CGO])(
  "with %s, a stalled server makes the exit stop us with XOFF, and then gets all",
  async (form) => {
    const circuit = await build([form, form, form]);
    const count = watch(circuit);
    const { stream, socket } = await connect(circuit);
    const sending = sendPastXoff(stream, count, MB);
    sending.catch(() => {});
    // The stream sends nothing during a whole upload beside it.
    let sent;
    await eventually(async () => {
      const xoffs = count("received", "xoff", stream);
      expect(xoffs).toBeGreaterThan(0);
      sent = count("sent", "data", stream);
      await upload(circuit, MB);
      expect([count("received", "xoff", stream), count("sent", "data", stream)]).toEqual([xoffs, sent]);
    });

    const [delivered, expected] = await Promise.all([hashOfAll(socket), sending]);
    expect(delivered).toBe(expected);
    expect(count("sent", "data", stream)).toBeGreaterThan(sent);
    expect(count("received", "xon", stream)).toBeGreaterThan(0);
  },
);

test("a slow reader and a slow server trade rates with C tor, within the limits on XON and XOFF", async () => {
  const length = 6 * MB;
  const circuit = await build();
  const count = watch(circuit);
  const [down, up] = [await connect(circuit), await connect(circuit)];
  /** Reads nothing until the first XOFF, and then about 2 MB a second. */
  async function hashSlowly(chunks, direction, stream) {
    await eventually(() => expect(count(direction, "xoff", stream)).toBeGreaterThan(0));
    const hash = createHash("sha256");
    for await (const chunk of chunks) {
      hash.update(chunk);
      await sleep(chunk.length / 2000);
    }
    return hash.digest("hex");
  }
  async function* chunksOf(stream) {
    for (let chunk = await stream.read(); chunk; chunk = await stream.read()) yield chunk;
  }
  down.socket.end(siteBytes(length));
  const [received, delivered, sent] = await Promise.all([
    hashSlowly(chunksOf(down.stream), "sent", down.stream),
    hashSlowly(up.socket, "received", up.stream),
    sendPastXoff(up.stream, count, 3 * MB),
  ]);
  expect([received, delivered, circuit.isOpen]).toEqual([siteSha256(length), sent, true]);
});

test("closing a stream in the middle of a download leaves the circuit usable", async () => {
  const circuit = await build();
  const { stream, socket } = await connect(circuit);
  socket.on("error", () => {}).end(siteBytes(8 * MB));
  for (let read = 0; read < MB; ) read += (await stream.read()).length;
  stream.close();
  await download(circuit, MB);
});

test("the address in C tor's CONNECTED is refused as private when the caller asks", async () => {
  const circuit = await build();
  const target = { host: "site.test", port: network.site.httpPort, flags: 0, refusePrivateAddress: true };
  await expect(circuit.edge.begin(target).connected).rejects.toMatchObject({ code: "private-address" });
  await download(circuit, 1000);
});

test.each([OLDEST, CGO])(
  "with %s, a circuit is truncated during a download, and extended to another exit",
  async (form) => {
    const circuit = await build([form, form, form]);
    const { stream, socket } = await connect(circuit);
    socket.on("error", () => {}).end(siteBytes(8 * MB));
    await stream.read();
    await circuit.truncate(2, signal);
    await expect(readToEnd(stream, 8 * MB, "It")).rejects.toMatchObject({ code: "circuit-truncated" });
    await circuit.extend(linkSpecifiersOf(spare), await chooseHandshake(spare, consensus()), signal);
    expect(agreed(circuit)).toEqual([form, form, CGO]);
    await download(circuit, MB);
  },
);

test("C tor takes our padding cells, and sends its own", async () => {
  const circuit = await build();
  const { link } = circuit;
  const sent = vi.spyOn(link, "send");
  link.enablePadding(consensus({ nf_ito_low: 10, nf_ito_high: 50 }));
  const padding = () => sent.mock.calls.filter(([cell]) => cell.command === CellCommand.padding);
  await eventually(() => expect(padding().length).toBeGreaterThanOrEqual(2));
  await download(circuit, 1000);

  // Once we are silent, the guard's timer runs out.
  link.enablePadding(consensus({ nf_ito_low: 0, nf_ito_high: 0 }));
  await eventually(() => expect(link.ageOfLastCell).toBeGreaterThan(1000));
  await eventually(() => expect(link.ageOfLastCell).toBeLessThan(1000));
  expect(circuit.isOpen).toBe(true);
});
