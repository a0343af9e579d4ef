/** Where `tearless fetch` writes: stdout, or a file that appears only when it is whole. */

import { randomBytes } from "node:crypto";
import { access, constants, type FileHandle, open, realpath, rename, rm, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { isatty } from "node:tty";
import { storageError } from "@tearless/node/client";
import { printable } from "./progress.ts";

export interface Output {
  readonly isTerminal: boolean;
  write(bytes: Uint8Array): Promise<void>;
  finish(): Promise<void>;
  /** Removes what was written, unless it was finished. */
  discard(): Promise<void>;
}

function failing(path: string): (cause: unknown) => never {
  return (cause) => {
    throw storageError("storage-failed", "write", path, cause);
  };
}

function standardOutput(): Output {
  const { stdout } = process;
  // Each write's callback gets the error.
  stdout.on("error", () => {});
  const send = (data: Uint8Array): Promise<void> =>
    new Promise<void>((resolve, reject) => {
      stdout.write(data, (error) => (error ? reject(error) : resolve()));
    }).catch(failing("stdout"));
  return { isTerminal: !!stdout.isTTY, write: send, finish: async () => {}, discard: async () => {} };
}

/** If `output` is a terminal, it gets nothing that it would obey. */
function guarded(output: Output): Output {
  if (!output.isTerminal) return output;
  const decoder = new TextDecoder();
  const send = (text: string): Promise<void> =>
    output.write(Buffer.from(text.replaceAll("\r", "").split("\n").map(printable).join("\n")));
  return {
    ...output,
    write: (bytes) => send(decoder.decode(bytes, { stream: true })),
    finish: () => send(decoder.decode()).then(output.finish),
  };
}

/** A device, a pipe or an open descriptor cannot be replaced. */
function directOutput(file: FileHandle, path: string): Output {
  return {
    isTerminal: isatty(file.fd),
    write: (bytes) => file.writeFile(bytes).catch(failing(path)),
    finish: () => file.close().catch(failing(path)),
    discard: () => file.close().catch(() => {}),
  };
}

async function fileOutput(path: string): Promise<Output> {
  const old = await stat(path).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== "ENOENT" || /(^|[\\/])$/.test(path)) throw error;
  });
  if (old && (!old.isFile() || /^\/(dev\/(std|fd\/)|proc\/)/.test(path)))
    return directOutput(await open(path, "a"), path);
  const target = old ? await realpath(path) : path;
  if (old) await access(target, constants.W_OK);
  const unfinished = join(dirname(target), `.tearless-${randomBytes(8).toString("hex")}.part`);
  const file = await open(unfinished, "wx", old ? 0o600 : 0o666);
  const direct = directOutput(file, path);
  async function replace(): Promise<void> {
    if (old) await file.chmod(old.mode & 0o777);
    await file.sync();
    await file.close();
    await rename(unfinished, target);
  }
  return {
    ...direct,
    finish: () => replace().catch(failing(path)),
    discard: () => direct.discard().then(() => rm(unfinished, { force: true })),
  };
}

/** On a terminal, control characters are replaced, unless `path` is `-`. */
export async function openOutput(path: string | undefined): Promise<Output> {
  if (path === "-") return standardOutput();
  return guarded(path === undefined ? standardOutput() : await fileOutput(path).catch(failing(path)));
}
