import { execFile } from "node:child_process";
import { cp, readdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { launchChromium } from "./src/chromium.ts";
import { temporaryDirectory } from "./src/network/index.ts";
import { DIST, startPageServer, strictPolicy } from "./src/page-server.ts";

const run = promisify(execFile);

/** Makes descriptors, saves them as UTF-16, and streams them back. It is JavaScript and TypeScript at once. */
const program = (library) => `
  import { bytesOf, createDescriptors, exitPolicyOf, streamDocuments, verifyDocument } from "${library}";
  const made = await createDescriptors({ nickname: "sample", address: "192.0.2.1", orPort: 443, exitPolicy: ["accept *:80"] });
  const saved = new Uint16Array([0xfeff, ...bytesOf(made.server), ...bytesOf(made.extraInfo)]);
  const found = [];
  for await (const each of streamDocuments(new Blob([saved]).stream())) {
    const checks = await verifyDocument(each, { related: [made.server] });
    found.push(each.type, ...new Set(checks.map(({ status }) => status)));
    if (each.type === "server-descriptor") found.push(each.nickname, exitPolicyOf(each).summary());
  }
  console.log(found.join());`;
const EXPECTED = "server-descriptor,good,sample,accept 80,extra-info,good";

test("tearless/netdoc works in a page under the strict policy, as one file", async () => {
  const files = { "/index.html": '<script type="module" src="/main.js"></script>', "/main.js": program("/netdoc.js") };
  const server = await startPageServer({ policy: strictPolicy(), files });
  onTestFinished(() => server.close());
  const chromium = await launchChromium();
  onTestFinished(async () => void (await chromium.close()));
  const page = await chromium.browser.newPage();
  const printed = new Promise((resolve, reject) => {
    page.on("console", (message) => message.type() === "log" && resolve(message.text())).on("pageerror", reject);
  });
  await page.goto(server.url);
  expect(await printed).toBe(EXPECTED);
  expect(server.requests.filter((path) => path.endsWith(".js"))).toEqual(["/main.js", "/netdoc.js"]);
});

test("an installed tearless/netdoc works in Node, and its declarations compile on their own", async () => {
  const app = await temporaryDirectory("netdoc");
  onTestFinished(() => app.remove());
  for (const file of ["package.json", "dist/netdoc.js", "dist/netdoc.d.ts"]) {
    await cp(join(DIST, "..", file), join(app.path, "node_modules/tearless", file));
  }
  const misuse = `import { parseDocument } from "tearless/netdoc";
    parseDocument("", { type: "server-descriptor" }).published.getTime();
    parseDocument("").nickname;
    const lenient = parseDocument("", { lenient: true });
    if (lenient.type === "server-descriptor") lenient.published.getTime();`;
  const sources = {
    "main.mjs": program("tearless/netdoc"),
    "main.mts": program("tearless/netdoc"),
    "misuse.mts": misuse,
  };
  for (const [name, text] of Object.entries(sources)) await writeFile(join(app.path, name), text);
  expect((await run(process.execPath, ["main.mjs"], { cwd: app.path })).stdout.trim()).toBe(EXPECTED);

  const compiler = join(DIST, "../node_modules/typescript/bin/tsc");
  const flags = ["--noEmit", "--strict", "--module", "nodenext", "--target", "es2022", "main.mts", "misuse.mts"];
  const { stdout } = await run(process.execPath, [compiler, ...flags], { cwd: app.path }).catch((error) => error);
  expect(stdout.match(/^\S+\(\d+/gm)).toEqual(["misuse.mts(3", "misuse.mts(5"]);
});

test("no file but its own and that of tearless inspect holds the toolkit", async () => {
  const holders = [];
  for (const name of await readdir(DIST)) {
    if (!name.endsWith(".js")) continue;
    if ((await readFile(join(DIST, name), "utf8")).includes("unrecognizedLines")) holders.push(name);
  }
  expect(holders).toEqual(["netdoc.js", expect.stringMatching(/^node-inspect-/)]);
});
