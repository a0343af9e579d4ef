/**
 * Locks between the processes that use a directory. Node has no file locks, so a holder listens on a socket in the
 * directory: the system closes that however the process ends, and no process ID is involved that could be reused.
 */

import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { chmod, lstat, mkdtemp, readdir, realpath, rm, symlink } from "node:fs/promises";
import { connect, createServer, type Server } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { HOUR, quote, TorError } from "@tearless/base";

const SOCKET_NAME = /^\.(lock|user|[0-9a-f]{12})-[0-9a-f]{16}$/;
/** The least room that a supported system has for the path of a socket. A longer one would be cut off silently. */
const MAX_SOCKET_PATH_LENGTH = 103;

export type Unlock = () => Promise<void>;

function inUse(directory: string): TorError {
  const message = `${quote(directory, 300)} is in use by a running process. Stop that, or choose another directory.`;
  return new TorError("storage-unavailable", message);
}

async function listen(path: string): Promise<Server> {
  const server = createServer((socket) => socket.destroy()).unref();
  await once(server.listen({ path, exclusive: true }), "listening");
  // A failed accept leaves the lock held.
  return server.on("error", () => {});
}

function stop(server: Server): Promise<void> {
  return new Promise((resolve) => server.close(() => resolve()));
}

/** Only a refusal, or a socket that is gone, shows that nobody holds it. */
function isHeld(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(path, () => {
      socket.destroy();
      resolve(true);
    });
    socket.on("error", ({ code }: NodeJS.ErrnoException) => resolve(code !== "ECONNREFUSED" && code !== "ENOENT"));
  });
}

/** Runs `work` with a path to the directory that leaves room for `name`. */
async function withShortPath<T>(directory: string, name: string, work: (path: string) => Promise<T>): Promise<T> {
  const fits = (path: string): boolean => Buffer.byteLength(join(path, name)) <= MAX_SOCKET_PATH_LENGTH;
  if (fits(directory)) return work(directory);
  const holder = await mkdtemp(join(tmpdir(), "tearless-"));
  try {
    const link = join(holder, "d");
    if (!fits(link)) {
      const message = `The path ${quote(directory, 300)} is too long to lock. Shorten it, or TMPDIR.`;
      throw new TorError("storage-unavailable", message);
    }
    await symlink(directory, link);
    return await work(link);
  } finally {
    await rm(holder, { recursive: true, force: true });
  }
}

/** Windows keeps such sockets outside the file system, and gives each name to one process. */
async function claimByPipe(directory: string, kind: string): Promise<Unlock | undefined> {
  if (kind === "user") return async () => {};
  const name = createHash("sha256")
    .update(await realpath(directory))
    .digest("hex");
  try {
    const server = await listen(`\\\\.\\pipe\\tearless-${name}${kind === "lock" ? "" : kind}`);
    return () => stop(server);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "EADDRINUSE") return undefined;
    throw error;
  }
}

/**
 * Each contender listens under a name of its own before it looks for rivals, so of any two at least one sees the other.
 * Two that start at the same moment may both give way. `directory` is an absolute path, and no rival's kind is longer
 * than `kind`.
 */
async function claim(directory: string, kind: string, rivals: readonly string[]): Promise<Unlock | undefined> {
  if (process.platform === "win32") return claimByPipe(directory, kind);
  const own = `.${kind}-${randomBytes(8).toString("hex")}`;
  return withShortPath(directory, own, async (short) => {
    const server = await listen(join(short, own));
    const unlock = async (): Promise<void> => {
      await stop(server);
      await rm(join(directory, own), { force: true });
    };
    let isOurs = false;
    try {
      for (const name of await readdir(directory)) {
        const [, other = ""] = SOCKET_NAME.exec(name) ?? [];
        const isRival = rivals.includes(other);
        if (name === own || !(isRival || (other === kind && (await isOld(join(directory, name)))))) continue;
        if (!(await isHeld(join(short, name)))) await rm(join(directory, name), { force: true });
        else if (isRival) return undefined;
      }
      await chmod(join(directory, own), 0o600);
      isOurs = true;
      return unlock;
    } catch (error) {
      // If it is gone, a contender took it for dead in the moment between its creation and its listening.
      if ((error as NodeJS.ErrnoException).code === "ENOENT") return undefined;
      throw error;
    } finally {
      if (!isOurs) await unlock();
    }
  });
}

/** Whether a file is too old to be something that a running process is just making. */
export async function isOld(path: string): Promise<boolean> {
  const found = await lstat(path).catch(() => undefined);
  return !!found && Date.now() - found.mtimeMs > HOUR;
}

/** A `shared` hold admits others of its kind, and nobody else. */
export async function lockDirectory(directory: string, shared = false): Promise<Unlock> {
  const unlock = await (shared ? claim(directory, "user", ["lock"]) : claim(directory, "lock", ["lock", "user"]));
  if (unlock) return unlock;
  throw inUse(directory);
}

/** One of any number of locks among those who share a directory. `undefined` if another has it or is asking for it. */
export function tryLock(directory: string, name: string): Promise<Unlock | undefined> {
  const kind = createHash("sha256").update(name).digest("hex").slice(0, 12);
  return claim(directory, kind, [kind]);
}
