/** `tearless inspect`: parses and verifies directory documents, one at a time. */

import { createReadStream } from "node:fs";
import { hasCode, quote, TorError } from "@tearless/base";
import { parseNetwork } from "@tearless/netdoc";
import {
  type Check,
  type DocumentBase,
  type DocumentType,
  decryptOnionDescriptor,
  digestsOf,
  type ParseOptions,
  streamDocuments,
  type VerifyOptions,
  verifyDocument,
} from "@tearless/netdoc-toolkit";
import { readTextFile, unreadableFile } from "@tearless/node/text-file";
import { type Command, InvalidArgumentError } from "commander";
import { asJson, asText, type Report } from "./inspect-output.ts";
import { createProgress } from "./progress.ts";

const CERTIFICATE = "dir-key-certificate-3";
/** A day of the public network's descriptors is about 20,000. */
const MAX_RELATED = 100_000;
const MAX_CERTIFICATES_REMEMBERED = 1000;
/** What a shell reports for a program that SIGPIPE ended. */
const CLOSED_PIPE = 141;

const EXAMPLES = `
Each check is good, BAD or not checked, with the reason. Without --at, dates
are judged now, and a document that has expired is taken as archived: its
validity is "not checked". With --at, even "--at now", that is BAD.

Limits: 64 MiB for a network status, 1 MiB for any other document, 128 KiB
for a line. A file may hold any number of documents.

Exit codes: 0 no check failed, 1 a check failed or a document is malformed,
2 wrong command line or unreadable file.

Examples:
  tearless inspect cached-microdesc-consensus --certs cached-certs --at now
  xzcat descriptors.xz | tearless inspect - --json | jq -r .nickname`;

interface Flags {
  json?: boolean;
  certs?: string[];
  related?: string[];
  at?: Date;
  network?: string;
  lenient?: boolean;
  type?: DocumentType;
  onion?: string;
  clientKey?: string;
  periodMinutes?: number;
}

function parseAt(text: string): Date {
  if (text === "now") return new Date();
  const [, day, clock = "00:00", zone = "Z"] =
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|UTC|[+-]\d\d:?\d\d)?)?$/.exec(text.toUpperCase()) ??
    [];
  const time = new Date(`${day}T${clock}${zone.replace("UTC", "Z")}`);
  // Date would take 30 February for a day in March.
  if (!Number.isNaN(+time) && new Date(`${day}T00:00Z`).toISOString().startsWith(`${day}`)) return time;
  throw new InvalidArgumentError('Give a time such as 2026-01-19T18:30:00Z, or "now". Without a zone it is UTC.');
}

const nameOf = (path: string): string => (path === "-" ? "Standard input" : quote(path, 300));

async function* chunksOf(path: string): AsyncGenerator<Uint8Array> {
  try {
    yield* path === "-" ? process.stdin : createReadStream(path);
  } catch (cause) {
    throw unreadableFile(path, cause);
  }
}

async function* documentsOf(path: string, options: ParseOptions): AsyncGenerator<DocumentBase> {
  let isEmpty = true;
  try {
    for await (const document of streamDocuments(chunksOf(path), options)) {
      isEmpty = false;
      yield document;
    }
  } catch (cause) {
    if (!hasCode(cause, "malformed", "too-large")) throw cause;
    throw new TorError(cause.code, `${nameOf(path)}: ${cause.message}`, { cause });
  }
  if (isEmpty) throw new TorError("malformed", `${nameOf(path)} holds no document.`);
}

async function readRelated({ certs = [], related = [], lenient }: Flags): Promise<DocumentBase[]> {
  const documents: DocumentBase[] = [];
  for (const path of [...certs, ...related]) {
    let hasCertificate = false;
    for await (const document of documentsOf(path, { lenient })) {
      hasCertificate ||= document.type === CERTIFICATE;
      if (documents.push(document) > MAX_RELATED) {
        throw new TorError("too-large", `--certs and --related give over the limit of ${MAX_RELATED} documents.`);
      }
    }
    if (certs.includes(path) && !hasCertificate) {
      throw new TorError("bad-argument", `${nameOf(path)} holds no key certificate. Give --certs tor's cached-certs.`);
    }
  }
  return documents;
}

