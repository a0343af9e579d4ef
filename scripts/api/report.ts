/** The public API as dist/ has it: each entry's exports and declarations, and each command's flags. */

import { execFile } from "node:child_process";
import { basename, join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { promisify } from "node:util";
import manifest from "../../package.json" with { type: "json" };
import { statementsOf } from "./declarations.ts";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const REPORT_FOLDER = join(ROOT, "api");

export interface Entry {
  /** How a user names it. */
  name: string;
  types: string;
  code: string;
  /** What importing it gives. */
  values: string[];
}

type Target = { types: string; default: string; node?: Target };

async function node(...args: string[]): Promise<string> {
  return (await promisify(execFile)(process.execPath, args)).stdout;
}

export async function readEntries(): Promise<Entry[]> {
  const targets = Object.entries<Target | string>(manifest.exports).flatMap(([path, target]): [string, Target][] => {
    if (typeof target === "string") return [];
    const name = `tearless${path.slice(1)}`;
    if (!target.node) return [[name, target]];
    const script = target.types.replace(".d.ts", ".js");
    return [
      [`${name} under a bundler`, target],
      [script.slice(2), { ...target, default: script }],
      [`${name} in Node`, target.node],
    ];
  });
  const entries = targets.map(([name, to]) => ({ name, types: join(ROOT, to.types), code: join(ROOT, to.default) }));
  const urls = JSON.stringify(entries.map(({ code }) => pathToFileURL(code)));
  const list = `console.log(JSON.stringify(await Promise.all(${urls}.map((url) => import(url).then(Object.keys)))))`;
  const values = JSON.parse(await node("--input-type=module", "--eval", list));
  return entries.map((entry, index) => ({ ...entry, values: values[index] }));
}

/** The first column of a help text: its commands, or its flags. */
async function help(...command: string[]): Promise<{ usage: string; terms: string[] }> {
  const text = await node(join(ROOT, manifest.bin.tearless), ...command, "--help");
  const section = command.length > 0 ? text : text.replace(/(?<=^Commands:\n.*?)\n\n.*/ms, "");
  const terms = section.match(command.length > 0 ? /(?<=^ {2})-\S+( \S+)*/gm : /(?<=^ {2})\S+( \S+)*/gm) ?? [];
  return { usage: text.replace(/^Usage: |\n.*/gs, ""), terms: [...terms].sort() };
}

async function describeCommands(): Promise<string> {
  const top = await help();
  const names = top.terms.filter((term) => !/^(-|help\b)/.test(term)).map((term) => term.replace(/ .*/, ""));
  const helps = [top, ...(await Promise.all(names.map((name) => help(name))))];
  return helps.map(({ usage, terms }) => `${[usage, ...terms].join("\n  ")}\n`).join("\n");
}

/** The text of each file in api/, by its name. */
export async function makeReport(entries: readonly Entry[]): Promise<Record<string, string>> {
  const report: Record<string, string> = { "commands.txt": await describeCommands() };
  const main = (entries[0] as Entry).types;
  const common = new Set(statementsOf(main).map(({ text }) => text));
  for (const types of new Set(entries.map((entry) => entry.types))) {
    const lines = entries
      .filter((entry) => entry.types === types)
      .map(({ name, values }) => `${[`${name} exports`, ...values].join("\n  ")}\n`);
    for (const { name, text } of statementsOf(types)) {
      const isRepeated = types !== main && name && (common.has(text) || common.has(`export ${text}`));
      lines.push(isRepeated ? `${text.startsWith("export ") ? "export " : ""}${name} as in tearless` : text);
    }
    report[`${basename(types, ".d.ts")}.txt`] = `${lines.join("\n")}\n`;
  }
  return report;
}
