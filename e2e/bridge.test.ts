// The bridge against C tor, as a library and as a command, with no browser.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { connect } from "node:tls";
import { startBridge } from "@tearless/bridge-server";
import { expect, inject, onTestFinished, test } from "vitest";
import { createWebSocketStream } from "ws";
import { clientOf, eventually } from "../bridge-server/src/testing/rig.ts";
import { DIST } from "./src/page-server.ts";

const network = inject("network");
// Not an authority, so only a consensus makes it a target.
const target = `127.0.0.1:${network.nodes.find(({ role }) => role === "relay").orPort}`;

/** A tunnel through which the relay has completed a TLS handshake. Relays' certificates are self-signed. */
async function tunnelToRelay(client) {
  const tunnel = await client.tunnel(target);
  expect(tunnel.status).toBe(101);
  const tls = connect({ socket: createWebSocketStream(tunnel.socket), rejectUnauthorized: false });
  await once(tls, "secureConnect");
  tls.on("error", () => {}).resume();
  return tunnel;
}

test("once ready() resolves, the bridge is healthy, reaches a relay and reports both in its metrics", async () => {
  const bridge = await startBridge({ network: network.torrc, logLevel: "silent" });
  onTestFinished(bridge.close);
  const client = clientOf(bridge.url);
  await bridge.ready();
  expect(await client.get("/healthz")).toMatchObject({ status: 200, text: "ok\n" });
  expect(await client.metric("directory_valid_until_seconds")).toBeGreaterThan(Date.now() / 1000);
  await tunnelToRelay(client);
  expect(await client.metric("tunnels")).toBe(1);
  expect(await client.metric('bytes_total{direction="down"}')).toBeGreaterThan(500);
});

test("tearless/bridge exports one function, which serves peers and whose declarations need no other file", async () => {
  const path = createRequire(join(DIST, "cli.js")).resolve("tearless/bridge");
  const entry = await import(path);
  expect(Object.keys(entry)).toEqual(["startBridge"]);
  expect(await readFile(path.replace(/js$/, "d.ts"), "utf8")).not.toMatch(/^import\b|import\(/m);
  const bridge = await entry.startBridge({ network: network.torrc, peers: true, logLevel: "silent" });
  onTestFinished(bridge.close);
  expect((await clientOf(bridge.url).get("/peers/list")).body.toString("hex", 1, 33)).toBe(bridge.listKey);
});

test("on SIGTERM the built command closes an open tunnel with 1001 and exits with 0", async () => {
  const flags = ["--listen", "127.0.0.1:0", "--network", network.torrcPath];
  const child = spawn(process.execPath, [join(DIST, "cli.js"), "bridge", ...flags]);
  onTestFinished(() => void child.kill("SIGKILL"));
  const exited = once(child, "close");
  let log = "";
  child.stderr.on("data", (chunk) => (log += chunk));
  const [url] = await once(createInterface(child.stdout), "line");
  const client = clientOf(url);
  await eventually(async () => (await client.get("/healthz")).status).toBe(200);
  const tunnel = await tunnelToRelay(client);

  child.kill("SIGTERM");
  expect(await tunnel.closed).toBe(1001);
  expect(await exited).toEqual([0, null]);
  expect(JSON.parse(log.trimEnd().split("\n").at(-1)).msg).toBe("Stopping");
});
