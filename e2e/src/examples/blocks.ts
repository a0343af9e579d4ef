/** Finds the code blocks of the manual, and the `tearless` commands in them. */

import { readdirSync, readFileSync } from "node:fs";

export interface Block {
  /** From the repository's root. */
  readonly file: string;
  readonly line: number;
  readonly language: string;
  readonly code: string;
}

const ROOT = new URL("../../../", import.meta.url);

function blocksIn(file: string, text: string): Block[] {
  return Array.from(
    text.matchAll(/^ *```(\w*).*\n([\s\S]*?)^ *```$/gm),
    ({ 1: language = "", 2: code = "", index }) => ({
      file,
      line: text.slice(0, index).split("\n").length,
      language,
      code,
    }),
  );
}

export function manualBlocks(): Block[] {
  const names = readdirSync(new URL("docs", ROOT), { recursive: true, encoding: "utf8" });
  const pages = names.filter((name) => name.endsWith(".md"));
  return ["README.md", ...pages.map((name) => `docs/${name}`)].flatMap((file) =>
    blocksIn(file, readFileSync(new URL(file, ROOT), "utf8")),
  );
}

export const isProgram = ({ language }: Block): boolean => /^([mc]?[jt]sx?|(java|type)script|html)$/.test(language);
export const isShell = ({ language }: Block): boolean => /^(sh|bash|shell|console)$/.test(language);

/** Words, of which each may be in quotes, up to a pipe, a comment or the end of the quotes around the command. */
const COMMAND = /(?:(?<=^|[\s'])tearless|dist\/cli\.js)((?: +(?:"[^"]*"|'[^']*'|[^\s'"|&;#<>]+))+)/g;

/** The arguments of each, as a shell would pass them. Nothing is expanded. */
export function commandsIn(script: string): string[][] {
  const lines = script.replaceAll("\\\n", " ").split("\n");
  return lines.flatMap((line) =>
    Array.from(line.replace(/(^|\s)#.*/, "").matchAll(COMMAND), ([, words = ""]) =>
      Array.from(words.matchAll(/"([^"]*)"|'([^']*)'|(\S+)/g), (word) => word[1] ?? word[2] ?? (word[3] as string)),
    ),
  );
}
