import { execFile } from "node:child_process";
import { cp, mkdir, readdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import * as esbuild from "esbuild";
import * as vite from "vite";
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test, vi } from "vitest";
import { HOME_PAGE, temporaryDirectory } from "./src/network/index.ts";
import { DIST, startPageServer, strictPolicy } from "./src/page-server.ts";
import { setStage } from "./src/stage.ts";

let stage;
let app;

const html = (script, type = "module") => `<!doctype html><body><script type="${type}" src="${script}"></script>`;
const script = (library, downloads, peer) => `
  import { createClient } from "${library}";
  import { openDownloads } from "${downloads}";
  import { joinPeers } from "${peer}";
  const tor = createClient(${JSON.stringify(stage.options)});
  // Peers have a worker of their own, and load simple-peer on demand.
  const joined = joinPeers(${JSON.stringify(stage.options)});
  const opened = new Promise((resolve, reject) =>
    Object.assign(tor.webSocket("${stage.https.replace("https", "wss")}/ws"), { onopen: resolve, onerror: ({ error }) => reject(error) }));
  const deleted = tor.deleteServiceKey("none");
  Promise.all([tor.fetch("${stage.https}").then((response) => response.text()), opened, deleted, joined, openDownloads(tor)]).then(
    ([text]) => (document.body.textContent = text),
    (error) => (document.body.textContent = error.code + ": " + error.message),
  );`;

beforeAll(async () => {
  stage = await setStage(inject("network"), { bridgeFlags: ["--peers"] });
  app = await temporaryDirectory("app");
  const installed = join(app.path, "node_modules/tearless");
  await mkdir(installed, { recursive: true });
  await cp(DIST, join(installed, "dist"), { recursive: true });
  await cp(join(DIST, "../package.json"), join(installed, "package.json"));
  await writeFile(join(app.path, "index.html"), html("/main.js"));
  await writeFile(join(app.path, "main.js"), script("tearless", "tearless/downloads", "tearless/peer"));
});
afterAll(() => Promise.all([stage?.close(), app?.remove()]));

async function serve(options) {
  const server = await startPageServer({ policy: strictPolicy(stage.bridge.url), ...options });
  onTestFinished(() => server.close());
  return server;
}

async function resultAt(url, prepare = (_) => {}) {
  const page = await stage.chromium.browser.newPage();
  onTestFinished(() => page.close());
  await prepare(page);
  await page.goto(url);
  await page.locator("body", { hasText: /\w/ }).waitFor();
  return page.textContent("body");
}

const withBlobWorkers = (extra = "") => `${strictPolicy(stage.bridge.url)}; worker-src 'self' blob: ${extra}`;

const scriptTag = () => ({
  "/index.html": html("/main.js"),
  "/main.js": script("/tearless.js", "/downloads.js", "/peer.js"),
});

