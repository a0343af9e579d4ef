import { deferred, HOUR, MINUTE, TorError } from "@tearless/base";
import { toBase64, toHex } from "@tearless/crypto";
import { beforeEach, expect, test, vi } from "vitest";
import { EXIT, makeDirectory, makeRelay } from "../../../directory/src/testing/directories.ts";
import { makeDescriptor, makeDescriptorKeys, newSigner } from "../../../netdoc/src/testing/made-up-descriptor.ts";
import { WEB } from "../path/choose.ts";
import { parsePath } from "../path/constraints.ts";
import { TorBridgeFirstHop } from "./tor-bridge-first-hop.ts";

vi.mock("@tearless/protocol", async (original) => ({
  ...(await original()),
  chooseHandshake: async (relay) => relay,
}));
vi.mock("../../../directory/src/request.ts", () => ({ requestDocument: async ({ far }) => far.serve() }));

const keys = [await makeDescriptorKeys(), await makeDescriptorKeys()];
const relays = Array.from({ length: 6 }, (_, index) => makeRelay(index, EXIT));
const directory = await makeDirectory(relays);
const listed = directory.consensus.relays;
let now;
let first;
let second;
let entry;

/** A bridge's side: what it proves, serves and answers. */
function farSide(own) {
  const far = {
    ...own,
    link: { isOpen: true, facts: { peer: { fingerprint: own.fingerprint, ed25519Identity: own.identity.publicKey } } },
    fetches: 0,
    handshakes: [],
    serve() {
      far.fetches++;
      return makeDescriptor(far, far.options);
    },
  };
  return far;
}

function entryOf(host = "bridge.example") {
  const open = async ({ transport: { far } }, handshake) => {
    if (far.down) throw far.down;
    if (handshake) far.handshakes.push(toHex((await handshake()).ntorKey));
    if (handshake && far.refuses?.(far.handshakes.at(-1))) throw new TorError("circuit-destroyed", "No.");
    const closed = deferred();
    return { far, link: far.link, hops: [{}], closed: closed.promise, close: closed.resolve };
  };
  return new TorBridgeFirstHop({
    transports: [first, second].map((far) => ({ far, router: { fingerprint: far.fingerprint, host } })),
    links: {
      directoryCircuit: open,
      createCircuit: async (...given) => ({ circuit: await open(...given) }),
      pad() {},
      closeDead() {},
    },
    guardRules: [],
    clock: () => now,
    signal: new AbortController().signal,
  });
}

beforeEach(() => {
  now = Date.now();
  [first, second] = keys.map(farSide);
  entry = entryOf();
});

const start = (path, context) =>
  entry.start({ directory, testing: false, target: WEB, rules: parsePath(path), ...context }, 3);
const firstHop = async (path) => (await start(path)).path[0].fingerprint;
const only = (far) => ({ guard: { fingerprints: [far.fingerprint] } });

test("fetches the descriptor once for each link and hour", async () => {
  await Promise.all([start(), start()]);
  await start();
  expect(first.fetches).toBe(1);
  now += HOUR;
  await start();
  expect(first.fetches).toBe(2);
  first.link.isOpen = false;
  await start();
  expect([first.fetches, second.fetches]).toEqual([3, 0]);
});

test("repeats a refused handshake with the onion key that has replaced the old", async () => {
  await start();
  first.ntor = await newSigner();
  first.refuses = (key) => key === first.handshakes[0];
  expect(await firstHop()).toBe(first.fingerprint);
  expect(first.handshakes).toHaveLength(3);
});

test("does not repeat a refused handshake with the same key", async () => {
  first.refuses = () => true;
  await expect(start(only(first))).rejects.toMatchObject({ code: "circuit-destroyed" });
  expect(first.handshakes).toHaveLength(1);
});

test.each([
  ["a forged descriptor", () => makeDescriptor(first, { forged: "ed25519" })],
  ["another relay's descriptor", () => makeDescriptor(second)],
  ["another RSA identity", () => makeDescriptor({ ...second, identity: first.identity })],
  ["another Ed25519 identity", () => makeDescriptor({ ...first, identity: second.identity })],
])("makes no handshake with %s", async (_, serve) => {
  first.serve = serve;
  await expect(start(only(first))).rejects.toMatchObject({ code: "descriptor-invalid" });
  expect(first.handshakes).toEqual([]);
});

test("fails over, and goes back to the first bridge after ten minutes", async () => {
  first.down = new TorError("relay-unreachable", "Silent.");
  expect(await firstHop()).toBe(second.fingerprint);
  first.down = undefined;
  expect((await entry.directoryCircuit()).far).toBe(second);
  now += 10 * MINUTE;
  expect(await firstHop()).toBe(first.fingerprint);
});

test("reports a wrong identity before a bridge that is down, and tries all again on the next call", async () => {
  [first.down, second.down] = [new TorError("relay-unreachable", "Silent."), new TorError("relay-identity", "Other.")];
  await expect(start()).rejects.toMatchObject({ code: "relay-identity" });
  await expect(start(only(first))).rejects.toMatchObject({ code: "bridge-unreachable" });
  first.down = undefined;
  expect(await firstHop()).toBe(first.fingerprint);
});

test("passes over a bridge after three circuits in a row with no second hop", async () => {
  const used = [];
  for (const isBuilt of [false, false, true, false, false, false, false]) {
    const { circuit, confirm } = await start();
    used.push(circuit.far === first);
    if (isBuilt) confirm();
    circuit.close();
    await circuit.closed;
  }
  expect(used).toEqual([true, true, true, true, true, true, false]);
});

test("guard constraints choose among the bridges, and flags cannot be met", async () => {
  expect(await firstHop({ exclude: [first.fingerprint] })).toBe(second.fingerprint);
  expect(await firstHop(only(second))).toBe(second.fingerprint);
  for (const guard of [{ flags: ["Fast"] }, { fingerprints: [listed[0].fingerprint] }]) {
    await expect(start({ guard })).rejects.toMatchObject({
      code: "no-path",
      message: expect.stringContaining("No bridge"),
    });
  }
  expect(first.fetches).toBe(0);
});

test.each(["middle", "exit"])("keeps the %s out of the subnet that is stated, or that is dialled", async (position) => {
  const path = { ...only(first), [position]: { fingerprints: [listed[0].fingerprint] } };
  await start(path);
  first.options = { address: listed[0].ipv4.host.replace(/\d+$/, "250") };
  entry = entryOf();
  await expect(start(path)).rejects.toMatchObject({ code: "no-path" });
  entry = entryOf(first.options.address);
  first.options = undefined;
  await expect(start(path)).rejects.toMatchObject({ code: "no-path" });
});

test("keeps the bridge's family out of the path, but not those whom it alone claims", async () => {
  const familyKey = await newSigner();
  const lines = [
    [`family $${first.fingerprint}`],
    [`family-ids ed25519:${toBase64(familyKey.publicKey).slice(0, 43)}`],
  ];
  const kin = await makeDirectory(
    relays.map((_, index) => makeRelay(index, { ...EXIT, lines: [...EXIT.lines, ...(lines[index] ?? [])] })),
  );
  const [mutual, certified, claimed] = relays.map(({ fingerprint }) => fingerprint);
  first.options = { familyKey, lines: [`family $${mutual} $${claimed}`] };
  const through = (middle) => start({ ...only(first), middle: { fingerprints: [middle] } }, { directory: kin });
  await expect(through(mutual)).rejects.toMatchObject({ code: "no-path" });
  await expect(through(certified)).rejects.toMatchObject({ code: "no-path" });
  expect((await through(claimed)).path[1].fingerprint).toBe(claimed);
});
