import { once } from "node:events";
import { mkdir, readdir, readFile, stat, symlink, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, inject, test } from "vitest";
import { startBridgeProcess } from "./src/bridge-process.ts";
import { freePort, HOME_PAGE, siteBytes, temporaryDirectory } from "./src/network/index.ts";
import { runNode } from "./src/run-node.ts";

const network = inject("network");
const { site } = network;
const secure = `https://site.test:${site.httpsPort}`;
/** Makes the command take its pipes for a terminal. */
const AS_TERMINAL = "--import=data:text/javascript,process.stdout.isTTY=process.stderr.isTTY=true";
const held = new Map();
let folder;
let origin;

const server = createServer(async (request, response) => {
  const { url, method, headers } = request;
  if (url === "/moved") return response.writeHead(302, { Location: "/echo" }).end("moved");
  if (url === "/missing") return response.writeHead(404).end("no");
  if (url === "/hostile") return response.writeHead(200, { "X-Note": "a\xc2\x9bb\x9bc" }).end("\x1b[2Jtext\n");
  if (url === "/short")
    return response.writeHead(200, { "Content-Length": 9 }).write("half", () => request.socket.end());
  if (held.has(url)) return response.write("start", held.get(url));
  response.end(JSON.stringify({ method, headers, body: `${await buffer(request)}` }));
});

function start(args, { node = [], env = {} } = {}) {
  const flags = ["--network", network.torrcPath, ...args];
  return runNode([...node, "dist/cli.js", "fetch", ...flags], { XDG_DATA_HOME: folder.path, TERM: "xterm", ...env });
}

const run = (...args) => start(args).done.then((end) => ({ ...end, stdout: `${end.stdout}` }));
const failure = (code, text) => ({
  code,
  stdout: "",
  stderr: expect.stringMatching(new RegExp(`^tearless: .*${text}.*\n$`)),
});

/** A folder with one file, `old`, that holds "old". */
async function outputFolder(name) {
  const path = join(folder.path, name);
  await mkdir(path);
  await writeFile(join(path, "old"), "old", { mode: 0o640 });
  const contents = async () => [await readdir(path), await readFile(join(path, "old"), "utf8")];
  return { path, old: join(path, "old"), contents };
}

beforeAll(async () => {
  folder = await temporaryDirectory("fetch");
  await once(server.listen(0, "127.0.0.1"), "listening");
  origin = `http://site.test:${server.address().port}`;
});
afterAll(async () => {
  server.close().closeAllConnections();
  await folder?.remove();
});

