import { deferred } from "@tearless/base";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { MAX_CANDIDATES } from "./candidates.ts";
import { OPENING_TIME, openChannel } from "./open.ts";

const PASSWORD = "p".repeat(24);
const OFFER = `offer actpass frag ${PASSWORD} ${"AB".repeat(32)}`;
const ANSWER = `answer active frag ${PASSWORD} ${"AB".repeat(32)}`;
const NAME = "0b1e9f52-3c1d-4a7e-9d55-0123456789ab.local";
const OWN_SDP = [
  "o=- 4611731400430051336 2 IN IP4 192.168.1.5",
  "a=candidate:1 1 udp 1 192.168.1.5 5000 typ host",
  "a=ice-ufrag:frag",
  `a=ice-pwd:${PASSWORD}`,
  `a=fingerprint:sha-256 ${Array(32).fill("ab").join(":")}`,
  "a=setup:actpass",
].join("\r\n");
const line = (host, kind = "host", rest = "") => `candidate:1 1 udp 1 ${host} 5000 typ ${kind}${rest}`;

beforeEach(() => void vi.useFakeTimers());
afterEach(() => {
  expect(vi.getTimerCount()).toBe(0);
  vi.useRealTimers();
});

function start(role, rules = {}) {
  let next = deferred();
  const call = { send: vi.fn(), close: vi.fn(() => next.resolve(undefined)), receive: () => next.promise };
  const connection = { send: vi.fn(), close: vi.fn(), setDescription: vi.fn(), addCandidate: vi.fn() };
  const create = vi.fn(() => connection);
  const aborting = new AbortController();
  const opened = openChannel({ relayOnly: false, testing: false, ...rules, call, role, create }, aborting.signal);
  const failure = opened.catch((error) => error);
  return {
    call,
    connection,
    create,
    opened,
    failure,
    events: () => create.mock.calls[0][0],
    told: () => call.send.mock.calls.flat(),
    abort: () => aborting.abort(new Error("enough")) ?? failure,
    async hear(...texts) {
      for (const text of texts) {
        const waiting = next;
        next = deferred();
        waiting.resolve(text);
        await vi.advanceTimersByTimeAsync(0);
      }
    },
  };
}

test("opens though the other side hangs up first, and keeps a message that came early", async () => {
  const side = start("caller");
  side.events().onCandidate(line("198.51.100.1"));
  side.events().onDescription(OWN_SDP);
  await side.hear(ANSWER, undefined);
  side.events().onMessage(Uint8Array.of(0, 42));
  side.events().onOpen();
  const stream = await side.opened;
  expect(side.told()).toEqual([OFFER, "candidate host 198.51.100.1 5000"]);
  expect(side.connection.setDescription.mock.calls[0][1].match(/^m=\w+/gm)).toEqual(["m=application"]);
  expect(side.call.close).toHaveBeenCalled();
  side.events().onClose();
  expect(await stream.read()).toEqual(Uint8Array.of(42));
  await expect(stream.read()).rejects.toMatchObject({ code: "connection-closed" });
});

const GATHERED = [
  line("192.168.1.5"),
  line("2001:db8::5"),
  line(NAME),
  "candidate:1 1 tcp 1 198.51.100.9 9000 typ host tcptype active",
  line("198.51.100.1", "srflx", " raddr 192.168.1.5 rport 5000"),
  line("203.0.113.1", "relay", " raddr 198.51.100.1 rport 5000"),
];

test.each([
  [{}, ["host 2001:db8::5", `host ${NAME}`, "srflx 198.51.100.1", "relay 203.0.113.1"]],
  [{ relayOnly: true, testing: true }, ["relay 203.0.113.1"]],
])("with %j it tells only the addresses that it may, and no related one", async (rules, told) => {
  const side = start("caller", rules);
  side.events().onDescription(OWN_SDP);
  for (const candidate of GATHERED) side.events().onCandidate(candidate);
  side.events().onGathered();
  expect(side.told()).toEqual([OFFER, ...told.map((text) => `candidate ${text} 5000`), "end"]);
  await side.abort();
});

