import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import {
  clientOf,
  eventually,
  expectEcho,
  mockRelay,
  selfSigned,
  temporaryFolder,
} from "../../../bridge-server/src/testing/rig.ts";

const CLI = fileURLToPath(new URL("cli.ts", import.meta.url));

function tearless(...args) {
  const child = spawn(process.execPath, ["--import", "tsx", CLI, ...args]);
  onTestFinished(() => void child.kill("SIGKILL"));
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].on("data", (chunk) => (output[name] += chunk));
  return { child, output, done: once(child, "close").then(([code]) => ({ code, ...output })) };
}

/** A network whose one authority is a mock that echoes, so the bridge may dial it and never gets a directory. */
async function testNetwork() {
  const authority = await mockRelay();
  const file = join(temporaryFolder(), "torrc");
  const keys = `v3ident=${"A".repeat(40)} ${authority.target} ${"B".repeat(40)}`;
  writeFileSync(file, `TestingTorNetwork 1\nDirAuthority a orport=${authority.port} no-v2 ${keys}\n`);
  return { target: authority.target, file };
}

async function runBridge(flags = [], ca = undefined) {
  const { target, file } = await testNetwork();
  const running = tearless("bridge", "--network", file, "--listen", "127.0.0.1:0", ...flags);
  await eventually(() => running.output.stdout).toMatch(/\n$/);
  const url = running.output.stdout.trim();
  return { ...running, ...clientOf(url, ca), url, target };
}

function expectOneLine({ code, stdout, stderr }, expectedCode, text) {
  expect({ code, stdout }).toEqual({ code: expectedCode, stdout: "" });
  expect(stderr).toMatch(/^tearless: [^\n]+\n$/);
  expect(stderr).toContain(text);
}

test("prints its version", async () => {
  const { version } = JSON.parse(readFileSync(new URL("../../../package.json", import.meta.url), "utf8"));
  expect(await tearless("--version").done).toEqual({ code: 0, stdout: `${version}\n`, stderr: "" });
});

test("lists its commands, as a usage error, when given none", async () => {
  expect(await tearless().done).toMatchObject({ code: 2, stderr: expect.stringMatching(/Commands:\n +bridge/) });
});

test("gives help with an example, and the manual has every flag", async () => {
  const { code, stdout } = await tearless("bridge", "--help").done;
  expect(code).toBe(0);
  expect(stdout).toMatch(/Examples:\n +tearless bridge --listen/);
  const manual = readFileSync(new URL("../../../docs/reference/bridge.md", import.meta.url), "utf8");
  for (const flag of stdout.match(/(?<=^ {2})--[a-z-]+/gm)) expect(manual).toMatch(new RegExp(`\`${flag}[ \`]`));
});

test.each([
  [[], "--listen"],
  [["--listen", "8080"], "such as 127.0.0.1:8080"],
  [["--lisen", "x", "--listen", "127.0.0.1:0"], "Did you mean --listen"],
  [["--listen", "127.0.0.1:0", "surplus"], "too many arguments"],
  [["--listen", "127.0.0.1:0", "--origin", "a.example\nb"], "such as https://example.org"],
  [["--listen", "127.0.0.1:0", "--trust-proxy", "10.0.0.0/99"], "--trust-proxy"],
  [["--listen", "127.0.0.1:0", "--max-connections", "0"], "--max-connections"],
  [["--listen", "127.0.0.1:0", "--max-byte-rate", "fast"], "--max-byte-rate"],
  [["--listen", "127.0.0.1:0", "--max-buffered-bytes", "1M"], "at least 4000000"],
  [["--listen", "127.0.0.1:0", "--idle-timeout", "5m"], "number of seconds"],
  [["--listen", "127.0.0.1:0", "--tls-cert", "cert.pem"], "--tls-key"],
  [["--listen", "127.0.0.1:0", "--router"], "needs --data-dir"],
  [["--listen", "127.0.0.1:0", "--router-address", "192.0.2.1"], "Add --router"],
  [["--listen", "127.0.0.1:0", "--redis", "redis://127.0.0.1:1"], "Add --peers"],
])("exits 2 with one line for %j", async (flags, text) => {
  const { file } = await testNetwork();
  expectOneLine(await tearless("bridge", "--network", file, ...flags).done, 2, text);
});

