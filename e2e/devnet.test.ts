// The embedded network as people meet it: the command with C tor, the package's entry, and `npm start` in Chromium.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { join } from "node:path";
import { startBridgeServer } from "@tearless/bridge-server";
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test, vi } from "vitest";
import { publicBackend, serveDemo } from "../apps/demo/server/demo-server.ts";
import { launchChromium } from "./src/chromium.ts";
import {
  curlThrough,
  freePort,
  HOME_PAGE,
  siteBytes,
  siteSha256,
  startTorClient,
  temporaryDirectory,
} from "./src/network/index.ts";
import { DIST } from "./src/page-server.ts";
import { WEBRTC_FLAGS, WEBRTC_PERMISSIONS } from "./src/peers.ts";

const PATIENT = { timeout: 60_000, interval: 20 };
/** What tor says of its own configuration, whatever the network. */
const OWN_WARNINGS = /TestingTorNetwork is set|You have used DirAuthority|running Tor as root|you disabled SafeLogging/;

/** Runs Node until its output matches. */
async function run(args, ready) {
  const child = spawn(process.execPath, args, { cwd: join(DIST, "..") });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].on("data", (chunk) => (output[name] += chunk));
  const closed = once(child, "close").then(([code]) => code);
  const stop = () => {
    child.kill("SIGINT");
    return closed;
  };
  try {
    await vi.waitFor(() => expect(output.stdout, output.stderr).toMatch(ready), PATIENT);
  } catch (error) {
    await stop();
    throw error;
  }
  return { output, stop };
}

describe("tearless devnet", () => {
  let directory;
  let devnet;
  beforeAll(async () => {
    directory = await temporaryDirectory("devnet");
    devnet = await run([join(DIST, "cli.js"), "devnet", "--out", directory.path], /\n$/);
  });
  afterAll(async () => {
    await devnet?.stop();
    await directory?.remove();
  });

  test.each(["1", "0"])(
    "C tor with UseMicrodescriptors %s bootstraps and fetches from the site, with no warning",
    async (flag) => {
      const torrc = await readFile(join(directory.path, "torrc"), "utf8");
      const { site, network } = JSON.parse(devnet.output.stdout);
      expect(network).toBe(torrc);
      const tor = await startTorClient({ torrc }, ["UseEntryGuards 1", `UseMicrodescriptors ${flag}`]);
      onTestFinished(() => tor.stop());
      expect(String(await curlThrough(tor, [site.http]))).toBe(HOME_PAGE);
      const body = await curlThrough(tor, [
        "--cacert",
        join(directory.path, "root.pem"),
        `${site.https}/bytes/2000000`,
      ]);
      expect(body.equals(siteBytes(2_000_000))).toBe(true);
      expect(await tor.control.getInfo("sr/current")).toMatch(/^\S{43}=$/);
      const log = await readFile(tor.logPath, "utf8");
      expect(log.split("\n").filter((line) => /\[(warn|err)\]/.test(line) && !OWN_WARNINGS.test(line))).toEqual([]);
    },
  );

  test("it stops on Ctrl+C, and has said only that it gives no anonymity", async () => {
    expect(await devnet.stop()).toBe(0);
    expect(devnet.output.stderr).toMatch(/^This local network gives no anonymity[^\n]*\n$/);
  });
});

test("tearless/devnet exports one function, whose declarations need no other file", async () => {
  const path = createRequire(join(DIST, "cli.js")).resolve("tearless/devnet");
  expect(Object.keys(await import(path))).toEqual(["startDevnet"]);
  const declarations = await readFile(path.replace(/js$/, "d.ts"), "utf8");
  expect(declarations).toContain("export declare function startDevnet(");
  expect(declarations).not.toMatch(/\bimport\b/);
});