describe.concurrent("tearless fetch", () => {
  test("two at once each write the body alone, and share one sample of guards", async () => {
    const env = { XDG_DATA_HOME: join(folder.path, "two") };
    const both = [1, 2].map(() => start(["--cacert", site.rootPath, `${secure}/bytes/500000`], { env }).done);
    for (const { code, stdout, stderr } of await Promise.all(both)) {
      expect([code, stderr, stdout.equals(siteBytes(500_000))]).toEqual([0, "", true]);
    }
    const names = await readdir(join(env.XDG_DATA_HOME, "tearless"));
    expect(names.filter((name) => /guards$|^\./.test(name))).toEqual([expect.stringMatching(/^\w{16}\.guards$/)]);
  });

  test("goes through the bridge that --bridge names", async ({ onTestFinished }) => {
    const bridge = await startBridgeProcess(network);
    onTestFinished(() => bridge.stop());
    const flags = ["--data-dir", join(folder.path, "bridged"), "--bridge", bridge.url, "--cacert", site.rootPath];
    expect(await run(...flags, secure)).toEqual({ code: 0, stdout: HOME_PAGE, stderr: "" });
  });

  test("sends a method, headers and data from text, a file and stdin", async () => {
    const file = join(folder.path, "data");
    await writeFile(file, "b=2\r\n");
    const { child, done } = start([
      "-XPUT",
      "-H",
      "X-One: 1",
      "-d",
      "a=1",
      "-d",
      `@${file}`,
      "--data-binary",
      "@-",
      origin,
    ]);
    child.stdin.end("c=3\n");
    expect(JSON.parse((await done).stdout)).toMatchObject({
      method: "PUT",
      headers: { "x-one": "1", "content-type": "application/x-www-form-urlencoded", "content-length": "12" },
      body: "a=1&b=2&c=3\n",
    });
  });

  test("follows a redirect only with -L", async () => {
    const [shown, followed] = await Promise.all([run("-i", `${origin}/moved`), run("-Ld", "a", `${origin}/moved`)]);
    expect(shown.stdout).toMatch(/^HTTP\/1.1 302 Found\r\n.*location: \/echo\r\n.*\r\n\r\nmoved$/s);
    expect(JSON.parse(followed.stdout)).toMatchObject({ method: "GET", body: "" });
  });

  test("on a terminal it shows progress, and no control character of the server's", async () => {
    const { stdout, stderr } = await start(["-i", `${origin}/hostile`], { node: [AS_TERMINAL] }).done;
    expect(`${stdout}`).toMatch(/x-note: a\ufffdb\ufffdc\n\n\ufffd\[2Jtext\n$/);
    expect(stderr).toContain("Building a circuit.");
    expect(stderr.endsWith("\r\x1b[K")).toBe(true);
  });

  test("-o replaces the file behind a link and keeps its mode, with a network file from Windows", async () => {
    const { path, old, contents } = await outputFolder("whole");
    const torrc = join(folder.path, "windows.torrc");
    await writeFile(torrc, `\ufeff${network.torrc.toLowerCase().replaceAll("\n", " # é\r\n")}`, "utf16le");
    await symlink(old, join(path, "to"));
    const result = await run("--network", torrc, "--cacert", site.rootPath, "-o", join(path, "to"), secure);
    expect(result).toEqual({ code: 0, stdout: "", stderr: "" });
    expect([await contents(), (await stat(old)).mode & 0o777]).toEqual([[["old", "to"], HOME_PAGE], 0o640]);
  });

  test.for([
    ["/short", 6, ""],
    ["/missing", 22, "404"],
  ])("-f -o leaves the old file alone after %s", async ([page, code, text]) => {
    const { old, contents } = await outputFolder(page);
    expect(await run("-f", "-o", old, origin + page)).toEqual(failure(code, text));
    expect(await contents()).toEqual([["old"], "old"]);
  });

  test("Ctrl-C leaves the old file alone", async () => {
    const { old, contents } = await outputFolder("stopped");
    const { child, done } = start(["-o", old, `${origin}/held`]);
    held.set("/held", () => child.kill("SIGINT"));
    expect(await done).toMatchObject({ code: 130, stderr: "" });
    expect(await contents()).toEqual([["old"], "old"]);
  });

  test("stops quietly when its reader does", async () => {
    const { child, done } = start([`http://site.test:${site.httpPort}/bytes/1000000000`]);
    child.stdout.once("data", () => child.stdout.destroy());
    expect(await done).toMatchObject({ code: 141, stderr: "" });
  });

  test.for([
    ["a URL without a scheme", 2, "https://", () => ["site.test"]],
    ["a missing file", 2, "no such file", () => ["-d", "@/no/such/file", origin]],
    ["a network file that names nobody", 2, "package.json", () => ["--network", "package.json", origin]],
    [
      "a bridge that is down",
      3,
      "bridge",
      async () => ["--data-dir", join(folder.path, "down"), "--bridge", `ws://127.0.0.1:${await freePort()}`, origin],
    ],
    ["an unknown host", 4, "nowhere", () => [origin.replace("site", "nowhere")]],
    ["an unknown root", 5, "--cacert", () => [secure]],
    ["an output folder that is missing", 7, "ENOENT", () => ["-o", join(folder.path, "none/file"), origin]],
  ])("%s gives exit code %i and one line", async ([, code, text, args]) => {
    expect(await run(...(await args()))).toEqual(failure(code, text));
  });
});
