/** An onion router: it takes links, answers the circuits that are asked for on them, and keeps within its memory. */

import { Semaphore } from "@tearless/base";
import { Reader } from "@tearless/crypto";
import {
  answerCreate2,
  answerFast,
  type Cell,
  CellCommand,
  create2,
  DestroyReason,
  type HandshakeAnswer,
  type LinkTransport,
  violation,
} from "@tearless/protocol";
import type { RelayStats } from "../common/stats.ts";
import { OnionRoles } from "../onion/onion-roles.ts";
import { CELL_LENGTH } from "./cell-queue.ts";
import { countRefusal, type RouterContext, type RouterOptions } from "./context.ts";
import { LinkTable } from "./link-table.ts";
import { CircuitRate, shareOf } from "./peer-usage.ts";
import { RelayCircuit } from "./relay-circuit.ts";
import type { CircuitSide } from "./relay-link.ts";

/** More would not finish sooner, and would keep TLS waiting for WebCrypto. */
const HANDSHAKES_AT_ONCE = 4;
/** Memory is counted each time that this part of its limit has come in. */
const COUNT_EVERY = 1 / 16;
/** Once over the limit, it frees down to this part of it. */
const FREE_DOWN_TO = 0.8;

export class Router {
  readonly #context: RouterContext;
  readonly #links: LinkTable;
  readonly #handshakeSlots = new Semaphore(HANDSHAKES_AT_ONCE);
  readonly #rate: CircuitRate;
  #handshakes = 0;
  #intake = 0;

  constructor(options: RouterOptions) {
    const counts = { links: 0, circuits: 0, streams: 0, queuedBytes: 0, violations: 0 };
    const stats = { ...counts, bytesRead: 0, bytesWritten: 0, bytesRelayed: 0, handshakes: {}, refusals: {} };
    const onion = new OnionRoles(options);
    this.#context = { ...options, stats, onion, streams: new Set(), onIntake: (length) => this.#noteIntake(length) };
    this.#rate = new CircuitRate(options.directory.parameter);
    this.#links = new LinkTable(this.#context, (side, cell) => this.#create(side, cell));
  }

  /** `from` is the peer's IP address, if that is known. */
  accept(transport: LinkTransport, from: string | undefined): void {
    void this.#links.accept(transport, from);
  }

  /** Open and opening. */
  get linkCount(): number {
    return this.#links.count;
  }

  /** False if every link is in use, or was a moment ago. */
  closeIdlestLink(): boolean {
    return this.#links.closeIdlest();
  }

  /** The relays that have proved their identity on an open link. */
  get neighbours(): string[] {
    return [...this.#links.links].flatMap(({ identity }) => identity?.fingerprint ?? []);
  }

  stats(): RelayStats {
    const { stats, streams, onion } = this.#context;
    const now = { links: this.#links.links.size, streams: streams.size, queuedBytes: total(this.#queues()) };
    return structuredClone({ ...stats, ...now, onion: onion.stats() });
  }

  close(): void {
    this.#links.close();
    for (const stream of this.#context.streams) stream.shed();
  }

  #create(side: CircuitSide, cell: Cell): void {
    const { settings, stats, overlay } = this.#context;
    const { limits } = settings;
    const { account, identity } = side.link;
    const limit =
      (!identity && !settings.isBridge && !this.#rate.admits(account) && "circuitRate") ||
      (stats.circuits >= limits.circuits && "circuits") ||
      (account.circuits >= limits.circuitsPerLink && "circuitsPerLink") ||
      ((this.#handshakes >= limits.circuitHandshakes || account.handshakes >= shareOf(limits.circuitHandshakes)) &&
        "circuitHandshakes");
    if (limit) {
      countRefusal(this.#context, limit);
      side.refuse(DestroyReason.resourceLimit);
      return;
    }
    const circuit = new RelayCircuit(this.#context, this.#links, side);
    const request = { ...cell, body: cell.body.slice() };
    this.#handshakes++;
    account.handshakes++;
    const answer = (isFromRelay: boolean): Promise<unknown> =>
      this.#handshakeSlots.run(
        undefined,
        async () => circuit.isOpen && circuit.start(await this.#answer(request), isFromRelay),
      );
    // The look-up holds no slot, so that a slow one holds up nobody else.
    (identity && overlay ? overlay.isMember(identity).then(answer) : answer(!!identity))
      .catch((error: unknown) => circuit.fail(error))
      .finally(() => {
        this.#handshakes--;
        account.handshakes--;
      });
  }

  async #answer({ command, body }: Cell): Promise<HandshakeAnswer> {
    const { keys, directory, stats } = this.#context;
    if (command === CellCommand.create) throw violation("sent CREATE, which is retired");
    const answer = await (command === CellCommand.createFast
      ? answerFast(body)
      : answerCreate2(create2.read(new Reader(body, "A CREATE2 cell", "tor-protocol")), keys(), directory.parameter));
    stats.handshakes[answer.name] = (stats.handshakes[answer.name] ?? 0) + 1;
    return answer;
  }

  #queues(): QueuedBytes[] {
    const queues = [...this.#context.streams].map((stream) => ({
      bytes: stream.buffered,
      shed: () => stream.shed(),
    }));
    for (const { sides } of this.#links.links) {
      for (const side of sides) {
        const bytes = side.queue.length * CELL_LENGTH;
        if (bytes > 0) queues.push({ bytes, shed: () => side.shed(DestroyReason.resourceLimit) });
      }
    }
    return queues;
  }

  /** Those who hold the most are those who do not read, so they are the ones to go. */
  #noteIntake(length: number): void {
    const limit = this.#context.settings.limits.queuedBytes;
    this.#intake += length;
    if (this.#intake < limit * COUNT_EVERY) return;
    this.#intake = 0;
    const queues = this.#queues();
    let held = total(queues);
    if (held <= limit) return;
    for (const { bytes, shed } of queues.sort((first, second) => second.bytes - first.bytes)) {
      if (held <= limit * FREE_DOWN_TO) break;
      held -= bytes;
      countRefusal(this.#context, "queuedBytes");
      shed();
    }
  }
}

interface QueuedBytes {
  readonly bytes: number;
  shed(): void;
}

function total(queues: readonly QueuedBytes[]): number {
  return queues.reduce((sum, { bytes }) => sum + bytes, 0);
}
