// The protocol package against C tor, over TCP and with no browser.
import { readToEnd } from "@tearless/base";
import { randomBytes, toByteString, utf8 } from "@tearless/crypto";
import { dialTcp } from "@tearless/node";
import { Circuit, fastHandshake, linkSpecifiersOf, negotiateLink, ntorHandshake } from "@tearless/protocol";
import { connectTls } from "@tearless/tls";
import { beforeAll, expect, inject, onTestFinished, test } from "vitest";
import { loadDirectory } from "./src/load-directory.ts";
import { freePort } from "./src/network/index.ts";

const network = inject("network");
const signal = new AbortController().signal;
let guard;
let middle;
let other;
let exit;

beforeAll(async () => {
  const { withRole } = await loadDirectory(network);
  [guard, middle, other] = withRole("relay");
  [exit] = withRole("exit");
});

/** `filter` stands inside TLS, where a bad guard would. */
async function link(relay, filter = {}) {
  const tls = await connectTls(await dialTcp(relay.ipv4, signal), { verifyChain: async () => {} });
  const stream = {
    read: async () => ((chunk) => (chunk && filter.read?.(chunk)) ?? chunk)(await tls.read()),
    write: (chunk) => tls.write(filter.write?.(chunk) ?? chunk),
    close: (reason) => tls.close(reason),
  };
  onTestFinished(() => tls.close());
  return negotiateLink(stream, tls.peerCertificates[0], { relay, endpoint: relay.ipv4, clock: Date.now, signal });
}

async function build(first, ...rest) {
  const circuit = await Circuit.create(first, await ntorHandshake(guard), signal);
  for (const relay of rest) await circuit.extend(linkSpecifiersOf(relay), await ntorHandshake(relay), signal);
  return circuit;
}

test.each([4, 5])("link version %i carries a CREATE_FAST circuit to the directory", async (version) => {
  // Semaphore our offer of 4 and 5 into 4 and `version`, and the relay's likewise.
  const limit = (chunk) => (chunk[2] === 7 ? chunk.with(4 + chunk[4], version) : undefined);
  let opened = false;
  const first = await link(guard, {
    write: (chunk) => (opened ? chunk : limit(chunk)),
    read: (chunk) => (opened ? chunk : limit(chunk)),
  });
  opened = true;
  expect(first.facts.version).toBe(version);
  const stream = (await Circuit.create(first, fastHandshake(), signal)).edge.beginDirectory();
  await stream.write(utf8("GET /tor/server/authority HTTP/1.0\r\n\r\n"));
  expect(toByteString(await readToEnd(stream, 1e5, "It"))).toContain(`\nrouter ${guard.nickname} `);
});

test.each([
  ["RSA", () => ({ fingerprint: middle.fingerprint })],
  ["Ed25519", () => ({ ed25519Identity: middle.ed25519Identity })],
])("a relay with another %s identity is refused", (_, change) =>
  expect(link({ ...guard, ...change() })).rejects.toMatchObject({ code: "relay-identity" }),
);

test("a bit that the guard flips in a cell ends the circuit", async () => {
  let flipping = false;
  const first = await link(guard, { read: (chunk) => (flipping ? chunk.with(-1, chunk.at(-1) ^ 1) : chunk) });
  const circuit = await build(first, middle, exit);
  flipping = true;
  const stream = circuit.edge.begin({ host: "site.test", port: network.site.httpPort, flags: 0 });
  await expect(stream.connected).rejects.toMatchObject({ code: "cell-corrupt" });
  expect(circuit.isOpen).toBe(false);
});

test.each([
  ["a wrong onion key", async () => ({ ...other, ntorKey: randomBytes(32) }), /^circuit-(destroyed|handshake)$/],
  [
    "a relay that is down",
    async () => ({
      ...other,
      fingerprint: "AB".repeat(20),
      ed25519Identity: undefined,
      ipv4: { host: "127.0.0.1", port: await freePort() },
    }),
    /^(relay-unreachable|circuit-destroyed)$/,
  ],
])("extending with %s fails with a named error", async (_, target, code) => {
  await expect(build(await link(guard), await target())).rejects.toMatchObject({ code: expect.stringMatching(code) });
});

test("C tor's DESTROY for a stream at the first hop arrives with its reason", async () => {
  const stream = (await build(await link(guard))).edge.begin({ host: "site.test", port: 80, flags: 0 });
  await expect(stream.connected).rejects.toMatchObject({ reason: expect.stringMatching(/PROTOCOL$/) });
});
