/** What the client commands share: their flags, and running a client with progress, signals and exit codes. */

import { constants, homedir } from "node:os";
import { isAbsolute, join } from "node:path";
import { hasCode, quote, SECOND, TorError } from "@tearless/base";
import { createNodeClient, type NodeClient, type NodeClientOptions, readTextFile } from "@tearless/node/client";
import type { Command } from "commander";
import { EXIT_CODES_HELP, exitCodeOf } from "./exit-codes.ts";
import { createProgress, type Progress } from "./progress.ts";

const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

export interface ClientFlags {
  network?: string;
  dataDir?: string;
  bridge?: string[];
  silent?: true;
}

export interface ClientSession extends Pick<NodeClient, "tor" | "openStream"> {
  /** Aborts on SIGINT, SIGTERM or SIGHUP. The client is then closed. */
  readonly signal: AbortSignal;
  /** It shows the client's start until that is ready or has failed, and is then the command's. */
  readonly progress: Progress;
  readonly dataDirectory: string;
}

/** For a flag that may be given several times. */
export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** Call it after the command's own flags and help text. */
export function addClientOptions(command: Command): Command {
  return command
    .optionsGroup("The Tor client:")
    .option("--network <file>", "a torrc that names a private network (default: the public Tor network)")
    .option("--data-dir <dir>", "where guards and keys are kept (default: ~/.local/share/tearless)")
    .option("--bridge <url>", "go through this Tearless bridge; repeat it for more (default: TCP)", collect)
    .option("-s, --silent", "show no progress")
    .addHelpText("after", `\n${EXIT_CODES_HELP}`);
}

/** XDG Base Directory Specification, which says to ignore a relative path. */
function defaultDataDirectory(): string {
  const { XDG_DATA_HOME, LOCALAPPDATA } = process.env;
  const candidates = [XDG_DATA_HOME, process.platform === "win32" ? LOCALAPPDATA : undefined];
  return join(candidates.find((path) => path && isAbsolute(path)) ?? join(homedir(), ".local", "share"), "tearless");
}

/** The library's messages speak of its own options. */
function inCommandTerms(error: unknown, flags: ClientFlags): unknown {
  if (!(error instanceof TorError)) return error;
  const reworded = (message: string): TorError => new TorError(error.code, message, { cause: error });
  if (hasCode(error, "bad-network")) return reworded(`${quote(flags.network ?? "", 300)}: ${error.message}`);
  return reworded(
    error.message
      .replace(/^createClient: /, "")
      .replace(/\bextraRoots\b/, "--cacert")
      .replace(/\bdataDirectory\b/, "--data-dir")
      .replace("another directory", "another --data-dir")
      .replace(
        ", that this device is online, and that the page's connect-src allows it",
        " and this machine is online",
      ),
  );
}

/**
 * Runs `work` with a client whose data directory is open, and closes that afterwards. The client connects when it is
 * first used, or on `tor.ready()`. If `work` throws, the error sets the exit code; after a signal it is dropped, and the
 * code is 128 plus the signal's number. So a command that runs until it is stopped returns when `signal` aborts.
 */
export async function runClient(
  flags: ClientFlags,
  work: (session: ClientSession) => Promise<void>,
  moreOptions?: () => Promise<NodeClientOptions>,
): Promise<void> {
  const progress = createProgress(!flags.silent);
  const stopping = new AbortController();
  let signalCode: number | undefined;
  let client: NodeClient | undefined;
  try {
    const dataDirectory = flags.dataDir ?? defaultDataDirectory();
    const network = flags.network === undefined ? undefined : await readTextFile(flags.network);
    const options = { ...(await moreOptions?.()), network, dataDirectory, bridge: flags.bridge };
    client = createNodeClient(options, { shared: true });
    const { tor, openStream } = client;
    for (const name of STOP_SIGNALS) {
      process.on(name, () => {
        signalCode ??= 128 + constants.signals[name];
        stopping.abort(new TorError("client-closed", `Stopped by ${name}.`));
        tor.close().catch(() => {});
      });
    }
    const stopShowing = tor.on("status", ({ stage, progress: share, message }) => {
      progress.clear();
      if (stage === "directory" || stage === "circuit") return progress.show(`${Math.round(share * 100)}% ${message}`);
      stopShowing();
    });
    await client.open();
    await work({ tor, openStream, signal: stopping.signal, progress, dataDirectory });
  } catch (error) {
    process.exitCode = signalCode ?? exitCodeOf(error);
    if (signalCode === undefined) throw inCommandTerms(error, flags);
  } finally {
    progress.clear();
    await client?.tor.close();
    // Output that nobody reads would keep the process alive.
    if (signalCode !== undefined) setTimeout(() => process.exit(), SECOND).unref();
  }
}
