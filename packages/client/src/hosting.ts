/** The calls that host an onion service, and the checking of their options. Their handlers run where the caller does. */

import { type ByteStream, type Bytes, closedError, deferred, isPort, onAbort, quote, TorError } from "@tearless/base";
import { isPlainObject } from "@tearless/circuits";
import { serveHttp } from "@tearless/http";
import type { HostEvents, HostRequest } from "@tearless/onion";
import type { IncomingConnection, OnionService, RequestHandler, ServiceLimits, ServiceOptions } from "./api.ts";
import type { Backend } from "./backend.ts";
import { toConnection } from "./connection.ts";

type Host = Pick<Backend, "host">;

/** The service's own default for `streams`. */
const DEFAULT_STREAMS = 512;

const OPTIONS: (keyof ServiceOptions)[] = [
  "name",
  "key",
  "ports",
  "clients",
  "limits",
  "signal",
  "onError",
  "onReachable",
];
const LIMITS: (keyof ServiceLimits)[] = [
  "introductionPoints",
  "introductionsPerSecond",
  "introductionBurst",
  "circuits",
  "streams",
  "streamsPerCircuit",
];

interface CheckedOptions extends Pick<ServiceOptions, "signal" | "onError" | "onReachable"> {
  readonly request: HostRequest;
  readonly requestBytes: number | undefined;
}

function refuse(message: string): never {
  throw new TorError("bad-argument", message);
}

/** A misspelt `clients` must not open the service to everyone. */
function checkNames(given: unknown, known: readonly string[], what: string): void {
  if (!isPlainObject(given)) refuse(`Give a service's ${what} as a plain object.`);
  const unknown = Object.keys(given).find((name) => !known.includes(name));
  if (unknown !== undefined) refuse(`${quote(unknown)} is not among a service's ${what}: ${known.join(", ")}.`);
}

function bytesOf(given: unknown): Bytes | undefined {
  return Object.prototype.toString.call(given) === "[object Uint8Array]" ? new Uint8Array(given as Bytes) : undefined;
}

function clientKey(given: unknown): string | Bytes {
  if (typeof given === "string") return given;
  return bytesOf(given) ?? refuse("Give each client's X25519 public key as a Uint8Array or a string.");
}

export function checkName(name: unknown): string {
  return typeof name === "string" ? name : refuse("An onion service's name must be a string.");
}

/** It also copies them, so that what goes to a worker is plain data. */
function checkServiceOptions(call: "serve" | "listen", handler: unknown, given: unknown = {}): CheckedOptions {
  if (typeof handler !== "function") refuse(`The first argument of ${call} must be a function.`);
  checkNames(given, OPTIONS, "options");
  const { name, key, clients, limits = {}, signal, onError, onReachable, ...rest } = given as ServiceOptions;
  const { ports = call === "serve" ? [80] : [] } = rest;
  if (!Array.isArray(ports) || ports.length === 0 || ![...ports].every(isPort)) {
    refuse("Give ports as a list of at least one number from 1 to 65535.");
  }
  if (clients !== undefined && !Array.isArray(clients)) refuse("Give clients as a list of public keys.");
  if (signal !== undefined && typeof signal?.throwIfAborted !== "function") refuse("signal must be an AbortSignal.");
  if ([onError, onReachable].some((each) => each !== undefined && typeof each !== "function")) {
    refuse("onError and onReachable must be functions.");
  }
  checkNames(limits, call === "serve" ? ["requestBytes", ...LIMITS] : LIMITS, "limits");
  const stated = Object.entries(limits).filter(([, value]) => value !== undefined);
  for (const [limit, value] of stated) {
    if (!Number.isSafeInteger(value) || value < 0)
      refuse(`The limit ${limit} must be a whole number, and not negative.`);
  }
  const { requestBytes, ...hostLimits }: ServiceLimits = Object.fromEntries(stated);
  const badKey = "Give the key as a Uint8Array with the 96 bytes of an hs_ed25519_secret_key file.";
  const request = {
    name: name === undefined ? undefined : checkName(name),
    key: key === undefined ? undefined : (bytesOf(key) ?? refuse(badKey)),
    ports: [...ports],
    clients: clients && Array.from(clients, clientKey),
    limits: hostLimits,
  };
  return { request, requestBytes, signal, onError, onReachable };
}

interface IncomingStream {
  readonly stream: ByteStream;
  readonly port: number;
  readonly address: string;
  onError(error: unknown): void;
}

/** A callback of the caller's that fails must disturb nothing else. */
function guarded<T>(callback: ((value: T) => unknown) | undefined, onError: (error: unknown) => void) {
  return (value: T): void => void (async () => callback?.(value))().catch(onError);
}

async function start(
  backend: Host,
  options: CheckedOptions,
  accept: (incoming: IncomingStream) => void,
): Promise<OnionService> {
  const { request, signal } = options;
  const log = (error: unknown): void => console.error("An onion service's handler failed:", error);
  const onError = guarded(options.onError ?? log, log);
  const onReachable = guarded(options.onReachable, onError);
  const started = deferred<string>();
  let state: "starting" | "reachable" | "unreachable" | "closed" = "starting";
  const events: HostEvents = {
    onStream(stream, port) {
      started.promise.then(
        (address) => (state === "closed" ? stream.close(closedError()) : accept({ stream, port, address, onError })),
        (error: unknown) => stream.close(error),
      );
    },
    onReachable(reachable) {
      if (state !== (reachable ? "unreachable" : "reachable")) return;
      state = reachable ? "reachable" : "unreachable";
      onReachable(reachable);
    },
  };

  signal?.throwIfAborted();
  const service = await backend.host(request, events, signal).catch((error: unknown) => {
    started.reject(error);
    throw error;
  });
  state = "reachable";
  started.resolve(service.address);
  let closing: Promise<void> | undefined;
  let stopListening: (() => void) | undefined;
  const close = (): Promise<void> => {
    state = "closed";
    stopListening?.();
    closing ??= service.close();
    return closing;
  };
  stopListening = onAbort(signal, () => void close());
  signal?.throwIfAborted();
  return { address: service.address, exportKey: async () => service.key.slice(), close };
}

export async function serve(backend: Host, handler: RequestHandler, given?: ServiceOptions): Promise<OnionService> {
  const options = checkServiceOptions("serve", handler, given);
  const { requestBytes } = options;
  // Behind unread data a visitor's leaving does not show here, though the service has given its stream to another.
  let room = 2 * (options.request.limits?.streams ?? DEFAULT_STREAMS);
  return start(backend, options, ({ stream, port, address, onError }) => {
    if (room === 0) return stream.close(closedError());
    room--;
    void serveHttp(stream, { origin: `http://${address}:${port}`, handler, requestBytes, onError }).then(() => room++);
  });
}

export async function listen(
  backend: Host,
  handler: (connection: IncomingConnection) => unknown,
  given: ServiceOptions,
): Promise<OnionService> {
  return start(backend, checkServiceOptions("listen", handler, given), ({ stream, port, onError }) => {
    guarded(handler, (error) => {
      stream.close(closedError());
      onError(error);
    })(toConnection({ stream, port }, undefined));
  });
}
