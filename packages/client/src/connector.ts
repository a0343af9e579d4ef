/** Opens connections through exits or to onion services, with or without TLS. */

import {
  type ByteStream,
  type Bytes,
  type Clock,
  closeOnFailure,
  MINUTE,
  normalizeHost,
  quote,
  TorError,
  withDeadline,
} from "@tearless/base";
import { type CircuitManager, ExitStream, type IsolationKey, type TunnelStream } from "@tearless/circuits";
import { toByteString } from "@tearless/crypto";
import type { OnionServices, OnionTarget } from "@tearless/onion";
import { builtInRoots, connectTls, type TrustAnchor, verifyServerChain } from "@tearless/tls";
import type { ConnectOptions, TlsOptions } from "./api.ts";
import { checkPort, isOnion, parseDestination, refuseOnion } from "./destination.ts";

/** For the exit's answer and the TLS handshake together. */
const HANDSHAKE_TIME = 3 * MINUTE;

export interface ConnectorOptions {
  readonly circuits: Pick<CircuitManager, "sourceFor" | "closeDeadLinks">;
  readonly onions: Pick<OnionServices, "open">;
  readonly testing: boolean;
  readonly extraRoots: readonly TrustAnchor[];
  readonly clock: Clock;
}

export interface ConnectRequest extends Pick<ConnectOptions, "host" | "port" | "tls"> {
  readonly isolationKey: IsolationKey | undefined;
}

export interface Connected {
  readonly stream: ByteStream;
  /** The stream under TLS. Without TLS the exit may not have answered yet. */
  readonly inner: TunnelStream;
  readonly alpn: string | undefined;
}

type Request = ConnectRequest & { readonly isHttp?: boolean };

function checkAlpn(alpn: TlsOptions["alpn"]): void {
  const isName = (name: unknown): boolean => typeof name === "string" && /^[!-~]{1,255}$/.test(name);
  if (alpn !== undefined && !(Array.isArray(alpn) && alpn.length <= 16 && alpn.every(isName))) {
    throw new TorError("bad-argument", 'alpn must be a list of up to 16 protocol names, such as ["http/1.1"].');
  }
}

function openAtExit(options: ConnectorOptions, request: Request, signal: AbortSignal): Promise<ExitStream> {
  const { circuits, testing } = options;
  const destination = parseDestination(request, testing);
  const { source, rules } = circuits.sourceFor(request.isolationKey);
  const need = { ...destination, isolationKey: request.isolationKey, rules };
  // A ClientHello is harmless twice. Without TLS, only an HTTP request writes before the exit has answered.
  const isRepeatable = (first: Bytes): boolean =>
    !!request.tls || /^(GET|HEAD|OPTIONS) /.test(toByteString(first.subarray(0, 8)));
  return ExitStream.open({ source, need, testing, isRepeatable, awaitsAnswers: !!request.isHttp }, signal);
}

function openAtOnion(options: ConnectorOptions, target: OnionTarget, signal: AbortSignal): Promise<TunnelStream> {
  signal.throwIfAborted();
  options.circuits.closeDeadLinks();
  return options.onions.open(target, signal);
}

export async function openConnection(
  options: ConnectorOptions,
  request: Request,
  signal: AbortSignal,
): Promise<Connected> {
  const { extraRoots, clock } = options;
  const [target, port, isolationKey] = [normalizeHost(request.host), checkPort(request.port), request.isolationKey];
  const { serverName = target, alpn }: TlsOptions = typeof request.tls === "object" ? (request.tls ?? {}) : {};
  const host = normalizeHost(serverName);
  checkAlpn(alpn);
  // A circuit of the caller's own ends at an exit, and an exit can read the server's name in a ClientHello.
  const isToOnion = isOnion(target) && !isolationKey?.circuit;
  if (!isToOnion) refuseOnion(host);
  const inner = isToOnion
    ? await openAtOnion(options, { host: target, port, isolationKey, isHttp: !!request.isHttp }, signal)
    : await openAtExit(options, request, signal);
  if (!request.tls) return { stream: inner, inner, alpn: undefined };

  const error = (): TorError =>
    new TorError(
      "timeout",
      `${quote(host)} did not finish the TLS handshake within ${HANDSHAKE_TIME / MINUTE} minutes.`,
    );
  const verifyChain = (chain: readonly Bytes[]): Promise<void> =>
    verifyServerChain(chain, { host, roots: [...extraRoots, ...builtInRoots()], now: clock() });
  const tls = await closeOnFailure(inner, signal, () =>
    withDeadline({ milliseconds: HANDSHAKE_TIME, error, signal }, (own) =>
      connectTls(inner, { serverName: host, alpn, verifyChain, signal: own }),
    ),
  );
  return { stream: tls, inner, alpn: tls.alpn };
}