test("exits 1 with one line for a busy port", async () => {
  const { file, target } = await testNetwork();
  expectOneLine(await tearless("bridge", "--network", file, "--listen", target).done, 1, "the port is in use");
});

test("exits 1 with one line for a network file that is missing or wrong", async () => {
  const { file, target } = await testNetwork();
  const start = (network) => tearless("bridge", "--network", network, "--listen", "127.0.0.1:0").done;
  expectOneLine(await start(`${file}.missing`), 1, "torrc.missing");
  writeFileSync(file, `TestingTorNetwork 1\nDirAuthority a v3ident=short ${target}\n`);
  expectOneLine(await start(file), 1, "line 2");
});

test.each(["SIGTERM", "SIGINT"])("closes tunnels with 1001 and exits 0 on %s", async (signal) => {
  const bridge = await runBridge(["--listen", "localhost:0"]);
  expect(bridge.url).toMatch(/^ws:\/\/localhost:[1-9]\d*$/);
  const tunnel = await bridge.tunnel(bridge.target);
  await expectEcho(tunnel);
  expect((await bridge.get("/healthz")).status).toBe(503);
  bridge.child.kill(signal);
  expect(await tunnel.closed).toBe(1001);
  expect(await bridge.done).toMatchObject({ code: 0, stdout: `${bridge.url}\n` });
});

test("as a router, prints its bridge line, keeps its data directory to itself, and exits 0", async () => {
  const { file } = await testNetwork();
  const flags = [
    "--network",
    file,
    "--listen",
    "127.0.0.1:0",
    "--router",
    "--data-dir",
    join(temporaryFolder(), "keys"),
  ];
  const { child, output, done } = tearless("bridge", ...flags);
  await eventually(() => output.stdout).toMatch(/^ws:\/\/127\.0\.0\.1:\d+ [0-9A-F]{40}\n$/);
  expectOneLine(await tearless("bridge", ...flags).done, 1, "keys");
  child.kill("SIGTERM");
  expect((await done).code).toBe(0);
});

test("prints its list key with --peers, beside a router in the same data directory", async () => {
  const { file } = await testNetwork();
  const flags = ["--network", file, "--listen", "127.0.0.1:0", "--peers", "--router", "--data-dir", temporaryFolder()];
  const { child, output, done } = tearless("bridge", ...flags);
  await eventually(() => output.stdout).toMatch(/^ws:\S+ [0-9A-F]{40}\nlistKey [0-9a-f]{64}\n$/);
  child.kill("SIGTERM");
  expect((await done).code).toBe(0);
});

test("does not repeat a wrong --redis, which may hold a password", async () => {
  const { file } = await testNetwork();
  const flags = ["--network", file, "--listen", "127.0.0.1:0", "--peers", "--redis", "reds://:hunter2@127.0.0.1"];
  const result = await tearless("bridge", ...flags).done;
  expectOneLine(result, 2, "--redis is not valid");
  expect(result.stderr).not.toContain("hunter2");
});