async function isTried(target, rules) {
  const side = start("callee", rules);
  await side.hear(OFFER, `candidate host ${target}`);
  expect((await side.abort()).message).toBe("enough");
  return side.connection.addCandidate.mock.calls.length > 0;
}

test.each([
  ["198.51.100.1 5000", true, true],
  ["2001:db8::1 5000", true, true],
  [`${NAME} 5000`, true, true],
  ["198.51.100.1 53", false, false],
  ...[
    "127.0.0.1",
    "::1",
    "::ffff:127.0.0.1",
    "10.0.0.1",
    "192.168.0.1",
    "fd00::1",
    "64:ff9b::a00:1",
    "2002:a00:1::1",
  ].map((host) => [`${host} 5000`, false, true]),
  ...["0.0.0.0", "::", "169.254.1.1", "fe80::1", "239.255.255.250", "255.255.255.255", "ff02::1"].map((host) => [
    `${host} 5000`,
    false,
    false,
  ]),
])("a neighbour's %s is tried: %s, and on a testing network: %s", async (target, usually, whenTesting) => {
  expect([await isTried(target, {}), await isTried(target, { testing: true })]).toEqual([usually, whenTesting]);
});

test("in relay-only mode it looks up no name", async () => {
  expect(await isTried(`${NAME} 5000`, { relayOnly: true })).toBe(false);
});

test.each([
  ["SDP", [JSON.stringify({ type: "offer", sdp: "m=audio 9 RTP/AVP 0" })]],
  ["a line after the offer", [`${OFFER}\r\nm=audio 9 RTP/AVP 0`]],
  ["a long fragment", [OFFER.replace("frag", "f".repeat(33))]],
  ["an answer", [ANSWER]],
  ["a candidate first", ["candidate host 198.51.100.1 5000"]],
])("a callee that gets %s refuses before it starts WebRTC", async (_, texts) => {
  const side = start("callee");
  await side.hear(...texts);
  expect((await side.failure).code).toBe("malformed");
  expect(side.create).not.toHaveBeenCalled();
});

const many = Array.from({ length: MAX_CANDIDATES + 1 }, (_, index) => `candidate host 198.51.100.1 ${5000 + index}`);

test.each([
  ["a second offer", [OFFER], 0],
  ["a name in DNS", ["candidate host example.com 5000"], 0],
  ["the name of a device", ["candidate host printer.local 5000"], 0],
  ["a candidate after the end", ["end", many[0]], 0],
  ["too many candidates", many, 6],
])("%s ends the call", async (_, texts, tried) => {
  const side = start("callee");
  await side.hear(OFFER, ...texts);
  expect((await side.failure).code).toBe("malformed");
  expect(side.connection.setDescription).toHaveBeenCalledOnce();
  expect(side.connection.addCandidate).toHaveBeenCalledTimes(tried);
  expect(side.connection.close).toHaveBeenCalledOnce();
});

test.each([
  ["no candidate is gathered", (side) => side.events().onGathered()],
  ["WebRTC gives up", (side) => side.events().onClose(new Error("failed"))],
  ["the other side gives up", (side) => side.hear("failed")],
  [
    "neither side has an address to tell",
    (side) => {
      side.events().onCandidate(line("10.0.0.1"));
      side.events().onGathered();
      return side.hear(ANSWER, "end");
    },
  ],
])("fails at once with ice-failed when %s", async (_, happen) => {
  const side = start("caller");
  side.events().onDescription(OWN_SDP);
  await happen(side);
  expect((await side.failure).code).toBe("ice-failed");
  expect(side.told().at(-1)).toBe("failed");
  expect(side.connection.close).toHaveBeenCalledOnce();
});

test.each([
  ["ice-failed", [ANSWER]],
  ["peer-unreachable", []],
])("at the deadline it fails with %s", async (code, texts) => {
  const side = start("caller");
  side.events().onCandidate(line("198.51.100.1"));
  await side.hear(...texts);
  await vi.advanceTimersByTimeAsync(OPENING_TIME);
  expect((await side.failure).code).toBe(code);
  expect(side.connection.close).toHaveBeenCalledOnce();
});
