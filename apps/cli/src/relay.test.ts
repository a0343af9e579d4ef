import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { mockRelay, temporaryFolder } from "../../../bridge-server/src/testing/rig.ts";

const CLI = fileURLToPath(new URL("cli.ts", import.meta.url));

function tearless(...args) {
  const child = spawn(process.execPath, ["--import", "tsx", CLI, "relay", ...args]);
  onTestFinished(() => void child.kill("SIGKILL"));
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].on("data", (chunk) => (output[name] += chunk));
  const done = once(child, "close").then(([code]) => ({ code, ...output }));
  async function printed(name) {
    await expect.poll(() => output.stdout, { timeout: 25_000 }).toMatch(/^fingerprint \w{40}\n/m);
    return new RegExp(`^${name} (.*)`, "m").exec(output.stdout)[1];
  }
  return { child, done, printed };
}

/** On a network whose one authority is a mock. The given lines come first. */
async function torrc(lines, encode = (text) => text) {
  const [authority, folder] = [await mockRelay(), temporaryFolder()];
  const keys = `v3ident=${"A".repeat(40)} ${authority.target} ${"B".repeat(40)}`;
  const network = `TestingTorNetwork 1\nDirAuthority a orport=${authority.port} ${keys}`;
  const file = join(folder, "torrc");
  writeFileSync(file, encode(`${lines({ folder, authority })}\n${network}\nDataDirectory ${folder}\n`));
  return { file, folder };
}

test("runs from a file that Windows saved, stops on a signal, and keeps its identity", {
  timeout: 60_000,
}, async () => {
  const { file, folder } = await torrc(
    ({ folder }) =>
      `SocksPort 9050\nORPort 127.0.0.1:auto\nBridgeRelay 1\nMetricsPort auto\nLog notice file ${folder}/log`,
    (text) => Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le"),
  );
  const first = tearless("--config", file);
  const [fingerprint, listening] = [await first.printed("fingerprint"), await first.printed("listening")];
  expect(await first.printed("Bridge")).toBe(`${listening} ${fingerprint}`);
  expect(await (await fetch(await first.printed("metrics"))).text()).toContain("tearless_relay_circuits 0");
  const idle = connect({ port: Number(listening.split(":")[1]), host: "127.0.0.1", allowHalfOpen: true });
  onTestFinished(() => void idle.destroy());
  await once(
    idle.on("error", () => {}),
    "connect",
  );
  expect(await tearless("--config", file).done).toMatchObject({ code: 1, stderr: expect.stringContaining("in use") });

  first.child.kill("SIGHUP");
  await expect.poll(() => readFileSync(join(folder, "log"), "utf8"), { timeout: 20_000 }).toContain("[warn] SIGHUP");
  first.child.kill("SIGTERM");
  const stderr = expect.stringContaining("tearless: warning: line 1: SocksPort: ignored");
  expect(await first.done).toMatchObject({ code: 0, stderr });

  const second = tearless("--config", file);
  expect(await second.printed("fingerprint")).toBe(fingerprint);
  second.child.kill("SIGINT");
  expect((await second.done).code).toBe(0);
});

test("finds its identity in a DataDirectory of format 1", async () => {
  const { file, folder } = await torrc(() => "ORPort 127.0.0.1:auto");
  mkdirSync(join(folder, "tearless"), { mode: 0o700 });
  for (const name of ["identity-keys", "medium-term-keys"]) {
    const fixture = new URL(`../../../packages/relay/src/keys/testing/${name}.v1.json`, import.meta.url);
    cpSync(fixture, join(folder, "tearless", name));
  }
  const relay = tearless("--config", file);
  expect(await relay.printed("fingerprint")).toBe("A6D3FCCBEE11D60134F01978BBEEDC36F8C86DE3");
  relay.child.kill("SIGINT");
  await relay.done;
});

test.each([
  ["a bad line", () => "ORPort 127.0.0.1:auto\nExitPolicy accept *:http", 'torrc": line 2: ExitPolicy: "http" is not'],
  ["a busy port", ({ authority }) => `ORPort ${authority.target}`, "the port is in use"],
  ["a busy metrics port", ({ authority }) => `ORPort 127.0.0.1:auto\nMetricsPort ${authority.target}`, "is in use"],
  ["a log in no folder", ({ folder }) => `ORPort 127.0.0.1:auto\nLog warn file ${folder}/a/b`, "Cannot write the log"],
])("exits 1 for %s", async (_, lines, text) => {
  const { code, stdout, stderr } = await tearless("--config", (await torrc(lines)).file).done;
  expect([code, stdout]).toEqual([1, ""]);
  expect(stderr.trimEnd().split("\n").at(-1)).toContain(text);
});

test("exits 2 without a file", async () => {
  expect(await tearless().done).toMatchObject({ code: 2, stderr: expect.stringContaining("--config") });
});

test("the example in its help is a valid file", async () => {
  const file = join(temporaryFolder(), "torrc");
  writeFileSync(file, /<<END\n(.*)END/s.exec((await tearless("--help").done).stdout)[1]);
  const { code, stdout } = await tearless("--config", file, "--verify-config").done;
  expect([code, ...stdout.split("\n", 3)]).toEqual([0, "nickname example", "network public, unlisted", "exit no"]);
});
