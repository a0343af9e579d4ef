import { spawn } from "node:child_process";
import { createHash, privateEncrypt } from "node:crypto";
import { once } from "node:events";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { DAY, HOUR, MINUTE, sleep } from "@tearless/base";
import { decodeBundle, encodeBundle } from "@tearless/directory";
import { formatTime, parseAuthorityCertificates, verifyAuthorityCertificate } from "@tearless/netdoc";
import { afterAll, beforeAll, describe, expect, inject, test, vi } from "vitest";
import { memoryStore } from "../packages/base/src/testing/memory-store.ts";
import { startBridgeProcess } from "./src/bridge-process.ts";
import { startHostileBridge } from "./src/hostile-bridge.ts";
import { freePort, HOME_PAGE, startTorNetwork, temporaryDirectory } from "./src/network/index.ts";
import { startNodeClient } from "./src/node-client.ts";
import { DIST } from "./src/page-server.ts";
import { setStage } from "./src/stage.ts";

const network = inject("network");
/** Relays are killed in a network of this file's own, which starts while the other tests run. */
let starting;
const fronts = await Promise.all(Array.from({ length: 8 }, () => startHostileBridge(() => stage.bridge.url)));
const unused = [...fronts];
const restarting = `ws://127.0.0.1:${await freePort()}`;
let stage;

beforeAll(async () => {
  stage = await setStage(network, { otherBridges: [restarting, ...fronts.map(({ url }) => url)] });
});
afterAll(
  () => Promise.all([stage?.close(), starting?.then(({ stop }) => stop()), ...fronts.map((front) => front.close())]),
  4 * MINUTE,
);

/** A page whose client has fetched twice over one kept connection. */
async function visitor({ onTestFinished }, ...bridge) {
  const page = await stage.openClient({ bridge });
  onTestFinished(() => page.context().close());
  const get = (url = stage.https) =>
    page.evaluate(
      (url) =>
        tor.fetch(url).then(
          async (response) => {
            const { id, relays } = tor.circuitOf(response);
            return { text: await response.text(), id, guard: `${relays[0].address}:${relays[0].port}` };
          },
          ({ code, message }) => ({ code, message }),
        ),
      url,
    );
  const before = await get();
  expect(before.text).toBe(HOME_PAGE);
  expect(await get()).toEqual(before);
  /** It works on a new circuit, and has not cost the guard. */
  async function expectRecovery(url) {
    const after = await get(url);
    expect(after).toMatchObject({ text: HOME_PAGE, guard: before.guard });
    expect(after.id).not.toBe(before.id);
  }
  return { get, expectRecovery, guard: before.guard };
}

describe.concurrent("in a page, the next fetch works, through the same guard, after", () => {
  test("a cut WebSocket, time and again", async (context) => {
    const front = unused.pop();
    const { expectRecovery } = await visitor(context, front.url);
    for (const _ of [1, 2, 3, 4, 5]) {
      front.cut();
      await expectRecovery();
    }
  });

  test("a WebSocket that is cut just as the fetch uses it, while spare circuits are being built", async (context) => {
    const front = unused.pop();
    const { get, expectRecovery } = await visitor(context, front.url);
    await get(stage.https.replace("site.test", "other.site.test"));
    front.silence();
    // This takes the spare circuits, whose successors then get nowhere.
    const hosts = ["a.site.test", "b.site.test", "c.site.test"];
    const others = Promise.all(hosts.map((host) => get(stage.https.replace("site.test", host))));
    const recovery = expectRecovery();
    await sleep(500);
    front.cut();
    await recovery;
    expect((await others).map(({ text }) => text)).toEqual(hosts.map(() => HOME_PAGE));
  });

  test.for([
    ["the same host", "site.test"],
    ["another host", "other.site.test"],
  ])("a WebSocket has gone silent, to %s", async ([, host], context) => {
    const front = unused.pop();
    const { expectRecovery } = await visitor(context, front.url);
    front.silence();
    await expectRecovery(stage.https.replace("site.test", host));
  });

  test("a restart of the bridge, even if it was asked while it had no directory", async (context) => {
    const port = Number(new URL(restarting).port);
    let bridge = await startBridgeProcess(network, { port });
    context.onTestFinished(() => bridge.stop());
    const { get, expectRecovery, guard } = await visitor(context, restarting);
    await bridge.stop();
    bridge = await startBridgeProcess(network, { port });
    await expectRecovery();

    await bridge.stop("SIGKILL");
    expect(await get()).toMatchObject({ code: "bridge-unreachable" });

    // A bridge whose only authority is not there stays without a directory.
    const directory = await temporaryDirectory("torrc");
    context.onTestFinished(directory.remove);
    const [path, nobody] = [join(directory.path, "torrc"), "A".repeat(40)];
    const authority = `DirAuthority absent orport=${await freePort()} v3ident=${nobody} 127.0.0.1:1 ${nobody}`;
    await writeFile(path, `TestingTorNetwork 1\n${authority}\n`);
    const command = [join(DIST, "cli.js"), "bridge", "--listen", `127.0.0.1:${port}`, "--network", path];
    const empty = spawn(process.execPath, command, { stdio: "ignore" });
    context.onTestFinished(() => void empty.kill());
    await vi.waitFor(() => fetch(`${bridge.httpUrl}/healthz`), { timeout: MINUTE });
    expect((await fetch(`${bridge.httpUrl}/relay/${guard}`)).status).toBe(403);
    expect(await get()).toMatchObject({ code: "bridge-busy" });
    empty.kill();
    await once(empty, "exit");

    bridge = await startBridgeProcess(network, { port });
    await expectRecovery();
  });

  test("the first bridge has gone", async (context) => {
    const [first, second] = [unused.pop(), unused.pop()];
    const { expectRecovery, guard } = await visitor(context, first.url, second.url);
    expect(second.dialled).toEqual([]);
    await fronts.splice(fronts.indexOf(first), 1)[0].close();
    await expectRecovery();
    expect(second.dialled).toContain(guard);
  });

  test("the first bridge has begun to block just that guard", async (context) => {
    const [first, second] = [unused.pop(), unused.pop()];
    const { expectRecovery, guard } = await visitor(context, first.url, second.url);
    first.misbehaviour = { target: (asked) => (asked === guard ? undefined : asked) };
    // The second is then cut too, so that the first has its turn again.
    for (const front of [first, second]) {
      front.cut();
      await expectRecovery();
    }
    expect(first.dialled.filter((asked) => asked === guard).length).toBeGreaterThan(1);
    expect(second.dialled).toContain(guard);
  });
});

