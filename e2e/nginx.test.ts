import { createHash, X509Certificate } from "node:crypto";
import { existsSync } from "node:fs";
import { readdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, expect, inject, test, vi } from "vitest";
import { clientOf } from "../bridge-server/src/testing/rig.ts";
import { deployFile } from "./src/deploy.ts";
import { freePort, siteSha256, temporaryDirectory } from "./src/network/index.ts";
import { canListen } from "./src/network/ports.ts";
import { makeSiteCertificate } from "./src/network/site-certificate.ts";
import { startPageServer, strictPolicy } from "./src/page-server.ts";
import { PEER_PAGE, setPeerStage } from "./src/peers.ts";
import { spawnServer } from "./src/server-process.ts";

const network = inject("network");
const target = `127.0.0.1:${network.nodes[0].orPort}`;
const PER_ADDRESS = 40;
let folder;
let stage;
let pages;
let nginx;
let url;
let proxied;

beforeAll(async () => {
  folder = await temporaryDirectory("nginx");
  const { rootPem, cert, key } = await makeSiteCertificate();
  const publicKey = new X509Certificate(cert).publicKey.export({ type: "spki", format: "der" });
  stage = await setPeerStage(network, {
    bridgeFlags: ["--trust-proxy", "127.0.0.1", "--max-connections-per-address", String(PER_ADDRESS)],
    chromiumFlags: [`--ignore-certificate-errors-spki-list=${createHash("sha256").update(publicKey).digest("base64")}`],
  });
  const port = await freePort();
  const config = await deployFile("nginx.conf", {
    "listen 443": `listen 127.0.0.1:${port}`,
    "[::]:443": `${(await canListen("::1", port)) ? "[::1]" : "127.0.0.2"}:${port}`,
    "127.0.0.1:8080": `127.0.0.1:${stage.bridge.port}`,
    "/etc/letsencrypt/live/bridge.example": folder.path,
    "bridge.example": "localhost",
    "/var/log/nginx": folder.path,
    "/var/lib/nginx": folder.path,
    "/run/": `${folder.path}/`,
  });
  const files = { "nginx.conf": config, "fullchain.pem": cert, "privkey.pem": key };
  for (const [name, text] of Object.entries(files)) await writeFile(join(folder.path, name), text);
  nginx = spawnServer("/usr/sbin/nginx", ["-p", folder.path, "-c", "nginx.conf", "-e", "stderr", "-g", "daemon off;"]);
  // It writes that file once it listens.
  await vi.waitFor(() => expect(existsSync(join(folder.path, "nginx.pid")), nginx.output()).toBe(true), 60_000);
  url = `wss://127.0.0.1:${port}`;
  proxied = clientOf(url, rootPem);
  // These pages may reach the bridge through nginx alone.
  pages = await startPageServer({ policy: strictPolicy(url), files: PEER_PAGE });
});

afterAll(async () => {
  await Promise.all([nginx?.stop(), pages?.close(), stage?.close()]);
  await folder?.remove();
});

async function openPage() {
  const page = await (await stage.newContext()).newPage();
  await page.goto(pages.url);
  return page;
}

test("a page gets the bundle, and fetches through Tor, over wss", async () => {
  const page = await openPage();
  const result = await page.evaluate(
    async ([options, site]) => {
      const tor = tearless.createClient(options);
      const sources = [];
      tor.on("directory", ({ source }) => sources.push(source));
      const hash = await sha256(await (await tor.fetch(`${site}/bytes/2000000`)).arrayBuffer());
      await tor.close();
      return { hash, source: sources[0] };
    },
    [{ ...stage.options, bridge: url }, stage.https],
  );
  expect(result).toEqual({ hash: siteSha256(2_000_000), source: "bundle" });
});

test("a tab is listed and called over wss, and relays a fetch", async () => {
  const relay = await stage.startRelay(await openPage(), { bridge: url });
  const visitor = await stage.joinPeers(await openPage(), { bridge: url });
  const firstHop = await visitor.evaluate(
    async (site) => peers.circuitOf(await peers.fetch(site)).relays[0].fingerprint,
    stage.https,
  );
  expect(firstHop).toBe(await relay.evaluate(() => relay.fingerprint));
});

test("the bridge counts each visitor by its true address, whatever it claims", async () => {
  const claiming = (claim, localAddress) => ({ localAddress, headers: { "X-Forwarded-For": claim } });
  const statuses = [];
  for (let count = 0; count <= PER_ADDRESS; count++) {
    statuses.push((await proxied.webSocket("/peers/signal", claiming(`198.51.100.${count}`, "127.0.0.77"))).status);
  }
  expect(statuses).toEqual([...Array(PER_ADDRESS).fill(101), 429]);
  expect((await proxied.tunnel(target, claiming("127.0.0.77", "127.0.0.78"))).status).toBe(101);
  expect(await proxied.get(`/relay/${target}`, { localAddress: "127.0.0.77" })).toMatchObject({
    status: 429,
    text: expect.stringContaining("Your address has too many connections"),
    headers: { "access-control-allow-origin": "*", "retry-after": "5" },
  });
});

test("metrics can be read on the machine, and not through nginx", async () => {
  expect((await clientOf(stage.bridge.url).get("/metrics")).text).toContain("tearless_bridge_tunnels");
  for (const path of ["/metrics", "/metrics?x", "//metrics", "/%6detrics", "/x/../metrics", "/metrics/"]) {
    expect((await proxied.get(path)).status, path).toBe(404);
  }
});

test("nginx writes no visitor's address, not even when the bridge is down", async () => {
  const tunnel = await proxied.tunnel(target, { localAddress: "127.0.0.79" });
  await stage.bridge.stop();
  expect(await tunnel.closed).toBe(1001);
  expect((await proxied.tunnel(target, { localAddress: "127.0.0.79" })).status).toBe(502);
  const entries = await readdir(folder.path, { withFileTypes: true });
  const files = entries.filter((entry) => entry.isFile()).map(({ name }) => name);
  expect(files.sort()).toEqual(["error.log", "fullchain.pem", "nginx.conf", "nginx.pid", "privkey.pem"]);
  expect(nginx.output() + (await readFile(join(folder.path, "error.log")))).not.toMatch(/127\.0\.0\.7|client:/);
  // The default log is outside the folder.
  expect(await readFile(join(folder.path, "nginx.conf"), "utf8")).toMatch(/^http \{[^{]*access_log off;/m);
});
