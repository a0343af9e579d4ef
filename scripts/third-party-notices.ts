/** The licence notices of what is bundled into dist/. */

import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { Metafile } from "esbuild";

const PREFACE = `The files in this folder hold the following work of others.

The root certificates are taken from Mozilla's list, which is under the Mozilla Public License 2.0
(https://mozilla.org/MPL/2.0/). Its source is the file certdata.txt of NSS, and Debian's package ca-certificates.

pako is a port of zlib, by Jean-loup Gailly and Mark Adler, and is also under the zlib License.

simple-peer comes as one file with the packages that it needs. Beside those below, these are the browser versions of
Node's "events" (Joyent, Inc. and other Node contributors) and "process" (Roman Shtylman), under the MIT License.`;

/** Packages of which we take a ready-made bundle, so that esbuild does not see what is in it. */
const PREBUNDLED = ["simple-peer"];

const manifestOf = (folder: string) => JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));

function addWithDependencies(folder: string, found: Set<string>): void {
  found.add(folder);
  for (const name of Object.keys(manifestOf(folder).dependencies ?? {})) {
    const nested = `${folder}/node_modules/${name}`;
    addWithDependencies(existsSync(nested) ? nested : `node_modules/${name}`, found);
  }
}

function noticeOf(folder: string): string {
  const { name, license, author } = manifestOf(folder);
  const file = readdirSync(folder).find((each) => /^licen[cs]e/i.test(each));
  if (!file && license !== "MIT") throw new Error(`${name} is bundled, and has no licence file. Add its notice here.`);
  const text = file
    ? readFileSync(join(folder, file), "utf8").replaceAll("\r", "").trim()
    : `By ${(author?.name ?? author).replace(/ [<(].*/, "")}. The package has no licence file of its own.`;
  return `${name} (${license})\n\n${text}`;
}

export function thirdPartyNotices(metafiles: readonly Metafile[]): string {
  const folders = new Set<string>();
  for (const { inputs } of metafiles.flatMap((metafile) => Object.values(metafile.outputs))) {
    for (const [path, { bytesInOutput }] of Object.entries(inputs)) {
      const [folder, name = ""] = /^.*node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(path) ?? [];
      if (!folder || bytesInOutput === 0) continue;
      if (PREBUNDLED.includes(name)) addWithDependencies(folder, folders);
      else folders.add(folder);
    }
  }
  return `${[PREFACE, ...[...folders].sort().map(noticeOf)].join(`\n\n${"=".repeat(80)}\n`)}\n`;
}
