/** Checks the options of `serve` and `listen`, and copies them, so that what goes to a worker is plain data. */

import { type Bytes, isPort, quote, TorError } from "@tearless/base";
import { isPlainObject } from "@tearless/circuits";
import type { ServiceLimits, ServiceOptions } from "./api.ts";
import type { HostRequest } from "./backend.ts";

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

export interface CheckedOptions extends Pick<ServiceOptions, "signal" | "onError" | "onReachable"> {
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

export function checkServiceOptions(call: "serve" | "listen", handler: unknown, given: unknown = {}): CheckedOptions {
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
