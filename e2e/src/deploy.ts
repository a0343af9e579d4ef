/** The files of deploy/, with this machine's ports, names and paths. */

import { readFile } from "node:fs/promises";

/** Fails if the file lacks one of the texts, so that none of its own ports or paths is used by mistake. */
export async function deployFile(name: string, replacements: Readonly<Record<string, string>>): Promise<string> {
  let text = await readFile(new URL(`../../deploy/${name}`, import.meta.url), "utf8");
  for (const [given, own] of Object.entries(replacements)) {
    if (!text.includes(given)) throw new Error(`deploy/${name} no longer has "${given}".`);
    text = text.replaceAll(given, own);
  }
  return text;
}