/** How often each worker is in a bundler's output, as a file or as text. */
async function workersIn(folder) {
  let code = "";
  for (const name of await readdir(folder, { recursive: true })) {
    if (/\.m?js$/.test(name)) code += await readFile(join(folder, name), "utf8");
  }
  const count = (pattern) => code.match(pattern)?.length ?? 0;
  // Only a worker defines `hello` beside `invoke`, and only the peer worker `relayStats`. Minifiers keep such names.
  const peer = count(/\brelayStats: ?\(/g);
  return { client: count(/\bhello: ?[\w$]+,\s*invoke\b/g) - peer, peer };
}

test("a script tag on the same origin, under the strict policy", async () => {
  const site = await serve({ files: scriptTag() });
  expect(await resultAt(site.url)).toBe(HOME_PAGE);
  expect(site.requests.filter((path) => path.includes("worker")).sort()).toEqual([
    "/peer-worker.js",
    "/tearless-worker.js",
  ]);
});

test("a script tag from another origin", async () => {
  const cdn = await serve({ headers: { "Access-Control-Allow-Origin": "*" } });
  const files = {
    "/index.html": html("/main.js"),
    "/main.js": script(`${cdn.url}/tearless.js`, `${cdn.url}/downloads.js`, `${cdn.url}/peer.js`),
  };
  const policy = `${withBlobWorkers(cdn.url)}; script-src 'self' ${cdn.url}`;
  expect(await resultAt((await serve({ root: app.path, files, policy })).url)).toBe(HOME_PAGE);
  expect(cdn.requests).toEqual(expect.arrayContaining(["/tearless-worker.js", "/peer-worker.js"]));
  expect(cdn.requests.filter((path) => path.includes("worker-source"))).toEqual([]);
});

async function buildWithVite(config) {
  // Vite sets this itself for a build, unless it has a value, as it does under Vitest.
  vi.stubEnv("NODE_ENV", "production");
  await vite.build({ root: app.path, configFile: false, logLevel: "error", ...config }).finally(vi.unstubAllEnvs);
}

test("an app built by Vite with no configuration, under the strict policy", async () => {
  await buildWithVite({ build: { outDir: "by-vite" } });
  expect(await resultAt((await serve({ root: join(app.path, "by-vite") })).url)).toBe(HOME_PAGE);
  expect(await workersIn(join(app.path, "by-vite"))).toEqual({ client: 1, peer: 1 });
});

test("an app built by Vite, with its files on another origin that worker-src does not name", async () => {
  const root = join(app.path, "by-vite-for-cdn");
  const cdn = await serve({ root, headers: { "Access-Control-Allow-Origin": "*" } });
  await buildWithVite({ base: cdn.url, build: { outDir: root } });
  const policy = `${withBlobWorkers()}; script-src ${cdn.url}`;
  expect(await resultAt((await serve({ root, policy })).url)).toBe(HOME_PAGE);
  expect(await workersIn(root)).toEqual({ client: 1, peer: 1 });
});

test("an app built by Vite that inlines assets of any size, under the strict policy", async () => {
  const root = join(app.path, "by-vite-inlining");
  await buildWithVite({ build: { outDir: root, assetsInlineLimit: 10_000_000 } });
  expect(await resultAt((await serve({ root })).url)).toBe(HOME_PAGE);
  expect(await workersIn(root)).toEqual({ client: 1, peer: 1 });
});

test("a library built by Vite", async () => {
  const root = join(app.path, "by-vite-as-library");
  const build = { outDir: root, lib: { entry: "main.js", formats: ["es"] } };
  const rolldownOptions = { output: { entryFileNames: "main.js", chunkFileNames: "[name]-[hash].js" } };
  await buildWithVite({ build: { ...build, rolldownOptions } });
  expect(await workersIn(root)).toEqual({ client: 1, peer: 1 });
  const files = { "/index.html": html("/main.js") };
  expect(await resultAt((await serve({ root, files, policy: withBlobWorkers() })).url)).toBe(HOME_PAGE);
});

test("an app under Vite's development server", async () => {
  const server = await vite.createServer({
    root: app.path,
    configFile: false,
    logLevel: "error",
    server: { host: "127.0.0.1", port: 0 },
    optimizeDeps: { entries: ["index.html"] },
  });
  onTestFinished(() => server.close());
  await server.listen();
  expect(await resultAt(server.resolvedUrls.local[0])).toBe(HOME_PAGE);
});

async function bundle(format) {
  const root = join(app.path, `by-esbuild-${format}`);
  await esbuild.build({
    entryPoints: [join(app.path, "main.js")],
    bundle: true,
    format,
    outdir: root,
    logLevel: "error",
  });
  return { root, files: { "/index.html": html("/main.js", format === "esm" ? "module" : "text/javascript") } };
}

test.each(["esm", "iife"])("an app bundled by esbuild as %s", async (format) => {
  const site = await bundle(format);
  expect(await resultAt((await serve({ ...site, policy: withBlobWorkers() })).url)).toBe(HOME_PAGE);
  expect(await workersIn(site.root)).toEqual({ client: 1, peer: 1 });
});

test("under the strict policy an esbuild app says what it needs, and works once the workers are copied beside it", async () => {
  const site = await bundle("esm");
  const { url } = await serve(site);
  expect(await resultAt(url)).toMatch(/^worker-failed: .*worker-src/);
  for (const name of ["tearless-worker-whole.js", "peer-worker-whole.js"])
    await cp(join(DIST, name), join(site.root, name));
  expect(await resultAt(url)).toBe(HOME_PAGE);
});

describe("files from different releases", () => {
  /** Like the first release's worker, it answers `true` to any `hello`. It tells the server of every other call. */
  const OLD_WORKER = `onmessage = ({ data: { id, path } }) =>
    path[0] === "hello" ? postMessage({ id, type: "RAW", value: true }) : fetch("/called/" + path[0]);`;
  const withOldWorkers = () => ({ ...scriptTag(), "/tearless-worker.js": OLD_WORKER, "/peer-worker.js": OLD_WORKER });
  const callsIn = ({ requests }) => requests.filter((path) => path.startsWith("/called/"));

  test("a page refuses an old worker with worker-failed, and says why", async () => {
    const site = await serve({ files: withOldWorkers() });
    expect(await resultAt(site.url)).toMatch(/^worker-failed: .*different releases/);
    expect(callsIn(site)).toEqual([]);
  });

  test("where blob: workers are allowed, it runs its own copy instead", async () => {
    const site = await serve({ files: withOldWorkers(), policy: withBlobWorkers() });
    expect(await resultAt(site.url)).toBe(HOME_PAGE);
    expect(site.requests).toEqual(expect.arrayContaining(["/tearless-worker.js", "/peer-worker.js"]));
    expect(callsIn(site)).toEqual([]);
  });

  test.each([
    ["tearless-worker.js", "no version, as in the first release", []],
    ["peer-worker.js", "no version, as in the first release", []],
    ["tearless-worker.js", "a later version", [{ type: "RAW", value: 1000 }]],
  ])("%s throws worker-failed at a hello with %s", async (name, _, argumentList) => {
    const main = `const worker = new Worker("/${name}", { type: "module" });
      worker.onmessage = ({ data }) => document.body.append(JSON.stringify(data));
      worker.postMessage(${JSON.stringify({ id: "1", type: "APPLY", path: ["hello"], argumentList })});`;
    const { url } = await serve({ files: { "/index.html": html("/main.js"), "/main.js": main } });
    expect(JSON.parse(await resultAt(url))).toMatchObject({
      name: "throw",
      value: { code: "worker-failed", message: expect.stringContaining("different releases") },
    });
  });
});

test("importing it while rendering on a server does not throw", async () => {
  const code = `
    for (const name of ["tearless", "tearless/downloads", "./node_modules/tearless/dist/tearless.js", "./node_modules/tearless/dist/peer.js"]) {
      console.log(Object.keys(await import(name)).some((key) => /createClient|openDownloads|joinPeers/.test(key)));
    }`;
  const { stdout } = await promisify(execFile)(process.execPath, ["--input-type=module", "-e", code], {
    cwd: app.path,
  });
  expect(stdout).toBe("true\n".repeat(4));
});

test("outside a secure context it says so", async () => {
  const main = `import { createClient } from "/tearless.js";
    createClient(${JSON.stringify(stage.options)}).fetch("${stage.https}").catch((error) => document.body.append(error.code + ": " + error.message));`;
  const { url } = await serve({ files: { "/index.html": html("/main.js"), "/main.js": main } });
  // The browser is handed the files, so the name is never looked up.
  const intercept = (page) =>
    page.route("http://insecure.test/**", async (route) =>
      route.fulfill({ response: await route.fetch({ url: url + new URL(route.request().url()).pathname }) }),
    );
  expect(await resultAt("http://insecure.test/", intercept)).toMatch(/^insecure-context: .*https/);
});
