/** The package as a user gets it, installed outside the checkout. */

import { cp, readdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { MINUTE } from "@tearless/base";
import * as vite from "vite";
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test } from "vitest";
import { startBridgeProcess } from "./src/bridge-process.ts";
import { launchChromium } from "./src/chromium.ts";
import { commitWorkingTree, installInto, pack, ROOT, runIn } from "./src/install-package.ts";
import { siteSha256, temporaryDirectory } from "./src/network/index.ts";
import { startPageServer, strictPolicy } from "./src/page-server.ts";

const SIZE = 1_000_000;
const network = inject("network");
const url = `https://${network.site.host}:${network.site.httpsPort}/bytes/${SIZE}`;
const DONE = `${siteSha256(SIZE)} over 3 relays`;
const [directory, chromium] = await Promise.all([temporaryDirectory("package"), launchChromium()]);
const at = (...parts) => join(directory.path, ...parts);
const { tarball, files } = await pack(directory.path);
afterAll(() => Promise.all([directory.remove(), chromium.close()]));

const optionsWith = (bridge?) => JSON.stringify({ bridge, network: network.torrc, extraRoots: [network.site.rootPem] });
const mainJob = (library, bridge, show) => `
  import { createClient } from "${library}";
  const tor = createClient(${optionsWith(bridge)});
  async function run() {
    const response = await tor.fetch("${url}");
    const hash = new Uint8Array(await crypto.subtle.digest("SHA-256", await response.arrayBuffer()));
    const hex = Array.from(hash, (byte) => byte.toString(16).padStart(2, "0")).join("");
    return hex + " over " + tor.circuitOf(response).relays.length + " relays";
  }
  run().catch(String).then((text) => ${show}(text)).finally(() => tor.close());`;

const html = (script) => `<!doctype html><body><script type="module" src="${script}"></script>`;
const runScript = (project, code) => runIn(project, process.execPath, "--input-type=module", "--eval", code);
const commandOf = (project) => join(project, "node_modules/.bin/tearless");
const clientFlags = (project) => ["--network", network.torrcPath, "--data-dir", join(project, "data")];

