/** Records as the first release stores them, for a made-up network. Users hold such records: never change these. */

import { readFileSync } from "node:fs";

const read = (name: string) => new Uint8Array(readFileSync(new URL(`version-1/${name}`, import.meta.url)));

export const PREFIX = "205b05151cbc3b36";
export const VALID_AFTER = Date.UTC(2026, 11, 20);
/** The address of the sample's first guard. */
export const GUARD = "127.1.0.1:1";
export const torrc = new TextDecoder().decode(read("network.torrc"));
export const records = Object.fromEntries(
  ["directory", "directory-head", "guards", "build-times", "vanguards"].map((name) => [
    `${PREFIX}/${name}`,
    read(name),
  ]),
);
