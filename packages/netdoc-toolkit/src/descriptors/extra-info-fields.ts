/** What a relay and a scrubbed bridge both say in extra-info (dir-spec, "Extra-info document format"). */

import { parseFingerprint, refuse } from "@tearless/netdoc";
import type { Line, Lines, Parser } from "../core/text.ts";
import { time } from "../core/values.ts";
import { parseNickname, parseOrAddress } from "./shared-lines.ts";
import { readStatistics, type Statistics } from "./statistics.ts";

/** A pluggable transport. Scrubbing removes its address, port and arguments. */
export interface Transport {
  readonly name: string;
  readonly address: string | undefined;
  readonly port: number | undefined;
  /** Each is `name=value`, with any backslashes as written. */
  readonly arguments: readonly string[];
  /** These two are from the `transport-info` line that follows the transports of one program. */
  readonly version: string | undefined;
  readonly implementation: string | undefined;
}

export interface ExtraInfoFields extends Statistics {
  readonly nickname: string;
  readonly fingerprint: string;
  readonly published: Date;
  readonly transports: readonly Transport[];
}

export const heading: Parser<{ nickname: string; fingerprint: string }> = ({ words: [nickname, fingerprint] }) => ({
  nickname: parseNickname(nickname),
  fingerprint: parseFingerprint(fingerprint),
});

function transport({ words: [name = "", endpoint, ...rest] }: Line): Transport {
  if (!/^[A-Za-z_]\w*$/.test(name)) refuse(name, "the name of a transport");
  const place = endpoint === undefined ? undefined : parseOrAddress(endpoint);
  return {
    name,
    address: place?.address,
    port: place?.port,
    // pt-spec, "Pluggable Transport Server Messages": a backslash escapes a comma.
    arguments: rest.join(" ").match(/(?:\\.|[^,])+/g) ?? [],
    version: undefined,
    implementation: undefined,
  };
}

/** C tor writes both values as the program gave them, so they may hold spaces. */
function transportInfo({ freeText }: Line): Pick<Transport, "version" | "implementation"> {
  const [before = "", implementation] = freeText.split(/(?:^| )implementation=/);
  return { version: /^version=(.*)/s.exec(before)?.[1], implementation };
}

function readTransports(lines: Lines): Transport[] {
  const transports = new Map<string, Transport>();
  let undescribed: Transport[] = [];
  lines.many(["transport", "transport-info"], (line) => {
    if (line.keyword === "transport-info") {
      const info = transportInfo(line);
      for (const each of undescribed) transports.set(each.name, { ...each, ...info });
      undescribed = [];
      return;
    }
    const next = transport(line);
    if (transports.has(next.name)) refuse(next.name, "the only transport with its name");
    transports.set(next.name, next);
    undescribed.push(next);
  });
  return [...transports.values()];
}

export function readExtraInfoFields(lines: Lines): ExtraInfoFields {
  return {
    ...lines.one("extra-info", heading),
    published: lines.one("published", time),
    transports: readTransports(lines),
    ...readStatistics(lines),
  };
}
