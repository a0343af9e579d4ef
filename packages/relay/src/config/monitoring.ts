/** The options by which an operator watches a relay: `Log` and `MetricsPort`. */

import { type Endpoint, formatIp } from "@tearless/base";
import { ExitPolicy } from "@tearless/netdoc";
import type { RelayPlatform } from "../common/platform.ts";
import { addressesOf, type Machine } from "./addresses.ts";
import { fail, type Options } from "./options.ts";
import { parseListener, refuse, splitList } from "./values.ts";

type Level = Parameters<RelayPlatform["log"]>[0];

export interface LogTarget {
  readonly levels: readonly Level[];
  readonly to: "stdout" | "stderr" | { readonly file: string };
}

export interface MetricsConfig {
  readonly endpoint: Endpoint;
  /** Who may read, whatever the port. Without it, this machine alone. */
  readonly policy: ExitPolicy | undefined;
}

const SEVERITIES = ["debug", "info", "notice", "warn", "err"];
/** The relay has three levels for C tor's five. */
const LEVELS: readonly Level[] = ["debug", "info", "info", "warn", "warn"];

function parseSeverities(text: string): Level[] {
  const [low = -1, high = 4, extra] = text.split("-").map((name) => SEVERITIES.indexOf(name.toLowerCase()));
  if (low < 0 || high < low || extra !== undefined) refuse(text, "debug, info, notice, warn, err or a range of them");
  return LEVELS.slice(low, high + 1);
}

function parseLog(text: string) {
  const [, severities = "", stream = "stdout", file] =
    /^(.+?)(?:\s+(stdout|stderr|syslog)|\s+file\s+"?(.+?)"?)?$/i.exec(text) ?? refuse(text, "a severity and a place");
  const words = severities.split(/\s+/);
  const plain = words.filter((word) => !word.startsWith("["));
  const levels = (plain.length > 0 ? plain : ["notice"]).flatMap(parseSeverities);
  return { levels, file, stream: stream.toLowerCase(), hasDomains: plain.length < words.length };
}

export function readLogs(options: Options): LogTarget[] {
  const targets = options.all("Log", parseLog).map((given): LogTarget => {
    const { levels, file, stream, hasDomains } = given.value;
    if (hasDomains) options.warn(given, "the severities for [domains] are ignored.");
    if (stream === "syslog") options.warn(given, "this relay does not write to syslog, and uses stderr instead.");
    return { levels, to: file ? { file } : stream === "stdout" ? "stdout" : "stderr" };
  });
  return targets.length > 0 ? targets : [{ levels: ["info", "warn"], to: "stderr" }];
}

function parseMetricsPort(text: string) {
  const [first = "", ...format] = text.split(/\s+/);
  if (!/^(prometheus)?$/i.test(format.join(" "))) refuse(format.join(" "), 'the one format, "prometheus"');
  return parseListener(first);
}

function withoutPorts(text: string): string {
  ExitPolicy.parse(text);
  return splitList(text)
    .map((rule) => rule.replace(/:[\d*-]*$/, ""))
    .join();
}

export async function readMetrics(options: Options, machine: Machine): Promise<MetricsConfig | undefined> {
  const port = options.one("MetricsPort", parseMetricsPort);
  const rules = options.all("MetricsPortPolicy", withoutPorts);
  if (!port?.value) {
    for (const rule of rules) options.warn(rule, "ignored, because there is no MetricsPort.");
    return undefined;
  }
  const [address] = await addressesOf(port, port.value.host ?? "127.0.0.1", machine);
  return {
    endpoint: { host: formatIp(address ?? fail(port, "its host has no address.")), port: port.value.port },
    policy: rules.length > 0 ? ExitPolicy.parse(rules.map(({ value }) => value).join()) : undefined,
  };
}
