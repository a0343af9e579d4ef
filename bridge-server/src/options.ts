/** The bridge's options: their defaults, and the checks that turn them into settings. */

import { DAY, type Endpoint, MINUTE, parseEndpoint, parseIp, quote, SECOND, TorError } from "@tearless/base";
import * as v from "valibot";
import { parseRange } from "./addresses.ts";
import { ANY_ORIGIN, normalizeOrigin } from "./origins.ts";

/** A connection is a tunnel or a download of the directory, and a request asks for one. `Infinity` lifts a limit. */
export interface BridgeLimits {
  connections: number;
  connectionsPerAddress: number;
  /** A minute. */
  requestRate: number;
  requestRatePerAddress: number;
  /** A second, both directions together. */
  byteRate: number;
  byteRatePerAddress: number;
  /** That all tunnels together may hold in memory. */
  bufferedBytes: number;
  /** Tunnels to one relay's IP address. On a testing network, this and the next three are off unless given. */
  connectionsPerRelay: number;
  /** A minute. */
  requestRatePerRelay: number;
  /** How many of those may come at once. */
  requestBurstPerRelay: number;
  /** The percentage of each limit for a relay that one address may use. */
  relayShare: number;
  /** Listed peers, at all the bridges that share a Redis. The list holds 50,000 at most. */
  peers: number;
  /** On a testing network, this and the next two are off unless given. */
  peersPerAddress: number;
  /** Calls to peers at once. */
  callsPerAddress: number;
  /** A minute. */
  callRatePerAddress: number;
}

/** In milliseconds. */
export interface BridgeTimeouts {
  /** From accepting a socket to the end of its request, the TLS handshake included. */
  request: number;
  /** For a relay to accept the TCP connection. */
  connect: number;
  /** For a tunnel to move a byte. */
  idle: number;
  /** Between pings. */
  ping: number;
  /** For a download of the directory to move a byte. */
  stall: number;
  /** For a whole download of the directory. */
  download: number;
}

export const LOG_LEVELS = ["info", "warn", "error", "silent"] as const;

export interface BridgeServerOptions {
  /** `HOST:PORT`, where the host is an IP address or `localhost`. Default: a free port of 127.0.0.1. */
  listen?: string | undefined;
  /** The pages that may use the bridge, or `*` for all. Default: loopback origins. */
  origins?: readonly string[] | undefined;
  /** PEM text. */
  tls?: { cert: string; key: string } | undefined;
  /** Address ranges of the proxies whose X-Forwarded-For is believed. */
  trustProxy?: readonly string[] | undefined;
  /** Address ranges that may read /metrics, beside this machine. */
  metricsFrom?: readonly string[] | undefined;
  limits?: Partial<BridgeLimits> | undefined;
  timeouts?: Partial<BridgeTimeouts> | undefined;
  /** Default: `info`. */
  logLevel?: (typeof LOG_LEVELS)[number] | undefined;
}

export interface RouterOptions {
  /** Where its keys are kept. */
  dataDirectory: string;
  /** This machine's public IPv4 address. Default: the one that the bridge listens on, if that is public. */
  address?: string | undefined;
}

export interface BridgeOptions extends BridgeServerOptions {
  /** torrc text. Default: the public Tor network. */
  network?: string | undefined;
  /** Makes the bridge an onion router too, which clients that know its fingerprint use as their first hop. */
  router?: RouterOptions | undefined;
}

export const DEFAULT_LIMITS: Readonly<BridgeLimits> = {
  connections: 8192,
  connectionsPerAddress: 512,
  requestRate: 30_000,
  requestRatePerAddress: 1200,
  byteRate: Infinity,
  byteRatePerAddress: Infinity,
  bufferedBytes: 256_000_000,
  // A relay allows an address 50 connections, and refuses it for a day once it has used up a burst of 40, which refills
  // at 20 a second (C tor, dos.h). Even if every open dial arrives at once, 36 leave room for the directory's link.
  connectionsPerRelay: 36,
  // Far below 20 a second, because a relay that stalls accepts together all that was dialled meanwhile.
  requestRatePerRelay: 120,
  requestBurstPerRelay: 28,
  // 16 tunnels, and a dozen tabs that open at once.
  relayShare: 45,
  // Each is a connection too, and leaves that much less for tunnels.
  peers: 5000,
  peersPerAddress: 4,
  // A quarter of what one peer takes, so that no address can keep a peer busy.
  callsPerAddress: 16,
  callRatePerAddress: 120,
};

/** One tunnel alone never holds this much, whatever pieces its largest message comes in. */
const SMALLEST_BUDGET = 4_000_000;

