/** The bridge's options: their defaults, and the checks that turn them into settings. */

import { DAY, type Endpoint, MINUTE, parseEndpoint, parseIp, quote, SECOND, TorError } from "@tearless/base";
import * as v from "valibot";
import { ANY_ORIGIN, normalizeOrigin, parseRange } from "./addresses.ts";

export const LOG_LEVELS = ["info", "warn", "error", "silent"] as const;

/** `BridgeLimits` in public.ts says what each means. */
export const DEFAULT_LIMITS = {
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

export type Limits = typeof DEFAULT_LIMITS;

/** One tunnel alone never holds this much, whatever pieces its largest message comes in. */
const MIN_BUDGET = 4_000_000;

/** What a testing network lifts: its relays have no limits, and its peers one address. A rate and its burst are one. */
export function liftedForTesting(given: Partial<Limits> = {}): Partial<Limits> {
  return {
    ...(given.connectionsPerRelay === undefined && { connectionsPerRelay: Infinity }),
    ...((given.requestRatePerRelay ?? given.requestBurstPerRelay) === undefined && { requestRatePerRelay: Infinity }),
    ...(given.relayShare === undefined && { relayShare: Infinity }),
    ...(given.peersPerAddress === undefined && { peersPerAddress: Infinity }),
    ...(given.callsPerAddress === undefined && { callsPerAddress: Infinity }),
    ...(given.callRatePerAddress === undefined && { callRatePerAddress: Infinity }),
  };
}

/** `BridgeTimeouts` in public.ts says what each means. */
export const DEFAULT_TIMEOUTS = {
  request: 10 * SECOND,
  connect: 10 * SECOND,
  // Twice C tor's KeepalivePeriod, so that a link which the relay keeps alive stays open.
  idle: 10 * MINUTE,
  ping: 30 * SECOND,
  stall: 30 * SECOND,
  download: 15 * MINUTE,
};

export type Timeouts = typeof DEFAULT_TIMEOUTS;

function parseListen(text: string): Endpoint | undefined {
  const numeric = text.replace(/^localhost:/i, "127.0.0.1:");
  const endpoint = parseEndpoint(numeric);
  return endpoint && numeric !== text ? { ...endpoint, host: "localhost" } : endpoint;
}

function parseRedisUrl(text: string): string | undefined {
  try {
    const { protocol, hostname, username, password, pathname, search, hash } = new URL(text);
    decodeURIComponent(`${username}:${password}`);
    return /^rediss?:$/.test(protocol) && hostname && /^(\/\d{0,5})?$/.test(pathname + search + hash)
      ? text
      : undefined;
  } catch {
    return undefined;
  }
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
  const path = v.pipe(v.string("Give a path."), v.nonEmpty("Give a path."));
  const redis = parsed(parseRedisUrl, "Give a URL such as redis://:PASSWORD@HOST:6379/0, or rediss: for TLS.");
  const peers = v.strictObject(
    { redis: v.optional(redis), dataDirectory: v.optional(path) },
    "Give true, or an object with any of: redis, dataDirectory.",
  );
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
            dataDirectory: path,
            address: v.optional(
              parsed((text) => (parseIp(text)?.length === 4 ? text : undefined), "Give an IPv4 address, with no port."),
            ),
          },
          "Give dataDirectory, and perhaps address.",
        ),
      ),
      peers: v.pipe(
        v.optional(v.unknown(), false),
        v.transform((given) => (given === true ? {} : given === false ? undefined : given)),
        v.optional(peers),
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
            ({ bufferedBytes }) => bufferedBytes >= MIN_BUDGET,
            `Give at least ${MIN_BUDGET}, so that the largest message fits.`,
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

export type UncheckedOptions = { readonly [Name in keyof Settings]?: unknown };

export function settingsOf(options: UncheckedOptions): Settings {
  const result = v.safeParse(schema(), options);
  if (result.success) return result.output;
  const [issue] = result.issues;
  const name = quote(v.getDotPath(issue) ?? "options");
  throw new TorError("bad-argument", `The bridge option ${name} is not valid. ${issue.message}`);
}

/** How to mend the first wrong option, if there is one. It lets a caller name the option in its own terms. */
export function adviseOnOptions(options: UncheckedOptions): string | undefined {
  return v.safeParse(schema(), options).issues?.[0].message;
}
