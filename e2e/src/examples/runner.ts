/** Runs one example as a module in Chromium or in Node, or as the body of a function in this process. */

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { pathToFileURL } from "node:url";
import { MINUTE } from "@tearless/base";
import { transformSync } from "esbuild";
import { DIST } from "../page-server.ts";
import type { PeerStage } from "../peers.ts";
import { modulesOf, type Surroundings } from "./modules.ts";

/** The code around an example. */
export interface Frame {
  /** Its free variables that are data. */
  readonly given?: Readonly<Record<string, unknown>>;
  /** Statements that make the others. */
  readonly before?: string;
  /** The body of a function that returns the result. It sees `logged`, which has the arguments of each `console.log`. */
  readonly after: string;
}

type Network = Pick<Surroundings, "network" | "extraRoots">;

function sourceOf(code: string, { given = {}, before = "", after }: Frame): string {
  return [
    "const logged = [], console = { log: (...values) => logged.push(values) };",
    ...Object.entries(given).map(([name, value]) => `const ${name} = ${JSON.stringify(value)};`),
    before,
    code,
    `export const result = await (async () => { ${after} })();`,
  ].join("\n");
}

/** With `saves`, it waits for a file to reach the download manager, and gives `{ result, saved }` with its name. */
export async function runInPage(
  code: string,
  frame: Frame & { readonly saves?: boolean },
  { stage, ...network }: Network & { stage: PeerStage },
): Promise<unknown> {
  const modules = modulesOf(sourceOf(code, frame), { ...network, platform: "page", dist: `${stage.pages.url}/` });
  const page = await stage.open();
  try {
    for (const [name, body] of Object.entries(modules)) {
      await page.route(`**/example/${name}`, (route) => route.fulfill({ body, contentType: "text/javascript" }));
    }
    const download = frame.saves ? page.waitForEvent("download", { timeout: 0 }) : undefined;
    const run = page.evaluate('import("/example/example.js").then(({ result }) => result)');
    const [result, saved] = await Promise.all([run, download]);
    return saved ? { result, saved: saved.suggestedFilename() } : result;
  } finally {
    await page.context().close();
  }
}

/** In a new folder under `parent`, with `files` in it. The process has to end by itself, with 0. */
export async function runInNode(
  code: string,
  frame: Frame & { readonly files?: Readonly<Record<string, Buffer>> },
  { parent, ...network }: Network & { parent: string },
): Promise<{ result: unknown; stdout: string }> {
  const cwd = await mkdtemp(join(parent, "example-"));
  const source = `${sourceOf(code, frame)}\nprocess.stdout.write("\\0" + JSON.stringify(result ?? null));`;
  const modules = modulesOf(source, { ...network, platform: "node", dist: pathToFileURL(DIST).href });
  const files = { "package.json": '{ "type": "module" }', ...frame.files, ...modules };
  for (const [name, content] of Object.entries(files)) await writeFile(join(cwd, name), content);
  const guard = new URL("loopback-only.mjs", import.meta.url).href;
  const options = { cwd, timeout: 1.8 * MINUTE, killSignal: "SIGKILL" } as const;
  const child = spawn(process.execPath, ["--import", guard, "example.js"], options);
  const [output, errors, [status]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, "exit")]);
  if (status !== 0) throw new Error(`The example ended with ${status}.\n${errors}`);
  const [stdout = "", result = ""] = output.split("\0");
  return { result: JSON.parse(result), stdout };
}

/** For an example that imports nothing. Its free variables are the properties of `scope`. */
export function runHere(code: string, scope: Readonly<Record<string, unknown>>, after: string): Promise<unknown> {
  const { code: body } = transformSync(`return (async () => { ${code}\n${after} })();`, { loader: "ts" });
  return new Function(...Object.keys(scope), body)(...Object.values(scope));
}