describe("npm start", () => {
  let chromium;
  beforeAll(async () => {
    chromium = await launchChromium(WEBRTC_FLAGS);
  });
  afterAll(() => chromium?.close());

  const press = (page, name) => page.getByRole("button", { name, exact: true }).click();
  const shows = (page, selector, text) => expect.poll(() => page.locator(selector).innerText(), PATIENT).toMatch(text);

  async function start(port) {
    const demo = await run(["--import", "tsx", "apps/demo/server/start.ts", "--port", String(port)], /no anonymity/);
    onTestFinished(demo.stop);
    return { ...demo, url: /http:\S+/.exec(demo.output.stdout)[0] };
  }

  async function fetchesSample(page) {
    await shows(page, "#connection", "Connected to the Tor network.");
    await press(page, "JSON");
    await shows(page, "#response", "Hello from the other side of three relays.");
    expect(await page.locator(".hop.relay code").allTextContents()).toEqual(
      [/^guard\d /, /^(guard|middle|authority)\d /, /^exit\d /].map((name) => expect.stringMatching(name)),
    );
  }

  test("the demo fetches and downloads, and after a restart works on reload, or says to reload", async () => {
    const port = await freePort();
    const first = await start(port);
    const context = await chromium.browser.newContext();
    const [reloaded, leftOpen] = [await context.newPage(), await context.newPage()];
    const errors = [];
    for (const page of [reloaded, leftOpen]) {
      page.on("pageerror", (error) => errors.push(error.message));
      await page.goto(first.url);
      await fetchesSample(page);
    }
    expect(await reloaded.getByText("It gives no anonymity").isVisible()).toBe(true);
    await reloaded.getByRole("textbox", { name: "Address" }).fill("site.test/bytes/2000000");
    await press(reloaded, "Download");
    await shows(reloaded, ".download", `SHA-256 ${siteSha256(2_000_000)}`);

    expect(await first.stop()).toBe(0);
    expect(first.output.stderr).toBe("");
    await shows(leftOpen, ".notices", "run npm start again");
    await start(port);

    await reloaded.reload();
    await fetchesSample(reloaded);
    // The storage is the one that the old network filled.
    await shows(reloaded, ".download", "Done");
    await shows(leftOpen, "#connection-problem", "The demo was started again");
    await Promise.all([leftOpen.waitForEvent("load"), press(leftOpen, "Reload")]);
    await fetchesSample(leftOpen);
    expect(errors).toEqual([]);
    await context.close();
  });

  /** A page that counts its WebRTC connections. What it asks for and throws is noted. */
  async function openForPeers(url) {
    const context = await chromium.browser.newContext({
      permissions: [...WEBRTC_PERMISSIONS, "clipboard-read", "clipboard-write"],
      viewport: { width: 360, height: 640 },
      reducedMotion: "reduce",
    });
    onTestFinished(() => context.close());
    const page = Object.assign(await context.newPage(), { paths: [], errors: [] });
    page.setDefaultTimeout(PATIENT.timeout);
    context.on("request", (request) => page.paths.push(new URL(request.url()).pathname));
    page.on("pageerror", (error) => page.errors.push(error.message));
    page.on(
      "console",
      (message) => /Content.Security.Policy/i.test(message.text()) && page.errors.push(message.text()),
    );
    await page.addInitScript(`globalThis.calls = 0;
      RTCPeerConnection = class extends RTCPeerConnection { constructor(...given) { super(...given); calls++; } };`);
    await page.goto(url);
    return page;
  }

  async function getFile(page, ask) {
    await ask();
    await shows(page, "#get", /It matches the hash/);
    const [saved] = await Promise.all([page.waitForEvent("download"), press(page, "Save the file")]);
    return readFile(await saved.path());
  }

  async function paste(page, text) {
    await page.getByRole("textbox", { name: "Hash" }).fill(text);
    await page.keyboard.press("Enter");
  }

  async function usesPeersAlone(url) {
    const page = await openForPeers(url);
    const picture = (text) =>
      expect
        .poll(async () => (await page.locator("#network-text li").allTextContents()).join("\n"), PATIENT)
        .toMatch(text);
    const toggle = page.getByRole("switch", { name: "Relay for others" });
    await fetchesSample(page);
    expect(page.paths.filter((path) => /picture|topology/.test(path))).toEqual([]);
    await page.locator("#network").scrollIntoViewIfNeeded();
    await picture(/^Circuit: This tab → bridge → guard\d → \w+ → exit\d$/m);
    expect(await page.locator(".picture .node").count()).toBe(17);
    await paste(page, "no hash");
    await shows(page, "#get-problem", "That is no hash");
    expect([page.paths.filter((path) => /peer(?!s\.css)/.test(path)), await page.evaluate("calls")]).toEqual([[], 0]);

    await press(page, "Fetch via a peer");
    await shows(page, "#hops", /Peer\s+[\dA-F]{8}.*Bridge.*guard\d.*exit\d/s);
    await shows(page, "#response", "Hello from the other side of three relays.");
    await shows(page, "#peers-state", "Joined, with 4 other peers");
    expect(await page.evaluate("calls")).toBeGreaterThan(0);
    expect((await getFile(page, () => press(page, "Get a 2 MB sample"))).equals(siteBytes(2_000_000))).toBe(true);

    await page.getByRole("textbox", { name: "Address" }).fill("site.test/bytes/300000");
    await press(page, "Download");
    await page.getByRole("button", { name: /^Share .* with peers/ }).click();
    await shows(page, "#shared-list", siteSha256(300_000));
    await page.locator("#share-file").setInputFiles({ name: "<b>.txt", mimeType: "text/plain", buffer: siteBytes(99) });
    await press(page, "Copy hash: <b>.txt");
    await shows(page, "#share-news", "The hash is copied.");
    const hash = await page.evaluate(() => navigator.clipboard.readText());
    expect(hash).toBe(siteSha256(99));
    expect(await getFile(page, () => paste(page, ` ${hash.toUpperCase().replace(/.{8}/g, "$& ")}`))).toEqual(
      siteBytes(99),
    );
    await page.locator("#network").scrollIntoViewIfNeeded();
    await picture(/^Circuit: This tab → peer\d → peer\d → \w+$/m);
    await picture(/^Circuit: This tab → peer\d → bridge → guard\d → \w+ → exit\d$/m);
    await picture(/^peer\d \([\d.]+ m?s\): linked to/m);
    await press(page, "Stop sharing: <b>.txt");
    await shows(page, "#share-news", "no longer shared");
    await paste(page, siteSha256(1));
    await shows(page, "#get-problem", "Nobody offers that file");

    await toggle.press("Space");
    await shows(page, "#relay-traffic", /^[1-9][\d.]* [kM]B relayed/);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
    await toggle.press("Enter");
    await shows(page, "#relay-state", "Off.");
    await toggle.click();
    await page.reload();
    await shows(page, "#connection", "Connected to the Tor network.");
    expect([await toggle.isChecked(), await page.evaluate("calls")]).toEqual([false, 0]);
    await press(page, "Join");
    await shows(
      page,
      "#shared-list",
      new RegExp(`^Shared earlier 300 kB\\s+${siteSha256(300_000)}\\s+Copy hash\\s+Stop sharing$`),
    );
    expect(page.errors).toEqual([]);
    await page.close();
  }

  test("one tab uses the peers and sees the network; then one visitor hosts a page, and another reaches it", async () => {
    const { url, output } = await start(await freePort());
    await usesPeersAlone(url);
    const [host, visitor] = [await chromium.browser.newPage(), await chromium.browser.newPage()];
    onTestFinished(() => Promise.all([host.close(), visitor.close()]));
    await Promise.all([host.goto(url), visitor.goto(url)]);
    await shows(host, "#connection", "Connected to the Tor network.");
    await host.getByRole("textbox", { name: "Text of the page" }).fill("Served from a tab.");
    await press(host, "Start hosting");
    await shows(host, "#host", /\.onion\/.*0 requests/s);
    await visitor.getByRole("textbox", { name: "Address" }).fill(await host.locator("#host-address").innerText());
    await visitor.keyboard.press("Enter");
    await shows(visitor, "#fetch", "Served from a tab.");
    await shows(host, "#host-count", "1 request");
    expect(output.stderr).toBe("");
  }, 300_000);

  test("with no peers but tabs, it says that there are too few, and draws no picture", async () => {
    const bridge = await startBridgeServer({ listen: "127.0.0.1:0", peers: true, logLevel: "error" });
    const demo = await serveDemo(
      { config: { bridge: bridge.url, network: inject("network").torrc }, close: bridge.close },
      0,
    );
    onTestFinished(demo.close);
    const page = await openForPeers(demo.url);
    await paste(page, siteSha256(1));
    await shows(page, "#get-problem", /There are too few peers.*too-few-peers/s);
    await page.locator("#few-peers").waitFor();
    expect(await page.locator("#network").isVisible()).toBe(false);
  });

  test("with --public, neither the bridge nor the page is given a network or a root", async () => {
    const bridge = { url: `ws://127.0.0.1:${await freePort()}`, close: vi.fn(async () => {}) };
    const startBridge = vi.fn(async () => bridge);
    const demo = await serveDemo(await publicBackend(startBridge), 0);
    onTestFinished(demo.close);
    expect(startBridge.mock.calls).toEqual([[{ logLevel: "warn", peers: true }]]);
    const config = await (await fetch(`${demo.url}config.json`)).json();
    expect(config).toEqual({ bridge: bridge.url, samples: expect.any(Array), watch: true });
    const page = await chromium.browser.newPage();
    await page.goto(demo.url);
    await page.locator("#samples button").waitFor();
    expect(await page.getByText("It gives no anonymity").isVisible()).toBe(false);
    await page.close();
  });
});
