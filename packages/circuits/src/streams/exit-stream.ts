/** A stream to a destination, which takes data before an exit has answered, and moves on if that exit fails. */

import { type Bytes, closedError, closeOnFailure, deferred } from "@tearless/base";
import { BeginFlag, type Stream } from "@tearless/protocol";
import type { TunnelRequest, TunnelSource } from "../pool/pool.ts";
import type { ExitTunnel, TunnelStream } from "../tunnel/tunnel.ts";
import { atAnyExit } from "./attempts.ts";

/** Enough for a ClientHello or a request's head. The exit has to hold it until it has connected. */
const MAX_OPTIMISTIC = 16 * 1024;

export interface ExitStreamOptions {
  readonly source: TunnelSource;
  readonly need: TunnelRequest;
  readonly testing: boolean;
  /** Whether its user awaits an answer to all that it sends, as HTTP does. Otherwise a close may leave data on the way. */
  readonly awaitsAnswers: boolean;
  /**
   * Whether data that starts like this may be sent before the exit's answer ("optimistic data"). It is sent again to the
   * next exit, and the first may have passed it on after all, so it must be harmless twice.
   */
  isRepeatable(first: Bytes): boolean;
}

export class ExitStream implements TunnelStream {
  /** Settles when an exit has connected, or none has. */
  readonly connected: Promise<void>;
  readonly #options: ExitStreamOptions;
  readonly #closing = new AbortController();
  readonly #begun = deferred();
  readonly #optimistic: Bytes[] = [];
  #room: number | undefined;
  #tunnel!: ExitTunnel;
  #stream: Stream | undefined;
  #isConnected = false;
  #mayHaveTail = false;
  /** Writes that wait for the answer, in order. */
  #held: Promise<void> | undefined;

  /** Resolves as soon as the first BEGIN is sent. `signal` covers the wait for a tunnel. */
  static open(options: ExitStreamOptions, signal: AbortSignal): Promise<ExitStream> {
    const stream = new ExitStream(options);
    return closeOnFailure(stream, signal, () => stream.#begun.promise.then(() => stream));
  }

  private constructor(options: ExitStreamOptions) {
    this.#options = options;
    this.connected = atAnyExit(options.source, options.need, this.#closing.signal, (tunnel) => {
      const stream = this.#begin(tunnel);
      return { answer: stream.connected, cancel: (reason) => stream.close(reason) };
    }).then(() => {
      this.#isConnected = true;
      this.#optimistic.length = 0;
    });
    this.connected.catch((error: unknown) => {
      this.#begun.reject(error);
      this.close(error);
    });
  }

  /** The tunnel of the latest attempt. */
  get tunnel(): ExitTunnel {
    return this.#tunnel;
  }

  async read(): Promise<Bytes | undefined> {
    if (!this.#isConnected) await this.connected;
    return (this.#stream as Stream).read();
  }

  async write(chunk: Bytes): Promise<void> {
    if (this.#isConnected) this.#tunnel.noteSent();
    if (this.#isConnected && !this.#held) return (this.#stream as Stream).write(chunk);
    this.#closing.signal.throwIfAborted();
    this.#room ??= this.#options.isRepeatable(chunk) ? MAX_OPTIMISTIC : 0;
    const early = chunk.subarray(0, this.#isConnected ? 0 : this.#room);
    if (early.length > 0) {
      this.#room -= early.length;
      this.#optimistic.push(early);
      // A failure shows in `connected`.
      this.#stream?.write(early).catch(() => {});
    }
    if (early.length === chunk.length) return;
    const held = (this.#held ?? this.connected).then(() =>
      (this.#stream as Stream).write(chunk.subarray(early.length)),
    );
    this.#held = held;
    await held;
    if (this.#held === held) this.#held = undefined;
  }

  async flush(): Promise<void> {
    await this.connected;
    return (this.#stream as Stream).flush();
  }

  close(reason?: unknown): void {
    const finish = (): void => {
      this.#mayHaveTail ||= reason === undefined && this.#isConnected && !this.#options.awaitsAnswers;
      this.#closing.abort(reason ?? closedError());
      this.#stream?.close(reason);
    };
    // What was held back must still go out, and that needs the exit's answer.
    if (reason === undefined && this.#held) this.#held.then(finish, finish);
    else finish();
  }

  #begin(tunnel: ExitTunnel): Stream {
    const { host, port, ipv6 } = this.#options.need;
    const flags = (tunnel.last.ipv6Policy.allows(port) ? BeginFlag.ipv6Okay : 0) | (ipv6 ? BeginFlag.ipv4NotOkay : 0);
    const stream = tunnel.edge.begin({ host, port, flags, refusePrivateAddress: !this.#options.testing });
    tunnel.hold(stream.ended.then(() => this.#mayHaveTail && tunnel.linger()));
    for (const chunk of this.#optimistic) stream.write(chunk).catch(() => {});
    this.#tunnel = tunnel;
    this.#stream = stream;
    this.#begun.resolve();
    return stream;
  }
}
