/** What the client commands share: their flags, and running a client with progress, signals and exit codes. */

import { constants, homedir } from "node:os";
import { isAbsolute, join } from "node:path";
import { hasCode, onAbort, quote, SECOND, TorError } from "@tearless/base";
import { createNodeClient, type NodeClient, type NodeClientOptions, readTextFile } from "@tearless/node/client";
import type { Command } from "commander";
import { createProgress, type Progress, printable } from "./progress.ts";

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

/** The first row that matches an error's code counts. */
const EXIT_CODES: readonly (readonly [exitCode: number, codes: RegExp])[] = [
  [2, /^(bad-|onion-address-|private-address|onion-not-for-exits)/],
  [3, /^(offline|clock-skew|no-path|protocol-|bridge-|guards-|relay-|link-|directory-|consensus-|authority-)/],
  [3, /^((micro)?descriptor-|onion-publish-failed)/],
  [
    4,
    /^(host-not-found|no-route|exit-|connection-(refused|timeout)|onion-(offline|unreachable|key-missing|key-wrong))/,
  ],
  [6, /^(tls-truncated|connection-|circuit-|cell-|timeout|http-(?!status))/],
  [5, /^(tls|certificate)-/],
  [7, /^(storage-|keys-|onion-(name-busy|key-conflict))/],
  [8, /^tun-/],
  [22, /^http-status/],
];

const EXIT_CODES_HELP = `Exit codes: 0 done, 2 wrong command line or input file, 3 no way into Tor,
4 destination not reached, 5 TLS or certificate refused, 6 transfer broken,
7 data directory or output file, 1 anything else.`;

/** The exit codes of the client commands. docs/reference/cli.md lists them. */
function exitCodeOf(error: unknown): number {
  return (error instanceof TorError && EXIT_CODES.find(([, codes]) => codes.test(error.code))?.[0]) || 1;
}

export function untilStopped(signal: AbortSignal): Promise<unknown> {
  return new Promise((resolve) => onAbort(signal, resolve));
}

/** Writes a line on stderr, unless the command is stopping. A log that nobody reads any more does not end it. */
export function notifier({ progress, signal }: ClientSession): (message: string) => void {
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
  return (message) => {
    progress.clear();
    if (!signal.aborted) process.stderr.write(`tearless: ${printable(message)}\n`);
  };
}