/** The network's directory as it might have been so long ago, signed with the keys of its authorities. */
async function backdate({ nodes }, bundle, age) {
  const earlier = (_, name, time) => `${name} ${formatTime(Date.parse(`${time}Z`) - age)}`;
  const [text] = Buffer.from(bundle.consensus)
    .toString("latin1")
    .split(/^directory-signature /m);
  const body = text.replace(/^(valid-after|fresh-until|valid-until) (.*)/gm, earlier);
  const digest = createHash("sha256").update(`${body}directory-signature `).digest();
  let consensus = body;
  for (const { directory } of nodes.filter(({ role }) => role === "authority")) {
    const read = (name) => readFile(join(directory, "keys", name));
    const [certificate] = parseAuthorityCertificates(new Uint8Array(await read("authority_certificate")));
    const { identity, signingKeyDigest } = await verifyAuthorityCertificate(certificate);
    const signature = privateEncrypt(await read("authority_signing_key"), digest).toString("base64");
    consensus += `directory-signature sha256 ${identity} ${signingKeyDigest}\n-----BEGIN SIGNATURE-----\n`;
    consensus += `${signature.match(/.{1,64}/g).join("\n")}\n-----END SIGNATURE-----\n`;
  }
  return encodeBundle({ ...bundle, consensus: new Uint8Array(Buffer.from(consensus, "latin1")) });
}

// The suite runs beside the one above, but its tests take turns.
describe.concurrent("over TCP, the next fetch works after", { timeout: 4 * MINUTE }, () => {
  beforeAll(() => {
    starting = startTorNetwork();
    starting.catch(() => {});
  });

  test.sequential.for([
    ["five hours", 5 * HOUR],
    ["three days", 3 * DAY],
  ])("a sleep of %s, and the directory is renewed", async ([, length], { onTestFinished }) => {
    const { info } = await starting;
    const store = memoryStore();
    const scout = startNodeClient(info, { store });
    onTestFinished(scout.close);
    await scout.get();
    const [key, bytes] = await vi.waitUntil(() => [...store.records].find(([name]) => name.endsWith("/directory")));
    await scout.close();
    store.records.set(key, await backdate(info, decodeBundle(bytes), length));

    // The client falls asleep in the past, and wakes in the present. The site's certificate is too new for it.
    const client = startNodeClient(info, { store, skew: -length });
    onTestFinished(client.close);
    const before = await client.get("http");
    expect(client.directories[0].source).toBe("storage");
    client.skew = 0;
    client.dialled.length = 0;
    const after = await client.get("http");
    expect(after.text).toBe(HOME_PAGE);
    expect(after.circuit.id).not.toBe(before.circuit.id);
    expect(after.circuit.relays[0]).toEqual(before.circuit.relays[0]);
    // The old link still works here, but after a real sleep it would not.
    expect(client.dialled).toContain(before.circuit.relays[0].port);
    await vi.waitUntil(() => client.directories.at(-1).validAfter > Date.now() - HOUR, MINUTE);
  });

  const dead = [];
  test.sequential.for([
    ["guard", "SIGKILL"],
    ["middle", "SIGKILL"],
    ["exit", "SIGKILL"],
    ["middle", "SIGSTOP"],
  ])("its %s has had %s", async ([position, signal], { onTestFinished }) => {
    const { info } = await starting;
    // The authorities and a second exit must live.
    const exclude = info.nodes.filter(({ role }) => role !== "relay").map(({ fingerprint }) => fingerprint);
    // The hardest case for an exit: the only other one is the guard.
    const otherExit = info.nodes.findLast(({ role }) => role === "exit").fingerprint;
    const guard = { fingerprints: [otherExit, info.nodes[0].fingerprint] };
    const path = { exclude: [...dead], ...(position === "exit" ? { guard } : { [position]: { exclude } }) };
    const client = startNodeClient(info, { path });
    onTestFinished(client.close);
    const victim = (await client.get()).circuit.relays[["guard", "middle", "exit"].indexOf(position)].fingerprint;
    dead.push(victim);
    const { pid } = info.nodes.find(({ fingerprint }) => fingerprint === victim);
    process.kill(pid, signal);
    if (signal === "SIGSTOP") onTestFinished(() => void process.kill(pid, "SIGKILL"));
    const { text, circuit } = await client.get();
    expect(text).toBe(HOME_PAGE);
    expect(circuit.relays.map(({ fingerprint }) => fingerprint)).not.toContain(victim);
  });
});
