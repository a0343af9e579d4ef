/** Looks names up for clients (tor-spec, "Remote hostname lookup"). */

import { type Bytes, isPrivateIp, parseIp, SECOND, TorError, withDeadline } from "@tearless/base";
import { fromHex, toByteString, utf8 } from "@tearless/crypto";
import type { DocumentStore } from "@tearless/directory";
import { type Answer, AnswerType } from "@tearless/protocol";
import type { ExitNetwork, RelayPlatform } from "../common/platform.ts";
import type { RelaySettings } from "../common/settings.ts";

const LOOKUP_TIME = 15 * SECOND;
/** As in C tor, every RESOLVED says this, so that it does not tell when the name was last asked for. */
const RESOLVED_TTL = 60;
const HOST_NAME = /^(?=.{1,254}$)([a-z0-9_-]{1,63}\.)*[a-z0-9_-]{1,63}\.?$/i;

export interface ExitOptions {
  readonly settings: RelaySettings;
  readonly platform: Pick<RelayPlatform, "exit">;
  readonly directory: Pick<DocumentStore, "parameter" | "isRelayEndpoint">;
}

export type Addresses = Awaited<ReturnType<ExitNetwork["resolve"]>>;

function failure(type: number): Answer[] {
  return [{ type, value: new Uint8Array(0), ttl: RESOLVED_TTL }];
}

export const TRY_AGAIN: readonly Answer[] = failure(AnswerType.transientError);

/** A relay that exits nowhere looks nothing up either. */
export function exitOf({ platform, settings }: ExitOptions): ExitNetwork | undefined {
  return settings.exitPolicy.rejectsAll ? undefined : platform.exit;
}

function inTime<T>(signal: AbortSignal, lookUp: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const error = (): TorError => new TorError("timeout", "The name server did not answer.");
  return withDeadline({ milliseconds: LOOKUP_TIME, error, signal }, lookUp);
}

/** An address stands for itself. What is not a host name, or is an onion's, never reaches the name server. */
export async function addressesOf(host: string, exit: ExitNetwork, signal: AbortSignal): Promise<Addresses> {
  const address = parseIp(host);
  if (address) return [{ address, ttl: Number.POSITIVE_INFINITY }];
  const name = host.toLowerCase();
  if (!HOST_NAME.test(name) || /(^|\.)(onion|in-addr\.arpa|ip6\.arpa)\.?$/.test(name)) return [];
  return inTime(signal, (own) => exit.resolve(name, own));
}

/** The address that a name under in-addr.arpa or ip6.arpa asks about. */
function reversedAddress(name: string): Bytes | undefined {
  const ipv4 = /^([\d.]+)\.in-addr\.arpa$/i.exec(name)?.[1];
  if (ipv4) return parseIp(ipv4.split(".").reverse().join("."));
  const nibbles = /^((?:[0-9a-f]\.){32})ip6\.arpa$/i.exec(name)?.[1];
  return nibbles ? fromHex(nibbles.split(".").reverse().join("")) : undefined;
}

/** Never rejects. Outside a test network it tells nothing about private addresses. */
export async function answerResolve(
  request: Bytes,
  options: ExitOptions,
  signal: AbortSignal,
): Promise<readonly Answer[]> {
  const [name = ""] = toByteString(request).split("\0");
  const mayTell = (address: Bytes): boolean => options.settings.network.testing || !isPrivateIp(address);
  const exit = exitOf(options);
  if (!exit) return failure(AnswerType.error);
  try {
    const asked = reversedAddress(name);
    if (asked) {
      const found = mayTell(asked) ? await inTime(signal, (own) => exit.reverse(asked, own)) : undefined;
      const isName = found !== undefined && HOST_NAME.test(found);
      return isName
        ? [{ type: AnswerType.hostname, value: utf8(found), ttl: RESOLVED_TTL }]
        : failure(AnswerType.error);
    }
    const addresses = (await addressesOf(name, exit, signal)).map(({ address }) => address).filter(mayTell);
    const answers = [4, 16].flatMap((length) => {
      const value = addresses.find((address) => address.length === length);
      return value ? [{ type: length === 4 ? AnswerType.ipv4 : AnswerType.ipv6, value, ttl: RESOLVED_TTL }] : [];
    });
    return answers.length > 0 ? answers : failure(AnswerType.error);
  } catch {
    return TRY_AGAIN;
  }
}
