/** Carries the cells of a link handshake, within bounds, and keeps the logs that AUTHENTICATE covers. */

import { type ByteStream, type Bytes, concatAll, TorError } from "@tearless/base";
import { type Codec, encode, Reader } from "@tearless/crypto";
import { violation } from "../violation.ts";
import { type Cell, CellCommand, CellDecoder, encodeCell } from "./cell.ts";
import { authChallenge, certs, netinfo, versions } from "./link-messages.ts";

/** C tor's side of a handshake is about 2 KiB. */
const MAX_BYTES = 16 * 1024;
const MAX_PADDING_CELLS = 64;

interface HandshakeCell<T> {
  readonly command: number;
  readonly name: string;
  readonly codec: Codec<T>;
}

export const VERSIONS = { command: CellCommand.versions, name: "VERSIONS", codec: versions };
export const NETINFO = { command: CellCommand.netinfo, name: "NETINFO", codec: netinfo };
export const CERTS = { command: CellCommand.certs, name: "CERTS", codec: certs };
export const AUTH_CHALLENGE = { command: CellCommand.authChallenge, name: "AUTH_CHALLENGE", codec: authChallenge };

export class HandshakeChannel {
  readonly decoder = new CellDecoder();
  readonly #stream: ByteStream;
  readonly #sent: Bytes[] = [];
  readonly #received: Bytes[] = [];
  #flushed = 0;
  /** The next cell, once it has been looked at. It is not yet in the log. */
  #waiting: Cell | undefined;
  #hasVersions = false;
  #bytesRead = 0;
  #bytesInCells = 0;
  #ignored = 0;

  constructor(stream: ByteStream) {
    this.#stream = stream;
  }

  /** All cells queued so far, as they are on the wire. */
  get sent(): Bytes {
    return concatAll(this.#sent);
  }

  /** All cells taken so far, and the padding among them. */
  get received(): Bytes {
    return concatAll(this.#received);
  }

  queue<T>({ command, codec }: HandshakeCell<T>, value: T): void {
    const idLength = command === CellCommand.versions ? 2 : 4;
    this.#sent.push(encodeCell({ circuitId: 0, command, body: encode(codec, value) }, idLength));
  }

  flush(): Promise<void> {
    const flight = concatAll(this.#sent.slice(this.#flushed));
    this.#flushed = this.#sent.length;
    return this.#stream.write(flight);
  }

  /** Whether the next cell is of this kind. It stays to be taken. */
  async comes<T>({ command }: HandshakeCell<T>): Promise<boolean> {
    return (await this.#peek()).command === command;
  }

  async take<T>({ command, name, codec }: HandshakeCell<T>): Promise<T> {
    const cell = await this.#peek();
    if (cell.command !== command) throw violation(`sent cell ${cell.command} where ${name} was due`);
    if (cell.circuitId !== 0) throw violation(`sent ${name} on a circuit`);
    this.#waiting = undefined;
    this.#log(cell);
    return codec.read(new Reader(cell.body, `A peer's ${name} cell`, "tor-protocol"));
  }

  async #peek(): Promise<Cell> {
    while (!this.#waiting) {
      const cell = this.decoder.next();
      if (!cell) await this.#read();
      else if (!this.#isIgnored(cell)) this.#waiting = cell;
      else if (++this.#ignored > MAX_PADDING_CELLS) throw violation("sent too much padding in its link handshake");
      else this.#log(cell);
    }
    return this.#waiting;
  }

  /** tor-spec, "Negotiating and initializing connections". */
  #isIgnored({ command }: Cell): boolean {
    return (
      command === CellCommand.vpadding || command === (this.#hasVersions ? CellCommand.versions : CellCommand.authorize)
    );
  }

  #log(cell: Cell): void {
    const bytes = encodeCell(cell, this.#hasVersions ? 4 : 2);
    this.#hasVersions ||= cell.command === CellCommand.versions;
    this.#received.push(bytes);
    this.#bytesInCells += bytes.length;
    checkSize(this.#bytesInCells);
  }

  async #read(): Promise<void> {
    // Checked only when more is needed, because the last chunk may also hold the cells that follow the handshake.
    checkSize(this.#bytesRead);
    const chunk = await this.#stream.read();
    if (!chunk) throw new TorError("connection-closed", "The peer closed the link during its handshake.");
    this.#bytesRead += chunk.length;
    this.decoder.push(chunk);
  }
}

function checkSize(bytes: number): void {
  if (bytes > MAX_BYTES) throw violation(`sent more than ${MAX_BYTES} bytes in its link handshake`);
}