/** What a testing network lifts: its relays have no limits, and its peers one address. A rate and its burst are one. */
export function liftedForTesting(given: Partial<BridgeLimits> = {}): Partial<BridgeLimits> {
  return {
    ...(given.connectionsPerRelay === undefined && { connectionsPerRelay: Infinity }),
    ...((given.requestRatePerRelay ?? given.requestBurstPerRelay) === undefined && { requestRatePerRelay: Infinity }),
    ...(given.relayShare === undefined && { relayShare: Infinity }),
    ...(given.peersPerAddress === undefined && { peersPerAddress: Infinity }),
    ...(given.callsPerAddress === undefined && { callsPerAddress: Infinity }),
    ...(given.callRatePerAddress === undefined && { callRatePerAddress: Infinity }),
  };
}

export const DEFAULT_TIMEOUTS: Readonly<BridgeTimeouts> = {
  request: 10 * SECOND,
  connect: 10 * SECOND,
  // Twice C tor's KeepalivePeriod, so that a link which the relay keeps alive stays open.
  idle: 10 * MINUTE,
  ping: 30 * SECOND,
  stall: 30 * SECOND,
  download: 15 * MINUTE,
};

function parseListen(text: string): Endpoint | undefined {
  const numeric = text.replace(/^localhost:/i, "127.0.0.1:");
  const endpoint = parseEndpoint(numeric);
  return endpoint && numeric !== text ? { ...endpoint, host: "localhost" } : endpoint;
}

function parsed<T>(parse: (text: string) => T | undefined, advice: string) {
  return v.pipe(
    v.string(advice),
    v.rawTransform<string, T>(({ dataset, addIssue, NEVER }) => {
      const value = parse(dataset.value);
      if (value === undefined) addIssue({ message: advice });
      return value ?? NEVER;
    }),
  );
}

function numbers<Name extends string>(defaults: Record<Name, number>, valid: (n: number) => boolean, advice: string) {
  const entry = (fallback: number) => v.optional(v.pipe(v.number(advice), v.check(valid, advice)), fallback);
  const entries = Object.entries<number>(defaults).map(([name, fallback]) => [name, entry(fallback)]);
  const shape = Object.fromEntries(entries) as Record<Name, ReturnType<typeof entry>>;
  return v.pipe(
    v.optional(v.unknown(), {}),
    v.strictObject(shape, `Give an object with any of: ${Object.keys(defaults).join(", ")}.`),
  );
}

function schema() {
  const list = <T>(parse: (text: string) => T | undefined, advice: string) =>
    v.optional(v.array(parsed(parse, advice), "Give a list."), []);
  const ranges = list(parseRange, "Give an IP address or a range, such as 10.0.0.0/8.");
  const pem = v.pipe(v.string("Give PEM text."), v.includes("-----BEGIN ", "Give PEM text."));
  return v.strictObject(
    {
      listen: v.optional(
        parsed(parseListen, "Give an IP address or localhost, and a port, such as 127.0.0.1:8080 or [::]:443."),
        "127.0.0.1:0",
      ),
      origins: list(
        (text) => (text === ANY_ORIGIN ? text : normalizeOrigin(text)),
        "Give a scheme and a host with no path or wildcard, such as https://example.org, or * for every page.",
      ),
      tls: v.optional(v.strictObject({ cert: pem, key: pem }, "Give cert and key.")),
      router: v.optional(
        v.strictObject(
          {
            dataDirectory: v.pipe(v.string("Give a path."), v.nonEmpty("Give a path.")),
            address: v.optional(
              parsed((text) => (parseIp(text)?.length === 4 ? text : undefined), "Give an IPv4 address, with no port."),
            ),
          },
          "Give dataDirectory, and perhaps address.",
        ),
      ),
      trustProxy: ranges,
      metricsFrom: ranges,
      limits: v.pipe(
        numbers(
          DEFAULT_LIMITS,
          (limit) => limit === Infinity || (Number.isSafeInteger(limit) && limit > 0),
          "Give a whole number above 0.",
        ),
        v.forward(
          v.check(
            ({ bufferedBytes }) => bufferedBytes >= SMALLEST_BUDGET,
            `Give at least ${SMALLEST_BUDGET}, so that the largest message fits.`,
          ),
          ["bufferedBytes"],
        ),
      ),
      timeouts: numbers(DEFAULT_TIMEOUTS, (time) => time >= 1 && time <= 7 * DAY, "Give a time above 0, up to a week."),
      logLevel: v.optional(v.picklist(LOG_LEVELS, `Give one of: ${LOG_LEVELS.join(", ")}.`), "info"),
    },
    "There is no such option.",
  );
}

export type Settings = v.InferOutput<ReturnType<typeof schema>>;

export function settingsOf(options: Omit<BridgeOptions, "network">): Settings {
  const result = v.safeParse(schema(), options);
  if (result.success) return result.output;
  const [issue] = result.issues;
  const name = quote(v.getDotPath(issue) ?? "options");
  throw new TorError("bad-argument", `The bridge option ${name} is not valid. ${issue.message}`);
}

/** How to mend the first wrong option, if there is one. It lets a caller name the option in its own terms. */
export function adviseOnOptions(options: Omit<BridgeOptions, "network">): string | undefined {
  return v.safeParse(schema(), options).issues?.[0].message;
}
