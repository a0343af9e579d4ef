/** Network namespaces that have no name and no link to this machine's, and so end with their last process. */

import { type ChildProcess, execFile, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { promisify } from "node:util";
import { abortable, Condition } from "@tearless/base";
import { temporaryDirectory } from "./network/index.ts";

const PATIENCE = 100_000;
const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin`, LC_ALL: "C" };
/** The mounts are the namespace's own. With them no name can reach the machine's resolver. */
const SET_UP = `ip link set lo up && mount --bind "$0/resolv.conf" /etc/resolv.conf &&
  mount --bind "$0/nsswitch.conf" /etc/nsswitch.conf && exec "$@"`;
/** A Unix socket in the file system can be reached from every network namespace. */
const FORWARDER = `const net = require("net"), [, path, port] = process.argv;
  net.createServer({ noDelay: true }, (near) => require("stream").pipeline(near, net.connect(path), near, () => {}))
    .listen(port, "127.0.0.1", () => console.log("ready"));`;

/** Why this machine cannot make a namespace with a TUN device, if it cannot. */
export function namespaceObstacle(): string | undefined {
  const probe = "ip tuntap add probe mode tun && ip address add fd00::1/64 dev probe";
  const { status, stderr, error } = spawnSync("unshare", ["--net", "--mount", "sh", "-c", probe], { env });
  if (status === 0) return undefined;
  return `it needs root, network namespaces, /dev/net/tun and IPv6 (${error?.message ?? String(stderr).trim()})`;
}

export interface Started {
  readonly child: ChildProcess;
  /** With the exit code. */
  readonly exited: Promise<number | null>;
  /** Waits for a match in stdout and stderr, after the last one. */
  next(pattern: RegExp): Promise<RegExpExecArray>;
}

export interface Namespace {
  /** Gives stdout, or rejects with `code`, `stdout` and `stderr`. */
  run(...command: string[]): Promise<string>;
  start(...command: string[]): Started;
  close(): Promise<void>;
}

/** Inside, 127.0.0.1 is the name server, and its `port` leads to that of this machine's loopback. */
export async function createNamespace(port: number): Promise<Namespace> {
  const directory = await temporaryDirectory("namespace");
  const path = join(directory.path, "socket");
  await writeFile(join(directory.path, "resolv.conf"), "nameserver 127.0.0.1\n");
  await writeFile(join(directory.path, "nsswitch.conf"), "hosts: dns\n");
  const server = createServer((near) =>
    pipeline(near, connect({ host: "127.0.0.1", port, noDelay: true }), near, () => {}),
  );
  await once(server.listen(path), "listening");
  const all: Started[] = [];
  const dyingWithUs = (command: string[]): string[] => ["--pdeathsig", "KILL", ...command];

  function start(command: string[]): Started {
    const child = spawn("setpriv", dyingWithUs(command), { env, stdio: ["ignore", "pipe", "pipe"] });
    const change = new Condition();
    let [output, seen, isOver] = ["", 0, false];
    for (const stream of [child.stdout, child.stderr]) {
      stream.on("data", (text: Buffer) => {
        output += text;
        change.notifyAll();
      });
    }
    const exited = once(child, "close").then(() => {
      isOver = true;
      change.notifyAll();
      return child.exitCode;
    });
    async function next(pattern: RegExp): Promise<RegExpExecArray> {
      for (const late = AbortSignal.timeout(PATIENCE); ; await abortable(change.wait(), late).catch(() => {})) {
        const match = pattern.exec(output.slice(seen));
        if (match) {
          seen += match.index + match[0].length;
          return match;
        }
        if (isOver || late.aborted) throw new Error(`No ${pattern} from ${command.join(" ")}:\n${output}`);
      }
    }
    all.push({ child, exited, next });
    return { child, exited, next };
  }

  async function close(): Promise<void> {
    for (const { child } of all) child.kill("SIGKILL");
    await Promise.allSettled(all.map(({ exited }) => exited));
    server.close();
    await directory.remove();
  }

  const forwarder = [process.execPath, "-e", FORWARDER, path, String(port)];
  const holder = start(["unshare", "--net", "--mount", "sh", "-c", SET_UP, directory.path, ...forwarder]);
  await holder.next(/^ready\n/m).catch(async (error: unknown) => {
    await close();
    throw error;
  });
  const inside = (command: string[]): string[] => [
    "nsenter",
    `--target=${holder.child.pid}`,
    "--net",
    "--mount",
    ...command,
  ];
  return {
    run: async (...command) =>
      (await promisify(execFile)("setpriv", dyingWithUs(inside(command)), { env, timeout: PATIENCE })).stdout,
    start: (...command) => start(inside(command)),
    close,
  };
}
