/** The set-up, on a made-up machine: PATH holds only fake programs, which record how they were called. */

import { spawnSync } from "node:child_process";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { findProgram } from "./find-program.mjs";
import { installMissing } from "./system-programs.mjs";

let home: string;
const at = (...parts) => join(home, ...parts);
const calls = () => fs.readFileSync(at("calls"), "utf8").split("\n").filter(Boolean);

function fake(name, body = "") {
  fs.writeFileSync(at("bin", name), `#!/bin/sh\necho "${name} $*" >>"${at("calls")}"\n${body}\n`, { mode: 0o755 });
}

/** Like the real one, it starts tor unless the policy program forbids that. */
function fakeApt(ending = "") {
  fake(
    "apt-get",
    `[ "$1" = install ] || exit 0
    provide() { : >"${at("bin")}/$1"; chmod +x "${at("bin")}/$1"; }
    for package; do case $package in
      tor) provide tor; provide tor-gencert; "${at("policy")}" tor start; [ $? = 101 ] || echo STARTED >>"${at("calls")}" ;;
      curl|chromium) provide $package ;;
    esac; done
    ${ending}`,
  );
}

beforeEach(() => {
  home = fs.mkdtempSync(join(tmpdir(), "tearless-setup-"));
  fs.mkdirSync(at("bin"));
  fs.writeFileSync(at("calls"), "");
  for (const name of ["chmod", "grep", "mv", "rm", "true"]) fs.symlinkSync(findProgram(name), at("bin", name));
  fake("update-rc.d");
  fake("systemctl");
});

afterEach(() => fs.rmSync(home, { recursive: true }));

describe("system programs", () => {
  const install = (names, { root = true, env = {} } = {}) =>
    installMissing(names, { env: { PATH: at("bin"), ...env }, root, policyPath: at("policy") });
  const INSTALL = "apt-get install -y --no-install-recommends";
  const DISABLE = ["update-rc.d tor disable", "systemctl disable tor.service"];
  const OWN_POLICY = "#!/bin/sh\nexit 0\n";

  beforeEach(() => {
    fakeApt();
    vi.spyOn(console, "log").mockImplementation(() => {});
  });

  test("runs nothing when all are there", () => {
    for (const name of ["tor", "tor-gencert", "curl", "chromium"]) fake(name);
    install(["tor", "chromium"]);
    expect(calls()).toEqual([]);
  });

  test("installs what is missing, with tor never started and then disabled", () => {
    install(["tor", "chromium"]);
    expect(calls()).toEqual(["apt-get update", `${INSTALL} tor curl chromium fonts-liberation`, ...DISABLE]);
    expect(fs.existsSync(at("policy"))).toBe(false);
  });

  test.each([
    ["fails", "exit 100"],
    ["is interrupted", "kill -TERM $PPID"],
  ])("disables tor and restores the owner's policy when apt-get %s", (_, ending) => {
    fakeApt(ending);
    fs.writeFileSync(at("policy"), OWN_POLICY, { mode: 0o755 });
    expect(() => install(["tor"])).toThrow("  apt-get update && apt-get install -y tor curl && systemctl disable");
    expect(calls()).toEqual(["apt-get update", `${INSTALL} tor curl`, ...DISABLE]);
    expect(fs.readFileSync(at("policy"), "utf8")).toBe(OWN_POLICY);
  });

  test.each([OWN_POLICY, undefined])("puts the policy right after a run that was killed (%j)", (policy) => {
    if (policy) fs.writeFileSync(at("policy"), policy, { mode: 0o755 });
    fakeApt("kill -KILL $PPID");
    expect(() => install(["chromium"])).toThrow("failed");
    fakeApt();
    install(["tor"]);
    expect(fs.existsSync(at("policy")) ? fs.readFileSync(at("policy"), "utf8") : undefined).toBe(policy);
  });

  test("fails if tor cannot be disabled", () => {
    fake("systemctl", "exit 1");
    expect(() => install(["tor"])).toThrow("systemctl disable --now tor");
  });

  test("leaves the service of a tor that was there before", () => {
    fake("tor");
    fake("tor-gencert");
    install(["tor"]);
    expect(calls()).toEqual(["apt-get update", `${INSTALL} curl`]);
  });

  test.each([
    ["on PATH", () => fake("tor")],
    ["known to dpkg", () => fake("dpkg-query", "echo 'Status: install ok installed'")],
  ])("does not install over a tor that is %s", (_, arrange) => {
    arrange();
    expect(() => install(["tor"])).toThrow(/tor-gencert.*has a tor already/);
    expect(calls().filter((call) => !call.startsWith("dpkg-query"))).toEqual([]);
  });

  test("goes through sudo -n when it is not root", () => {
    fake("sudo", 'shift; exec "$@"');
    install(["chromium"], { root: false });
    expect(calls()[1]).toMatch(/^sudo -n .*install-packages\.sh /);
    expect(calls().at(-1)).toBe(`${INSTALL} chromium fonts-liberation`);
  });

  test("gives the command when sudo wants a password", () => {
    fake("sudo", "exit 1");
    expect(() => install(["chromium"], { root: false })).toThrow(
      "\n  sudo apt-get update && sudo apt-get install -y chromium fonts-liberation\n",
    );
    expect(calls()).toEqual(["sudo -n true"]);
  });

  test("does not take apt-get's word that the program is there", () => {
    fake("apt-get");
    expect(() => install(["chromium"])).toThrow("not on PATH even after apt-get");
  });

  test("accepts the browser that CHROMIUM names, and refuses a wrong name", () => {
    fake("browser");
    install(["chromium"], { env: { CHROMIUM: at("bin", "browser") } });
    expect(() => install(["chromium"], { env: { CHROMIUM: at("none") } })).toThrow("not a program");
    expect(calls()).toEqual([]);
  });
});

