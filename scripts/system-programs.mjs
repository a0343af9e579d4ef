/** Installs the Debian packages of the programs that the tests run, where they are missing. */

import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { findProgram } from "./find-program.mjs";

/**
 * @typedef {object} Machine
 * @property {NodeJS.ProcessEnv} env
 * @property {boolean} root Whether this process runs as root.
 * @property {string} policyPath The program that packages ask before they start a service.
 */

/** @typedef {{ programs: string[], packages: string[] }} Need A library is named by its absolute path. */

/** @type {Record<string, Need[]>} */
export const NEEDS = {
  tor: [
    { programs: ["tor", "tor-gencert"], packages: ["tor"] },
    { programs: ["curl"], packages: ["curl"] },
  ],
  chromium: [{ programs: ["chromium"], packages: ["chromium", "fonts-liberation"] }],
  redis: [{ programs: ["redis-server"], packages: ["redis-server"] }],
  coturn: [{ programs: ["turnserver"], packages: ["coturn"] }],
  openssl: [{ programs: ["openssl"], packages: ["openssl"] }],
  tun: [
    { programs: ["ip"], packages: ["iproute2"] },
    { programs: ["ping"], packages: ["iputils-ping"] },
  ],
  firefox: [{ programs: ["firefox-esr"], packages: ["firefox-esr"] }],
  nginx: [
    { programs: ["/usr/sbin/nginx"], packages: ["nginx-light"] },
    { programs: ["systemd-analyze"], packages: ["systemd"] },
  ],
  stem: [
    { programs: ["/usr/lib/python3/dist-packages/stem"], packages: ["python3-stem"] },
    { programs: ["/usr/lib/python3/dist-packages/cryptography"], packages: ["python3-cryptography"] },
  ],
};

/**
 * Throws, with the command to run, if it cannot.
 * @param {string[]} names Keys of `NEEDS`.
 * @param {Machine} machine
 */
export function installMissing(names, machine) {
  const { env } = machine;
  if (names.includes("chromium") && env.CHROMIUM && !findProgram(env.CHROMIUM, env)) {
    throw new Error(`CHROMIUM is ${JSON.stringify(env.CHROMIUM)}, which is not a program. Correct it or unset it.`);
  }
  /** @param {string} program */
  const isMissing = (program) =>
    program.startsWith("/")
      ? !existsSync(program)
      : !findProgram((program === "chromium" && env.CHROMIUM) || program, env);
  const needs = [...new Set(names)]
    .flatMap((name) => NEEDS[name] ?? [])
    .filter((need) => need.programs.some(isMissing));
  if (needs.length === 0) return;

  const programs = needs.flatMap((need) => need.programs).filter(isMissing);
  const packages = needs.flatMap((need) => need.packages);
  const hasOwnTor = packages.includes("tor") && hasTor(env);
  const obstacle = hasOwnTor ? "this machine has a tor already, which is left as it is" : install(packages, machine);
  if (!obstacle && !programs.some(isMissing)) return;

  const sudo = machine.root ? "" : "sudo ";
  const commands = ["apt-get update", `apt-get install -y ${packages.join(" ")}`];
  if (packages.includes("tor") && !hasOwnTor) commands.push("systemctl disable --now tor");
  throw new Error(
    `Cannot install ${programs.join(", ")}: ${obstacle ?? "not on PATH even after apt-get"}. On Debian, run:\n\n` +
      `  ${commands.map((command) => sudo + command).join(" && ")}\n`,
  );
}

/**
 * A package that was removed but not purged counts: its owner's configuration is still there.
 * @param {NodeJS.ProcessEnv} env
 */
function hasTor(env) {
  if (findProgram("tor", env)) return true;
  const { stdout } = spawnSync("dpkg-query", ["--status", "tor"], { env, encoding: "utf8" });
  return /^Status: \S+ \S+ (?!not-installed)/m.test(stdout ?? "");
}

/**
 * @param {string[]} packages
 * @param {Machine} machine
 * @returns {string | undefined} What stood in the way, if anything.
 */
function install(packages, { env, root, policyPath }) {
  if (!findProgram("apt-get", env)) return "there is no apt-get";
  if (!root && spawnSync("sudo", ["-n", "true"], { env }).status !== 0) return "sudo is missing or wants a password";
  console.log(`Installing ${packages.join(", ")} with apt-get.`);
  const script = [fileURLToPath(new URL("install-packages.sh", import.meta.url)), policyPath, ...packages];
  const { status } = spawnSync(root ? "/bin/sh" : "sudo", root ? script : ["-n", "/bin/sh", ...script], {
    // dpkg and update-rc.d need the administrator's directories, which a root shell may lack.
    env: { ...env, PATH: `${env.PATH}:/usr/sbin:/sbin` },
    stdio: ["ignore", "inherit", "inherit"],
  });
  return status === 0 ? undefined : "the installation failed (see above)";
}
