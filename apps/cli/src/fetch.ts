/** `tearless fetch`: one HTTP request through Tor, with curl's flags. */

import { constants } from "node:os";
import { abortable, hasCode, messageOf, quote, TorError } from "@tearless/base";
import { readTextFile } from "@tearless/node/client";
import { parseRoots } from "@tearless/tls";
import type { Command } from "commander";
import { addClientOptions, type ClientFlags, type ClientSession, collect, runClient } from "./client-options.ts";
import { type Output, openOutput } from "./fetch-output.ts";
import { type BodyPart, parseHeader, parseUrl, type RequestFlags, readBody, requestOf } from "./fetch-request.ts";
import { printable } from "./progress.ts";

const EXAMPLES = `
Examples:
  tearless fetch https://check.torproject.org/api/ip
  tearless fetch -fL -o page.html https://example.com/
  tearless fetch -H "Content-Type: application/json" -d @body.json https://example.com/api`;

interface Flags extends ClientFlags, RequestFlags {
  output?: string;
  include?: true;
  fail?: true;
  cacert?: string[];
}

async function readRoots(path: string): Promise<string> {
  const text = await readTextFile(path);
  try {
    parseRoots(text);
  } catch (cause) {
    throw new TorError("bad-argument", `${quote(path, 300)}: ${messageOf(cause)}`, { cause });
  }
  return text;
}

function headOf({ status, statusText, headers }: Response): Buffer {
  const lines = [`HTTP/1.1 ${status} ${statusText}`, ...[...headers].map(([name, value]) => `${name}: ${value}`)];
  return Buffer.from(`${lines.map((line) => printable(Buffer.from(line, "latin1").toString())).join("\r\n")}\r\n\r\n`);
}

async function save(response: Response, output: Output, { progress, signal }: ClientSession): Promise<void> {
  const megabytes = (bytes: number): string => `${(bytes / 1e6).toFixed(1)} MB`;
  // The length of a coded body is not that of what is written.
  const total = response.headers.has("content-encoding") ? 0 : Number(response.headers.get("content-length"));
  let received = 0;
  for await (const chunk of response.body ?? []) {
    await abortable(output.write(chunk), signal);
    received += chunk.length;
    if (!output.isTerminal)
      progress.show(`Received ${megabytes(received)}${total > 0 ? ` of ${megabytes(total)}` : ""}`);
  }
}

async function transfer(url: string, init: RequestInit, flags: Flags, session: ClientSession): Promise<void> {
  const { tor, signal, progress } = session;
  const output = await openOutput(flags.output);
  try {
    const response = await tor.fetch(url, { ...init, signal });
    progress.clear();
    if (flags.fail && response.status >= 400) {
      throw new TorError("http-status", `The server answered ${response.status} ${quote(response.statusText)}.`);
    }
    if (flags.include || flags.head) await abortable(output.write(headOf(response)), signal);
    await save(response, output, session);
    await output.finish();
  } catch (error) {
    if (!hasCode(error, "storage-failed") || (error.cause as NodeJS.ErrnoException)?.code !== "EPIPE") throw error;
    // The reader has had enough, as `head` has. Other programs die of SIGPIPE then, and say nothing.
    process.exitCode = 128 + constants.signals.SIGPIPE;
  } finally {
    await output.discard();
  }
}

export function addFetchCommand(program: Command): void {
  const parts: BodyPart[] = [];
  const addPart = (isBinary: boolean) => (text: string) => parts.push({ text, isBinary });
  const command = program
    .command("fetch")
    .description("Fetch a URL through Tor, and write its body to stdout. The flags are curl's.")
    .argument("<url>", "an http: or https: URL, which may name an onion service", parseUrl)
    .option("-o, --output <file>", "write to this file, which appears only when it is whole")
    .option("-X, --request <method>", "the method (default: GET, or POST with data)")
    .option("-H, --header <header>", 'send "Name: value"; repeat it for more', parseHeader)
    .option("-d, --data <data>", "send a body: text, or @file or @- without its line ends", addPart(false))
    .option("--data-binary <data>", "the same, but a file is sent as it is", addPart(true))
    .option("-i, --include", "write the status and the headers before the body")
    .option("-I, --head", "ask for the status and the headers alone")
    .option("-L, --location", "follow redirects")
    .option("-f, --fail", "on a status of 400 or more, write nothing and exit with 22")
    .option("--cacert <file>", "trust the roots in this PEM file too", collect)
    .addHelpText("after", EXAMPLES)
    .action((url: string, flags: Flags) => {
      let body: Blob | undefined;
      return runClient(
        flags,
        (session) => transfer(url, requestOf(flags, body), flags, session),
        async () => {
          const extraRoots = await Promise.all((flags.cacert ?? []).map(readRoots));
          body = await readBody(parts);
          return { extraRoots };
        },
      );
    });
  addClientOptions(command);
}
