/**
 * Turns an example into a module for the test network. It can import the library only through stand-ins that add that
 * network to the options, since an example that names none would use the public one.
 */

import { transformSync } from "esbuild";

interface Entry {
  /** In dist/. */
  readonly page?: string;
  readonly node?: string;
  /** Its functions that take a network, each with the place of its options among the arguments. */
  readonly options?: Readonly<Record<string, number>>;
}

const CLIENT: Entry = { page: "tearless.js", node: "tearless-node.js", options: { createClient: 0 } };
const ENTRIES: Readonly<Record<string, Entry>> = {
  tearless: CLIENT,
  "./dist/tearless.js": CLIENT,
  "./tearless/tearless.js": CLIENT,
  "tearless/peer": { page: "peer.js", node: "peer-node.js", options: { startRelay: 0, joinPeers: 0 } },
  "tearless/bridge": { node: "bridge.js", options: { startBridge: 0 } },
  "tearless/netdoc": { page: "netdoc.js", node: "netdoc.js", options: { verifyDocument: 1 } },
  "tearless/downloads": { page: "downloads.js" },
  "tearless/node": { node: "node.js" },
  "tearless/undici": { node: "undici.js" },
  "tearless/devnet": { node: "devnet.js" },
};

export interface Surroundings {
  readonly platform: "page" | "node";
  /** The URL of dist/, with a last slash. */
  readonly dist: string;
  readonly network: string;
  readonly extraRoots: readonly string[];
}

/** What each call returns is kept in the global `made`. */
function standIn(name: string, { platform, dist, network, extraRoots }: Surroundings): string {
  const entry = ENTRIES[name];
  if (!entry?.[platform]) throw new Error(`There is no stand-in for "${name}" in ${platform}. Add one to ENTRIES.`);
  const real = JSON.stringify(dist + entry[platform]);
  const wrappers = Object.entries(entry.options ?? {}).map(([call, place]) => {
    const added = /^(createClient|startRelay|joinPeers)$/.test(call) ? { network, extraRoots } : { network };
    return `export function ${call}(...given) {
      given[${place}] = { ...given[${place}], ...${JSON.stringify(added)} };
      return (globalThis.made = real.${call}(...given));
    }`;
  });
  return [`import * as real from ${real};`, `export * from ${real};`, ...wrappers].join("\n");
}

/** The files, by name. `example.js` is the one to run. */
export function modulesOf(source: string, surroundings: Surroundings): Record<string, string> {
  const files: Record<string, string> = {};
  const { code } = transformSync(source, {
    loader: "ts",
    tsconfigRaw: { compilerOptions: { verbatimModuleSyntax: true } },
  });
  if (/\b(import|require)\(/.test(code)) throw new Error("An import at run time would pass the stand-ins by.");
  files["example.js"] = code.replace(/(\bfrom |^import )"(.+)";$/gm, (whole, start: string, name: string) => {
    if (name.startsWith("node:")) return whole;
    if (name === "undici") return `${start}"${new URL("../node_modules/undici/index.js", surroundings.dist)}";`;
    const file = `${name.replace(/\W/g, "-")}.js`;
    files[file] = standIn(name, surroundings);
    return `${start}"./${file}";`;
  });
  return files;
}
