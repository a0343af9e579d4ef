import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdir, symlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, inject, onTestFinished, test } from "vitest";
import { clientOf, eventually, temporaryFolder } from "../bridge-server/src/testing/rig.ts";
import { deployFile } from "./src/deploy.ts";
import { DIST } from "./src/page-server.ts";

const network = inject("network");
const NAME = "tearless-bridge.service";
const unit = await deployFile(NAME, {
  "/usr/bin/node": process.execPath,
  "/opt/tearless/dist/": DIST,
  "127.0.0.1:8080": "127.0.0.1:0",
});
const setting = (name) => new RegExp(`^${name}=(.*)$`, "m").exec(unit.replaceAll("\\\n", ""))[1];

async function analyze(text, ...command) {
  const path = join(temporaryFolder(), NAME);
  await writeFile(path, text);
  const { status, stderr } = spawnSync("systemd-analyze", [...command, path], { encoding: "utf8" });
  // It may also complain of the machine's own units.
  return { status, complaints: stderr.split("\n").filter((line) => line.includes(NAME)) };
}

test("systemd-analyze finds no fault in the unit, as it does in a misspelt one, and rates its exposure low", async () => {
  expect(await analyze(unit, "verify")).toEqual({ status: 0, complaints: [] });
  expect((await analyze(unit.replace("ProtectHome", "ProtectHom"), "verify")).complaints).toHaveLength(1);
  expect((await analyze(unit, "security", "--offline=true", "--threshold=20")).status).toBe(0);
});

test("its command serves the test network, stops cleanly, and keeps its keys in the state directory", async () => {
  // With DynamicUser, the state directory is a link.
  const folder = temporaryFolder();
  const STATE_DIRECTORY = join(folder, setting("StateDirectory"));
  await mkdir(join(folder, "private"), { mode: setting("StateDirectoryMode") });
  await symlink("private", STATE_DIRECTORY);

  async function run() {
    const command = `umask ${setting("UMask")} && exec ${setting("ExecStart")} --network "$0"`;
    const child = spawn("/bin/sh", ["-c", command, network.torrcPath], { cwd: "/", env: { STATE_DIRECTORY } });
    onTestFinished(() => void child.kill("SIGKILL"));
    const exited = once(child, "exit");
    let output = "";
    child.stdout.on("data", (chunk) => (output += chunk));
    await eventually(() => output).toMatch(/^ws:.*\nlistKey \w{64}\n$/);
    const [url, listKey] = output.split("\n");
    const bridge = clientOf(url);
    await eventually(async () => (await bridge.get("/healthz")).status).toBe(200);
    const tunnel = await bridge.tunnel(`127.0.0.1:${network.nodes[0].orPort}`, { origin: "https://example.org" });
    child.kill("SIGTERM");
    expect([await tunnel.closed, await exited]).toEqual([1001, [0, null]]);
    return listKey;
  }
  expect(await run()).toBe(await run());
});