describe.each([
  ["tarball", () => [tarball]],
  ["git", async () => [await commitWorkingTree(at("repository"))]],
  ["tarball-without-optional", () => [tarball, "--omit=optional"]],
])("installed: %s", (name, source) => {
  const project = at(name);
  let bridge;

  beforeAll(async () => {
    await installInto(project, ...(await source()));
    bridge = await startBridgeProcess(network, { cli: commandOf(project), flags: ["--peers"] });
  }, 10 * MINUTE);
  afterAll(() => bridge?.stop());

  async function textOfPage(options) {
    const server = await startPageServer({ policy: strictPolicy(bridge.url), ...options });
    onTestFinished(() => server.close());
    const page = await chromium.browser.newPage();
    onTestFinished(() => page.close());
    await page.goto(server.url);
    await page.locator("body", { hasText: /\w/ }).waitFor({ timeout: MINUTE });
    return page.textContent("body");
  }

  test("the command fetches", async () => {
    const flags = [...clientFlags(project), "--cacert", network.site.rootPath, "--output", "body"];
    await runIn(project, commandOf(project), "fetch", ...flags, url);
    expect(await runIn(project, "sha256sum", "body")).toBe(`${siteSha256(SIZE)}  body\n`);
  });

  test("the Node API fetches, and the process then ends", async () => {
    expect(await runScript(project, mainJob("tearless", undefined, "console.log"))).toBe(`${DONE}\n`);
  });

  test("a script tag fetches", async () => {
    const main = mainJob("/node_modules/tearless/dist/tearless.js", bridge.url, "document.body.append");
    expect(await textOfPage({ root: project, files: { "/index.html": html("/tag.js"), "/tag.js": main } })).toBe(DONE);
  });

  test("an app built by Vite fetches", async () => {
    await writeFile(join(project, "index.html"), html("/main.js"));
    await writeFile(join(project, "main.js"), mainJob("tearless", bridge.url, "document.body.append"));
    await vite.build({ root: project, configFile: false, logLevel: "error" });
    expect(await textOfPage({ root: join(project, "dist") })).toBe(DONE);
  });

  test("every entry loads in Node", async () => {
    const code = `
      import manifest from "tearless/package.json" with { type: "json" };
      for (const path of Object.keys(manifest.exports).filter((path) => !path.endsWith(".json")))
        console.log(Object.keys(await import("tearless" + path.slice(1))).length > 0);`;
    expect(await runScript(project, code)).toMatch(/^(true\n){8,}$/);
  });

  const joining = () => `
    import { joinPeers } from "tearless/peer";
    await joinPeers(${optionsWith(bridge.url)}).then(
      (peers) => peers.close().then(() => console.log("joined")),
      ({ code, message }) => console.log(code, message),
    );`;

  if (name.endsWith("optional")) {
    test("peers in Node say what is missing", async () => {
      expect(await runScript(project, joining())).toMatch(/^webrtc-unavailable .*npm install node-datachannel\n$/);
    });

    test("tun says what is missing", async () => {
      const running = runIn(project, commandOf(project), "tun", "--anyone", "--no-dns", ...clientFlags(project));
      await expect(running).rejects.toMatchObject({ code: 8, stderr: expect.stringMatching(/npm install koffi\n$/) });
    });
  } else {
    test("the optional packages load", async () => {
      expect(await runScript(project, `import "koffi"; ${joining()}`)).toBe("joined\n");
    });
  }

  if (name !== "tarball") return;

  test.each([
    ["bundler", "page.ts", "--module preserve --moduleResolution bundler --lib es2022,dom"],
    ["bundler", "server.ts", "--module preserve --customConditions node --lib es2022,dom --types node"],
    ["nodenext", "page.ts", "--module nodenext --lib es2022,dom"],
    ["nodenext", "server.ts", "--module nodenext --lib es2022 --types node"],
  ])("under %s, the declarations accept the right uses in %s and refuse the wrong ones", async (_, file, flags) => {
    await cp(join(ROOT, "e2e/testing/consumer", file), join(project, file));
    const nodeTypes = flags.includes("--types") ? ["--typeRoots", join(ROOT, "node_modules/@types")] : [];
    const strict = "--noEmit --strict --exactOptionalPropertyTypes --skipDefaultLibCheck --target es2022";
    const args = [...`${strict} ${flags}`.split(" "), ...nodeTypes, file];
    const checking = runIn(project, join(ROOT, "node_modules/.bin/tsc"), ...args);
    expect(await checking.catch(({ stdout, message }) => stdout || message)).toBe("");
  });
});

describe("the tarball", () => {
  test("passes publint", async () => {
    expect(await runIn(ROOT, "node_modules/.bin/publint", "--strict", tarball)).toContain("All good");
  });

  test("has the build, the files for deployment and the licences, and nothing else", async () => {
    const deploy = (await readdir(join(ROOT, "deploy"))).map((name) => `deploy/${name}`);
    expect(files.filter((path) => !/^dist\/[^/]+\.(js|js\.map|d\.ts)$/.test(path)).sort()).toEqual(
      ["LICENSE", "README.md", "package.json", "dist/THIRD-PARTY-NOTICES.txt", ...deploy].sort(),
    );
  });

  test("has every script and source map of the build", async () => {
    const built = (await readdir(join(ROOT, "dist"))).filter((name) => /\.js(\.map)?$/.test(name));
    expect(files).toEqual(expect.arrayContaining(built.map((name) => `dist/${name}`)));
  });

  test("has the licences of the packages that are bundled, and of those inside simple-peer's file", async () => {
    const notices = await runIn(ROOT, "tar", "-xOf", tarball, "package/dist/THIRD-PARTY-NOTICES.txt");
    for (const name of "@noble/ciphers @noble/curves @noble/hashes comlink idb pako simple-peer ieee754".split(" ")) {
      expect(notices, name).toContain((await readFile(join(ROOT, "node_modules", name, "LICENSE"), "utf8")).trim());
    }
  });
});
