/** A relay's directory cache, behind just enough of a circuit for BEGIN_DIR. */

import { createHash } from "node:crypto";
import { deflateSync } from "node:zlib";
import { type ByteStream, type Bytes, concat, memoryPipe } from "@tearless/base";
import { joinMicrodescriptor } from "@tearless/netdoc";
import type { Circuit } from "@tearless/protocol";
import type { Bundle } from "../bundle.ts";
import { bytesOf } from "./directories.ts";

const textOf = (bytes: Bytes): string => Buffer.from(bytes).toString("latin1");
const sha3 = (text: string): string => createHash("sha3-256").update(text).digest("hex").toUpperCase();
const signedPart = (text: string): string => text.slice(0, text.indexOf("\ndirectory-signature ") + 21);

export function digestsOf({ microdescriptors }: Bundle): string[] {
  return microdescriptors.map((text) =>
    createHash("sha256").update(joinMicrodescriptor(text)).digest("base64").slice(0, 43),
  );
}

export class FakeCache {
  /** What it serves, even if that is older than the client's. */
  bundle: Bundle;
  /** The consensuses that it can make a diff from. */
  earlier: Bundle[] = [];
  alterDiff = (diff: string): string => diff;
  withheld: string[] = [];
  clockSkew = 0;
  openCircuits = 0;
  readonly consensusRequests: { at: number; wantsDiff: boolean }[] = [];
  /** The digests of each request. */
  readonly microdescriptorRequests: string[][] = [];

  constructor(bundle: Bundle) {
    this.bundle = bundle;
  }

  async open(): Promise<Circuit> {
    this.openCircuits++;
    const beginDirectory = (): ByteStream => {
      const [near, far] = memoryPipe();
      this.#serve(far).catch(() => {});
      return near;
    };
    const link = { facts: { clockSkew: this.clockSkew } };
    return { link, edge: { beginDirectory }, close: () => this.openCircuits-- } as unknown as Circuit;
  }

  async #serve(stream: ByteStream): Promise<void> {
    let request = "";
    while (!request.includes("\r\n\r\n")) request += textOf((await stream.read()) as Bytes);
    const body = this.#answer(request);
    const head = body ? "HTTP/1.0 200 OK\r\nContent-Encoding: deflate\r\n\r\n" : "HTTP/1.0 404 Not found\r\n\r\n";
    await stream.write(concat(bytesOf(head), body ? deflateSync(bytesOf(body)) : new Uint8Array()));
    stream.close();
  }

  #answer(request: string): string {
    if (request.startsWith("GET /tor/keys/")) return textOf(this.bundle.certificates);
    const asked = /^GET \/tor\/micro\/d\/(\S+)\.z /.exec(request)?.[1].split("-");
    if (asked) {
      this.microdescriptorRequests.push(asked);
      const digests = digestsOf(this.bundle);
      return this.bundle.microdescriptors
        .filter((_, index) => asked.includes(digests[index]) && !this.withheld.includes(digests[index]))
        .map((text) => textOf(joinMicrodescriptor(text)))
        .join("");
    }
    const from = /^X-Or-Diff-From-Consensus: (\w+)/im.exec(request)?.[1];
    this.consensusRequests.push({ at: Date.now(), wantsDiff: !!from });
    const whole = textOf(this.bundle.consensus);
    if (!this.earlier.some(({ consensus }) => sha3(signedPart(textOf(consensus))) === from)) return whole;
    return this.alterDiff(`network-status-diff-version 1\nhash ${from} ${sha3(whole)}\n1,$d\n0a\n${whole}.\n`);
  }
}