describe("the command", () => {
  const setup = (...names) =>
    spawnSync(process.execPath, [at("scripts/setup.mjs"), ...names], { env: { PATH: at("bin") }, encoding: "utf8" });

  beforeEach(() => {
    fs.cpSync(import.meta.dirname, at("scripts"), { recursive: true });
    fs.writeFileSync(at("package-lock.json"), "{}");
    fake("npm");
  });

  test.each([
    ["missing", undefined, ["npm ci --include=dev"]],
    ["older than the lock file", -60, ["npm ci --include=dev"]],
    ["newer than the lock file", 60, []],
  ])("runs npm ci only if it must: node_modules is %s", (_, seconds, expected) => {
    if (seconds) {
      fs.mkdirSync(at("node_modules"));
      fs.writeFileSync(at("node_modules/.package-lock.json"), "{}");
      fs.utimesSync(at("node_modules/.package-lock.json"), 0, Date.now() / 1000 + seconds);
    }
    expect(setup().status).toBe(0);
    expect(calls()).toEqual(expected);
  });

  test("exits 1 when npm ci fails", () => {
    fake("npm", "exit 1");
    expect(setup()).toMatchObject({ status: 1, stderr: expect.stringContaining("  npm ci\n") });
  });

  test("prints the command and exits 1 where there is no apt-get", () => {
    expect(setup("tor")).toMatchObject({ status: 1, stderr: expect.stringContaining("apt-get install -y tor curl") });
  });

  test("refuses an unknown argument before it does anything", () => {
    expect(setup("lynx")).toMatchObject({ status: 1, stderr: expect.stringMatching(/^Usage: .* \[firefox\] /) });
    expect(calls()).toEqual([]);
  });
});

describe("npm's prepare", () => {
  const prepare = (env) =>
    spawnSync(process.execPath, [join(import.meta.dirname, "prepare.mjs")], {
      cwd: home,
      env: { PATH: at("bin"), npm_config_local_prefix: home, ...env },
      encoding: "utf8",
    });

  beforeEach(() => void fs.mkdirSync(at("node_modules/esbuild"), { recursive: true }));

  test.each([
    [{ npm_command: "ci" }, []],
    [{ npm_command: "install" }, []],
    [{ npm_command: "pack" }, ["npm run --silent build"]],
    [{ npm_command: "install", npm_config_global: "true" }, ["npm run --silent build"]],
    [{ npm_command: "ci", npm_config_local_prefix: tmpdir() }, ["npm run --silent build"]],
  ])("builds, unless this project's own packages are being installed: %j", (env, expected) => {
    fake("npm", "echo Built.");
    expect(prepare(env)).toMatchObject({ status: 0, stdout: "" });
    expect(calls()).toEqual(expected);
  });

  test("says what to do where the build tools are missing", () => {
    fs.rmSync(at("node_modules"), { recursive: true });
    expect(prepare({ npm_command: "pack" })).toMatchObject({ status: 1, stderr: expect.stringContaining("npm ci") });
  });

  test("fails when the build does", () => {
    fake("npm", "exit 3");
    expect(prepare({ npm_command: "pack" }).status).toBe(3);
  });
});