test("logs JSON lines that name no visitor, origin or target", async () => {
  const bridge = await runBridge(["--origin", "https://a.example", "--trust-proxy", "127.0.0.77"]);
  const other = await mockRelay();
  const visitor = { localAddress: "127.0.0.77", headers: { "X-Forwarded-For": "198.51.100.7" } };
  const tunnel = await bridge.tunnel(bridge.target, { ...visitor, origin: "https://a.example" });
  tunnel.socket.send("text");
  await tunnel.closed;
  expect((await bridge.tunnel(bridge.target, { ...visitor, origin: "https://b.example" })).status).toBe(403);
  expect((await bridge.tunnel(other.target, visitor)).status).toBe(403);
  await eventually(() => bridge.metric("directory_errors_total")).toBeGreaterThan(0);
  bridge.child.kill("SIGTERM");
  const { stderr } = await bridge.done;
  const lines = stderr.trimEnd().split("\n");
  expect(new Set(lines.map((line) => JSON.parse(line).msg))).toEqual(
    new Set(["Started", "Cannot update the directory", "Stopping"]),
  );
  expect(stderr).not.toMatch(/127\.0\.0|198\.51|\.example/);
  expect(other.sockets).toHaveLength(0);
});

test("passes origins, TLS, proxies and the idle limit on to the bridge", async () => {
  const { certFile, keyFile, tls } = selfSigned();
  const flags = "--origin https://a.example https://b.example --origin https://c.example --idle-timeout 0.3";
  const more = "--trust-proxy 127.0.0.1 --metrics-from 10.0.0.0/8 --log-level silent";
  const bridge = await runBridge(
    [...`${flags} ${more}`.split(" "), "--tls-cert", certFile, "--tls-key", keyFile],
    tls.cert,
  );
  expect(bridge.url).toMatch(/^wss:/);
  for (const origin of ["https://a.example", "https://b.example", "https://c.example"]) {
    expect(await (await bridge.tunnel(bridge.target, { origin })).closed).toBe(4408);
  }
  expect((await bridge.tunnel(bridge.target, { origin: "http://localhost" })).status).toBe(403);
  expect((await bridge.get("/metrics", { headers: { "X-Forwarded-For": "10.0.0.1" } })).status).toBe(200);
  expect(bridge.output.stderr).toBe("");
});

test.each([
  ["--max-connections", "connections"],
  ["--max-connections-per-address", "address-connections"],
  ["--max-request-rate", "rate"],
  ["--max-request-rate-per-address", "address-rate"],
])("applies %s", async (flag, reason) => {
  const bridge = await runBridge([flag, "1", "--max-byte-rate", "unlimited"]);
  await expectEcho(await bridge.tunnel(bridge.target));
  await bridge.tunnel(bridge.target);
  expect(await bridge.metric(`refusals_total{reason="${reason}"}`)).toBe(1);
});

test.each([
  ["--max-connections-per-relay 1", "relay-connections"],
  ["--max-request-rate-per-relay 1 --max-request-burst-per-relay 1", "relay-rate"],
  ["--max-connections-per-relay 10 --max-relay-share 10", "address-relay-connections"],
])("applies %s, even on a testing network", async (flags, reason) => {
  const bridge = await runBridge(flags.split(" "));
  await expectEcho(await bridge.tunnel(bridge.target));
  await bridge.tunnel(bridge.target);
  expect(await bridge.metric(`refusals_total{reason="${reason}"}`)).toBe(1);
});

test("applies --max-buffered-bytes", async () => {
  const bridge = await runBridge(["--max-buffered-bytes", "4M"]);
  const tunnels = await Promise.all(Array.from({ length: 4 }, () => bridge.tunnel(bridge.target)));
  for (const { socket } of tunnels) socket.send(Buffer.alloc(1_040_000), { fin: false });
  await eventually(() => bridge.metric('tunnels_closed_total{reason="memory"}')).toBe(1);
});

test.each(["--max-byte-rate", "--max-byte-rate-per-address"])("applies %s", async (flag) => {
  const bridge = await runBridge([flag, "0.1k", "--idle-timeout", "1.5"]);
  const tunnel = await bridge.tunnel(bridge.target);
  await expectEcho(tunnel);
  tunnel.socket.send(Buffer.alloc(50_000));
  expect(await tunnel.closed).toBe(4408);
  expect(tunnel.received()).toHaveLength(4);
});
