/** The streams that end at this relay on one circuit: it judges each request, and keeps them within their limits. */

import { type ByteStream, type Bytes, closedError, copyStream, MINUTE, onAbort, TorError } from "@tearless/base";
import { encode, Reader } from "@tearless/crypto";
import {
  type Begin,
  begin,
  type Carrier,
  EndReason,
  type FlowControl,
  RelayCommand,
  type RelayMessage,
  resolved,
  ServingEdge,
  type Stream,
  StreamRefusal,
} from "@tearless/protocol";
import { connectExit } from "../exit/connect.ts";
import { answerResolve, TRY_AGAIN } from "../exit/resolve.ts";
import { type CountedStream, countRefusal, type RouterContext } from "./context.ts";
import { shareOf } from "./peer-usage.ts";
import type { RelayLink } from "./relay-link.ts";

/** How long the destination gets to take what a stream still held when it ended. */
const FLUSH_TIME = 2 * MINUTE;

export class CircuitStreams {
  readonly edge: ServingEdge;
  readonly #context: RouterContext;
  readonly #link: RelayLink;
  readonly #isFirstHop: boolean;
  /** By stream ID. */
  readonly #lookups = new Map<number, AbortController>();
  #count = 0;

  /** `link` is the one towards the client. */
  constructor(
    context: RouterContext,
    link: RelayLink,
    isFirstHop: boolean,
    flowControl: FlowControl,
    carrier: Carrier,
  ) {
    this.#context = context;
    this.#link = link;
    this.#isFirstHop = isFirstHop;
    this.edge = new ServingEdge(flowControl, carrier, (request) => this.#onRequest(request));
  }

  /** Whether any stream or look-up is not yet over. */
  get isBusy(): boolean {
    return this.#count > 0;
  }

  close(): void {
    const error = new TorError("circuit-destroyed", "The circuit was closed.");
    this.edge.fail(error);
    for (const lookup of this.#lookups.values()) lookup.abort(error);
  }

  #onRequest({ command, streamId, data }: RelayMessage): void {
    if (this.#lookups.has(streamId)) return;
    const request = data.slice();
    if (!this.#hasRoom()) {
      // Not RESOURCELIMIT, for which C tor would shun this exit until its next consensus.
      if (command === RelayCommand.resolve)
        this.edge.answer(streamId, RelayCommand.resolved, encode(resolved, TRY_AGAIN));
      else this.edge.answer(streamId, RelayCommand.end, Uint8Array.of(EndReason.misc));
    } else if (command === RelayCommand.resolve) this.#resolve(streamId, request);
    else if (command === RelayCommand.beginDir) this.#serve(streamId, (stream) => this.#serveDirectory(stream));
    else this.#serve(streamId, (stream, signal) => this.#exit(stream, request, signal));
  }

  #hasRoom(): boolean {
    const { settings, streams } = this.#context;
    const { limits } = settings;
    const limit =
      (this.#count >= limits.streamsPerCircuit && "streamsPerCircuit") ||
      ((streams.size >= limits.streams || this.#link.account.streams >= shareOf(limits.streams)) && "streams");
    if (limit) countRefusal(this.#context, limit);
    return !limit;
  }

  /** It counts until `work` is over, which may be after the circuit. */
  #counted(stream: CountedStream, work: () => Promise<void>): void {
    const { account } = this.#link;
    this.#context.streams.add(stream);
    this.#count++;
    account.streams++;
    void work().finally(() => {
      this.#context.streams.delete(stream);
      this.#count--;
      account.streams--;
    });
  }

  #resolve(streamId: number, name: Bytes): void {
    const lookup = new AbortController();
    this.#lookups.set(streamId, lookup);
    this.#counted({ buffered: 0, shed: () => lookup.abort(closedError()) }, async () => {
      const answers = await answerResolve(name, this.#context, lookup.signal);
      this.#lookups.delete(streamId);
      this.edge.answer(streamId, RelayCommand.resolved, encode(resolved, answers));
    });
  }

  /** `work` gets a signal that aborts when the stream must be given up at once. */
  #serve(streamId: number, work: (stream: Stream, signal: AbortSignal) => Promise<void>): void {
    const stream = this.edge.open(streamId);
    const stop = new AbortController();
    const shed = (): void => {
      const refusal = new StreamRefusal(EndReason.misc);
      stream.abort(refusal);
      stop.abort(refusal);
    };
    const counted = {
      get buffered() {
        return stream.buffered;
      },
      shed,
    };
    this.#counted(counted, async () => {
      const working = work(stream, stop.signal).catch((error: unknown) => stream.close(error ?? closedError()));
      await stream.ended;
      const timer = setTimeout(shed, FLUSH_TIME);
      await working;
      clearTimeout(timer);
    });
  }

  async #serveDirectory(stream: Stream): Promise<void> {
    const { serveDirectory, onion } = this.#context;
    if (!serveDirectory) throw new StreamRefusal(EndReason.notDirectory);
    this.edge.connect(stream);
    const routes = onion.directoryRoutes(this.#isFirstHop);
    await serveDirectory(this.#metered(stream), this.#link.account, routes, this.#isFirstHop);
  }

  async #exit(stream: Stream, request: Bytes, signal: AbortSignal): Promise<void> {
    const { directory } = this.#context;
    const { identity } = this.#link;
    // An exit that served the first hop, or a relay that anyone made up, would be an open proxy.
    if (!identity) throw new StreamRefusal(EndReason.torProtocol);
    const refusesUnknown = directory.parameter("refuseunknownexits", 1, 0, 1) === 1;
    if (refusesUnknown && !directory.relay(identity.fingerprint)) throw new StreamRefusal(EndReason.misc);

    const ended = new AbortController();
    void stream.ended.then(() => ended.abort(closedError()));
    const { connection, connected } = await connectExit(readBegin(request), this.#context, ended.signal);
    this.edge.connect(stream, connected);
    await splice(this.#metered(stream), connection, signal);
  }

  #metered(stream: Stream): ByteStream {
    return {
      read: () => stream.read(),
      close: (reason) => stream.close(reason),
      write: (chunk) => {
        this.#context.onIntake(chunk.length);
        return stream.write(chunk);
      },
    };
  }
}

function readBegin(request: Bytes): Begin {
  try {
    return begin.read(new Reader(request, "A BEGIN message", "tor-protocol"));
  } catch {
    throw new StreamRefusal(EndReason.torProtocol);
  }
}

/** Resolves when both directions are over. */
async function splice(stream: ByteStream, connection: ByteStream, signal: AbortSignal): Promise<void> {
  const stopListening = onAbort(signal, (reason) => connection.close(reason));
  await Promise.all([copyStream(stream, connection), copyStream(connection, stream)]);
  stopListening();
  connection.close();
  stream.close();
}