async function reportOn(document: DocumentBase, options: VerifyOptions, flags: Flags): Promise<Report> {
  const described = { ...document, digests: await digestsOf(document) };
  const failures: Check[] = [];
  const { onion: address, clientKey, at, periodMinutes } = flags;
  if (address !== undefined && document.type !== "hidden-service-descriptor-3") {
    // Or else any well-signed document would pass for the service's.
    const detail = "It is not a version 3 onion descriptor, so it is not that of the address given with --onion.";
    failures.push({ name: "address", status: "bad", detail });
  } else if (address !== undefined) {
    try {
      const descriptor = document as DocumentBase<"hidden-service-descriptor-3">;
      const { unrecognizedLines, ...content } = await decryptOnionDescriptor(descriptor, {
        address,
        clientKey,
        at,
        periodMinutes,
      });
      const joined = { ...described, unrecognizedLines: [...document.unrecognizedLines, ...unrecognizedLines] };
      return { ...joined, ...content };
    } catch (error) {
      if (!hasCode(error, "descriptor-invalid", "malformed", "onion-key-missing", "onion-key-wrong")) throw error;
      failures.push({ name: "decryption", status: "bad", detail: error.message });
    }
  }
  return { ...described, checks: [...(await verifyDocument(document, options)), ...failures] };
}

function print(text: string): Promise<void> {
  return new Promise((resolve, reject) => process.stdout.write(text, (error) => (error ? reject(error) : resolve())));
}

async function inspect(paths: readonly string[], given: Flags): Promise<void> {
  const network = given.network === undefined ? undefined : await readTextFile(given.network);
  if (network !== undefined) parseNetwork(network);
  const flags = given.clientKey === undefined ? given : { ...given, clientKey: await readTextFile(given.clientKey) };
  const related = await readRelated(flags);
  const room = related.length + MAX_CERTIFICATES_REMEMBERED;
  const counts = { documents: 0, good: 0, bad: 0, unchecked: 0 };
  const progress = createProgress(!process.stdout.isTTY);
  let firstFailure = "";
  try {
    for (const path of paths) {
      for await (const document of documentsOf(path, flags)) {
        const report = await reportOn(document, { related, network, at: flags.at }, flags);
        if (document.type === CERTIFICATE && related.length < room) related.push(document);
        progress.show(`Document ${++counts.documents}`);
        for (const { name, status, detail } of report.checks) {
          counts[status]++;
          if (status !== "bad") continue;
          firstFailure ||= ` The first to fail was ${name}, of document ${counts.documents}: ${detail}`;
          process.exitCode = 1;
        }
        await print(flags.json ? asJson(report) : asText(report));
      }
    }
  } finally {
    progress.clear();
  }
  const { documents, good, bad, unchecked } = counts;
  const summary = `${documents} document${documents === 1 ? "" : "s"}. Checks: ${good} good, ${bad} bad, ${unchecked} not checked.`;
  if (bad > 0) throw new Error(summary + firstFailure);
  if (!flags.json) await print(`${summary}\n`);
  else if (unchecked > 0) console.error(`tearless: ${summary}`);
}

async function run(paths: string[], flags: Flags): Promise<void> {
  // Each write's callback gets the error.
  process.stdout.on("error", () => {});
  try {
    if ([...paths, ...(flags.certs ?? []), ...(flags.related ?? [])].filter((path) => path === "-").length > 1) {
      throw new TorError("bad-argument", 'Standard input can be read only once. Give "-" for one file at most.');
    }
    if (flags.onion === undefined && (flags.clientKey ?? flags.periodMinutes) !== undefined) {
      throw new TorError("bad-argument", "--client-key and --period-minutes need --onion.");
    }
    await inspect(paths, flags);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "EPIPE") {
      // Not 0, since the rest has not been checked.
      process.exitCode ||= CLOSED_PIPE;
      return;
    }
    if (hasCode(error, "bad-argument", "bad-network", "onion-address-invalid", "onion-address-v2"))
      process.exitCode = 2;
    throw error;
  }
}

export function addInspectCommand(program: Command): void {
  const another = (path: string, earlier: string[] = []): string[] => [...earlier, path];
  program
    .command("inspect")
    .description("Parse and verify Tor directory documents. It uses no network.")
    .argument("<file...>", 'files of one or more documents, or "-" for standard input')
    .option("--json", "print every field: one JSON object on one line for each document")
    .option("--certs <file>", "the authorities' key certificates, to check a consensus", another)
    .option("--at <time>", 'judge dates at this ISO time, or "now"', parseAt)
    .option("--network <file>", "a torrc that names the trusted authorities (default: the public ones)")
    .option("--related <file>", "documents to check against, such as descriptors for extra-info", another)
    .option("--lenient", "list what is malformed and go on")
    .option("--type <name>", "read every document as this type, such as server-descriptor")
    .option("--onion <address>", "decrypt onion descriptors for this address")
    .option("--client-key <file>", "with --onion: a client's .auth_private file")
    .option("--period-minutes <number>", "with --onion: a private network's time period (default: 1440)", Number)
    .addHelpText("after", EXAMPLES)
    .action(run);
}
